use serde::{Deserialize, Serialize};

use crate::{Error, JobId, Result};

/// Where a volume or a snapshot stands with its jobs. It runs one at a time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Life {
    pub running: Option<(JobId, Operation)>,
    /// The last job, and why, if it failed.
    pub failed: Option<(Operation, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Operation {
    Create,
    Extend {
        size_gb: u64,
    },
    /// To another host.
    Move,
    Delete,
}

impl Life {
    pub fn running(job: JobId, operation: Operation) -> Self {
        Self { running: Some((job, operation)), failed: None }
    }

    pub fn end(&mut self, problem: Option<String>) {
        self.failed = self.running.take().map(|(_, operation)| operation).zip(problem);
    }

    pub fn deleting(&self) -> Option<JobId> {
        self.running.filter(|(_, operation)| *operation == Operation::Delete).map(|(job, _)| job)
    }

    /// True if the data was never whole, or may be partly gone.
    pub fn is_broken(&self) -> bool {
        matches!(self.failed, Some((Operation::Create | Operation::Delete, _)))
    }

    pub(super) fn require_idle(&self, subject: &str) -> Result<()> {
        let doing = match self.running {
            None => return Ok(()),
            Some((_, Operation::Create)) => "created",
            Some((_, Operation::Extend { .. })) => "extended",
            Some((_, Operation::Move)) => "moved to another host",
            Some((_, Operation::Delete)) => "deleted",
        };
        Err(Error::wrong_state(format!("The {subject} is being {doing}. Wait until that has ended.")))
    }

    pub(super) fn require_usable(&self, subject: &str) -> Result<()> {
        if self.is_broken() {
            return Err(Error::invalid(format!("The {subject} is in error, and can only be deleted.")));
        }
        self.require_idle(subject)
    }
}
