//! What a node is told about the servers that it replicates with, and what it asks of the control plane for a pair.

#[cfg(test)]
mod simulation;

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use wellhouse_model::instance::{Instance, LEASE, Proof};
use wellhouse_model::{HostId, InstanceId, ProjectId, Secret, Time};

/// Its body is a [`PairCall`], signed like a heartbeat. The answer is the length of a lease, if one is given.
pub const PAIR: &str = "/fleet/v1/pair";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Replication {
    /// Known to a primary and all that follow it. It is in hex.
    pub secret: Secret,
    pub authority_pem: String,
    /// With one the server is read-only.
    pub upstream: Option<Upstream>,
    pub pairing: Option<Pairing>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Peer {
    pub host: HostId,
    pub endpoint: SocketAddr,
    pub instance: InstanceId,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Upstream {
    pub peer: Peer,
    pub address: Ipv4Addr,
    pub port: u16,
    /// Data that was copied under an earlier generation is copied again.
    pub fresh_from: u64,
}

/// See [`Pair`](wellhouse_model::instance::Pair).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pairing {
    /// The other of the two.
    pub partner: Peer,
    /// The standby's `number`. No other server's word counts as its acknowledgement.
    pub standby: u32,
    pub epoch: u64,
    pub term: Option<u64>,
    pub is_synchronous: bool,
    pub is_leased: bool,
    /// The standby renews no lease.
    pub is_fencing: bool,
    /// What the primary asks its standby for.
    #[serde(default = "longest_lease")]
    pub lease: Duration,
}

/// The only length that release 0.1 knows.
pub fn longest_lease() -> Duration {
    LEASE
}

impl Pairing {
    /// What a host of the instance is told, whose other host is `partner`. `None` unless the instance is a pair.
    pub fn of(instance: &Instance, partner: Peer, lease: Duration) -> Option<Self> {
        let pair = instance.pair.as_ref()?;
        Some(Self {
            partner,
            standby: instance.node_id(pair.standby.placement.host).number(),
            epoch: pair.epoch,
            term: pair.term,
            is_synchronous: pair.is_synchronous,
            is_leased: pair.is_leased(),
            is_fencing: instance.is_failing_over(),
            // Where a DNS name has to move, a shorter one would gain little.
            lease: pair.floating.map_or(LEASE, |_| lease),
        })
    }

    /// Whether a standby renews the lease of a primary on that host.
    pub fn renews_for(&self, host: HostId) -> bool {
        self.partner.host == host && !self.is_fencing
    }

    /// Whether a commit waits for the standby.
    pub fn waits(&self) -> bool {
        self.is_synchronous && self.term.is_some()
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct PairCall {
    pub host: HostId,
    pub sent: Time,
    pub project: ProjectId,
    pub instance: InstanceId,
    pub news: PairNews,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PairNews {
    /// From a primary. With a term, it has given up on its standby, and asks to acknowledge alone.
    NeedsLease { standby_lost_in: Option<u64> },
    /// From a standby.
    PrimaryLost(Proof),
}
