//! Gives an instance another spec. Its host restarts the server only if the change needs that, and leaves a stopped one stopped.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_control::Control;
use wellhouse_host_api::commands::Progress;
use wellhouse_model::instance::{Change, Instance, InstanceSpec, Status};
use wellhouse_model::{Error, InstanceId, JobId, RequestId, Result};
use wellhouse_store::{Stored, Transaction};

use crate::instance_change;
use crate::remove_server::account_for_instance;
use crate::workflow::{Ending, JobClass, JobHeader, Run, Step, Workflow};

/// Returns the instance with the change in progress.
pub async fn start(
    control: &Control,
    request: RequestId,
    instance: Stored<Instance>,
    target: InstanceSpec,
) -> Result<(Instance, JobId)> {
    start_with(control, (request, control.store.transaction()), instance, target).await
}

/// As [`start`], with more to commit.
pub async fn start_with(
    control: &Control,
    (request, mut transaction): (RequestId, Transaction),
    mut instance: Stored<Instance>,
    target: InstanceSpec,
) -> Result<(Instance, JobId)> {
    let header = JobHeader::new(request, instance.project, instance.attended_placement()?.host);
    let before = Instance::clone(&instance);
    // A backup may be waiting for the very room that a larger volume makes.
    let is_cure = before.is_volume_full()
        && target == InstanceSpec { volume_gb: target.volume_gb, ..before.spec.clone() };
    let job = instance_change::begin(
        control,
        (&mut transaction, header),
        &mut instance,
        Change::Modify(target.into()),
        ModifyInstance,
    )?;
    if instance.status() != Status::Configuring && !is_cure {
        instance.require_no_backup()?;
    }
    if instance.wanted_spec().configuration.template != before.spec.configuration.template {
        control.hold_template(&mut transaction, &instance).await?;
    }
    account_for_instance(control, &mut transaction, request, (&before, &instance)).await?;
    control.commit_with(transaction, job).await.map(|job| (instance.into_inner(), job))
}

/// The record lets go of the standby at once, so that it cannot be promoted. Its server goes once the primary knows.
pub async fn drop_standby(
    control: &Control,
    request: RequestId,
    mut instance: Stored<Instance>,
) -> Result<JobId> {
    let header = JobHeader::new(request, instance.project, instance.attended_placement()?.host);
    let (mut transaction, before) = (control.store.transaction(), Instance::clone(&instance));
    instance.drop_pair();
    let change = Change::Modify(before.spec.clone().into());
    let job =
        instance_change::begin(control, (&mut transaction, header), &mut instance, change, ModifyInstance)?;
    account_for_instance(control, &mut transaction, request, (&before, &instance)).await?;
    control.commit_with(transaction, job).await
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ModifyInstance;

#[async_trait]
impl Workflow for ModifyInstance {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "change the instance".into()
    }

    fn class(&self) -> JobClass {
        JobClass::Quick
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        let instance = run.instance().await?;
        grow_replicas(run, &instance, instance.wanted_spec().volume_gb).await?;
        let Progress::Done(()) = run.converge().await? else { return Ok(Step::Wait) };
        let instance = run.instance().await?;
        if instance.wanted_spec().address != instance.spec.address {
            run.publish_name(&instance).await?;
        }
        Ok(Step::Done)
    }

    async fn conclude(&self, run: &Run<'_, InstanceId>, ending: &mut Ending) -> Result<()> {
        instance_change::end_or_revert(run, ending, Instance::abandon).await
    }
}

/// A replica holds all that its source does, so it grows first. One whose host is silent is left as it is.
pub(crate) async fn grow_replicas(
    run: &Run<'_, InstanceId>,
    source: &Instance,
    volume_gb: u64,
) -> Result<()> {
    for id in source.replicas.iter().filter(|_| volume_gb > source.spec.volume_gb) {
        let replica = run.control.related_instance(source, *id).await?;
        if replica.wanted_spec().volume_gb >= volume_gb || replica.host_silent {
            continue;
        }
        replica.require_idle().map_err(|busy| Error::unavailable(busy.message))?;
        let grown = InstanceSpec { volume_gb, ..replica.spec.clone() };
        start(run.control, run.job.request, replica, grown).await?;
    }
    Ok(())
}
