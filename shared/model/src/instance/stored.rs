//! Wraps the derived form of [`Instance`], so that reading one completes what release 0.1 left out.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Instance;
use crate::engine::{Datastore, Engine, Product};

impl Serialize for Instance {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

impl<'de> Deserialize<'de> for Instance {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut instance = Self::deserialize(deserializer)?;
        let target = instance.activity.as_mut().and_then(|activity| activity.change.target_mut());
        for spec in target.into_iter().chain([&mut instance.spec]).filter(|spec| spec.datastore == unstated())
        {
            spec.datastore = instance.first_datastore.clone();
        }
        Ok(instance)
    }
}

/// Stands in for a spec's missing datastore until its instance has been read.
pub(super) fn unstated() -> Datastore {
    let engine = Engine { product: Product::Mariadb, series: String::new() };
    Datastore::new(engine, "")
}
