//! How a job that replaces all of an instance's data begins and ends. The server goes on with its old data until the
//! new is whole.

use wellhouse_control::{Control, Member};
use wellhouse_model::instance::{Change, Instance, InstanceSpec};
use wellhouse_model::{ErrorKind, InstanceId, JobId, RequestId, Result};
use wellhouse_store::{Stored, Transaction};

use crate::discard_data::DiscardData;
use crate::instance_change;
use crate::workflow::{Ending, JobHeader, Run, Workflow};

/// Commits `transaction`, with a job of that id.
pub(crate) async fn begin(
    control: &Control,
    request: RequestId,
    mut instance: Stored<Instance>,
    (mut transaction, id): (Transaction, JobId),
    workflow: impl Workflow<Subject = InstanceId>,
) -> Result<JobId> {
    let header = JobHeader { id, ..instance_change::header_if_free(request, &instance)? };
    instance.require_no_drop()?;
    // The standby cannot follow the new data. This generation is the one that `stand_alone` sends.
    if let Some(pair) = &mut instance.pair {
        pair.term = None;
        instance.generation += 1;
    }
    let change = Change::Restore(InstanceSpec { data: Some(id), ..instance.spec.clone() }.into());
    let mut job =
        instance_change::begin(control, (&mut transaction, header), &mut instance, change, workflow)?;
    control.reserve_scratch(&mut transaction, &mut job, instance.spec.volume_gb).await?;
    control.commit_with(transaction, job).await
}

/// A clean-up then removes whichever data is not in use. After a success, `note` can record more.
pub(crate) async fn end(
    run: &Run<'_, InstanceId>,
    ending: &mut Ending,
    note: impl FnOnce(&mut Instance),
) -> Result<()> {
    let complete = |instance: &mut Instance| {
        instance.complete();
        note(instance);
    };
    let Some(before) = instance_change::end_by(run, ending, complete, Instance::abandon).await? else {
        return Ok(());
    };
    let unused = if ending.problem.is_none() { before.spec.data } else { Some(run.job.id) };
    ending.follow_with(run, DiscardData(unused))
}

/// Tells a pair's primary that its term has ended. No other job may tell it anything until the new data is whole, so
/// this sends its old data, under the generation that [`begin`] set aside.
pub(crate) async fn stand_alone(run: &Run<'_, InstanceId>) -> Result<()> {
    let mut instance = run.instance().await?.into_inner();
    if instance.pair.is_none() {
        return Ok(());
    }
    (instance.generation, instance.activity) = (instance.generation - 1, None);
    match run.ensure(&instance, Member::Main, false).await {
        // A server that will not start is what the restore is for.
        Err(error) if error.kind == ErrorKind::Internal => {
            tracing::warn!(error = error.chain(), "the restore goes on without the primary");
            Ok(())
        }
        outcome => outcome.map(drop),
    }
}
