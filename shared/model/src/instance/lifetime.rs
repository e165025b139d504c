//! How an instance that is not always needed saves memory, and when it goes.

use serde::{Deserialize, Serialize};

use super::{Instance, InstanceSpec};
use crate::host::Limit;
use crate::{Error, InstanceId, ProjectId, Result, Time};

/// The server stops once it has had no client for a while, and the next connection starts it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sleep {
    pub after_seconds: u32,
    /// How much of its flavor's memory it reserves. It is the operator's setting at the time, so that what is given
    /// back is what was taken.
    pub reserved_percent: u8,
}

impl Sleep {
    pub fn share_of(self, memory_mb: u64) -> u64 {
        memory_mb * u64::from(self.reserved_percent) / 100
    }
}

/// Leads the scheduler to an instance that is to be deleted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Expiry {
    pub project: ProjectId,
    pub instance: InstanceId,
    pub due: Time,
}

impl InstanceSpec {
    pub fn reserved_memory_mb(&self) -> u64 {
        match self.sleep {
            _ if self.is_stopped => 0,
            Some(sleep) => sleep.share_of(self.flavor.memory_mb),
            None => self.flavor.memory_mb,
        }
    }
}

impl Instance {
    pub fn is_asleep(&self) -> bool {
        !self.spec.is_stopped && self.current_observation().is_some_and(|seen| seen.is_asleep)
    }

    /// Refuses an instance whose sleep or expiry conflicts with what else it has.
    pub fn check_lifetime(&self) -> Result<()> {
        let spec = self.wanted_spec();
        let (sleeps, expires) = (spec.sleep.is_some(), self.expires.is_some());
        let shares_network = self
            .placement
            .as_ref()
            .is_some_and(|placement| placement.unenforced.contains(&Limit::AllowedCidrs));
        let conflicts = [
            (sleeps && self.lasting_pair().is_some(), "An instance cannot both sleep and have a standby."),
            (sleeps && !self.replicas.is_empty(), "An instance cannot both sleep and have read replicas."),
            (sleeps && self.source.is_some(), "A read replica cannot sleep."),
            (
                sleeps && shares_network && !spec.address.is_loopback(),
                "An instance on this host cannot sleep. Beyond loopback, only a host in full isolation can show a server \
                the address of the client that woke it.",
            ),
            (
                expires && self.deletion_protection,
                "An instance cannot both expire and have deletion_protection.",
            ),
            (expires && !self.replicas.is_empty(), "An instance cannot both expire and have read replicas."),
        ];
        conflicts
            .into_iter()
            .find(|(holds, _)| *holds)
            .map_or(Ok(()), |(_, conflict)| Err(Error::invalid(conflict)))
    }
}
