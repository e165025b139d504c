//! A backup is a clone, packed with `tar`. The clone plug-in can only write a directory, so that goes to the spool.
//!
//! A clone has the server's rows and GTIDs, and neither its UUID nor its keys. Its first start recovers it.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use async_trait::async_trait;
use wellhouse_model::backup::TableCopy;
use wellhouse_model::parameters::Values;
use wellhouse_model::{ErrorKind, JobId};
use wellhouse_sys::sandbox::{Confined, DATA, SPOOL};
use wellhouse_sys::tool;

use super::Mysql;
use super::config::{FIXED, NO_KEYS, service_accounts};
use super::dialect::literal;
use crate::mysql_family::config::{ANY_STATEMENT, scratch_options};
use crate::mysql_family::connection::Connection;
use crate::mysql_family::{binlog, recovery, tables};
use crate::scratch_server::ScratchServer;
use crate::{ArchivedLogs, Backups, ServerHome, words};

#[async_trait]
impl Backups for Mysql {
    fn stream_format(&self) -> &'static str {
        "tar"
    }

    fn needs_spool(&self) -> bool {
        true
    }

    async fn fill_spool(&self, home: &ServerHome, name: &str) -> anyhow::Result<()> {
        let mut session = Connection::<Self>::open(home).await?;
        session.stay().await?;
        // The path must be absolute, and the server may see another one than the agent does.
        let data = session.rows::<String>("SELECT @@datadir").await?.concat();
        let beside = Path::new(&data).ancestors().nth(2).context("The server has no spool")?;
        let target = literal(&beside.join(SPOOL).join(name).join(DATA).to_string_lossy());
        loop {
            match session.execute(format!("CLONE LOCAL DATA DIRECTORY = {target}")).await {
                // The caller bounds this wait.
                Err(error) if error.kind == ErrorKind::Contended => {
                    tokio::time::sleep(Duration::from_millis(250)).await
                }
                outcome => return Ok(outcome?),
            }
        }
    }

    fn dump(&self, spool: &ServerHome) -> anyhow::Result<Confined> {
        spool.tool(
            tool::require("tar")?,
            words("--create --file=- --numeric-owner --record-size=256K ."),
            &[DATA],
            &[],
        )
    }

    async fn recover(&self, home: &ServerHome, logs: Option<&dyn ArchivedLogs>) -> anyhow::Result<()> {
        let Some(logs) = logs else { return Ok(()) };
        let server = self.start_scratch(home).await?;
        let replay = async {
            let committed = async || Connection::<Self>::open(home).await?.committed().await;
            recovery::replay(self, home, logs, committed().await?).await?;
            ensure!(!committed().await?.has_gap(), "The logs lack transactions that come after the backup");
            Ok(())
        };
        server.stop_after(replay.await).await
    }

    fn archived_name(&self, name: &str, place: u64) -> String {
        binlog::archived_name(name, place)
    }

    /// The server sets its passwords at each start.
    async fn adopt(&self, _: &ServerHome, _: &Values) -> anyhow::Result<()> {
        Ok(())
    }

    async fn check(&self, home: &ServerHome) -> anyhow::Result<()> {
        let server = self.start_scratch(home).await?;
        server.stop_after(recovery::check_tables::<Self>(home).await).await
    }

    async fn copy_tables(
        &self,
        from: &ServerHome,
        to: &ServerHome,
        tables: &[TableCopy],
        job: JobId,
    ) -> anyhow::Result<()> {
        let server = self.start_scratch(from).await?;
        server.stop_after(tables::copy(self, from, to, tables, job).await).await
    }

    async fn clear_up_after_copy(&self, home: &ServerHome, job: JobId) -> anyhow::Result<()> {
        tables::drop_carrier::<Self>(home, job).await
    }
}

impl Mysql {
    pub(super) async fn start_scratch(&self, home: &ServerHome) -> anyhow::Result<ScratchServer> {
        self.start_scratch_with(home, "--skip-log-bin").await
    }

    pub(super) async fn start_scratch_with(
        &self,
        home: &ServerHome,
        log_options: &str,
    ) -> anyhow::Result<ScratchServer> {
        home.sandbox.configure(&home.directory, &[("accounts.sql", service_accounts(&home.passwords))])?;
        let options = format!(
            "{} {ANY_STATEMENT} {NO_KEYS} --{} {log_options} --event-scheduler=OFF \
            --performance-schema=OFF --character-set-server=utf8mb4",
            scratch_options(home),
            FIXED.join(" --")
        );
        ScratchServer::start(self, home, (self.build.server.clone(), words(&options))).await
    }
}
