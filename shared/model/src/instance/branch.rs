//! A branch is an instance whose data began as a copy of another's. It does not depend on that one afterwards.

use serde::{Deserialize, Serialize};

use crate::{InstanceId, ProjectId, Sealed, Time};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Branch {
    /// It may have been deleted.
    pub parent: InstanceId,
    /// The branch began with every commit that was acknowledged before this.
    pub as_of: Time,
    pub method: CopyMethod,
    pub is_schema_only: bool,
    /// A [`BranchScript`] is stored with it.
    pub has_script: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CopyMethod {
    /// It shares its parent's blocks until either changes them.
    Reflink,
    Copy,
    /// From a backup and the archived log.
    Restore,
}

/// The SQL that a branch's data goes through before anyone can connect. It is kept, so that a reset masks again.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BranchScript {
    pub project: ProjectId,
    pub instance: InstanceId,
    /// A JSON list of texts, which may hold passwords.
    pub statements: Sealed,
}

impl BranchScript {
    pub fn seal_context(instance: InstanceId) -> String {
        format!("script of {instance}")
    }
}

impl BranchScript {
    const FAILED: &str = " of the script failed.";

    pub fn failure(statement: u32, cause: &str) -> String {
        format!("Statement {statement}{} {cause}", Self::FAILED)
    }

    /// For those who may not see the script: a server's words about a [failure](Self::failure) can quote it.
    pub fn without_cause(message: &str) -> &str {
        message.split_inclusive(Self::FAILED).next().unwrap_or(message)
    }
}
