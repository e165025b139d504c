//! What the end of a job means for a backup.

use chrono::Utc;
use wellhouse_model::backup::{Backup, Source, State, Verification};
use wellhouse_model::instance::Instance;
use wellhouse_model::job::{BackupWork, Job};
use wellhouse_model::{BackupId, JobId, Result};
use wellhouse_store::{Owned, Transaction, keys};

use super::restore::source_of;
use crate::Service;
use crate::jobs::Ending;

impl Service {
    /// Returns any work that follows.
    pub(crate) async fn conclude_backup(
        &self,
        transaction: &mut Transaction,
        job: &Job,
        (id, work): (BackupId, &BackupWork),
        ending: &Ending,
    ) -> Result<Option<BackupWork>> {
        let Some(mut backup) = self.store.get(Backup::at(job.project, id)).await? else { return Ok(None) };
        let mut follow_up = None;
        match (work, ending.problem()) {
            (BackupWork::Taken(Some(taken)), None) => {
                backup.state = State::Completed(taken.clone());
                if backup.is_automatic {
                    backup.verification = Some(Verification::Running);
                    follow_up = Some(BackupWork::Verify(source_of(&backup, taken)));
                }
            }
            (BackupWork::Take(_) | BackupWork::Taken(_), Some(problem)) => {
                backup.state = State::Failed(problem)
            }
            (BackupWork::Take(_) | BackupWork::Taken(None), None) => {
                backup.state = State::Deleting;
                follow_up = Some(BackupWork::Delete(backup.instance));
            }
            (BackupWork::Verified(damage), _) => {
                backup.damage = damage.clone();
                backup.verification =
                    Some(damage.clone().map_or(Verification::Passed(Utc::now()), Verification::Failed));
            }
            (BackupWork::Verify(_), problem) => backup.verification = problem.map(Verification::Undecided),
            (BackupWork::Delete(_), _) => return Ok(None),
        }
        transaction.save(&backup)?;

        let (instance, schedule) = self
            .store
            .get_both(Instance::at(job.project, backup.instance), keys::schedule(backup.instance))
            .await?;
        if let Some(mut instance) = instance.filter(|instance| instance.backing_up == Some(job.id)) {
            instance.backing_up = None;
            transaction.save(&instance)?;
        }
        // Either another is needed now, or an older one no longer is.
        if let Some(mut schedule) = schedule.filter(|_| backup.is_automatic) {
            schedule.due = Utc::now();
            transaction.save(&schedule)?;
        }
        Ok(follow_up)
    }

    pub(crate) async fn release_source(
        &self,
        transaction: &mut Transaction,
        source: &Source,
        job: JobId,
    ) -> Result<()> {
        let Some(mut backup) = self.store.get(Backup::at(source.project, source.backup)).await? else {
            return Ok(());
        };
        if backup.readers.remove(&job) { transaction.save(&backup) } else { Ok(()) }
    }
}
