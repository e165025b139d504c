//! Upgrades an instance to a later series. Its host upgrades a copy of the data, so until one write to the instance's
//! record names that copy, any failure only has to start the old server again. The new one takes no client before that
//! write, and there is no way back after it.

use std::time::Duration;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_control::{Control, Member};
use wellhouse_host_api::commands::{Progress, Upgrade};
use wellhouse_model::engine::Datastore;
use wellhouse_model::instance::{Activity, Change, Instance, InstanceSpec, Rehearsal};
use wellhouse_model::job::Job;
use wellhouse_model::{Error, InstanceId, JobId, RequestId, Result};
use wellhouse_store::{Stored, retry_contended};

use crate::analyze_instance::AnalyzeInstance;
use crate::discard_data::DiscardData;
use crate::workflow::{Ending, JobClass, JobHeader, Particulars, Run, Step, Workflow};
use crate::{converge_instance, instance_change, upgrade_log};

pub async fn start(
    control: &Control,
    request: RequestId,
    mut instance: Stored<Instance>,
    target: Datastore,
) -> Result<JobId> {
    let (mut transaction, header) =
        (control.store.transaction(), instance_change::header_if_free(request, &instance)?);
    instance.require_no_drop()?;
    upgrade_log::begin(control, &mut transaction, (header.id, false), &instance, &target).await?;
    let workflow = UpgradeInstance {
        step: UpgradeStep::Rehearse,
        target,
        old_data: instance.spec.data,
        expected_pause: None,
    };
    let change = Change::Upgrade(instance.spec.clone().into());
    let mut job =
        instance_change::begin(control, (&mut transaction, header), &mut instance, change, workflow)?;
    control.reserve_scratch(&mut transaction, &mut job, instance.spec.volume_gb).await?;
    control.commit_with(transaction, job).await
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct UpgradeInstance {
    step: UpgradeStep,
    target: Datastore,
    old_data: Option<JobId>,
    expected_pause: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum UpgradeStep {
    Rehearse,
    Copy,
    StopAndUpgrade,
    Start,
}

#[async_trait]
impl Workflow for UpgradeInstance {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        format!("upgrade the instance to {}", self.target.engine.title())
    }

    fn class(&self) -> JobClass {
        JobClass::MovesData
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        use UpgradeStep::*;
        let go_to = |step| Step::Next(Self { step, ..self.clone() });
        let (instance, job) = (run.instance().await?, run.job.id);
        let node = run.node(&instance, Member::Main).await?;
        let (engine, volume_gb) = (self.target.engine.clone(), instance.spec.volume_gb);
        let command = Upgrade { engine, volume_gb, ends_at_stop: self.step == Copy };
        Ok(match self.step {
            Rehearse => match node.rehearse(job, &command).await? {
                Progress::Running => Step::Wait,
                Progress::Done(Rehearsal::Failed(reason)) => {
                    return Err(Error::invalid(format!("Its rehearsal failed. {reason}")));
                }
                Progress::Done(Rehearsal::Passed(pause)) => {
                    Step::Next(Self { step: Copy, expected_pause: Some(pause), ..self.clone() })
                }
            },
            Copy => go_to(StopAndUpgrade).after(node.upgrade(job, &command).await?),
            StopAndUpgrade if is_upgraded(run, &instance) => go_to(Start),
            StopAndUpgrade => {
                retry_contended(|| record_stop(run)).await?;
                let Progress::Done(()) = run.converge().await? else { return Ok(Step::Wait) };
                let Progress::Done(()) = node.upgrade(job, &command).await? else { return Ok(Step::Wait) };
                retry_contended(|| self.record_upgrade(run)).await?;
                go_to(Start)
            }
            Start => Step::Done.after(run.converge().await?),
        })
    }

    async fn conclude(&self, run: &Run<'_, InstanceId>, ending: &mut Ending) -> Result<()> {
        let is_upgraded = run.find_instance().await?.is_some_and(|instance| is_upgraded(run, &instance));
        if let Some(problem) = &mut ending.problem {
            *problem = match is_upgraded {
                true => format!("The data has been upgraded, and a later step has failed. {problem}"),
                false => format!("{problem} It keeps its version and its data."),
            };
        }
        instance_change::end(run, ending, Instance::abandon).await?;
        upgrade_log::end(run, &mut ending.transaction, ending.problem.clone(), self.expected_pause).await?;
        if is_upgraded {
            let header = JobHeader::new(run.job.request, run.job.project, run.job.host);
            ending.transaction.enqueue(header.job(run.control, run.id, &AnalyzeInstance)?)?;
        }
        ending.follow_with(run, DiscardData(if is_upgraded { self.old_data } else { Some(run.job.id) }))
    }

    fn particulars(&self, _: &Job, _: InstanceId) -> Particulars {
        let step = match self.step {
            UpgradeStep::Rehearse => "rehearsing on a copy",
            UpgradeStep::Copy => "copying the data",
            UpgradeStep::StopAndUpgrade => "upgrading, with the server stopped",
            UpgradeStep::Start => "starting the new server",
        };
        Particulars { step: Some(step), ..Particulars::default() }
    }
}

impl UpgradeInstance {
    /// Its standby and its replicas then find that their data is not their primary's, and copy that.
    async fn record_upgrade(&self, run: &Run<'_, InstanceId>) -> Result<()> {
        let (control, mut instance) = (run.control, run.own_instance().await?);
        if is_upgraded(run, &instance) {
            return Ok(());
        }
        let mut transaction = control.store.transaction();
        instance.spec.data = Some(run.job.id);
        instance.take_series(&self.target);
        let change = Change::Upgrade(instance.spec.clone().into());
        instance.begin(Activity { job: run.job.id, change });
        for id in &instance.replicas {
            let mut replica = control.related_instance(&instance, *id).await?;
            replica.take_series(&self.target);
            converge_instance::start(control, &mut transaction, run.job.request, &mut replica)?;
        }
        transaction.save(&instance)?;
        control.commit(transaction).await
    }
}

fn is_upgraded(run: &Run<'_, InstanceId>, instance: &Instance) -> bool {
    instance.spec.data == Some(run.job.id)
}

async fn record_stop(run: &Run<'_, InstanceId>) -> Result<()> {
    let mut instance = run.own_instance().await?;
    if instance.wanted_spec().is_stopped || is_upgraded(run, &instance) {
        return Ok(());
    }
    let change = Change::Upgrade(InstanceSpec { is_stopped: true, ..instance.spec.clone() }.into());
    instance.void_standbys_proof();
    instance.begin(Activity { job: run.job.id, change });
    run.control.store.save(&mut instance).await
}
