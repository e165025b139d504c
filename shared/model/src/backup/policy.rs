use chrono::{Datelike, NaiveTime, TimeDelta};
use serde::{Deserialize, Serialize};

use crate::{InstanceId, ProjectId, Time};

/// When automatic backups are made, and how far back an instance can be restored.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Policy {
    /// A backup starts within the hour from this, in UTC.
    pub start: NaiveTime,
    /// From Monday.
    pub weekdays: [bool; 7],
    /// At least 1.
    pub keep_days: u16,
}

impl Policy {
    pub fn nightly(keep_days: u16) -> Self {
        Self { start: NaiveTime::MIN + TimeDelta::hours(2), weekdays: [true; 7], keep_days }
    }

    /// The start of the window that `now` is in.
    pub fn open_window(&self, now: Time) -> Option<Time> {
        self.windows_around(now).find(|start| (*start..*start + TimeDelta::hours(1)).contains(&now))
    }

    pub fn next_window(&self, now: Time) -> Option<Time> {
        self.windows_around(now).find(|start| *start > now)
    }

    /// A window belongs to the day on which it starts.
    fn windows_around(&self, now: Time) -> impl Iterator<Item = Time> {
        let days = (now - TimeDelta::days(1)).date_naive().iter_days().take(9);
        days.filter(|day| self.weekdays[day.weekday().num_days_from_monday() as usize])
            .map(|day| day.and_time(self.start).and_utc())
    }
}

/// Has the scheduler look at an instance's backups. It stays until the last automatic one has expired,
/// even if the policy or the instance is gone by then.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Schedule {
    pub project: ProjectId,
    pub instance: InstanceId,
    /// That of the last policy.
    pub keep_days: u16,
    pub due: Time,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_can_run_past_midnight_into_a_day_that_has_none() {
        let only_monday = [true, false, false, false, false, false, false];
        let policy = Policy { start: "23:30:00".parse().unwrap(), weekdays: only_monday, keep_days: 1 };
        let [monday, tuesday, late, next]: [Time; 4] = ["05T23:30", "06T00:29", "06T00:30", "12T23:30"]
            .map(|time| format!("2026-01-{time}:00Z").parse().unwrap());
        assert_eq!(
            [monday, tuesday, late].map(|now| policy.open_window(now)),
            [Some(monday), Some(monday), None]
        );
        assert_eq!(policy.next_window(monday), Some(next));
    }
}
