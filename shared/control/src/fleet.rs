//! The hosts as the control plane knows them, and the way to each.

use std::collections::{BTreeMap, BTreeSet};

use chrono::Utc;
use wellhouse_host_api::{HostClient, NodeClient};
use wellhouse_model::engine::Datastore;
use wellhouse_model::host::{Host, HostAllocations, HostContact, LastHeartbeat, Reservation};
use wellhouse_model::{Error, HostId, InstanceId, RequestId, Result};
use wellhouse_store::{Stored, keys};

use crate::Control;

/// What one zone could give a new instance now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Supply {
    NotInstalled,
    NoRoom,
    Available,
}

#[derive(Clone)]
pub struct HostSummary {
    pub host: Host,
    pub allocations: Stored<HostAllocations>,
    pub last_heartbeat: Option<LastHeartbeat>,
    /// It has been heard from lately.
    pub reporting: bool,
}

impl HostSummary {
    pub fn state(&self) -> &'static str {
        match (self.reporting, self.host.draining) {
            (false, _) => "silent",
            (true, true) => "draining",
            (true, false) => "ready",
        }
    }

    pub(crate) fn free_memory_mb(&self) -> u64 {
        self.host.description.memory_mb.saturating_sub(self.allocations.reserved.memory_mb)
    }

    pub fn supply(&self, datastore: &Datastore, memory_mb: u64, storage_gb: u64) -> Supply {
        let (host, wanted) =
            (&self.host.description, Reservation { memory_mb, storage_gb, ..Reservation::default() });
        let has_room = HostAllocations::clone(&self.allocations)
            .exchange(host, &Reservation::default(), &wanted)
            .is_ok();
        match host.offer(&datastore.engine) {
            None => Supply::NotInstalled,
            Some(_) if has_room && self.reporting && !self.host.draining => Supply::Available,
            Some(_) => Supply::NoRoom,
        }
    }
}

impl Control {
    pub async fn fleet(&self) -> Result<Vec<HostSummary>> {
        let store = &self.store;
        let (hosts, allocations, last_heartbeats) = tokio::try_join!(
            store.all(keys::hosts()),
            store.all(keys::all_allocations()),
            store.all(keys::last_heartbeats())
        )?;
        Ok(self.summarise(hosts, allocations, last_heartbeats))
    }

    pub(crate) async fn part_of_fleet(&self, ids: &BTreeSet<HostId>) -> Result<Vec<HostSummary>> {
        let (store, ids) = (&self.store, || ids.iter().copied());
        let (hosts, allocations, last_heartbeats) = tokio::try_join!(
            store.get_each(Vec::from_iter(ids().map(keys::host))),
            store.get_each(Vec::from_iter(ids().map(keys::allocations))),
            store.get_each(Vec::from_iter(ids().map(keys::last_heartbeat)))
        )?;
        Ok(self.summarise(hosts, allocations, last_heartbeats))
    }

    fn summarise(
        &self,
        hosts: Vec<Stored<Host>>,
        allocations: Vec<Stored<HostAllocations>>,
        last_heartbeats: Vec<Stored<LastHeartbeat>>,
    ) -> Vec<HostSummary> {
        let mut allocations = BTreeMap::from_iter(allocations.into_iter().map(|held| (held.host, held)));
        let mut heard =
            BTreeMap::from_iter(last_heartbeats.into_iter().map(|beat| (beat.host, beat.into_inner())));
        let summarise = |host: Stored<Host>| {
            let (allocations, last_heartbeat) = (allocations.remove(&host.id)?, heard.remove(&host.id));
            let reporting =
                !host.is_unsurveyed && last_heartbeat.as_ref().is_some_and(|beat| self.is_fresh(beat));
            Some(HostSummary { host: host.into_inner(), allocations, last_heartbeat, reporting })
        };
        hosts.into_iter().filter_map(summarise).collect()
    }

    pub async fn host(&self, id: HostId) -> Result<Host> {
        Ok(self.stored_host(id).await?.into_inner())
    }

    pub async fn node(&self, host: HostId, instance: InstanceId, request: RequestId) -> Result<NodeClient> {
        Ok(self.host_client(host, request).await?.node(instance))
    }

    pub async fn host_client(&self, host: HostId, request: RequestId) -> Result<HostClient> {
        self.signer().await?.hosts.connect(&self.host(host).await?, request)
    }

    pub async fn is_host_silent(&self, id: HostId) -> Result<bool> {
        Ok(self
            .store
            .get(keys::last_heartbeat(id))
            .await?
            .is_none_or(|last_heartbeat| last_heartbeat.contact != HostContact::Reporting))
    }

    pub async fn stored_host(&self, id: HostId) -> Result<Stored<Host>> {
        self.store
            .get(keys::host(id))
            .await?
            .ok_or_else(|| Error::not_found(format!("There is no host '{id}'.")))
    }

    pub fn is_fresh(&self, last_heartbeat: &LastHeartbeat) -> bool {
        last_heartbeat.contact == HostContact::Reporting
            && Utc::now() < last_heartbeat.heard + self.settings.host_timeout()
    }
}
