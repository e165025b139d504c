use chrono::{SubsecRound, TimeDelta};
use serde::{Deserialize, Serialize};

use super::{Backup, File, Taken};
use crate::{HostId, InstanceId, JobId, ProjectId, Time};

/// The millisecond in which its host began it.
pub type SeriesId = i64;

/// An unbroken run of an engine's log files. A new one begins whenever a file is lost, and whenever the
/// instance's data is replaced.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Series {
    pub project: ProjectId,
    pub instance: InstanceId,
    pub id: SeriesId,
    /// The bucket has the files numbered from `first` to before `next`.
    pub first: u64,
    pub next: u64,
    /// They hold all that was committed by then. Its host's [`Reaches`](super::Reaches) may know of a later time.
    pub until: Option<Time>,
    /// Where the last file ends, in the engine's words. A new primary goes on from there.
    pub end: Option<String>,
    /// The one that may add to it.
    pub host: HostId,
    /// The instance's, at the time.
    pub data: Option<JobId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LogPosition {
    pub series: SeriesId,
    pub number: u64,
}

/// One archived log file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Piece {
    pub instance: InstanceId,
    pub position: LogPosition,
    pub file: File,
    pub archived: Time,
    /// Its instance's, at the time.
    pub volume_gb: u64,
    /// Set if the host closed the log for it: it ends with all that was committed by then.
    pub until: Option<Time>,
}

impl Series {
    pub fn folder(instance: InstanceId, id: SeriesId) -> String {
        format!("{instance}/logs/{id}/")
    }
}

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
        let window = |series| Some((earliest(self.bases(series).first()?.1), series.until?));
        self.series.iter().filter_map(window).filter(|(from, to)| from <= to).collect()
    }

    /// The series that holds `time`, and the latest backup before it, with its first log.
    pub fn base_for(&self, time: Time) -> Option<(&Series, &Backup, u64)> {
        self.series.iter().rev().filter(|series| series.until >= Some(time)).find_map(|series| {
            let (backup, _, log) =
                self.bases(series).into_iter().rfind(|(_, taken, _)| earliest(taken) <= time)?;
            Some((series, backup, log))
        })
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
    use crate::BackupId;
    use crate::backup::State;
    use crate::engine::{Datastore, Engine, EngineKind};

    fn at(second: i64) -> Time {
        Time::from_timestamp(second, 0).unwrap()
    }

    fn automatic(series: SeriesId, number: u64, finished: i64) -> Backup {
        let engine = Engine { kind: EngineKind::Mysql, series: String::new() };
        let log = Some(LogPosition { series, number });
        Backup {
            id: BackupId::random(),
            project: ProjectId::random(),
            instance: InstanceId::random(),
            name: finished.to_string(),
            description: String::new(),
            is_automatic: true,
            parent: None,
            datastore: Datastore { engine, version: String::new(), full_version: String::new() },
            volume_gb: 1,
            started: at(finished),
            state: State::Completed(Taken { files: Vec::new(), bytes: 0, finished: at(finished), log }),
            verification: None,
            damage: None,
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
