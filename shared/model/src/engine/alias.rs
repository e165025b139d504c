use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::kind::DatastoreKind;
use super::product::{Engine, Product};
use crate::{Error, Result};

/// An operator's decision to serve one version with another, written `mysql:8.0=10.11`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EngineAlias {
    /// Unless it is the first that lists the engine.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    datastore: Option<DatastoreKind>,
    pub version: String,
    pub engine: Engine,
}

impl EngineAlias {
    pub fn kind(&self) -> DatastoreKind {
        self.datastore.unwrap_or(self.engine.capabilities().datastores[0])
    }
}

impl fmt::Display for EngineAlias {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}={}", self.kind(), self.version, self.engine.series)
    }
}

impl FromStr for EngineAlias {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = text.split_once(':').and_then(|(kind, rest)| Some((kind, rest.split_once('=')?)));
        let malformed = || Error::invalid("An alias reads DATASTORE:ASKED=INSTALLED, as in mysql:8.0=10.11.");
        let (kind, (version, series)) = parts
            .filter(|(_, (version, series))| !version.is_empty() && !series.is_empty())
            .ok_or_else(malformed)?;
        let kind: DatastoreKind = kind.parse()?;
        let engine = engine_of(kind, series).ok_or_else(malformed)?;
        let datastore = (engine.capabilities().datastores[0] != kind).then_some(kind);
        Ok(Self { datastore, version: version.to_owned(), engine })
    }
}

/// The engine that a datastore means by a series, whether or not any host has it.
pub(super) fn engine_of(kind: DatastoreKind, series: &str) -> Option<Engine> {
    let mut listed =
        Product::ALL.into_iter().filter(|product| product.capabilities().datastores.contains(&kind));
    let product = listed.clone().find(|product| product.capabilities().installable.contains(&series));
    Some(Engine { product: product.or(listed.next())?, series: series.to_owned() })
}
