//! The rules by which a primary keeps its right to write, and its standby takes that over. They read no clock and do
//! no I/O, so that a simulation can run the very code that the hosts and the control plane do.

use std::time::Duration;

use super::{Failover, Instance, Pair, Proof};
use crate::{Error, Result, Time};

/// How long a primary may go on after it last asked for a lease and got one. It can ask its standby for less.
pub const LEASE: Duration = Duration::from_secs(4);
pub const SHORTEST_LEASE: Duration = Duration::from_secs(2);
/// Allows for clocks that differ, and for the time that it takes to end a server.
pub const MARGIN: Duration = Duration::from_millis(500);
/// One renewal that is missed or slow is no reason to ask the control plane.
const LATE_AFTER: Duration = Duration::from_millis(600);

/// A primary's lease. The times are by its own host's clock.
#[derive(Clone, Copy, Debug, Default)]
pub struct HeldLease {
    pub ends: Duration,
    /// From then on, the primary asks the control plane as well as its standby.
    pub is_late_from: Duration,
}

impl HeldLease {
    /// A lease counts from when it was asked for, so that the giver's count ends later.
    pub fn extended(self, asked: Duration, length: Duration) -> Self {
        let is_late_from = self.is_late_from.max(asked + LATE_AFTER.max(length / 5));
        Self { ends: self.ends.max(asked + length), is_late_from }
    }
}

/// The leases that a standby has given. The times are by its own host's clock.
#[derive(Clone, Copy, Debug)]
pub struct GivenLease {
    pub ends: Duration,
}

impl GivenLease {
    /// For a standby that cannot know what it has given, as when its agent has just started.
    pub fn assumed(now: Duration) -> Self {
        Self { ends: now + LEASE }
    }

    /// A short lease does not cut a longer one that was given before it.
    pub fn extended(self, now: Duration, length: Duration) -> Self {
        Self { ends: self.ends.max(now + length) }
    }

    pub fn allows_promotion_from(self) -> Duration {
        self.ends + MARGIN
    }
}

/// A lease from the control plane.
pub struct GrantedLease {
    pub length: Duration,
    /// The standby is no longer eligible, and must be brought back.
    pub has_ended_term: bool,
}

impl Instance {
    /// Records a lease for the primary, unless a failover has begun. With `standby_lost_in`, the primary has given up
    /// on the standby of that term.
    pub fn grant_lease(&mut self, standby_lost_in: Option<u64>, now: Time) -> Option<GrantedLease> {
        let is_failing_over = self.is_failing_over();
        let pair = self.pair.as_mut().filter(|_| !is_failing_over)?;
        let has_ended_term = pair.term.take_if(|term| Some(*term) == standby_lost_in).is_some();
        pair.is_standby_lost |= has_ended_term;
        let length = if pair.term.is_some() { LEASE } else { Pair::LONGEST_LEASE };
        pair.granted_until = pair.granted_until.max(Some(now + length));
        self.generation += u64::from(has_ended_term);
        Some(GrantedLease { length, has_ended_term })
    }

    /// Whether a failover may begin, for a standby that has lost its primary and shows `proof`.
    pub fn may_fail_over(&self, proof: &Proof, now: Time) -> bool {
        self.pair.as_ref().is_some_and(|pair| {
            pair.may_promote(proof, &self.spec) && pair.granted_until.is_none_or(|end| now >= end + MARGIN)
        })
    }

    /// Records the standby as the primary, once it has waited out the lease and applied its log.
    pub fn fail_over(&mut self, proof: Option<Proof>, now: Time) -> Result<()> {
        if let Some(pair) = &mut self.pair {
            let proof = proof.filter(|proof| pair.may_promote(proof, &self.spec));
            let proof = proof
                .ok_or_else(|| Error::internal("The standby may lack writes that were acknowledged."))?;
            pair.last_failover =
                Some(Failover { at: now, may_have_lost_writes: !pair.holds_every_write(&proof) });
        }
        self.swap_roles(false);
        Ok(())
    }

    /// Makes the standby eligible. It still has to catch up within the new term before it can be promoted.
    pub fn begin_term(&mut self) {
        self.generation += 1;
        self.pair
            .iter_mut()
            .for_each(|pair| (pair.term, pair.is_standby_lost) = (Some(self.generation), false));
    }
}
