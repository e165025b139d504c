//! How much a project may hold. Usage changes only in the transaction that changes a resource.

use serde::{Deserialize, Serialize};

use crate::host::Reservation;
use crate::{Error, ErrorKind, ProjectId, Result};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Amounts {
    pub instances: u64,
    /// Of instances' volumes.
    pub gigabytes: u64,
    /// Of block volumes and their snapshots.
    pub block_gigabytes: u64,
}

/// Something that uses up quota and a share of a host. Neither is ever adjusted by hand: a write
/// accounts for the difference in these two.
pub trait Holding {
    fn claim(&self) -> Amounts;
    fn reservation(&self) -> Reservation;
}

/// What is not there yet, or no longer, holds nothing.
impl Holding for () {
    fn claim(&self) -> Amounts {
        Amounts::default()
    }

    fn reservation(&self) -> Reservation {
        Reservation::default()
    }
}

/// A project's own limits. `None` follows the deployment's default.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Limits {
    pub instances: Option<u64>,
    pub gigabytes: Option<u64>,
    pub block_gigabytes: Option<u64>,
}

impl Limits {
    pub const UNLIMITED: u64 = u64::MAX;

    pub fn or(self, defaults: Amounts) -> Amounts {
        Amounts {
            instances: self.instances.unwrap_or(defaults.instances),
            gigabytes: self.gigabytes.unwrap_or(defaults.gigabytes),
            block_gigabytes: self.block_gigabytes.unwrap_or(defaults.block_gigabytes),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Quota {
    pub project: ProjectId,
    pub limits: Limits,
    pub used: Amounts,
    /// Each of the project's backups is in its instance's list. Release 0.1 kept no such lists.
    #[serde(default)]
    pub has_backup_lists: bool,
}

impl Quota {
    pub fn new(project: ProjectId) -> Self {
        Self { project, limits: Limits::default(), used: Amounts::default(), has_backup_lists: true }
    }

    /// Replaces the claim `before` with `after`. Only growth can be refused, so that a project whose
    /// limit was lowered below its usage can still shrink.
    pub fn exchange(&mut self, before: Amounts, after: Amounts, defaults: Amounts) -> Result<()> {
        let (used, limit) = (self.used, self.limits.or(defaults));
        let exchange = |what: &str, of: fn(Amounts) -> u64| {
            let [used, limit, before, after] = [used, limit, before, after].map(of);
            let total = used.saturating_sub(before).saturating_add(after);
            if after > before && total > limit {
                let more = after - before;
                let message = format!(
                    "Quota exceeded for {what}: {used} of {limit} in use, and {more} more asked for."
                );
                return Err(Error::new(ErrorKind::OverLimit, message).about(crate::Topic::Quota));
            }
            Ok(total)
        };
        self.used = Amounts {
            instances: exchange("instances", |amounts| amounts.instances)?,
            gigabytes: exchange("volume GB", |amounts| amounts.gigabytes)?,
            block_gigabytes: exchange("block storage GB", |amounts| amounts.block_gigabytes)?,
        };
        Ok(())
    }
}
