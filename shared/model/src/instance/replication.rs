//! An instance as a primary, as half of a pair, or as a read replica.

use serde::{Deserialize, Serialize};

use super::{Change, Fault, Floating, Health, Instance, Pair, Phase, Placement, StandbyPlacement, Switch};
use crate::{Error, HostId, InstanceId, NodeId, Result, Topic};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Single,
    Pair,
    Replica,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StandbyStatus {
    /// It is being copied, or is catching up.
    Building,
    Down,
    /// It is eligible, and a promotion would have to wait for it.
    Behind,
    Ready,
    /// It was eligible, but only a primary that serves can tell whether it still is.
    Unknown,
}

/// How a server's replication stands. Positions are the engine's, and compare within one line of servers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ReplicationStatus {
    pub received: u64,
    /// For a primary, what it has committed.
    pub applied: u64,
    /// It is connected to its source, and nothing has failed to apply.
    pub is_streaming: bool,
    pub lag_seconds: Option<f64>,
    /// It has dropped, or is about to drop, what it had received and not applied.
    pub has_lapsed: bool,
    /// For a primary: its commits were to wait for the standby, and no longer do.
    pub has_stopped_waiting: bool,
    /// Something that it received seconds ago is still not applied, and a promotion would have to wait for that.
    #[serde(default)]
    pub is_far_behind: bool,
    /// Why it is far behind or not streaming, if the engine can tell. It is for the instance's owner to read.
    #[serde(default)]
    pub hindrance: Option<String>,
    /// The transactions that it has, in the words of an engine that does not itself notice a follower with others.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub history: Option<String>,
}

impl ReplicationStatus {
    /// What is wrong with a follower, if anything.
    pub fn trouble(&self) -> Option<String> {
        let fact = match self {
            Self { is_streaming: false, .. } => "It is not receiving its primary's log, or cannot apply it.",
            Self { is_far_behind: true, .. } => "It is far behind in applying its primary's log.",
            _ => return None,
        };
        Some(self.hindrance.as_ref().map_or(fact.into(), |cause| format!("{fact} {cause}")))
    }
}

impl Instance {
    pub fn kind(&self) -> Kind {
        match (self.lasting_pair(), self.source) {
            (Some(_), _) => Kind::Pair,
            (None, Some(_)) => Kind::Replica,
            (None, None) => Kind::Single,
        }
    }

    pub fn standby_status(&self) -> Option<StandbyStatus> {
        self.lasting_pair().map(|pair| match pair.term {
            None if pair.is_standby_lost => StandbyStatus::Down,
            None => StandbyStatus::Building,
            Some(_) if self.health() != Health::Serving && self.activity.is_none() => StandbyStatus::Unknown,
            Some(_) if self.is_standby_behind() => StandbyStatus::Behind,
            Some(_) => StandbyStatus::Ready,
        })
    }

    /// Names its server on `host`, whichever role that has.
    pub fn node_id(&self, host: HostId) -> NodeId {
        Self::node_of(self.id, host)
    }

    pub fn node_of(instance: InstanceId, host: HostId) -> NodeId {
        NodeId::named(&format!("node:{instance}:{host}"))
    }

    pub fn switch(&self) -> Option<Switch> {
        if let Some(Change::Switch(switch)) = self.change() { Some(*switch) } else { None }
    }

    /// True while the instance's primary is lost, and may still be taking writes.
    pub fn is_failing_over(&self) -> bool {
        self.switch().is_some_and(|switch| !switch.is_planned && switch.phase == Phase::Fencing)
    }

    /// True while its primary is to give up writing, for a successor that waits to apply the rest.
    pub fn is_handing_over(&self) -> bool {
        self.switch().is_some_and(|switch| {
            switch.is_planned && switch.phase == Phase::Fencing && switch.from == self.id
        })
    }

    /// Whether that host has its standby, which has the primary's data and is keeping up.
    pub fn has_current_standby_on(&self, host: HostId) -> bool {
        let is_current = |pair: &Pair| pair.term.is_some() && pair.standby.placement.host == host;
        self.pair.as_ref().is_some_and(is_current) && !self.is_standby_behind() && self.switch().is_none()
    }

    pub fn require_pair(&self) -> Result<&Pair> {
        self.pair.as_ref().ok_or_else(|| self.wrong_kind("has no standby"))
    }

    pub fn require_source(&self) -> Result<InstanceId> {
        self.source.ok_or_else(|| self.wrong_kind("is not a read replica"))
    }

    pub fn require_writable(&self) -> Result<()> {
        self.source.map_or(Ok(()), |source| {
            Err(self.wrong_kind(&format!("is a read replica. Use its source, {source}")))
        })
    }

    pub fn wrong_kind(&self, fact: &str) -> Error {
        Error::invalid(format!("The instance {} {fact}.", self.id)).about(Topic::Kind)
    }

    /// Comes before a change that takes the next generation. The standby then cannot take a primary that has been
    /// stopped for one that is lost.
    pub fn void_standbys_proof(&mut self) {
        let epoch = self.generation + 1;
        self.pair.iter_mut().for_each(|pair| (pair.epoch, pair.term) = (epoch, None));
    }

    pub fn abandon_switch(&mut self, mut fault: Fault) {
        let has_stepped_down =
            self.switch().is_some_and(|switch| switch.is_planned && switch.phase == Phase::Fencing);
        if let Some(pair) = &mut self.pair {
            if has_stepped_down {
                pair.granted_until = Some(fault.created + Pair::LONGEST_LEASE);
            }
            // A pair's failed switch leaves nothing undone once a primary serves again.
            fault.passes_in = Some(self.generation + 1);
        }
        self.abandon(fault);
    }

    /// Records the standby as the primary. After a failover the old primary may hold writes that the new one lacks.
    pub fn swap_roles(&mut self, is_planned: bool) {
        let Some((pair, placement)) = self.pair.as_mut().zip(self.placement.as_mut()) else { return };
        self.generation += 1;
        let (served, address) = pair.addresses_after_switch(&self.spec);
        let fresh_from = if is_planned { 0 } else { self.generation };
        let demoted =
            StandbyPlacement { placement: Placement { dns: None, ..placement.clone() }, address, fresh_from };
        let promoted = pair.replace_standby(demoted, self.generation);
        (pair.granted_until, pair.is_standby_lost) = (None, !is_planned);
        pair.floating =
            pair.floating.map(|floating| Floating { spare_address: promoted.address, ..floating });
        *placement = Placement { dns: placement.dns.take(), ..promoted.placement };
        self.spec.address = served;
        self.lender = self.lender.filter(|_| pair.floating.is_some());
    }
}
