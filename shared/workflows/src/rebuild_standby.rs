//! Makes a pair's standby eligible again, on another host if its own is silent.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_control::{Control, Member};
use wellhouse_model::instance::Instance;
use wellhouse_model::{Error, InstanceId, RequestId, Result};
use wellhouse_store::{Transaction, retry_contended};

use crate::remove_server::account_for_instance;
use crate::workflow::{Ending, JobClass, JobHeader, Run, Step, Workflow};

/// Does nothing unless the instance has a standby that is not eligible.
pub fn start_if_needed(
    control: &Control,
    transaction: &mut Transaction,
    request: RequestId,
    instance: &Instance,
) -> Result<()> {
    let Some(pair) = instance.pair.as_ref().filter(|pair| pair.term.is_none()) else { return Ok(()) };
    let header = JobHeader::new(request, instance.project, pair.standby.placement.host);
    transaction.enqueue(header.job(control, instance.id, &RebuildStandby)?)
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RebuildStandby;

#[async_trait]
impl Workflow for RebuildStandby {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "bring the standby back".into()
    }

    fn class(&self) -> JobClass {
        JobClass::Convergence
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        if retry_contended(|| replace_silent_standby(run)).await? {
            return Ok(Step::Done);
        }
        // Nothing else would try again, so every failure counts as passing.
        let passing = |error: Error| Error::unavailable(error.message.clone()).because(error);
        Ok(Step::Done.after(run.build_standby().await.map_err(passing)?))
    }

    async fn conclude(&self, _: &Run<'_, InstanceId>, _: &mut Ending) -> Result<()> {
        Ok(())
    }
}

/// Returns whether it has replaced the standby. The new host's standby has a job of its own.
async fn replace_silent_standby(run: &Run<'_, InstanceId>) -> Result<bool> {
    let (control, request) = (run.control, run.job.request);
    let Some(mut instance) = run.living_instance().await? else { return Ok(false) };
    let is_alone = instance.pair.as_ref().is_some_and(|pair| pair.term.is_none());
    if !is_alone
        || instance.reachable_placement().is_err()
        || !control.is_host_silent(Member::Standby.host(&instance)?).await?
    {
        return Ok(false);
    }
    let before = Instance::clone(&instance);
    if let Err(error) = control.replace_standby(&mut instance, request, None).await {
        tracing::info!(reason = error.message, "the standby must wait for its host");
        return Ok(false);
    }
    let mut transaction = control.store.transaction();
    account_for_instance(control, &mut transaction, request, (&before, &instance)).await?;
    start_if_needed(control, &mut transaction, request, &instance)?;
    transaction.save(&instance)?;
    control.commit(transaction).await.map(|()| true)
}
