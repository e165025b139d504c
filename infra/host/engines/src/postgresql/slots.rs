//! Looks after replication slots. A tenant's are for change streams, and must not harm the server.

use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::Result;

use super::session::Connection;
use super::sql::{POSITION, literal};
use crate::AGENT;
use crate::replication::REPLICA;

pub(super) const ARCHIVE: &str = "wellhouse_archive";
pub(super) const STANDBY: &str = "wellhouse_standby";
/// A slot trails by this much even when its client keeps up.
const USUAL_LAG_BYTES: u64 = 64 << 20;

pub(super) fn is_logical(spec: &NodeSpec) -> bool {
    spec.parameters.get("wal_level").is_some_and(|level| level == "logical")
}

/// Whether a standby keeps copies of the slots that ask for that. The engine then needs a slot for the standby too.
pub(super) fn are_synchronised(spec: &NodeSpec) -> bool {
    is_logical(spec) && spec.engine.is_at_least(17)
}

impl Connection {
    /// Like the log that is kept for followers, the standby's slot holds only so much.
    pub(super) async fn tend_standby_slot(&self, spec: &NodeSpec) -> Result<()> {
        let (is_wanted, kept) =
            (are_synchronised(spec) && spec.as_primary().is_some(), spec.log_kept_mb() << 20);
        let slot = format!("FROM pg_replication_slots WHERE slot_name = '{STANDBY}'");
        self.execute(&format!(
            "SELECT pg_drop_replication_slot(slot_name) {slot} AND NOT active
                AND (NOT {is_wanted} OR wal_status = 'lost' OR {POSITION} - restart_lsn > {kept});
            SELECT pg_create_physical_replication_slot('{STANDBY}') WHERE {is_wanted} AND NOT EXISTS (SELECT {slot})"
        ))
        .await
    }

    /// A former primary's would keep the copies of the new primary's from being made.
    pub(super) async fn drop_logical_slots(&self) -> Result<()> {
        let own = "slot_type = 'logical' AND (to_jsonb(s) -> 'synced') IS DISTINCT FROM 'true'";
        self.execute(&format!(
            "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots s WHERE {own}"
        ))
        .await
    }

    /// The WAL may take no more of the volume than is free. A tenant's slot that holds more is dropped.
    pub(super) async fn bound_log(&self, free_bytes: u64) -> Result<()> {
        let most = free_bytes.max(USUAL_LAG_BYTES);
        let query = format!(
            "SELECT slot_name, active_pid, pg_size_pretty({POSITION} - restart_lsn) FROM pg_replication_slots s \
            WHERE {POSITION} - restart_lsn > {most} AND slot_name NOT IN ('{ARCHIVE}', '{STANDBY}') \
            AND NOT (pg_is_in_recovery() AND to_jsonb(s) @> '{{\"synced\": true}}') \
            AND NOT EXISTS (SELECT FROM pg_stat_activity WHERE pid = active_pid AND usename = '{AGENT}')"
        );
        let overgrown = self.rows(&query).await?;
        for [name, client, size] in &overgrown {
            if let Ok(client) = client.parse::<u32>() {
                self.execute(&format!("SELECT pg_terminate_backend({client}, 1000)")).await?;
            }
            self.execute(&format!(
                "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE slot_name = {}",
                literal(name)
            ))
            .await?;
            self.warn(&format!("The replication slot {name} was dropped. It held {size} of WAL, which is more than the volume has free.")).await?;
        }
        // `max_wal_size` may be more than a small volume has.
        let is_due = format!("SELECT FROM pg_control_checkpoint() WHERE {POSITION} - redo_lsn > {most}");
        if overgrown.is_empty() && self.rows::<0>(&is_due).await?.is_empty() {
            return Ok(());
        }
        self.execute("CHECKPOINT").await
    }

    /// Commits wait for whoever has the standby's name, so no tenant's client may take it.
    pub(super) async fn end_impostors(&self) -> Result<()> {
        let query = format!(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_replication WHERE sync_priority > 0 AND usename <> '{REPLICA}'"
        );
        if self.rows::<1>(&query).await?.is_empty() {
            return Ok(());
        }
        self.warn("A change stream was ended, since its application_name was that of the standby.").await
    }

    /// In the server's own log, which its tenant can read.
    async fn warn(&self, message: &str) -> Result<()> {
        self.execute(&format!(
            "DO {}",
            literal(&format!("BEGIN RAISE WARNING '%', {}; END", literal(message)))
        ))
        .await
    }
}
