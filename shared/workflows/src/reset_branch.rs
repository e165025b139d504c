//! Gives a branch its parent's present data, which goes through the same setup as its first did.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_control::Control;
use wellhouse_model::instance::{CopyMethod, Instance};
use wellhouse_model::job::Job;
use wellhouse_model::{InstanceId, JobId, RequestId, Result};
use wellhouse_store::Stored;

use crate::new_data;
use crate::workflow::{Ending, JobClass, Particulars, Run, Step, Workflow};

pub async fn start(
    control: &Control,
    request: RequestId,
    branch: Stored<Instance>,
    method: CopyMethod,
) -> Result<JobId> {
    let workflow = ResetBranch { step: ResetStep::ReadyParent, method };
    new_data::begin(control, request, branch, (control.store.transaction(), JobId::random()), workflow).await
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ResetBranch {
    step: ResetStep,
    method: CopyMethod,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ResetStep {
    ReadyParent,
    CopyParent,
    Restart,
}

#[async_trait]
impl Workflow for ResetBranch {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "reset the branch".into()
    }

    fn class(&self) -> JobClass {
        JobClass::MovesData
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        let go_to = |step| Step::Next(Self { step, method: self.method });
        Ok(match self.step {
            ResetStep::ReadyParent => {
                new_data::stand_alone(run).await?;
                go_to(ResetStep::CopyParent).after(run.ready_parent().await?)
            }
            ResetStep::CopyParent => go_to(ResetStep::Restart).after(run.stage_branch(None).await?),
            ResetStep::Restart => Step::Done.after(run.converge().await?),
        })
    }

    async fn conclude(&self, run: &Run<'_, InstanceId>, ending: &mut Ending) -> Result<()> {
        let note = |instance: &mut Instance| {
            instance
                .branch
                .iter_mut()
                .for_each(|branch| (branch.as_of, branch.method) = (run.job.created, self.method))
        };
        new_data::end(run, ending, note).await
    }

    fn particulars(&self, _: &Job, _: InstanceId) -> Particulars {
        let step = match self.step {
            ResetStep::ReadyParent | ResetStep::CopyParent => "copying the source",
            ResetStep::Restart => "restarting on the new data",
        };
        Particulars { step: Some(step), ..Particulars::default() }
    }
}
