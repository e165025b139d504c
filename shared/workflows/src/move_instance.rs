//! Moves an instance that has no standby to another host. It gets a standby there for the purpose, and switches over.
//! That standby is never eligible, so no lease and no failover comes into it.

use async_trait::async_trait;
use chrono::Utc;
use serde::{Deserialize, Serialize};
use wellhouse_control::{Control, Member};
use wellhouse_host_api::commands::{Progress, Task};
use wellhouse_model::instance::{
    Activity, Change, Destination, Floating, Instance, InstanceSpec, Pair, Phase, StandbyPlacement, Switch,
};
use wellhouse_model::job::Job;
use wellhouse_model::{Error, InstanceId, JobId, RequestId, Result};
use wellhouse_store::{Stored, Transaction, keys, retry_contended};

use crate::modify_instance::grow_replicas;
use crate::remove_server::account_for_instance;
use crate::switch_primary::SwitchPrimary;
use crate::workflow::{Ending, JobClass, JobHeader, Particulars, Run, Step, Workflow};
use crate::{converge_instance, instance_change};

/// `target` may have another size than the instance. With `accepts_losses`, what no standby gets is left behind. Returns the instance with the move in progress.
pub async fn start(
    control: &Control,
    (request, mut transaction): (RequestId, Transaction),
    mut instance: Stored<Instance>,
    (to, target): (&Destination, &InstanceSpec),
    accepts_losses: bool,
) -> Result<(Instance, JobId)> {
    instance.attended_placement()?;
    instance.require_no_backup()?;
    instance.require_no_drop()?;
    let (before, generation) = (Instance::clone(&instance), instance.generation + 1);
    let standby =
        StandbyPlacement { placement: to.placement.clone(), address: to.address, fresh_from: generation };
    let floating = if to.keeps_addresses { Some(floating(control, &instance).await?) } else { None };
    instance.pair = Some(Pair::new(standby, floating, generation));
    instance.begin_move(to, target);
    if let Some(source) = instance.source {
        let mut source = control.related_instance(&instance, source).await?;
        converge_instance::start(control, &mut transaction, request, &mut source)?;
    }
    let header = JobHeader::new(request, instance.project, to.placement.host);
    let job = instance_change::begin(
        control,
        (&mut transaction, header),
        &mut instance,
        Change::Move,
        if accepts_losses || before.source.is_some() { MoveInstance::Copy } else { MoveInstance::Check },
    )?;
    account_for_instance(control, &mut transaction, request, (&before, &instance)).await?;
    control.commit_with(transaction, job).await.map(|job| (instance.into_inner(), job))
}

async fn floating(control: &Control, instance: &Instance) -> Result<Floating> {
    let own = Member::Main.host(instance)?;
    let (host, allocations) = control.store.get_both(keys::host(own), keys::allocations(own)).await?;
    let spare = host.zip(allocations).and_then(|(host, allocations)| {
        allocations.free_address(&host.description, host.description.private_pool)
    });
    let spare_address =
        spare.ok_or_else(|| Error::unavailable("Its host has no address left, and a move needs one."))?;
    Ok(Floating { home: instance.home().unwrap_or(own), spare_address })
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum MoveInstance {
    Check,
    Copy,
    Switch,
}

#[async_trait]
impl Workflow for MoveInstance {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "move the instance".into()
    }

    fn class(&self) -> JobClass {
        JobClass::MovesData
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        let instance = run.own_instance().await?;
        match self {
            Self::Check => {
                let Progress::Done(()) = run.converge().await? else { return Ok(Step::Wait) };
                Ok(Step::Next(Self::Copy).after(run.run_task(&Task::CheckMovable).await?))
            }
            Self::Copy if is_switching(&instance) => Ok(Step::Next(Self::Switch)),
            Self::Copy => {
                grow_replicas(run, &instance, instance.claim().gigabytes).await?;
                let Progress::Done(()) = run.ensure(&instance, Member::Main, false).await? else {
                    return Ok(Step::Wait);
                };
                let Progress::Done(()) = run.ensure(&instance, Member::Standby, true).await? else {
                    return Ok(Step::Wait);
                };
                retry_contended(|| begin_switch(run)).await.map(|()| Step::Next(Self::Switch))
            }
            Self::Switch if instance.source.is_some() => {
                let Progress::Done(()) = run.ensure(&instance, Member::Standby, false).await? else {
                    return Ok(Step::Wait);
                };
                let Progress::Done(()) = run.converge().await? else { return Ok(Step::Wait) };
                run.publish_name_at_once(&instance).await.map(|_| Step::Done)
            }
            Self::Switch => {
                Ok(if matches!(SwitchPrimary.step(run).await?, Step::Done) { Step::Done } else { Step::Wait })
            }
        }
    }

    async fn conclude(&self, run: &Run<'_, InstanceId>, ending: &mut Ending) -> Result<()> {
        instance_change::end_move(run, ending).await
    }

    fn particulars(&self, _: &Job, _: InstanceId) -> Particulars {
        let step = match self {
            Self::Check | Self::Copy => "copying the data to another host",
            Self::Switch => "switching to the other host",
        };
        Particulars { step: Some(step), ..Particulars::default() }
    }
}

fn is_switching(instance: &Instance) -> bool {
    instance.switch().is_some() || instance.has_arrived()
}

/// A replica has no right to write to hand over, so it changes hosts in one write.
async fn begin_switch(run: &Run<'_, InstanceId>) -> Result<()> {
    let mut instance = run.own_instance().await?;
    if is_switching(&instance) {
        return Ok(());
    }
    if instance.source.is_some() {
        instance.swap_roles(true);
        instance.arrive();
    } else {
        let switch = Switch { from: run.id, to: run.id, is_planned: true, phase: Phase::CatchingUp };
        instance.begin(Activity { job: run.job.id, change: Change::Switch(switch) });
    }
    instance.updated = Utc::now();
    run.control.store.save(&mut instance).await
}
