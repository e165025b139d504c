//! Work that outlasts a request. The stored job is the truth; a queue message only wakes a worker.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::host::Reservation;
use crate::{BackupId, HostId, InstanceId, JobId, ProjectId, RequestId, SnapshotId, Time, VolumeId};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub id: JobId,
    pub project: ProjectId,
    pub host: HostId,
    pub request: RequestId,
    pub work: Work,
    pub created: Time,
    pub deadline: Time,
    /// When a worker should next take it. While it is leased, that is when the lease runs out, so a
    /// worker that dies needs no special handling.
    pub due: Time,
    pub leased: bool,
    /// Attempts that ended in a passing error.
    #[serde(rename = "setbacks")]
    pub failed_attempts: u32,
    /// What went wrong last, in words for the user.
    pub problem: Option<String>,
    pub end: Option<End>,
    /// What it has reserved on its host for a second copy of some data.
    #[serde(default)]
    pub scratch_gb: u64,
    /// Its subject's generation when it failed to bring a host in line with that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failed_in: Option<u64>,
    /// After a recovery it neither runs nor fails until its subject's record is known to be current.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_held: bool,
}

/// A job's subject, with the name and the state of its workflow. Only the workflow itself reads that state.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Work {
    Instance(InstanceId, Value),
    Volume(VolumeId, Value),
    Snapshot(SnapshotId, Value),
    Backup(BackupId, Value),
    /// Work on no single resource.
    #[serde(untagged)]
    Other(Value),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct End {
    pub at: Time,
    pub succeeded: bool,
    /// The job is a failed clean-up, whose item must not expire. Only the write that ends it needs to know.
    #[serde(skip)]
    pub awaits_retry: bool,
}

impl Job {
    /// Longer than two calls to a host in a row, which is all that most steps make.
    const LEASE: TimeDelta = TimeDelta::seconds(30);
    /// Clocks differ a little, and a wake-up that is dropped as early costs a round of the scheduler.
    const EARLY_WAKE_UP: TimeDelta = TimeDelta::milliseconds(500);

    pub fn scratch(&self) -> Reservation {
        Reservation { storage_gb: self.scratch_gb, ..Reservation::default() }
    }

    pub fn is_ready(&self, now: Time) -> bool {
        let grace = if self.leased { TimeDelta::zero() } else { Self::EARLY_WAKE_UP };
        self.end.is_none() && !self.is_held && self.due <= now + grace
    }

    pub fn lease(&mut self, now: Time) {
        self.leased = true;
        self.due = now + Self::LEASE;
    }

    pub fn release(&mut self, due: Time) {
        self.leased = false;
        self.due = due.min(self.deadline);
    }
}
