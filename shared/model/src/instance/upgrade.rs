//! An instance's version: the one that runs, a newer build that waits, and upgrades to later series.

use std::time::Duration;

use chrono::{NaiveTime, TimeDelta};
use serde::{Deserialize, Serialize};

use super::{Instance, Notes};
use crate::engine::Datastore;
use crate::{InstanceId, JobId, ProjectId, Time};

/// An instance's latest upgrades and rehearsals.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Upgrades {
    pub project: ProjectId,
    pub instance: InstanceId,
    /// The newest first.
    pub attempts: Vec<UpgradeAttempt>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UpgradeAttempt {
    pub job: JobId,
    /// It is a rehearsal alone.
    pub is_check: bool,
    /// Two versions of the instance's datastore.
    pub from: String,
    pub to: String,
    pub started: Time,
    pub ended: Option<Time>,
    pub problem: Option<String>,
    /// How long writes would stop, once a rehearsal has passed.
    pub expected_pause: Option<Duration>,
}

/// How a rehearsal has ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rehearsal {
    /// Writes would stop for about that long.
    Passed(Duration),
    Failed(String),
}

impl Upgrades {
    const MOST_ATTEMPTS: usize = 20;

    pub fn add(&mut self, attempt: UpgradeAttempt) {
        self.attempts.insert(0, attempt);
        self.attempts.truncate(Self::MOST_ATTEMPTS);
    }
}

/// Leads the scheduler to an instance that takes newer builds in its maintenance window.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Maintenance {
    pub project: ProjectId,
    pub instance: InstanceId,
    pub due: Time,
}

impl Notes {
    pub fn maintenance_hours(&self) -> (NaiveTime, NaiveTime) {
        let hour = |hour| NaiveTime::MIN + TimeDelta::hours(hour);
        self.maintenance_window.unwrap_or((hour(2), hour(6)))
    }

    /// `now` while the maintenance window is open, and otherwise when it next opens.
    pub fn next_maintenance(&self, now: Time) -> Time {
        let (start, end) = self.maintenance_hours();
        let since_start = |time: NaiveTime| (time - start).num_milliseconds().rem_euclid(24 * 3_600_000);
        match since_start(now.time()) {
            passed if passed < since_start(end) => now,
            passed => now + TimeDelta::days(1) - TimeDelta::milliseconds(passed),
        }
    }
}

impl Instance {
    /// Records that its data is of a later series. It keeps its parameters, but their template is for the earlier one.
    pub fn take_series(&mut self, datastore: &Datastore) {
        let target = self.activity.as_mut().and_then(|activity| activity.change.target_mut());
        for spec in target.into_iter().chain([&mut self.spec]) {
            (spec.datastore, spec.configuration.template) = (datastore.clone(), None);
        }
    }

    /// A server that has been restarted may run another build than the record began with.
    pub fn take_observed_version(&mut self) {
        let datastore = &mut self.spec.datastore;
        let running = self.observed.and_then(|seen| seen.version);
        if let Some(running) = running.filter(|running| running.is_of_series(&datastore.engine.series)) {
            datastore.full_version = running.spelled_like(&datastore.full_version);
        }
    }

    /// The full version that a restart would bring.
    pub fn waiting_version(&self) -> Option<String> {
        let datastore = &self.spec.datastore;
        let waiting = self.current_observation()?.waiting_version?;
        waiting.is_of_series(&datastore.engine.series).then(|| waiting.spelled_like(&datastore.full_version))
    }
}

#[test]
fn a_maintenance_window_can_run_past_midnight() {
    let hours = ["22:00:00", "01:00:00"].map(|time| time.parse().unwrap());
    let notes = Notes { maintenance_window: Some(hours.into()), ..Notes::default() };
    let at = |time| format!("2026-01-{time}:00Z").parse::<Time>().unwrap();
    assert_eq!(
        ["05T21:59", "05T22:00", "06T00:59", "06T01:00"].map(|now| notes.next_maintenance(at(now))),
        ["05T22:00", "05T22:00", "06T00:59", "06T22:00"].map(at)
    );
}
