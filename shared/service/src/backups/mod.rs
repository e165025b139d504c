//! Backups: making and keeping them, restoring from them, and the hosts' way to the bucket.

mod archive;
mod files;
mod manage;
mod restore;
mod schedule;
mod segments;
mod verify;
mod watermarks;

use wellhouse_model::backup::{Backup, History};
use wellhouse_model::identity::Caller;
use wellhouse_model::{Error, InstanceId, ProjectId, Result, Topic};
use wellhouse_store::Stored;

pub use self::files::Download;
pub use self::manage::NewBackup;
use crate::Service;

impl Service {
    async fn stored_backup(&self, caller: &Caller, id: &str) -> Result<Stored<Backup>> {
        self.find_owned(caller, id).await?.ok_or_else(|| no_backup(id))
    }

    /// An instance's backups and logs, which outlive it. Another project's instance has none.
    pub(crate) async fn history(&self, project: ProjectId, instance: InstanceId) -> Result<History> {
        let (backups, mut series) =
            tokio::try_join!(self.control.backups_of(project, instance), self.series_of(instance))?;
        series.retain(|series| series.project == project);
        Ok(History { backups, series })
    }
}

fn no_backup(id: &str) -> Error {
    Error::not_found(format!("There is no backup '{id}'.")).about(Topic::Backup)
}
