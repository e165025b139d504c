//! How a job that changes an instance's status begins and ends. An instance has one such job at a time.

use chrono::Utc;
use wellhouse_control::{Control, Member};
use wellhouse_model::instance::{Activity, Change, Fault, Instance};
use wellhouse_model::job::Job;
use wellhouse_model::{InstanceId, RequestId, Result};
use wellhouse_store::{Stored, Transaction};

use crate::converge_instance::{self, ConvergeInstance};
use crate::rebuild_standby;
use crate::remove_server::account_for_instance;
use crate::workflow::{Ending, JobHeader, Run, Workflow};

/// For a job on the instance's own host. Refuses an instance that is busy or being backed up, or whose host is silent.
pub(crate) fn header_if_free(request: RequestId, instance: &Instance) -> Result<JobHeader> {
    let host = instance.reachable_placement()?.host;
    instance.require_no_backup().map(|()| JobHeader::new(request, instance.project, host))
}

/// Saves the instance with `change` in progress, and returns the job to store with it.
pub(crate) fn begin(
    control: &Control,
    (transaction, header): (&mut Transaction, JobHeader),
    instance: &mut Stored<Instance>,
    change: Change,
    workflow: impl Workflow<Subject = InstanceId>,
) -> Result<Job> {
    instance.begin(Activity { job: header.id, change });
    instance.updated = Utc::now();
    if matches!(instance.change(), Some(Change::Modify(_) | Change::AddStandby)) {
        instance.check_lifetime()?;
    }
    transaction.save(instance)?;
    header.job(control, instance.id, &workflow)
}

/// Completes the change, or has `abandon` take it back. Returns the instance as it was, unless it is gone.
pub(crate) async fn end(
    run: &Run<'_, InstanceId>,
    ending: &mut Ending,
    abandon: impl FnOnce(&mut Instance, Fault),
) -> Result<Option<Instance>> {
    end_by(run, ending, Instance::complete, abandon).await
}

/// As [`end`], for a job that records more than its change when it succeeds.
pub(crate) async fn end_by(
    run: &Run<'_, InstanceId>,
    ending: &mut Ending,
    complete: impl FnOnce(&mut Instance),
    abandon: impl FnOnce(&mut Instance, Fault),
) -> Result<Option<Instance>> {
    let Some(mut instance) = run.find_instance().await? else { return Ok(None) };
    let before = Instance::clone(&instance);
    instance.updated = Utc::now();
    match ending.fault() {
        None => complete(&mut instance),
        Some(fault) => abandon(&mut instance, fault),
    }
    let (control, request, transaction) = (run.control, run.job.request, &mut ending.transaction);
    if before.spec.backup_policy != instance.spec.backup_policy || before.spec.is_stopped {
        control.make_due(transaction, (instance.project, instance.id), instance.spec.backup_policy).await?;
    }
    account_for_instance(control, transaction, request, (&before, &instance)).await?;
    notify_peers(run, transaction, &before, Some(&instance)).await?;
    rebuild_standby::start_if_needed(control, transaction, request, &instance)?;
    transaction.save(&instance).map(|()| Some(before))
}

/// As [`end`], and after a failure a clean-up puts the server back as its record has it.
pub(crate) async fn end_or_revert(
    run: &Run<'_, InstanceId>,
    ending: &mut Ending,
    abandon: impl FnOnce(&mut Instance, Fault),
) -> Result<()> {
    end(run, ending, abandon).await?;
    if ending.problem.is_some() { ending.follow_with(run, ConvergeInstance) } else { Ok(()) }
}

/// Ends a move, on whichever host the record names. A clean-up there then has the server run alone, or rest again.
pub(crate) async fn end_move(run: &Run<'_, InstanceId>, ending: &mut Ending) -> Result<()> {
    let complete = |instance: &mut Instance| {
        instance.complete();
        instance.end_move();
        instance.generation += 1;
    };
    let abandon = |instance: &mut Instance, fault| {
        // Whoever asked for a size must see that they have not got it.
        let is_unmet =
            instance.moving.as_ref().is_some_and(|moving| moving.is_resize) && !instance.has_arrived();
        // An operator's move that ends while it is still copying has done nothing to the instance.
        let is_untouched = !instance.has_arrived() && matches!(instance.change(), Some(Change::Move));
        instance.end_move();
        if is_unmet {
            instance.abandon(fault);
        } else if is_untouched {
            instance.withdraw_change();
        } else {
            instance.abandon_until_served(fault);
        }
    };
    let Some(before) = end_by(run, ending, complete, abandon).await? else { return Ok(()) };
    let header = JobHeader::new(run.job.request, before.project, Member::Main.host(&before)?);
    ending.transaction.enqueue(header.job(run.control, run.id, &ConvergeInstance)?)
}

/// Brings the instance's source or replicas in line, if the job matters to them. `after` is `None` if it is gone.
pub(crate) async fn notify_peers(
    run: &Run<'_, InstanceId>,
    transaction: &mut Transaction,
    before: &Instance,
    after: Option<&Instance>,
) -> Result<()> {
    let face = |instance: &Instance| {
        (instance.source, instance.spec.address, instance.spec.port, instance.spec.data)
    };
    if after.map(face) == Some(face(before)) && before.switch().is_none() && before.moving.is_none() {
        return Ok(());
    }
    for id in before.source.iter().chain(&before.replicas) {
        let mut other = run.control.related_instance(before, *id).await?;
        if after.is_none_or(|after| after.source.is_none()) {
            other.replicas.remove(&before.id);
        }
        // A source that was to hand over to it, and has not.
        other.activity.take_if(|own| before.activity.as_ref().is_some_and(|ended| ended.job == own.job));
        converge_instance::start(run.control, transaction, run.job.request, &mut other)?;
    }
    Ok(())
}
