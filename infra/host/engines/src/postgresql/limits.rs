//! Five settings size a server's shared memory, and its data may need more of them than its parameters give. It is
//! then started with more, so that data opens under any parameters.

use std::io::Read;

use anyhow::Context;
use rustix::fs::OFlags;
use wellhouse_model::engine::postgresql::CAPABILITIES;
use wellhouse_model::parameters::Values;

use super::Postgresql;
use crate::{ServerHome, words};
use wellhouse_sys::files;
use wellhouse_sys::sandbox::DATA;
use wellhouse_sys::tool::Running;

pub(super) const STANDBY_SIGNAL: &str = "data/standby.signal";
const PREPARED_TRANSACTIONS: &str = "data/pg_twophase";
/// The arguments of the last start.
const LAST_START: &str = "data/postmaster.opts";
const SETTINGS: [&str; 5] = [
    "max_connections",
    "max_prepared_transactions",
    "max_locks_per_transaction",
    "max_wal_senders",
    "max_worker_processes",
];
const LABELS: [&str; 5] = [
    "max_connections setting",
    "max_prepared_xacts setting",
    "max_locks_per_xact setting",
    "max_wal_senders setting",
    "max_worker_processes setting",
];
/// What a lock takes in a prepared transaction's file.
const LOCK_BYTES: u64 = 32;
const MOST_PREPARED: u64 = 5000;

/// The values of [`SETTINGS`], in that order.
#[derive(Clone, Copy)]
pub(super) struct RecoveryLimits([u64; 5]);

impl RecoveryLimits {
    /// The engine's own, which a server with no configuration has.
    pub(super) const BUILT_IN: Self = Self([100, 0, 64, 10, 8]);

    pub(super) fn of(parameters: &Values, memory_mb: u64) -> anyhow::Result<Self> {
        Self::read(SETTINGS, |name| Ok(CAPABILITIES.parameter(name)?.value(parameters, memory_mb)))
    }

    fn read(names: [&str; 5], value: impl Fn(&str) -> anyhow::Result<String>) -> anyhow::Result<Self> {
        let mut limits = Self::BUILT_IN;
        for (limit, name) in limits.0.iter_mut().zip(names) {
            *limit = value(name)?.parse()?;
        }
        Ok(limits)
    }

    /// These limits, with room for that many prepared transactions, which hold that many locks among them.
    fn holding(self, prepared: u64, locks: u64) -> Self {
        let Self([connections, own_prepared, locks_each, senders, workers]) = self;
        let prepared = own_prepared.max(prepared);
        Self([connections, prepared, locks_each + locks.div_ceil(connections + prepared), senders, workers])
    }

    fn at_least(self, other: Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index].max(other.0[index])))
    }

    fn arguments_beyond(self, own: Self) -> Vec<String> {
        let values = SETTINGS.into_iter().zip(self.0).zip(own.0);
        values
            .filter(|((_, value), own)| value != own)
            .map(|((name, value), _)| format!("--{name}={value}"))
            .collect()
    }
}

/// What `pg_controldata` says.
pub(super) struct ControlData(String);

impl ControlData {
    pub(super) fn field(&self, label: &str) -> anyhow::Result<&str> {
        let value = self.0.lines().find_map(|line| line.strip_prefix(label)?.strip_prefix(':'));
        value.map(str::trim).with_context(|| format!("The control file lacks its {label}"))
    }

    /// The server's arguments in a recovery, whose log may raise the number of prepared transactions to any allowed.
    pub(super) fn arguments_for_recovery(&self) -> anyhow::Result<Vec<String>> {
        let RecoveryLimits([connections, prepared, locks_each, ..]) = self.limits()?;
        let mut least = RecoveryLimits::BUILT_IN;
        least.0[2] = 10;
        Ok(least
            .holding(MOST_PREPARED, locks_each * (connections + prepared))
            .arguments_beyond(RecoveryLimits::BUILT_IN))
    }

    /// The limits of the server that wrote the log.
    fn limits(&self) -> anyhow::Result<RecoveryLimits> {
        RecoveryLimits::read(LABELS, |label| self.field(label).map(str::to_owned))
    }
}

impl Postgresql {
    /// The arguments that a server needs besides its `own` limits.
    pub(super) async fn raised_limits(
        &self,
        home: &ServerHome,
        own: RecoveryLimits,
    ) -> anyhow::Result<Vec<String>> {
        let (count, bytes) = prepared_transactions(home)?;
        let mut needed = own.holding(count, bytes / LOCK_BYTES);
        // A follower needs as much as its primary has. After a crash, prepared transactions may be in the log only.
        let follows = home.directory.join(STANDBY_SIGNAL).try_exists()?;
        if follows || was_raised(home)? {
            let control = self.control(home).await?;
            if follows || control.field("Database cluster state")? != "shut down" {
                needed = needed.at_least(control.limits()?);
            }
        }
        Ok(needed.arguments_beyond(own))
    }

    pub(super) async fn control(&self, home: &ServerHome) -> anyhow::Result<ControlData> {
        let tool = home.tool(self.build.server.with_file_name("pg_controldata"), words("."), &[DATA], &[])?;
        let (mut tool, output) = Running::source("pg_controldata", tool)?;
        let report = files::blocking(move || Ok(std::io::read_to_string(output.take(64 << 10))?));
        let (report, ended) = tokio::join!(report, tool.end());
        ended.and(report).map(ControlData)
    }
}

/// How many have files, and how large those are together.
fn prepared_transactions(home: &ServerHome) -> anyhow::Result<(u64, u64)> {
    let (mut count, mut bytes) = (0, 0);
    for file in files::unless_missing(std::fs::read_dir(home.directory.join(PREPARED_TRANSACTIONS)))?
        .into_iter()
        .flatten()
    {
        (count, bytes) = (count + 1, bytes + file?.metadata()?.len());
    }
    Ok((count, bytes))
}

fn was_raised(home: &ServerHome) -> anyhow::Result<bool> {
    let Some(file) = files::unless_missing(home.open(LAST_START, OFlags::RDONLY))? else { return Ok(false) };
    let arguments = std::io::read_to_string(file.take(64 << 10))?;
    Ok(SETTINGS.iter().any(|name| arguments.contains(name)))
}
