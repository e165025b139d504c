//! Erases a backup's files, and then its record, so that no file is ever without one.

use std::collections::BTreeSet;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_control::Control;
use wellhouse_host_api::commands::Progress;
use wellhouse_model::backup::{Backup, State};
use wellhouse_model::{BackupId, HostId, InstanceId, RequestId, Result};
use wellhouse_store::{Owned, Stored, retry_contended};

use crate::workflow::{Ending, JobClass, JobHeader, Run, Step, Workflow};

pub async fn start(control: &Control, request: RequestId, mut backup: Stored<Backup>) -> Result<()> {
    if matches!(backup.state, State::Deleting) {
        return Ok(());
    }
    backup.state = State::Deleting;
    let mut transaction = control.store.transaction();
    transaction.save(&backup)?;
    let header = JobHeader::new(request, backup.project, HostId::NONE);
    control
        .commit_with(transaction, header.job(control, backup.id, &DeleteBackup(backup.instance))?)
        .await
        .map(drop)
}

#[derive(Serialize, Deserialize)]
pub(crate) struct DeleteBackup(pub(crate) InstanceId);

#[async_trait]
impl Workflow for DeleteBackup {
    type Subject = BackupId;

    fn purpose(&self) -> String {
        "delete the backup".into()
    }

    fn class(&self) -> JobClass {
        JobClass::Cleanup
    }

    async fn step(&self, run: &Run<'_, BackupId>) -> Result<Step<Self>> {
        let (control, project, instance) = (run.control, run.job.project, self.0);
        let Progress::Done(()) = run.erase_folder(&Backup::folder(instance, run.id)).await? else {
            return Ok(Step::Wait);
        };
        control.store.discard(Backup::at(project, run.id)).await?;
        // It may have been the last backup to need some logs.
        retry_contended(|| async {
            let mut transaction = control.store.transaction();
            let forget = |listed: &mut BTreeSet<_>| listed.retain(|id| *id != run.id);
            control.change_backup_list(&mut transaction, instance, forget).await?;
            control.make_due(&mut transaction, (project, instance), None).await?;
            control.store.commit(transaction).await.map(|()| Step::Done)
        })
        .await
    }

    async fn conclude(&self, _: &Run<'_, BackupId>, _: &mut Ending) -> Result<()> {
        Ok(())
    }
}
