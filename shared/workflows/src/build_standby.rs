//! Builds a standby that a user has asked for: an instance's first, or one in another zone.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_control::{Control, Member};
use wellhouse_model::instance::{Change, Instance};
use wellhouse_model::{InstanceId, JobId, RequestId, Result};
use wellhouse_store::Stored;

use crate::instance_change;
use crate::remove_server::account_for_instance;
use crate::workflow::{Ending, JobClass, JobHeader, Run, Step, Workflow};

/// `instance` is `before` with its new standby.
pub async fn start(
    control: &Control,
    request: RequestId,
    before: &Instance,
    mut instance: Stored<Instance>,
) -> Result<JobId> {
    let header = JobHeader::new(request, instance.project, Member::Standby.host(&instance)?);
    let change = if before.pair.is_some() { Change::MoveStandby } else { Change::AddStandby };
    let mut transaction = control.store.transaction();
    let job =
        instance_change::begin(control, (&mut transaction, header), &mut instance, change, BuildStandby)?;
    account_for_instance(control, &mut transaction, request, (before, &instance)).await?;
    control.commit_with(transaction, job).await
}

#[derive(Serialize, Deserialize)]
pub(crate) struct BuildStandby;

#[async_trait]
impl Workflow for BuildStandby {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "build the standby".into()
    }

    fn class(&self) -> JobClass {
        JobClass::MovesData
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        Ok(Step::Done.after(run.build_standby().await?))
    }

    async fn conclude(&self, run: &Run<'_, InstanceId>, ending: &mut Ending) -> Result<()> {
        // A standby that was moved is gone from its old host, so the new one stays, to be rebuilt.
        let give_up = |instance: &mut Instance, fault| {
            if instance.change() == Some(&Change::AddStandby) {
                instance.drop_pair();
            }
            instance.abandon(fault);
        };
        instance_change::end_or_revert(run, ending, give_up).await
    }
}
