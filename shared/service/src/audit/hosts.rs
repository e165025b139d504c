use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use wellhouse_host_api::inventory::Inventory;
use wellhouse_model::instance::Instance;
use wellhouse_model::{HostId, RequestId, Result};
use wellhouse_store::Stored;

use super::{Findings, Records};
use crate::{HostSummary, Service};

pub(super) async fn check(service: &Service, records: &Records, findings: &mut Findings) -> Result<()> {
    let signer = service.control.signer().await?;
    let ask = async |HostSummary { host, .. }: &HostSummary| {
        signer.hosts.connect(host, RequestId::random())?.inventory().await
    };
    let inventories = futures::future::join_all(records.fleet.iter().map(ask)).await;
    for (summary, inventory) in records.fleet.iter().zip(inventories) {
        let host = summary.host.id;
        match inventory {
            Ok(inventory) => {
                let mut comparison = Comparison { host, records, findings };
                comparison.run(&inventory);
                comparison.check_settings(service, &inventory).await?;
            }
            Err(error) => findings.add("host", host, format!("It was not checked. {error}")),
        }
    }
    Ok(())
}

struct Comparison<'a> {
    host: HostId,
    records: &'a Records,
    findings: &'a mut Findings,
}

impl Comparison<'_> {
    fn run(&mut self, inventory: &Inventory) {
        let (Records { instances, volumes, snapshots, .. }, host) = (self.records, self.host);
        let served = instances.iter().filter(|instance| instance.has_server_on(host));
        let stopped = BTreeSet::from_iter(
            served.clone().filter(|instance| instance.spec.is_stopped).map(|instance| instance.id),
        );
        let spares = self.records.spares().filter(|(own, _)| *own == host).map(|(_, spare)| spare.id);
        let served =
            BTreeMap::from_iter(served.map(|instance| instance.id).chain(spares).map(|id| (id, true)));
        self.compare("instance", &served, &inventory.nodes);
        let recycled = self.records.recycled.iter().filter(|recycled| recycled.host == host);
        let mut recycled = BTreeMap::from_iter(recycled.map(|recycled| (recycled.instance.id, true)));
        // A delete that has failed may have come that far.
        recycled.extend(served.keys().map(|id| (*id, false)));
        self.compare("deleted instance", &recycled, &inventory.recycled);
        let accounted_for = &(&inventory.running | &inventory.asleep) | &stopped;
        for id in (&inventory.nodes - &accounted_for).into_iter().filter(|id| served.contains_key(id)) {
            self.report("instance", id, "Its server is not running on");
        }
        for id in &stopped & &inventory.running {
            self.report("instance", id, "It is stopped, and yet its server is running on");
        }
        for (id, reason) in &inventory.outdated {
            self.report(
                "instance",
                id,
                &format!("{reason} So its server lacks this release's rights and settings, on"),
            );
        }
        for id in &inventory.staged {
            self.report("instance", id, "Data that a restore left over is on");
        }
        let volumes = volumes.iter().filter(|volume| volume.host == host);
        self.compare(
            "volume",
            &volumes.map(|volume| (volume.id, !volume.life.is_broken())).collect(),
            &inventory.volumes,
        );
        for id in &inventory.unexported {
            self.report("volume", id, "Its export is not running on");
        }
        let snapshots = snapshots.iter().filter(|snapshot| snapshot.host == host);
        let snapshots = snapshots.map(|snapshot| (snapshot.id, !snapshot.life.is_broken())).collect();
        self.compare("snapshot", &snapshots, &inventory.snapshots);
    }

    /// Compares each server's firewall and throttle with its record.
    async fn check_settings(&mut self, service: &Service, inventory: &Inventory) -> Result<()> {
        for instance in &self.records.instances {
            let is_here = instance.placement.as_ref().is_some_and(|placement| placement.host == self.host);
            let Some(told) = inventory.allowed_cidrs.get(&instance.id).filter(|_| is_here) else { continue };
            let wanted = service.control.allowed_cidrs(instance.wanted_spec()).await?;
            // A primary also lets its followers in, each by its one address.
            let is_follower =
                |other: &&Stored<Instance>| other.id == instance.id || other.source == Some(instance.id);
            let standbys =
                self.records.instances.iter().filter(is_follower).filter(|other| other.pair.is_some());
            let followers = instance.replicas.len() + standbys.count();
            if !told.starts_with(&wanted) || told.len() > wanted.len() + followers {
                self.report("instance", instance.id, "Other networks than its record's may connect to it on");
            }
            let throttle = inventory.throttles.get(&instance.id).copied().unwrap_or_default();
            if throttle != instance.wanted_spec().throttle.unwrap_or_default() {
                self.report("instance", instance.id, "It has another throttle than its record's on");
            }
        }
        Ok(())
    }

    /// `recorded` says of each whether it must be there. One whose creation or deletion failed need not be.
    fn compare<Id: Ord + Display>(
        &mut self,
        kind: &str,
        recorded: &BTreeMap<Id, bool>,
        present: &BTreeSet<Id>,
    ) {
        for (id, _) in recorded.iter().filter(|(id, is_needed)| **is_needed && !present.contains(id)) {
            self.report(kind, id, "Its data is missing from");
        }
        for id in present.iter().filter(|id| !recorded.contains_key(id)) {
            self.report(kind, id, "No record accounts for its data on");
        }
    }

    fn report(&mut self, kind: &str, id: impl Display, problem: &str) {
        if !self.records.has_job(&id) {
            self.findings.add(kind, id, format!("{problem} the host {}.", self.host));
        }
    }
}
