//! Block storage. A change is one transaction: the resource, its source, its quota, its host's allocations
//! and its job.

mod actions;
mod snapshots;
mod types;
mod volumes;

use std::collections::BTreeSet;

use wellhouse_model::identity::Caller;
use wellhouse_model::{Error, JobId, Result};
use wellhouse_store::{Owned, Stored};

pub use actions::{NewAttachment, VolumeAccess, VolumeAction};
pub use snapshots::NewSnapshot;
pub use volumes::NewVolume;

use crate::Service;

/// Each is noted in the source's item.
const MOST_COPIES_AT_ONCE: usize = 200;

/// Whose resources to list.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    Project,
    /// For anyone but an admin this is the same, since clients ask for it whatever their role.
    AllProjects,
}

impl Service {
    pub(crate) async fn list<T: Owned>(&self, caller: &Caller, scope: Scope) -> Result<Vec<T>> {
        let is_wide = scope == Scope::AllProjects && caller.is_operator();
        let all = self.store.all(if is_wide { T::everywhere() } else { T::of(caller.project) }).await?;
        Ok(all.into_iter().map(Stored::into_inner).collect())
    }

    /// A copy shares its source's data on the host, so even an admin copies only within a project.
    async fn source<T: Owned>(&self, caller: &Caller, id: T::Id) -> Result<Stored<T>> {
        self.store.get(T::at(caller.project, id)).await?.ok_or_else(|| crate::owned::missing::<T>(id))
    }
}

fn begin_copying(copying: &mut BTreeSet<JobId>, job: JobId) -> Result<()> {
    if copying.len() >= MOST_COPIES_AT_ONCE {
        return Err(Error::wrong_state("Too many copies of it are being made. Wait for some to end."));
    }
    copying.insert(job);
    Ok(())
}
