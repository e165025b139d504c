//! Removes a server that no instance refers to any more, and then frees what it held on its host.

use std::collections::BTreeSet;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_control::Control;
use wellhouse_model::host::Reservation;
use wellhouse_model::instance::{DnsName, Instance};
use wellhouse_model::job::Job;
use wellhouse_model::{HostId, InstanceId, RequestId, Result};
use wellhouse_store::Transaction;

use crate::workflow::{Ending, JobClass, JobHeader, Particulars, Run, Step, Workflow};

/// Moves the quota and the hosts' allocations from `before` to `after`. Where a host loses a server, this starts
/// its removal, and the host keeps its share until then, unless it is `cleared` already.
pub(crate) async fn account_for_instance(
    control: &Control,
    transaction: &mut Transaction,
    request: RequestId,
    (before, after): (&Instance, Option<&Instance>),
    cleared: Option<HostId>,
) -> Result<()> {
    control
        .exchange_claim(
            transaction,
            before.project,
            before.claim(),
            after.map(Instance::claim).unwrap_or_default(),
        )
        .await?;
    let after = after.filter(|after| after.placement.is_some());
    let (mut had, mut has) = (before.reservations(), after.map(Instance::reservations).unwrap_or_default());
    // Its addresses stay reserved for as long as the server may still be answering on them.
    let stranded = before
        .placement
        .as_ref()
        .map(|primary| primary.host)
        .filter(|host| after.is_none() && cleared != Some(*host));
    let mut borrowed = before.home().filter(|home| stranded.is_some_and(|host| host != *home)).map(|home| {
        let addresses =
            BTreeSet::from_iter([before.spec.address].into_iter().chain(before.spec.public_address));
        had.entry(home).or_default().addresses.retain(|address| !addresses.contains(address));
        (home, Reservation { addresses, ..Reservation::default() })
    });
    for host in BTreeSet::from_iter(had.keys().chain(has.keys()).copied()) {
        let [had, has] = [&mut had, &mut has].map(|shares| shares.remove(&host).unwrap_or_default());
        if !had.has_server() && has.has_server() {
            control.require_open(transaction, host).await?;
        }
        if !had.has_server() || has.has_server() || cleared == Some(host) {
            control.exchange_reservation(transaction, host, &had, &has).await?;
            continue;
        }
        let primary = before.placement.as_ref().filter(|primary| primary.host == host && after.is_none());
        let removal = RemoveServer {
            reservation: Reservation { addresses: &had.addresses - &has.addresses, ..had },
            dns: primary.and_then(|primary| primary.dns.clone()),
            borrowed: primary.and_then(|_| borrowed.take()),
            up_to: after.map_or(u64::MAX, |after| after.generation),
        };
        transaction
            .enqueue(JobHeader::new(request, before.project, host).job(control, before.id, &removal)?)?;
    }
    Ok(())
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RemoveServer {
    #[serde(rename = "footprint")]
    reservation: Reservation,
    dns: Option<DnsName>,
    /// Addresses that it had from another host's pools.
    borrowed: Option<(HostId, Reservation)>,
    /// A server of a later generation stays: the instance has come back to that host.
    up_to: u64,
}

#[async_trait]
impl Workflow for RemoveServer {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "remove the server from its host".into()
    }

    fn class(&self) -> JobClass {
        JobClass::Cleanup
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        if let Some(name) = &self.dns {
            run.control.withdraw_name(name).await?;
        }
        Ok(Step::Done.after(run.host().await?.node(run.id).remove(self.up_to).await?))
    }

    async fn conclude(&self, _: &Run<'_, InstanceId>, _: &mut Ending) -> Result<()> {
        Ok(())
    }

    fn particulars(&self, job: &Job, _: InstanceId) -> Particulars {
        let frees = [(job.host, self.reservation.clone())].into_iter().chain(self.borrowed.clone()).collect();
        Particulars { frees, ..Particulars::default() }
    }
}
