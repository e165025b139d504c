//! An instance's standby, and the rule for promoting it. `docs/high-availability.md` has the argument.

use std::net::Ipv4Addr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{InstanceSpec, Placement};
use crate::{HostId, InstanceId, JobId, Time};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pair {
    pub standby: StandbyPlacement,
    /// Where the hosts share a network. Otherwise each keeps its address, and the DNS name moves.
    pub floating: Option<Floating>,
    pub is_synchronous: bool,
    pub strategy: Strategy,
    /// The generation in which the hosts or the strategy last changed.
    pub epoch: u64,
    /// The generation since which the standby has been eligible. Without one, the primary acknowledges alone.
    pub term: Option<u64>,
    /// No failover begins before this: the control plane has given the primary a lease, or time to hand over.
    pub granted_until: Option<Time>,
    pub last_failover: Option<Failover>,
    /// The last attempt to reach the standby, or to start it, has failed. It counts only while there is no term.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_standby_lost: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StandbyPlacement {
    pub placement: Placement,
    pub address: Ipv4Addr,
    /// Data that was copied before this generation may have strayed from the primary's. It is rewound, or copied again.
    pub fresh_from: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Floating {
    /// The host whose pools the instance's addresses are from.
    pub home: HostId,
    /// The address that the primary will have when it is the standby.
    pub spare_address: Ipv4Addr,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Strategy {
    /// Only an eligible standby is promoted.
    #[default]
    Reliability,
    Availability,
}

/// The moment at which a follower began to take writes without a handover.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Failover {
    pub at: Time,
    pub may_have_lost_writes: bool,
}

/// What a standby has seen for itself: that it had caught up with a primary which was keeping to this.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Proof {
    pub epoch: u64,
    /// `None` once it may have dropped anything that it received.
    pub term: Option<u64>,
    pub data: Option<JobId>,
}

/// The passing of the right to write from one server to another.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Switch {
    /// The two are the same in a pair.
    pub from: InstanceId,
    pub to: InstanceId,
    /// The old server is there to hand over, and will follow the new.
    pub is_planned: bool,
    pub phase: Phase,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// The old server still takes writes.
    CatchingUp,
    /// It is stopping, or its lease is running out.
    Fencing,
    /// The record names the new one. There is no way back.
    Promoting,
}

impl Pair {
    /// For a primary that has only the control plane to ask, and so should outlast a hiccup of that. One that had
    /// stepped down for a switchover that failed has as long to come back.
    pub const LONGEST_LEASE: Duration = Duration::from_secs(15);

    /// Its standby is not eligible yet, and no commit is to wait for it.
    pub fn new(standby: StandbyPlacement, floating: Option<Floating>, epoch: u64) -> Self {
        Self {
            standby,
            floating,
            is_synchronous: false,
            strategy: Strategy::default(),
            epoch,
            term: None,
            granted_until: None,
            last_failover: None,
            is_standby_lost: false,
        }
    }

    /// A primary needs a lease exactly while its standby could be promoted.
    pub fn is_leased(&self) -> bool {
        self.term.is_some() || self.strategy == Strategy::Availability
    }

    pub fn may_promote(&self, proof: &Proof, spec: &InstanceSpec) -> bool {
        (proof.epoch, proof.data) == (self.epoch, spec.data)
            && (self.strategy == Strategy::Availability || self.is_eligible(proof))
    }

    pub fn holds_every_write(&self, proof: &Proof) -> bool {
        self.is_synchronous && self.is_eligible(proof)
    }

    /// The address that the instance has once its standby is the primary, and the one that the old primary gets.
    pub(crate) fn addresses_after_switch(&self, spec: &InstanceSpec) -> (Ipv4Addr, Ipv4Addr) {
        match self.floating {
            Some(floating) => (spec.address, floating.spare_address),
            None => (self.standby.address, spec.address),
        }
    }

    /// Replaces the standby, which cannot be promoted until it has caught up.
    pub fn replace_standby(&mut self, standby_place: StandbyPlacement, generation: u64) -> StandbyPlacement {
        (self.epoch, self.term, self.is_standby_lost) = (generation, None, false);
        std::mem::replace(&mut self.standby, standby_place)
    }

    fn is_eligible(&self, proof: &Proof) -> bool {
        self.term.is_some() && proof.term == self.term
    }
}
