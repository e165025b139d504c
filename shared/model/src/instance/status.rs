//! Status is not stored. It follows from the change in progress, the last fault and what the host
//! observes, and so cannot disagree with them.

use serde::{Deserialize, Serialize};

use super::{Change, Instance};
use crate::Time;
use crate::engine::Version;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Observation {
    pub generation: u64,
    pub health: Health,
    pub used_bytes: u64,
    /// Its log is waiting on the host, because it could not be sent.
    pub is_archive_failing: bool,
    /// Only a host that enforces the volume's size says so.
    pub is_volume_full: bool,
    /// Its standby [is far behind](super::ReplicationStatus::is_far_behind).
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_standby_behind: bool,
    /// It has no process. It counts as serving all the same, since a login succeeds.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_asleep: bool,
    /// Its host has stopped it in order to start it in another way.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_restarting: bool,
    /// Of the build that runs, or that would for a server at rest. An agent of release 0.1 does not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<Version>,
    /// Of a newer build that its host has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waiting_version: Option<Version>,
    /// When its server last ended unasked, as far as the running agent knows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub crashed: Option<Time>,
}

impl Observation {
    pub fn stopped(generation: u64) -> Self {
        Self {
            generation,
            health: Health::Stopped,
            used_bytes: 0,
            is_archive_failing: false,
            is_volume_full: false,
            is_standby_behind: false,
            is_asleep: false,
            is_restarting: false,
            version: None,
            waiting_version: None,
            crashed: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Health {
    Serving,
    /// The process runs and does not answer.
    Unresponsive,
    Stopped,
}

/// What an instance is doing. Each API has its own words for these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Creating,
    Active,
    Restarting,
    Resizing,
    ChangingPort,
    /// Settings are being changed while the server runs. It takes a moment.
    Configuring,
    BackingUp,
    Restoring,
    Upgrading,
    AddingStandby,
    MovingStandby,
    Moving,
    Switching,
    Detaching,
    Deleting,
    Stopping,
    /// Its owner has stopped it.
    Stopped,
    Starting,
    /// Its server should be running, and is not.
    Down,
    /// Its volume has no room left. The server may still be serving reads.
    Full,
    Unreachable,
    Failed,
}

impl Instance {
    pub fn status(&self) -> Status {
        match (self.change(), &self.fault) {
            (Some(Change::Create), _) => Status::Creating,
            _ if self.moving.as_ref().is_some_and(|moving| moving.is_resize) => Status::Resizing,
            (Some(Change::Move), _) => Status::Moving,
            (Some(Change::Switch(_)), _) if self.moving.is_some() => Status::Moving,
            (Some(Change::Restart(_)), _) => Status::Restarting,
            (Some(Change::Modify(target)), _) => self.spec.status_on_the_way_to(target),
            (Some(Change::Restore(_)), _) => Status::Restoring,
            (Some(Change::Upgrade(_)), _) => Status::Upgrading,
            (Some(Change::AddStandby), _) => Status::AddingStandby,
            (Some(Change::MoveStandby), _) => Status::MovingStandby,
            (Some(Change::Switch(_)), _) => Status::Switching,
            (Some(Change::Detach), _) => Status::Detaching,
            (Some(Change::Delete), _) => Status::Deleting,
            (None, _) if self.is_volume_full() && !self.spec.is_stopped => Status::Full,
            (None, Some(_)) => Status::Failed,
            (None, None) if self.spec.is_stopped => Status::Stopped,
            (None, None) => match self.health() {
                Health::Serving if self.backing_up.is_some() => Status::BackingUp,
                Health::Serving => Status::Active,
                Health::Unresponsive => Status::Unreachable,
                Health::Stopped if self.observed.is_some_and(|seen| self.is_changing_source(&seen)) => {
                    Status::Restarting
                }
                Health::Stopped => Status::Down,
            },
        }
    }

    pub fn health(&self) -> Health {
        match self.current_observation() {
            _ if self.placement.is_none() || self.spec.is_stopped => Health::Stopped,
            _ if self.host_silent => Health::Unresponsive,
            seen => seen.map_or(Health::Serving, |seen| seen.health),
        }
    }

    /// A replica restarts to follow another server, with no job of its own to say so.
    pub(super) fn is_changing_source(&self, seen: &Observation) -> bool {
        self.source.is_some() && seen.is_restarting
    }

    pub fn is_volume_full(&self) -> bool {
        self.current_observation().is_some_and(|seen| seen.is_volume_full)
    }

    pub fn is_standby_behind(&self) -> bool {
        self.current_observation().is_some_and(|seen| seen.is_standby_behind)
    }

    pub fn forget_passed_fault(&mut self) {
        let serving_in = self.current_observation().filter(|seen| seen.health == Health::Serving);
        if let Some(seen) = serving_in {
            self.fault
                .take_if(|fault| fault.passes_in.is_some_and(|generation| generation <= seen.generation));
        }
    }

    /// A job ends well only once the server answers, so a report from before it says nothing.
    pub(super) fn current_observation(&self) -> Option<Observation> {
        let is_current =
            |seen: &Observation| seen.generation >= self.served_generation || self.fault.is_some();
        self.observed.filter(|seen| self.placement.is_some() && !self.host_silent && is_current(seen))
    }
}
