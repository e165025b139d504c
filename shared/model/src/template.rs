use serde::{Deserialize, Serialize};

use crate::engine::{Datastore, Engine};
use crate::parameters::Values;
use crate::{Error, ProjectId, Result, TemplateId, Time, Topic};

/// Parameter values under a name, to apply to instances of one engine version.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Template {
    pub id: TemplateId,
    pub project: ProjectId,
    pub name: String,
    pub description: String,
    pub datastore: Datastore,
    pub values: Values,
    pub created: Time,
    pub updated: Time,
}

impl Template {
    /// The default template of a version, which is not stored and cannot be changed.
    pub fn default_for(project: ProjectId, datastore: Datastore) -> Self {
        let (engine, version) = (datastore.kind().title(), &datastore.version);
        Self {
            id: Self::default_id(&datastore),
            project,
            name: format!("Default-{engine}-{version}"),
            description: format!("Default parameter group for {engine} {version}"),
            values: Values::new(),
            created: Time::UNIX_EPOCH,
            updated: Time::UNIX_EPOCH,
            datastore,
        }
    }

    pub fn require_suits(&self, project: ProjectId, engine: &Engine) -> Result<()> {
        if self.datastore.engine == *engine && (self.project == project || self.is_default()) {
            return Ok(());
        }
        let (kind, version) = (self.datastore.kind(), &self.datastore.version);
        let message = format!("The parameter template is for its project's instances of {kind} {version}.");
        Err(Error::invalid(message).about(Topic::EngineVersion))
    }

    pub fn is_default(&self) -> bool {
        self.id == Self::default_id(&self.datastore)
    }

    fn default_id(datastore: &Datastore) -> TemplateId {
        TemplateId::named(&format!("template:{}", datastore.version_id()))
    }
}
