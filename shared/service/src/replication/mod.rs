//! Standbys and read replicas. `docs/high-availability.md` says why a failover is safe.

mod leases;
mod pairs;
mod replicas;

use wellhouse_control::Member;
use wellhouse_model::Result;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Instance, Kind, ReplicationStatus};

pub use self::pairs::PairUpdate;
pub(crate) use self::pairs::require_ready;
use crate::Service;

impl Service {
    /// The status of a replica, or of a pair's standby, as its host sees it now.
    pub async fn replication_status(
        &self,
        caller: &Caller,
        instance: &Instance,
    ) -> Result<ReplicationStatus> {
        let member = match instance.kind() {
            Kind::Pair => Member::Standby,
            Kind::Replica => Member::Main,
            Kind::Single => return Err(instance.wrong_kind("has no standby, and is not a read replica")),
        };
        self.control
            .node(member.host(instance)?, instance.id, caller.request)
            .await?
            .replication_status()
            .await
    }
}
