//! The events that follow from a change in what a host observes.

use super::{Health, Instance, Observation};
use crate::event::{Event, Subject};

const NEARLY_FULL_PERCENT: u64 = 90;

impl From<&Instance> for Subject {
    fn from(instance: &Instance) -> Self {
        Self::new(Some(instance.project), "instance", instance.id, Some(instance.name.as_str()))
    }
}

impl Instance {
    /// What is new in `seen`, compared with the observation that is on record.
    pub fn news_in(&self, seen: &Observation) -> Vec<Event> {
        let quiet = Observation { health: Health::Serving, ..Observation::stopped(0) };
        let (before, mut news) = (self.observed.unwrap_or(quiet), Vec::new());
        let has_crashed = seen.crashed.is_some() && seen.crashed != before.crashed;
        if has_crashed {
            news.push(Event::warning(
                "instance.crashed",
                "The server ended unasked, and is being restarted.",
            ));
        }
        if seen.is_volume_full && !before.is_volume_full {
            news.push(Event::warning("storage.full", "The volume is full, so writes fail. Enlarge it."));
        } else if self.is_nearly_full(seen) && !self.is_nearly_full(&before) {
            let message =
                format!("Over {NEARLY_FULL_PERCENT}% of the volume's {} GB are used.", self.spec.volume_gb);
            news.push(Event::warning("storage.low", message));
        }
        match (before.is_archive_failing, seen.is_archive_failing) {
            (false, true) => news.push(Event::warning(
                "archive.failing",
                "The log cannot be archived, so the latest restorable time stands still.",
            )),
            (true, false) if seen.health == Health::Serving => {
                news.push(Event::notice("archive.recovered", "The log is being archived again."));
            }
            _ => {}
        }
        if seen.is_standby_behind && !before.is_standby_behind {
            news.push(Event::warning(
                "standby.behind",
                "The standby is far behind, so a failover would be slow.",
            ));
        }
        // A job stops and starts the server on purpose, and its end is an event of its own.
        if self.activity.is_none() && !self.spec.is_stopped && seen.generation >= self.served_generation {
            let is_well =
                |seen: &Observation| seen.health == Health::Serving || self.is_changing_source(seen);
            let was_serving = before.generation < self.served_generation || is_well(&before);
            match (was_serving, is_well(seen)) {
                (true, false) if !has_crashed => {
                    news.push(Event::warning("instance.down", "The server does not answer."));
                }
                (was_serving, true) if !was_serving || self.host_silent => {
                    news.push(Event::notice("instance.up", "The server answers again."));
                }
                _ => {}
            }
        }
        news.into_iter().map(|event| event.about(self)).collect()
    }

    fn is_nearly_full(&self, seen: &Observation) -> bool {
        seen.used_bytes >= (self.spec.volume_gb << 30) / 100 * NEARLY_FULL_PERCENT
    }
}
