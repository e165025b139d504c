use std::path::PathBuf;

use async_trait::async_trait;
use wellhouse_host_api::commands::{NodeSpec, TlsIdentity};
use wellhouse_model::engine::EngineOffer;
use wellhouse_model::logs::{LogEntry, LogKind};
use wellhouse_model::{InstanceId, Result};
use wellhouse_sys::process::Process;

use crate::backups::Backups;
use crate::branching::Branching;
use crate::build::Build;
use crate::home::ServerHome;
use crate::rejoining::Rejoining;
use crate::replication;
use crate::session::AdminSession;
use crate::upgrading::Upgrading;

/// A program and its arguments.
pub type Invocation = (PathBuf, Vec<String>);

#[async_trait]
pub trait Engine: Backups + Branching + Rejoining + Upgrading + Send + Sync {
    fn build(&self) -> &Build;

    /// What the control plane is told of this engine. It may have to wait for [`Self::warm_up`].
    async fn offer(&self) -> anyhow::Result<EngineOffer>;

    /// Does ahead of time what the first server would have to wait for.
    async fn warm_up(&self) -> anyhow::Result<()>;

    /// Readies a data directory on the host's own file system, for the next server to take.
    async fn restock(&self) -> anyhow::Result<()> {
        Ok(())
    }

    /// Makes a new data directory, which appears whole or not at all.
    async fn initialise(&self, home: &ServerHome) -> anyhow::Result<()>;

    /// The files of the server's `conf` directory. They hold numbers, addresses, the catalog's words, plain
    /// names and relative paths, and no free text that a tenant or an operator wrote.
    fn configuration(&self, home: &ServerHome, spec: &NodeSpec) -> Vec<(&'static str, String)>;

    /// Clears away what a server that died has left in the way of the next. One that is a single process leaves nothing.
    async fn clear_up(&self, _home: &ServerHome) -> anyhow::Result<()> {
        Ok(())
    }

    /// The instance's id is in the arguments, so that `ps` shows whose server it is.
    fn invocation(&self, instance: InstanceId) -> Invocation;

    /// A directory that stands in for `/` in the name that the server is started under, so that it looks for its own
    /// files there.
    async fn overlay(&self) -> anyhow::Result<Option<PathBuf>> {
        Ok(None)
    }

    /// Readies the data for the role that it starts in. Returns any arguments that this adds.
    async fn prepare_role(&self, _site: &ServerHome, _spec: &NodeSpec) -> anyhow::Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// Ends a server at once, when its data is no longer wanted.
    async fn abort(&self, server: &Process) -> anyhow::Result<()> {
        server.kill().await
    }

    /// Waits until a server that has been started takes clients, with all its settings. Returns false at once if only a
    /// login can tell.
    async fn await_ready(&self, _home: &ServerHome) -> bool {
        false
    }

    async fn connect(&self, home: &ServerHome) -> Result<Box<dyn AdminSession>>;

    /// Gives a running server what this release puts into a new one. If it has that, this takes one query.
    async fn bring_up_to_date(&self, home: &ServerHome) -> Result<()>;

    /// Logs in as a client would, on each of the server's addresses.
    async fn log_in_over_network(&self, home: &ServerHome, spec: &NodeSpec) -> Result<()>;

    /// What a follower must have applied to hold all that a primary did which has been shut down, if its files say.
    async fn position_at_shutdown(&self, _home: &ServerHome) -> anyhow::Result<Option<u64>> {
        Ok(None)
    }

    /// Whether a follower holds a transaction that its upstream lacks, by the histories that the two have reported.
    fn has_strayed(&self, _history: &str, _upstream: &str) -> Result<bool> {
        Ok(false)
    }

    /// The part of its data directory in which each commit writes a file.
    fn log_directory(&self) -> &'static str {
        "."
    }

    /// Where in its data directory it keeps a slow log. Without one, slow statements are in the error log.
    fn slow_log(&self) -> Option<&'static str>;

    fn parse_log(&self, kind: LogKind, text: &str) -> Vec<LogEntry>;
}

/// An engine's own configuration, and the certificate that it refers to.
pub fn configuration_files(
    engine: &dyn Engine,
    home: &ServerHome,
    spec: &NodeSpec,
    identity: &TlsIdentity,
) -> Vec<(&'static str, String)> {
    let mut files = engine.configuration(home, spec);
    files.push(("server.crt", identity.certificate_pem.clone()));
    files.push(("server.key", identity.key_pem.expose().to_owned()));
    let authority = spec.replication.as_ref().map(|replication| &replication.authority_pem);
    let authority = authority.or(identity.authority_pem.as_ref()).unwrap_or(&identity.certificate_pem);
    files.push((replication::AUTHORITY, authority.clone()));
    files
}
