//! What MySQL and MariaDB have in common: the protocol, most SQL, and the binary log.
//!
//! Each of the two is a [`Dialect`](dialect::Dialect). Where a job here needs more of it, that job's module says what.

pub(crate) mod accounts;
pub(crate) mod binlog;
pub(crate) mod branching;
pub(crate) mod client;
pub(crate) mod config;
pub(crate) mod connection;
mod decoded;
mod definers;
pub(crate) mod dialect;
pub(crate) mod events;
mod grants;
pub(crate) mod logs;
mod notes;
mod readings;
pub(crate) mod recovery;
mod replay;
pub(crate) mod replication;
mod room;
mod scheduled_events;
mod session;
pub(crate) mod setup;
pub(crate) mod sql;
pub(crate) mod tables;
mod time_zones;
mod workload;

use std::path::Path;

use wellhouse_model::engine::EngineOffer;

use crate::build::Build;

/// `collations` is a file that [`sql::WRITE_COLLATIONS`] has written.
pub(crate) fn offer(build: &Build, port: u16, collations: &Path) -> anyhow::Result<EngineOffer> {
    let mut collations = sql::read_collations(&std::fs::read_to_string(collations)?)?;
    let unicode_collations = collations.remove("").unwrap_or_default();
    Ok(EngineOffer { collations, unicode_collations, ..build.bare_offer(port) })
}
