//! Has an instance's host send a backup to the bucket. An automatic one is then verified.

use async_trait::async_trait;
use chrono::Utc;
use serde::{Deserialize, Serialize};
use wellhouse_control::Control;
use wellhouse_host_api::commands::Progress;
use wellhouse_model::backup::{Backup, State, Taken};
use wellhouse_model::engine::Version;
use wellhouse_model::event::Event;
use wellhouse_model::instance::{Change, Instance};
use wellhouse_model::job::Job;
use wellhouse_model::{BackupId, InstanceId, Result};
use wellhouse_store::Owned;

use crate::delete_backup::DeleteBackup;
use crate::verify_backup;
use crate::workflow::{Ending, JobClass, JobHeader, Particulars, Run, Step, Workflow};

/// The job for a backup that is stored with it.
pub fn job(control: &Control, header: JobHeader, id: BackupId, instance: InstanceId) -> Result<Job> {
    header.job(control, id, &TakeBackup::Take(instance))
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum TakeBackup {
    Take(InstanceId),
    /// What the host has sent, or `None` if the instance was deleted or stopped first.
    Taken(Option<Taken>),
}

#[async_trait]
impl Workflow for TakeBackup {
    type Subject = BackupId;

    fn purpose(&self) -> String {
        "back up the instance".into()
    }

    fn class(&self) -> JobClass {
        match self {
            Self::Take(_) => JobClass::MovesData,
            Self::Taken(_) => JobClass::Quick,
        }
    }

    async fn step(&self, run: &Run<'_, BackupId>) -> Result<Step<Self>> {
        let Self::Take(instance) = *self else { return Ok(Step::Done) };
        match run.host().await?.node(instance).back_up(run.job.id).await {
            Ok(Progress::Running) => Ok(Step::Wait),
            Ok(Progress::Done(taken)) => Ok(Step::Next(Self::Taken(Some(taken)))),
            Err(error) => match run.control.store.get(Instance::at(run.job.project, instance)).await? {
                Some(instance)
                    if instance.change() != Some(&Change::Delete) && !instance.wanted_spec().is_stopped =>
                {
                    Err(error)
                }
                _ => Ok(Step::Next(Self::Taken(None))),
            },
        }
    }

    async fn conclude(&self, run: &Run<'_, BackupId>, ending: &mut Ending) -> Result<()> {
        let Run { control, job, .. } = *run;
        let Some(mut backup) = run.backup().await? else { return Ok(()) };
        match (self, ending.problem.clone()) {
            (_, Some(problem)) => {
                ending.event = Some(Event::warning("backup.failed", &problem));
                backup.state = State::Failed(problem);
            }
            (Self::Taken(Some(taken)), None) if is_of_its_series(&backup, taken) => {
                backup.state = State::Completed(taken.clone());
                let transaction = &mut ending.transaction;
                if backup.is_automatic
                    && let Err(error) =
                        verify_backup::start(control, transaction, job.request, &mut backup, job.host).await
                {
                    backup.note_no_verdict(error.message, Utc::now());
                }
            }
            (Self::Take(_) | Self::Taken(_), None) => {
                backup.state = State::Deleting;
                ending.follow_with(run, DeleteBackup(backup.instance))?;
            }
        }
        let instance = control.store.get(Instance::at(job.project, backup.instance)).await?;
        if let Some(mut instance) = instance.filter(|instance| instance.backing_up == Some(job.id)) {
            instance.backing_up = None;
            ending.transaction.save(&instance)?;
        }
        run.record(ending, &backup).await
    }

    fn particulars(&self, _: &Job, id: BackupId) -> Particulars {
        let writes = if let Self::Take(instance) = self { Some(Backup::folder(*instance, id)) } else { None };
        Particulars { writes, ..Particulars::default() }
    }
}

/// It is not, if its job was held up until the instance had been upgraded.
fn is_of_its_series(backup: &Backup, taken: &Taken) -> bool {
    Version::of(&taken.requirements.version)
        .is_none_or(|version| version.is_of_series(&backup.datastore.engine.series))
}
