//! Keeps a way in for the service. The engine lets in one privileged session beyond `max_connections`, and no more.
//!
//! So while the server is full, its limit is raised to the sessions that are there to stay. That gives the tenant
//! no further ones, and frees the spare.

use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::{Context, Result};

use super::config::ANY_NUMBER_OF_SESSIONS;
use super::connection::{Connection, Thread};
use super::dialect::Dialect;
use crate::Room;

/// As MariaDB's `max_user_connections`, it lets only privileged accounts in.
const NO_NEW_SESSIONS: i64 = -1;

impl<D: Dialect> Connection<D> {
    pub(super) async fn make_room(&mut self, spec: &NodeSpec, room: Room) -> Result<()> {
        if room.stays {
            self.stay().await?;
        }
        let allowed = D::CAPABILITIES.parameter("max_connections")?.value(&spec.parameters, spec.memory_mb);
        let allowed: u64 = allowed.parse().or_internal("read max_connections")?;
        let query = format!(
            "SELECT @@max_connections, @@global.max_user_connections, CAST(VARIABLE_VALUE AS UNSIGNED) \
            FROM {} WHERE VARIABLE_NAME = 'Threads_connected'",
            D::STATUS
        );
        let (limit, gate, connected) = self.rows::<(u64, i64, u64)>(&query).await?.pop().unwrap_or_default();

        let expected = if room.expects_tool { D::SESSIONS_OF_A_TOOL } else { 0 };
        let threads = if connected + expected > allowed { self.threads().await? } else { Vec::new() };
        let count = |is_counted: fn(&Thread) -> bool| {
            threads.iter().filter(|thread| is_counted(thread)).count() as u64
        };
        let new_limit = allowed.max(count(Thread::stays) + expected);
        // The tenant's waiting clients would take what is meant for the tool. A server that was started with no
        // limit of this kind cannot be given one.
        let new_gate = match gate {
            0 => 0,
            _ if room.expects_tool && count(Thread::is_tenants) >= allowed => NO_NEW_SESSIONS,
            _ => ANY_NUMBER_OF_SESSIONS,
        };
        let changes = [
            (new_gate != gate).then(|| format!("GLOBAL max_user_connections = {new_gate}")),
            (new_limit != limit).then(|| format!("GLOBAL max_connections = {new_limit}")),
        ];
        let changes = Vec::from_iter(changes.into_iter().flatten());
        if changes.is_empty() { Ok(()) } else { self.execute(format!("SET {}", changes.join(", "))).await }
    }
}
