//! The machines that run servers. Three records describe each, because they change at different
//! rates and must not get in each other's way: what it is, what is reserved on it, and its last heartbeat.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, SocketAddr};

use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use crate::engine::{Engine, EngineOffer};
use crate::flavor::Flavor;
use crate::outbound::Outbound;
use crate::{Error, HostId, InstanceId, ProjectId, Result, Time};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Host {
    pub id: HostId,
    /// The P-256 point that its heartbeats are signed for.
    #[serde(with = "hex")]
    pub public_key: Vec<u8>,
    /// A draining host keeps its servers and gets no new ones.
    pub draining: bool,
    pub description: Description,
    /// The control plane has been recovered, and does not know yet what this host holds beyond the records.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_unsurveyed: bool,
}

impl Host {
    pub fn require_current_agent(&self) -> Result<()> {
        let old = || {
            Error::wrong_state(format!("The agent of the host {} is too old for that. Upgrade it.", self.id))
        };
        self.description.has_current_agent.then_some(()).ok_or_else(old)
    }
}

/// What an agent says about its host.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Description {
    pub zone: String,
    pub endpoint: SocketAddr,
    /// After the operator's overcommit ratio, as is `storage_gb`.
    pub memory_mb: u64,
    pub storage_gb: u64,
    pub private_pool: Ipv4Net,
    pub public_pool: Option<Ipv4Net>,
    /// An address can move between hosts that have the same one.
    pub shared_network: Option<Ipv4Net>,
    pub engines: Vec<EngineOffer>,
    pub unenforced: BTreeSet<Limit>,
    /// It has the tools for block volumes.
    pub serves_volumes: bool,
    /// Where its servers may connect to.
    #[serde(default, skip_serializing_if = "Outbound::is_empty")]
    pub outbound: Outbound,
    /// Its file system can copy a file without copying the data.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_reflinks: bool,
    /// Its agent and its kernel can stop servers that are idle, and wake them.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub can_sleep: bool,
    /// Its agent has a recycle bin, and can upgrade and move data. That of release 0.1 cannot.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_current_agent: bool,
    /// For [spares](crate::spare), beside `memory_mb`.
    #[serde(default)]
    pub spare_memory_mb: u64,
}

impl Description {
    pub fn pools(&self) -> impl Iterator<Item = Ipv4Net> {
        std::iter::once(self.private_pool).chain(self.public_pool)
    }

    pub fn shares_network_with(&self, other: &Self) -> bool {
        self.shared_network.is_some() && self.shared_network == other.shared_network
    }

    pub fn offer(&self, engine: &Engine) -> Option<&EngineOffer> {
        self.engines.iter().find(|offer| offer.engine == *engine)
    }
}

/// Something that an instance is held to, where its host can do so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Limit {
    Memory,
    Cpu,
    VolumeSize,
    AllowedCidrs,
    /// The server process can open no files but its own and the system's libraries.
    FileAccess,
    /// The server process can open no TCP connections.
    OutboundConnections,
    /// Disk operations and bytes a second.
    DiskIo,
    NetworkBandwidth,
    /// The server process can make only the system calls that a server needs.
    SystemCalls,
}

impl Limit {
    pub fn name(self) -> &'static str {
        match self {
            Self::Memory => "memory",
            Self::Cpu => "cpu",
            Self::VolumeSize => "volume_size",
            Self::AllowedCidrs => "allowed_cidrs",
            Self::FileAccess => "file_access",
            Self::OutboundConnections => "outbound_connections",
            Self::DiskIo => "disk_io",
            Self::NetworkBandwidth => "network_bandwidth",
            Self::SystemCalls => "system_calls",
        }
    }
}

/// A share of one host.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reservation {
    pub memory_mb: u64,
    pub storage_gb: u64,
    pub addresses: BTreeSet<Ipv4Addr>,
}

impl Reservation {
    /// A share without one only lends addresses. A stopped server has no memory, so that does not tell.
    pub fn has_server(&self) -> bool {
        self.storage_gb > 0
    }
}

/// What a server cannot be told once it runs. A create claims only a spare that agrees in all of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SpareKind {
    pub engine: Engine,
    pub full_version: String,
    pub flavor: Flavor,
    pub volume_gb: u64,
    pub port: u16,
    pub time_zone: i8,
    pub lower_case_names: bool,
    pub sleeps: bool,
}

/// See [`crate::spare`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Spare {
    pub id: InstanceId,
    pub address: Ipv4Addr,
    pub kind: SpareKind,
    pub is_ready: bool,
}

impl Spare {
    pub fn new(address: Ipv4Addr, kind: SpareKind) -> Self {
        Self { id: InstanceId::random(), address, kind, is_ready: false }
    }

    /// Its memory comes out of the host's budget for spares, and its volume is all but empty.
    pub fn reservation(&self) -> Reservation {
        Reservation { addresses: [self.address].into(), ..Reservation::default() }
    }
}

/// Everything that is reserved on a host.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HostAllocations {
    pub host: HostId,
    pub reserved: Reservation,
    /// Where each pool's next search starts. Addresses are handed out in turn, so that a client that
    /// still dials a deleted server is unlikely to reach someone else's.
    latest_addresses: BTreeSet<Ipv4Addr>,
    /// Instances had these from an earlier host with the same pools, and have taken them along.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub avoided: BTreeSet<Ipv4Addr>,
    /// The oldest first. `reserved` has their addresses.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub spares: Vec<Spare>,
}

impl HostAllocations {
    pub fn new(host: HostId) -> Self {
        Self {
            host,
            reserved: Reservation::default(),
            latest_addresses: BTreeSet::new(),
            avoided: BTreeSet::new(),
            spares: Vec::new(),
        }
    }

    fn is_taken(&self, host: &Description, address: Ipv4Addr) -> bool {
        self.reserved.addresses.contains(&address)
            || self.avoided.contains(&address)
            || host.endpoint.ip() == address
    }

    pub fn free_address(&self, host: &Description, pool: Ipv4Net) -> Option<Ipv4Addr> {
        let latest = self.latest_addresses.iter().copied().find(|address| pool.contains(address));
        let later = pool.hosts().filter(|address| Some(*address) > latest);
        later.chain(pool.hosts()).find(|address| !self.is_taken(host, *address))
    }

    /// Refuses an address that a user has chosen, unless it is free.
    pub fn require_free(&self, host: &Description, pool: Ipv4Net, address: Ipv4Addr) -> Result<()> {
        let is_edge = pool.prefix_len() < 31 && [pool.network(), pool.broadcast()].contains(&address);
        let why = if !pool.contains(&address) || is_edge {
            format!("is not in the host's pool {pool}")
        } else if self.is_taken(host, address) {
            "is in use".to_owned()
        } else {
            return Ok(());
        };
        let hint = self.free_address(host, pool).map(|free| format!(" {free} is free.")).unwrap_or_default();
        Err(Error::invalid(format!("The address {address} {why}.{hint}")))
    }

    /// Replaces the reservation `before` with `after`. Only growth can be refused.
    pub fn exchange(&mut self, host: &Description, before: &Reservation, after: &Reservation) -> Result<()> {
        let exchange = |what: &str, reserved: u64, capacity: u64, before: u64, after: u64| {
            let total = reserved.saturating_sub(before).saturating_add(after);
            if after > before && total > capacity {
                return Err(Error::unavailable(format!("The host has too little {what} left.")));
            }
            Ok(total)
        };
        let held = &self.reserved;
        let memory_mb =
            exchange("memory", held.memory_mb, host.memory_mb, before.memory_mb, after.memory_mb)?;
        let storage_gb =
            exchange("storage", held.storage_gb, host.storage_gb, before.storage_gb, after.storage_gb)?;
        let mut addresses = &held.addresses - &before.addresses;
        if !addresses.is_disjoint(&after.addresses) {
            return Err(Error::new(crate::ErrorKind::Contended, "The address was taken meanwhile."));
        }
        addresses.extend(&after.addresses);
        self.reserved = Reservation { memory_mb, storage_gb, addresses };

        for new in after.addresses.difference(&before.addresses) {
            let Some(pool) = host.pools().find(|pool| pool.contains(new)) else { continue };
            self.latest_addresses.retain(|address| !pool.contains(address));
            self.latest_addresses.insert(*new);
        }
        Ok(())
    }
}

/// The instances that were rebuilt elsewhere when a host was taken for lost. It outlives the host's record, since the
/// machine may still come back.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Superseded {
    pub host: HostId,
    #[serde(with = "hex")]
    pub public_key: Vec<u8>,
    /// Each with the last generation that the host may have of it.
    pub instances: BTreeMap<InstanceId, (ProjectId, u64)>,
}

/// A host's latest accepted heartbeat.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LastHeartbeat {
    pub host: HostId,
    pub sequence: u64,
    pub heard: Time,
    pub contact: HostContact,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HostContact {
    Reporting,
    /// Found silent; its instances do not all say so yet.
    FallingSilent,
    Silent,
}

/// Lets machines join as hosts until it is revoked.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct JoinToken {
    pub name: String,
    pub digest: String,
    pub created: Time,
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub(crate) fn host() -> Description {
        Description {
            zone: "az1".into(),
            endpoint: "10.0.0.1:8780".parse().unwrap(),
            memory_mb: 1024,
            storage_gb: 10,
            private_pool: "10.0.0.0/29".parse().unwrap(),
            public_pool: None,
            shared_network: None,
            engines: vec![],
            unenforced: BTreeSet::new(),
            serves_volumes: false,
            outbound: Outbound::default(),
            has_reflinks: false,
            can_sleep: false,
            has_current_agent: false,
            spare_memory_mb: 0,
        }
    }

    #[test]
    fn addresses_go_round_the_pool_and_skip_the_agents_own() {
        let (host, mut allocations) = (host(), HostAllocations::new(HostId::random()));
        let handed_out = [(); 6].map(|()| {
            let address = allocations.free_address(&host, host.private_pool).unwrap();
            let reservation = Reservation { addresses: [address].into(), ..Reservation::default() };
            allocations.exchange(&host, &Reservation::default(), &reservation).unwrap();
            allocations.exchange(&host, &reservation, &Reservation::default()).unwrap();
            address.octets()[3]
        });
        assert_eq!(handed_out, [2, 3, 4, 5, 6, 2]);
    }

    #[test]
    fn a_host_that_shrank_refuses_only_growth() {
        let (mut host, mut allocations) = (host(), HostAllocations::new(HostId::random()));
        let memory = |memory_mb| Reservation { memory_mb, ..Reservation::default() };
        allocations.exchange(&host, &memory(0), &memory(1024)).unwrap();
        host.memory_mb = 256;
        allocations.exchange(&host, &memory(1024), &memory(512)).unwrap();
        assert!(allocations.exchange(&host, &memory(512), &memory(513)).is_err());
        assert_eq!(allocations.reserved, memory(512));
    }
}
