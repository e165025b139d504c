//! Passes the right to write to a standby or a replica: a switchover, a failover, a promotion or an ejection.
//! `docs/high-availability.md` says why that is safe.
//!
//! Its steps are the [`Phase`]s. They are kept in the instance's record and not in the job, since leases depend on them.

use async_trait::async_trait;
use chrono::{TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use wellhouse_control::{Control, Member};
use wellhouse_host_api::commands::Progress;
use wellhouse_model::instance::{Activity, Change, Instance, Phase, Proof, Switch};
use wellhouse_model::{Error, InstanceId, JobId, RequestId, Result};
use wellhouse_store::{Stored, Transaction, retry_contended};

use crate::converge_instance;
use crate::instance_change;
use crate::workflow::{Ending, JobClass, JobHeader, Run, Step, Workflow};

/// A clean shutdown may take a minute.
const TIME_TO_STEP_DOWN: TimeDelta = TimeDelta::seconds(90);

/// `successor` is a pair, or a replica whose source is `former`. In a planned switch the old primary hands over.
pub async fn start(
    control: &Control,
    request: RequestId,
    mut successor: Stored<Instance>,
    former: Option<Stored<Instance>>,
    is_planned: bool,
) -> Result<JobId> {
    let (from, phase) = (
        former.as_ref().unwrap_or(&successor).id,
        if is_planned { Phase::CatchingUp } else { Phase::Fencing },
    );
    let change = Change::Switch(Switch { from, to: successor.id, is_planned, phase });
    let header = JobHeader::new(request, successor.project, member_to_promote(&successor).host(&successor)?);
    let mut transaction = control.store.transaction();
    if let Some(mut former) = former {
        former.begin(Activity { job: header.id, change: change.clone() });
        transaction.save(&former)?;
    }
    let job =
        instance_change::begin(control, (&mut transaction, header), &mut successor, change, SwitchPrimary)?;
    control.commit_with(transaction, job).await
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SwitchPrimary;

#[async_trait]
impl Workflow for SwitchPrimary {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "switch the primary".into()
    }

    fn class(&self) -> JobClass {
        JobClass::Quick
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        let successor = run.instance().await?;
        let Some(switch) = own_switch(run, &successor) else { return Ok(Step::Done) };
        let member = member_to_promote(&successor);
        let proof = match switch.phase {
            // Writes may be stopped meanwhile, so it is better to give up than to try again.
            Phase::CatchingUp | Phase::Fencing if switch.is_planned => {
                let handed_over = hand_over(run, &successor, member, switch).await;
                handed_over.map_err(|error| Error::internal(error.message.clone()).because(error))?
            }
            Phase::CatchingUp | Phase::Fencing => match run.ensure(&successor, member, false).await? {
                Progress::Done(()) => run.node(&successor, member).await?.drain(None).await?,
                Progress::Running => Progress::Running,
            },
            Phase::Promoting => {
                let Progress::Done(()) = run.converge().await? else { return Ok(Step::Wait) };
                if successor.pair.as_ref().is_some_and(|pair| pair.floating.is_none()) {
                    run.publish_name_at_once(&successor).await?;
                }
                return Ok(Step::Done);
            }
        };
        if let Progress::Done(proof) = proof {
            retry_contended(|| advance(run, switch, proof)).await?;
        }
        Ok(Step::Wait)
    }

    async fn conclude(&self, run: &Run<'_, InstanceId>, ending: &mut Ending) -> Result<()> {
        instance_change::end_or_revert(run, ending, Instance::abandon_switch).await
    }
}

/// Done when the successor has all that the old primary has. In the second phase the old primary is read-only.
async fn hand_over(
    run: &Run<'_, InstanceId>,
    successor: &Instance,
    member: Member,
    switch: Switch,
) -> Result<Progress<Option<Proof>>> {
    let former = run.control.related_instance(successor, switch.from).await?;
    if let Progress::Running = run.ensure(&former, Member::Main, false).await? {
        let slow = || Error::internal("The old primary did not restart in time.");
        return (Utc::now() < former.updated + TIME_TO_STEP_DOWN)
            .then_some(Progress::Running)
            .ok_or_else(slow);
    }
    let progress = if switch.phase == Phase::CatchingUp {
        // Its position means something only if it is following this very data.
        match run.ensure(successor, member, true).await? {
            Progress::Done(()) => Progress::Done(None),
            Progress::Running => Progress::Running,
        }
    } else {
        let position = run.node(&former, Member::Main).await?.replication_status().await?.applied;
        run.node(successor, member).await?.drain(Some(position)).await?
    };
    match progress {
        Progress::Running => Err(Error::internal("The new primary did not catch up in time.")),
        done => Ok(done),
    }
}

async fn advance(run: &Run<'_, InstanceId>, switch: Switch, proof: Option<Proof>) -> Result<()> {
    let (control, mut successor) = (run.control, run.instance().await?);
    if own_switch(run, &successor) != Some(switch) {
        return Ok(());
    }
    let phase = if switch.phase == Phase::CatchingUp { Phase::Fencing } else { Phase::Promoting };
    let next = Activity { job: run.job.id, change: Change::Switch(Switch { phase, ..switch }) };
    let mut transaction = control.store.transaction();
    successor.begin(next.clone());
    match (switch.from == switch.to, phase) {
        // It is about to stop asking for leases, which its standby must not take for its loss.
        (true, Phase::Fencing) => successor
            .pair
            .iter_mut()
            .for_each(|pair| pair.granted_until = Some(Utc::now() + TIME_TO_STEP_DOWN * 2)),
        (true, _) if switch.is_planned => {
            successor.swap_roles(true);
            successor.arrive();
        }
        (true, _) => successor.fail_over(proof, Utc::now())?,
        (false, Phase::Fencing) => {
            let mut former = control.related_instance(&successor, switch.from).await?;
            former.begin(next);
            transaction.save(&former)?;
        }
        (false, _) => promote_replica(run, &mut transaction, &mut successor, switch).await?,
    }
    transaction.save(&successor)?;
    control.commit(transaction).await
}

/// Gives the successor its source's replicas, which are told when the job ends. An ejected source stays as it is, with no replicas.
async fn promote_replica(
    run: &Run<'_, InstanceId>,
    transaction: &mut Transaction,
    successor: &mut Stored<Instance>,
    switch: Switch,
) -> Result<()> {
    let mut former = run.control.related_instance(successor, switch.from).await?;
    former.replicas.remove(&successor.id);
    (successor.source, successor.replicas) = (None, std::mem::take(&mut former.replicas));
    (successor.spec.data, successor.spec.backup_policy) = (former.spec.data, former.spec.backup_policy);
    for id in &successor.replicas {
        let mut replica = run.control.related_instance(successor, *id).await?;
        replica.source = Some(successor.id);
        transaction.save(&replica)?;
    }
    former.activity = None;
    if switch.is_planned {
        former.complete();
        former.source = Some(successor.id);
        successor.replicas.insert(former.id);
    }
    converge_instance::start(run.control, transaction, run.job.request, &mut former)
}

fn own_switch(run: &Run<'_, InstanceId>, instance: &Instance) -> Option<Switch> {
    instance.switch().filter(|_| instance.is_run_by(run.job.id))
}

fn member_to_promote(successor: &Instance) -> Member {
    if successor.pair.is_some() { Member::Standby } else { Member::Main }
}
