use serde::{Deserialize, Serialize};

use super::{Backup, File, SeriesId, Taken};
use crate::contents::{DatabaseName, check_sql_name};
use crate::engine::{Engine, Requirements};
use crate::{BackupId, InstanceId, ProjectId, Result, Time};

/// What a user asks to have back.
#[derive(Clone, Debug, Serialize)]
pub enum RestorePoint {
    Backup(String),
    Time(InstanceId, Time),
}

/// All that a host needs in order to rebuild a data directory, and all that it may read for that.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    pub project: ProjectId,
    pub instance: InstanceId,
    pub backup: BackupId,
    pub engine: Engine,
    pub files: Vec<File>,
    /// A verification replays none, and only checks these against their checksums.
    pub logs: Option<LogSpan>,
    /// What is reserved for the rebuilt data, unless it is to be an instance's volume.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub room_gb: Option<u64>,
    #[serde(default, skip_serializing_if = "Requirements::is_empty")]
    pub requirements: Requirements,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct LogSpan {
    pub series: SeriesId,
    /// Both are included.
    pub first: u64,
    pub last: u64,
    /// With `None`, all of them count.
    pub stop_at: Option<Time>,
}

/// A table as it was, under a new name in the same database.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TableCopy {
    pub database: DatabaseName,
    pub old_name: String,
    pub new_name: String,
}

impl TableCopy {
    pub fn new(database: DatabaseName, old_name: String, new_name: String) -> Result<Self> {
        [&old_name, &new_name].into_iter().try_for_each(|name| check_sql_name("table name", name, 64))?;
        Ok(Self { database, old_name, new_name })
    }
}

impl Source {
    /// The engine, if the data has to be upgraded for it.
    pub fn upgrade_for(&self, engine: &Engine) -> Option<Engine> {
        (self.engine != *engine).then(|| engine.clone())
    }

    /// A backup by itself, with no logs.
    pub fn of(backup: &Backup, taken: &Taken) -> Self {
        let (engine, files) = (backup.datastore.engine.clone(), taken.files.clone());
        Self {
            project: backup.project,
            instance: backup.instance,
            backup: backup.id,
            engine,
            files,
            logs: None,
            room_gb: None,
            requirements: taken.requirements.clone(),
        }
    }
}
