use chrono::{SubsecRound, TimeDelta};

use super::{Backup, Series, SeriesId, Taken};
use crate::Time;

/// All that is kept of one instance. What is advertised, what is restored from and what may be removed are
/// all worked out here, from the same records, so they cannot disagree.
pub struct History {
    pub backups: Vec<Backup>,
    /// Oldest first.
    pub series: Vec<Series>,
}

impl History {
    /// The automatic backups from which `series` can be replayed, oldest first, each with its first log.
    pub fn bases<'a>(&'a self, series: &Series) -> Vec<(&'a Backup, &'a Taken, u64)> {
        let base = |backup: &'a Backup| {
            let taken = backup.restorable().ok().filter(|_| backup.is_automatic)?;
            let log = taken.log.filter(|log| log.series == series.id && log.number >= series.first)?;
            Some((backup, taken, log.number))
        };
        let mut bases = Vec::from_iter(self.backups.iter().filter_map(base));
        bases.sort_by_key(|(_, taken, _)| taken.finished);
        bases
    }

    /// Whether another server may add to `series`. Not if a backup could hold writes that the series lacks, since
    /// that server may lack them too.
    pub fn may_change_hands(&self, series: &Series) -> bool {
        self.bases(series).iter().all(|(_, taken, _)| Some(taken.finished) <= series.until)
            && !self.backups.iter().any(|backup| backup.is_automatic && backup.is_building())
    }

    /// Every moment in these restores, both ends included.
    pub fn windows(&self) -> Vec<(Time, Time)> {
        let mut windows = Vec::new();
        for series in &self.series {
            let mut own = Vec::<(Time, Time)>::new();
            for (_, taken, log) in self.bases(series) {
                match (own.last_mut(), earliest(taken), series.restorable_until(log)) {
                    (Some((_, end)), from, Some(to)) if from <= *end => *end = to.max(*end),
                    (_, from, Some(to)) if from <= to => own.push((from, to)),
                    _ => {}
                }
            }
            windows.append(&mut own);
        }
        windows
    }

    /// The series that holds `time`, and the latest backup before it, with its first log.
    pub fn base_for(&self, time: Time) -> Option<(&Series, &Backup, u64)> {
        self.series.iter().rev().find_map(|series| {
            let watermarks =
                |taken, log| earliest(taken) <= time && series.restorable_until(log) >= Some(time);
            let (backup, _, log) =
                self.bases(series).into_iter().rfind(|(_, taken, log)| watermarks(taken, *log))?;
            Some((series, backup, log))
        })
    }

    /// Whether the end of `series` can be reached from some backup.
    pub fn leads_to_end_of(&self, series: &Series) -> bool {
        self.bases(series).iter().any(|(.., log)| series.damaged.range(log..).next().is_none())
    }

    /// The automatic backups that no moment since `horizon` needs. `live` is still being written.
    pub fn expired(&self, horizon: Time, live: Option<SeriesId>) -> Vec<&Backup> {
        let current =
            self.series.iter().filter(|series| series.until >= Some(horizon) || Some(series.id) == live);
        let last_before =
            |series| self.bases(series).into_iter().rfind(|(_, taken, _)| taken.finished <= horizon);
        let needed = Vec::from_iter(current.filter_map(last_before).map(|(backup, ..)| backup.id));
        let is_old =
            |backup: &Backup| backup.taken().map_or(backup.started, |taken| taken.finished) <= horizon;
        let is_free = |backup: &Backup| {
            backup.readers.is_empty() && !backup.is_building() && !needed.contains(&backup.id)
        };
        self.backups
            .iter()
            .filter(|backup| backup.is_automatic && is_old(backup) && is_free(backup))
            .collect()
    }

    /// The number of the first log file that a backup, or a restore in progress, still needs.
    pub fn first_needed(&self, series: &Series, is_advertised: bool) -> u64 {
        if self.backups.iter().any(|backup| backup.is_automatic && backup.is_building()) {
            return series.first;
        }
        // Also one that has failed its verification: it may pass another, or be salvaged by hand.
        let is_held = |backup: &&Backup| !backup.readers.is_empty() || (is_advertised && backup.is_automatic);
        let logs = self.backups.iter().filter(is_held).filter_map(|backup| backup.taken().ok()?.log);
        let numbers = logs.filter(|log| log.series == series.id).map(|log| log.number);
        numbers.fold(series.next, u64::min).max(series.first)
    }
}

/// The next whole second, since a binary log has no finer times.
fn earliest(taken: &Taken) -> Time {
    taken.finished.trunc_subsecs(0) + TimeDelta::seconds(1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backup::{LogPosition, State};
    use crate::engine::{Datastore, Engine, Product};
    use crate::{BackupId, HostId, InstanceId, ProjectId};

    fn at(second: i64) -> Time {
        Time::from_timestamp(second, 0).unwrap()
    }

    fn automatic(series: SeriesId, number: u64, finished: i64) -> Backup {
        let engine = Engine { product: Product::Mariadb, series: String::new() };
        let log = Some(LogPosition { series, number });
        Backup {
            id: BackupId::random(),
            project: ProjectId::random(),
            instance: InstanceId::random(),
            name: finished.to_string(),
            description: String::new(),
            is_automatic: true,
            parent: None,
            datastore: Datastore::new(engine, ""),
            volume_gb: 1,
            original: None,
            started: at(finished),
            state: State::Completed(Taken {
                files: Vec::new(),
                bytes: 0,
                finished: at(finished),
                log,
                requirements: Default::default(),
            }),
            verification: None,
            damage: None,
            undecided: None,
            readers: [].into(),
        }
    }

    /// Two series with a gap from 50 to 60.
    fn history() -> History {
        let (project, instance) = (ProjectId::random(), InstanceId::random());
        let series = |id, until| Series {
            project,
            instance,
            id,
            first: 0,
            next: 9,
            until: Some(at(until)),
            end: None,
            host: HostId::NONE,
            data: None,
            damaged: [].into(),
        };
        let backups =
            vec![automatic(1, 1, 10), automatic(1, 4, 30), automatic(2, 2, 59), automatic(2, 7, 80)];
        History { backups, series: vec![series(1, 50), series(2, 100)] }
    }

    #[test]
    fn exactly_the_advertised_moments_have_a_base_and_a_damaged_backup_is_none() {
        let mut history = history();
        assert_eq!(history.windows(), [(at(11), at(50)), (at(60), at(100))]);
        history.backups[0].damage = Some(String::new());
        assert_eq!(history.first_needed(&history.series[0], true), 1);
        assert_eq!(history.windows()[0], (at(31), at(50)));
        for time in (0..110).map(at) {
            assert_eq!(
                history.base_for(time).is_some(),
                history.windows().iter().any(|(from, to)| (from..=to).contains(&&time))
            );
        }
    }

    #[test]
    fn a_damaged_log_file_takes_the_times_from_it_to_the_next_backup() {
        let mut history = history();
        history.series[1].damaged.insert(5, Some(at(70)));
        assert_eq!(history.windows()[1..], [(at(60), at(70)), (at(81), at(100))]);
        assert_eq!(
            [70, 71, 80, 81].map(|time| history.base_for(at(time)).is_some()),
            [true, false, false, true]
        );
        assert!(history.leads_to_end_of(&history.series[1]));
        history.series[1].damaged.insert(8, Some(at(90)));
        assert_eq!(history.windows()[2], (at(81), at(90)));
        assert!(!history.leads_to_end_of(&history.series[1]));
    }

    #[test]
    fn an_undecided_verification_is_repeated_ever_more_slowly_and_not_for_ever() {
        let (mut backup, pause) = (automatic(1, 1, 0), std::time::Duration::from_secs(60));
        assert_eq!(backup.verify_again_at(pause), None);
        let pauses = std::iter::from_fn(|| {
            backup.note_no_verdict(String::new(), at(0));
            backup.verify_again_at(pause).map(|time| time.timestamp() / 60)
        });
        assert_eq!(Vec::from_iter(pauses), [1, 2, 4, 8, 16, 32, 64, 128, 256]);
    }

    #[test]
    fn retention_keeps_what_every_moment_since_the_horizon_needs() {
        for horizon in 0..110 {
            let (before, mut after) = (history(), history());
            let expired =
                Vec::from_iter(before.expired(at(horizon), Some(2)).into_iter().map(|backup| &backup.name));
            after.backups.retain(|backup| !expired.contains(&&backup.name));
            for index in 0..2 {
                after.series[index].first = after.first_needed(&after.series[index], true);
            }
            for time in (horizon + 1..110).map(at) {
                assert_eq!(
                    after.base_for(time).is_some(),
                    before.base_for(time).is_some(),
                    "{horizon} {time}"
                );
            }
            assert_eq!(expired.len(), [30, 51, 80].iter().filter(|from| horizon >= **from).count());
        }
    }
}
