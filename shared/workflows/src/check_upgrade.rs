//! Rehearses an upgrade on a copy of an instance's data. The instance goes on as it is, whatever the outcome.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_control::Control;
use wellhouse_host_api::commands::{Progress, Upgrade};
use wellhouse_model::engine::Datastore;
use wellhouse_model::instance::{Instance, Rehearsal};
use wellhouse_model::{InstanceId, JobId, RequestId, Result};

use crate::upgrade_log;
use crate::workflow::{Ending, JobClass, JobHeader, Run, Step, Workflow};

pub async fn start(
    control: &Control,
    request: RequestId,
    instance: &Instance,
    target: &Datastore,
) -> Result<JobId> {
    let header = JobHeader::new(request, instance.project, instance.reachable_placement()?.host);
    let (mut transaction, volume_gb) = (control.store.transaction(), instance.spec.volume_gb);
    upgrade_log::begin(control, &mut transaction, (header.id, true), instance, target).await?;
    let command = Upgrade { engine: target.engine.clone(), volume_gb, ends_at_stop: false };
    let mut job = header.job(control, instance.id, &CheckUpgrade::Rehearse(command))?;
    control.reserve_scratch(&mut transaction, &mut job, volume_gb).await?;
    control.commit_with(transaction, job).await
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum CheckUpgrade {
    Rehearse(Upgrade),
    Rehearsed(Rehearsal),
}

#[async_trait]
impl Workflow for CheckUpgrade {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "rehearse the upgrade".into()
    }

    fn class(&self) -> JobClass {
        JobClass::MovesData
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        let Self::Rehearse(command) = self else { return Ok(Step::Done) };
        Ok(match run.host().await?.node(run.id).rehearse(run.job.id, command).await? {
            Progress::Running => Step::Wait,
            Progress::Done(rehearsal) => Step::Next(Self::Rehearsed(rehearsal)),
        })
    }

    async fn conclude(&self, run: &Run<'_, InstanceId>, ending: &mut Ending) -> Result<()> {
        let (problem, pause) = match (self, ending.problem.clone()) {
            (Self::Rehearsed(Rehearsal::Passed(pause)), None) => (None, Some(*pause)),
            (Self::Rehearsed(Rehearsal::Failed(reason)), None) => (Some(reason.clone()), None),
            (_, problem) => (problem, None),
        };
        upgrade_log::end(run, &mut ending.transaction, problem, pause).await
    }
}
