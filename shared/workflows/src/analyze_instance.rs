//! Follows an upgrade: renews the planner's statistics. The instance is free for its backup and its standby meanwhile.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_host_api::commands::Task;
use wellhouse_model::{InstanceId, Result};

use crate::workflow::{Ending, JobClass, Run, Step, Workflow};

#[derive(Serialize, Deserialize)]
pub(crate) struct AnalyzeInstance;

#[async_trait]
impl Workflow for AnalyzeInstance {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "renew the planner's statistics".into()
    }

    fn class(&self) -> JobClass {
        JobClass::Cleanup
    }

    /// In one that has been stopped, the engine does that by itself as its tables change.
    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        match run.living_instance().await?.filter(|instance| !instance.wanted_spec().is_stopped) {
            Some(_) => Ok(Step::Done.after(run.run_task(&Task::Analyze).await?)),
            None => Ok(Step::Done),
        }
    }

    async fn conclude(&self, _: &Run<'_, InstanceId>, _: &mut Ending) -> Result<()> {
        Ok(())
    }
}
