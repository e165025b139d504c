//! Backups, and what can be restored from them.
//!
//! A full backup stands alone. While an instance has a policy, its host also archives the engine's log as
//! a [`Series`], and an automatic backup followed by its series restores to any moment since.

mod history;
mod policy;
mod series;
mod source;
mod watermark;

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::history::History;
pub use self::policy::{Policy, Schedule};
pub use self::series::{Burst, LogPosition, LogSegment, Series, SeriesId};
pub use self::source::{LogSpan, RestorePoint, Source, TableCopy};
pub use self::watermark::{ArchiveWatermark, FailingArchive, HostWatermarks};
use crate::contents::DatabaseName;
use crate::engine::{Datastore, Requirements};
use crate::event::{Event, Outcome};
use crate::flavor::Flavor;
use crate::{BackupId, Error, InstanceId, JobId, ProjectId, Result, Time, Topic};

/// Leads to one instance's backups without a look at its project's others. An index would lag, and retention must miss
/// none. It can name one that has just gone.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BackupList {
    pub instance: InstanceId,
    pub backups: BTreeSet<BackupId>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Backup {
    pub id: BackupId,
    pub project: ProjectId,
    pub instance: InstanceId,
    pub name: String,
    pub description: String,
    pub is_automatic: bool,
    /// Only a label: no backup depends on another.
    pub parent: Option<BackupId>,
    pub datastore: Datastore,
    /// Its instance's, at the time.
    pub volume_gb: u64,
    /// Release 0.1 did not note it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub original: Option<Original>,
    pub started: Time,
    pub state: State,
    pub verification: Option<Verification>,
    /// What a restore, or the last verification that reached a verdict, found wrong.
    pub damage: Option<String>,
    /// Verifications in a row that reached no verdict, and when the last ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub undecided: Option<(u32, Time)>,
    /// Jobs that are restoring from it. Until they end, it stays, and so do the logs after it.
    pub readers: BTreeSet<JobId>,
}

/// What it takes to find a backup's instance and make its like, once that has been deleted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Original {
    pub name: String,
    pub flavor: Flavor,
    pub first_database: Option<DatabaseName>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Building(JobId),
    Completed(Taken),
    Failed(String),
    Deleting,
}

/// What a host made.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Taken {
    /// Joined, they are one zstd stream of what the engine's tool wrote.
    pub files: Vec<File>,
    /// Before compression.
    pub bytes: u64,
    /// By the host's clock, like every time in the logs.
    pub finished: Time,
    /// A place in the log from before it began, if the log was being archived throughout.
    pub log: Option<LogPosition>,
    #[serde(default, skip_serializing_if = "Requirements::is_empty")]
    pub requirements: Requirements,
}

impl Taken {
    /// The room in which it can be unpacked and opened, with a file system's own share and a server's working files.
    pub fn room_gb(&self) -> u64 {
        (self.bytes + self.bytes / 10).div_ceil(1 << 30) + 1
    }
}

/// An object in the bucket.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct File {
    pub name: String,
    pub bytes: u64,
    /// In hex.
    pub sha256: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verification {
    Running,
    Passed(Time),
    /// It did not restore, or what it restored is not sound.
    Failed(String),
    /// The test itself could not be run.
    Undecided(String),
}

impl Backup {
    pub fn damage_event(&self, damage: &str) -> Event {
        let message = format!("The backup '{}' cannot be restored. {damage}", self.name);
        Event { outcome: Outcome::Failed, ..Event::warning("backup.damaged", message) }
    }

    /// Where its files are. The bucket's layout is a stored format.
    pub fn folder(instance: InstanceId, id: BackupId) -> String {
        format!("{instance}/full/{id}/")
    }

    pub fn taken(&self) -> Result<&Taken> {
        let why = match &self.state {
            State::Completed(taken) => return Ok(taken),
            State::Building(_) => "is still being made",
            State::Failed(_) => "has failed",
            State::Deleting => "is being deleted",
        };
        Err(Error::invalid(format!("The backup {} {why}.", self.id)).about(Topic::Backup))
    }

    /// As [`Self::taken`], unless it has been found not to restore.
    pub fn restorable(&self) -> Result<&Taken> {
        match &self.damage {
            Some(why) => {
                Err(Error::invalid(format!("The backup {} failed its verification. {why}", self.id))
                    .about(Topic::Backup))
            }
            None => self.taken(),
        }
    }

    pub fn note_verdict(&mut self, damage: Option<String>, now: Time) {
        self.verification = Some(damage.clone().map_or(Verification::Passed(now), Verification::Failed));
        (self.damage, self.undecided) = (damage, None);
    }

    pub fn note_no_verdict(&mut self, reason: String, now: Time) {
        self.verification = Some(Verification::Undecided(reason));
        self.undecided = Some((self.undecided.map_or(0, |(count, _)| count) + 1, now));
    }

    /// When to repeat a verification that reached no verdict. The pause doubles each time.
    pub fn verify_again_at(&self, first_pause: Duration) -> Option<Time> {
        const MOST_ATTEMPTS: u32 = 10;
        let is_open = matches!(self.verification, Some(Verification::Undecided(_))) && self.taken().is_ok();
        let (count, last) = self.undecided.unwrap_or((1, self.started));
        (is_open && count < MOST_ATTEMPTS).then(|| last + first_pause * (1 << count.saturating_sub(1)))
    }

    pub fn stored_bytes(&self) -> u64 {
        self.taken().map_or(0, |taken| taken.files.iter().map(|file| file.bytes).sum())
    }

    pub fn is_building(&self) -> bool {
        matches!(self.state, State::Building(_))
    }
}
