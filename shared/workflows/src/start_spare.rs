//! Starts a [spare](wellhouse_model::spare), and marks it as ready. Nobody waits for that, so one that will not start is
//! only given up.

use std::time::Duration;

use async_trait::async_trait;
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use wellhouse_control::Control;
use wellhouse_host_api::commands::{EnsureNode, NodeSpec, Progress};
use wellhouse_model::host::HostAllocations;
use wellhouse_model::instance::Instance;
use wellhouse_model::spare::{Spare, SpareExchange};
use wellhouse_model::{HostId, InstanceId, ProjectId, RequestId, Result};
use wellhouse_store::{Stored, Transaction, keys, retry_contended};

use crate::remove_server;
use crate::workflow::{Ending, JobClass, JobHeader, Run, Step, Workflow};

/// The create that has ordered it goes first.
const DELAY: TimeDelta = TimeDelta::seconds(1);

/// Adds the jobs that `exchange` needs to the transaction that saves the host's allocations.
pub fn carry_out(
    control: &Control,
    transaction: &mut Transaction,
    (request, host): (RequestId, HostId),
    exchange: &SpareExchange,
) -> Result<()> {
    if let Some(spare) = &exchange.ordered {
        let mut job =
            JobHeader::new(request, ProjectId::NONE, host).job(control, spare.id, &StartSpare::Start)?;
        job.due += DELAY;
        transaction.enqueue(job)?;
    }
    exchange.evicted.iter().try_for_each(|spare| {
        transaction.enqueue(remove_server::spare_removal(
            control,
            (request, host),
            spare.id,
            spare.reservation(),
        )?)
    })
}

/// Removes the spares that `take_out` takes from a host's allocations.
pub async fn evict(
    control: &Control,
    host: HostId,
    take_out: impl Fn(&mut HostAllocations) -> Vec<Spare>,
) -> Result<()> {
    retry_contended(|| async {
        let Some(mut allocations) = control.store.get(keys::allocations(host)).await? else { return Ok(()) };
        let exchange = SpareExchange { evicted: take_out(&mut allocations), ..SpareExchange::default() };
        if exchange.evicted.is_empty() {
            return Ok(());
        }
        let mut transaction = control.store.transaction();
        transaction.save(&allocations)?;
        carry_out(control, &mut transaction, (RequestId::random(), host), &exchange)?;
        control.commit(transaction).await
    })
    .await
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum StartSpare {
    Start,
    GiveUp,
}

#[async_trait]
impl Workflow for StartSpare {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "start a spare server".into()
    }

    fn class(&self) -> JobClass {
        JobClass::Cleanup
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        if let Self::GiveUp = self {
            let take_out =
                |held: &mut HostAllocations| held.spares.extract_if(.., |spare| spare.id == run.id).collect();
            return evict(run.control, run.job.host, take_out).await.map(|()| Step::Done);
        }
        let Some((allocations, index)) = find_unready(run).await? else { return Ok(Step::Done) };
        let spec = node_spec(run, &allocations.spares[index]);
        let identity =
            run.control.server_identity(run.id, &spec, run.control.name_for(run.id).as_ref()).await?;
        let command = EnsureNode { may_initialise: true, ..EnsureNode::new(spec, identity) };
        match run.host().await?.node(run.id).ensure(&command).await {
            Ok(Progress::Done(_)) => Ok(Step::Done),
            Ok(Progress::Running) => Ok(Step::Wait),
            Err(error) if error.is_transient() => Err(error),
            Err(error) => {
                tracing::warn!(spare = %run.id, error = error.chain(), "a spare is given up");
                Ok(Step::Next(Self::GiveUp))
            }
        }
    }

    async fn conclude(&self, run: &Run<'_, InstanceId>, ending: &mut Ending) -> Result<()> {
        let started = find_unready(run).await?.filter(|_| ending.problem.is_none());
        let Some((mut allocations, index)) = started else { return Ok(()) };
        allocations.spares[index].is_ready = true;
        ending.transaction.save(&allocations)
    }
}

/// Its host's allocations, and its place among their spares. `None` once it has been evicted.
async fn find_unready(run: &Run<'_, InstanceId>) -> Result<Option<(Stored<HostAllocations>, usize)>> {
    let Some(allocations) = run.control.store.get(keys::allocations(run.job.host)).await? else {
        return Ok(None);
    };
    let index = allocations.spares.iter().position(|spare| spare.id == run.id && !spare.is_ready);
    Ok(index.map(|index| (allocations, index)))
}

/// It lets no client in, and never falls asleep.
fn node_spec(run: &Run<'_, InstanceId>, Spare { id, address, kind, .. }: &Spare) -> NodeSpec {
    NodeSpec {
        project: ProjectId::NONE,
        generation: NodeSpec::OF_A_SPARE,
        restart_generation: 0,
        engine: kind.engine.clone(),
        memory_mb: kind.flavor.memory_mb,
        vcpus: kind.flavor.vcpus,
        volume_gb: kind.volume_gb,
        address: *address,
        public_address: None,
        port: kind.port,
        requires_tls: false,
        allowed_cidrs: Vec::new(),
        time_zone: kind.time_zone,
        lower_case_names: kind.lower_case_names,
        parameters: kind.engine.capabilities().for_server(&Default::default()),
        data: None,
        archiving: None,
        number: Instance::node_of(*id, run.job.host).number(),
        replication: None,
        throttle: run.control.settings.throttle_of(kind.flavor),
        is_stopped: false,
        sleep_after: kind.sleeps.then_some(Duration::from_secs(u32::MAX.into())),
    }
}
