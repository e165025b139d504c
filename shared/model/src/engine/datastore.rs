use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::kind::DatastoreKind;
use super::product::Engine;

/// An engine under the names by which users ask for it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Datastore {
    pub engine: Engine,
    /// Unless it is the first that lists the engine.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    listed_by: Option<DatastoreKind>,
    /// The series, or an operator's alias for it.
    pub version: String,
    /// What really runs, such as `10.11.19-MariaDB`.
    pub full_version: String,
}

impl Datastore {
    /// The engine under its series' name, in the first datastore that lists it.
    pub fn new(engine: Engine, full_version: &str) -> Self {
        Self {
            version: engine.series.clone(),
            engine,
            listed_by: None,
            full_version: full_version.to_owned(),
        }
    }

    /// The same version in another datastore, if that lists its engine.
    pub fn under(&self, kind: DatastoreKind) -> Option<Self> {
        let place = self.engine.capabilities().datastores.iter().position(|listing| *listing == kind)?;
        Some(Self { listed_by: (place > 0).then_some(kind), ..self.clone() })
    }

    pub fn kind(&self) -> DatastoreKind {
        self.listed_by.unwrap_or(self.engine.capabilities().datastores[0])
    }

    pub fn version_id(&self) -> Uuid {
        self.kind().version_id(&self.version)
    }

    pub fn answers_to(&self, version: &str) -> bool {
        self.version == version || self.version_id().to_string() == version
    }

    /// The same engine as it runs on one host.
    pub fn running(&self, full_version: &str) -> Self {
        Self { full_version: full_version.to_owned(), ..self.clone() }
    }

    pub(super) fn named(&self, version: &str) -> Self {
        Self { version: version.to_owned(), ..self.clone() }
    }
}
