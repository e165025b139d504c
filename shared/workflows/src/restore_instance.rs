//! Replaces all of an instance's data. The server goes on with its old data until the new is whole.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_control::Control;
use wellhouse_model::backup::Source;
use wellhouse_model::instance::Instance;
use wellhouse_model::job::Job;
use wellhouse_model::{InstanceId, JobId, RequestId, Result};
use wellhouse_store::{Stored, Transaction};

use crate::new_data;
use crate::workflow::{Ending, JobClass, Particulars, Run, Step, Workflow};

/// `transaction` holds `source` for the job with that id.
pub async fn start(
    control: &Control,
    request: RequestId,
    instance: Stored<Instance>,
    (transaction, id, source): (Transaction, JobId, Source),
) -> Result<JobId> {
    new_data::begin(
        control,
        request,
        instance,
        (transaction, id),
        RestoreInstance { source, is_staged: false },
    )
    .await
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RestoreInstance {
    source: Source,
    is_staged: bool,
}

#[async_trait]
impl Workflow for RestoreInstance {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "restore the instance".into()
    }

    fn class(&self) -> JobClass {
        JobClass::MovesData
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        if self.is_staged {
            return Ok(Step::Done.after(run.converge().await?));
        }
        new_data::stand_alone(run).await?;
        Ok(Step::Next(Self { source: self.source.clone(), is_staged: true })
            .after(run.stage(&self.source).await?))
    }

    async fn conclude(&self, run: &Run<'_, InstanceId>, ending: &mut Ending) -> Result<()> {
        run.release(ending, &self.source).await?;
        new_data::end(run, ending, |_| {}).await
    }

    fn particulars(&self, _: &Job, _: InstanceId) -> Particulars {
        let step = if self.is_staged { "restarting on the restored data" } else { "fetching the backup" };
        Particulars { step: Some(step), reads: Some(self.source.clone()), ..Particulars::default() }
    }
}
