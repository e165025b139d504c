use std::process::Stdio;

use async_trait::async_trait;
use wellhouse_model::contents::ROOT;
use wellhouse_model::parameters::Values;

use super::limits::RecoveryLimits;
use super::{Postgresql, config, session};
use crate::ArchivedLogs;
use crate::scratch_server::ScratchServer;
use crate::{AGENT, Backups, Engine, Invocation, ServerHome, words};
use wellhouse_sys::sandbox::{Confined, DATA, TMP};
use wellhouse_sys::tool::Running;

#[async_trait]
impl Backups for Postgresql {
    fn stream_format(&self) -> &'static str {
        "tar"
    }

    /// `pg_basebackup` checks each page's checksum as it goes.
    fn dump(&self, home: &ServerHome) -> anyhow::Result<Confined> {
        self.client(
            home,
            "pg_basebackup",
            "--pgdata=- --format=tar --wal-method=fetch --checkpoint=fast --no-manifest",
        )
    }

    async fn recover(&self, home: &ServerHome, logs: Option<&dyn ArchivedLogs>) -> anyhow::Result<()> {
        self.replay(home, logs).await
    }

    async fn adopt(&self, home: &ServerHome, _: &Values) -> anyhow::Result<()> {
        let limits = self.raised_limits(home, RecoveryLimits::BUILT_IN).await?.join(" ");
        self.run_alone(home.place(), DATA, &limits, &config::adoption(&home.passwords)).await
    }

    async fn check(&self, home: &ServerHome) -> anyhow::Result<()> {
        let server = self.start_scratch(home, "scram-sha-256").await?;
        let check = async {
            Running::to_end(
                "pg_amcheck",
                self.client(home, "pg_amcheck", "--all --install-missing")?,
                Stdio::null(),
            )
            .await
        };
        server.stop_after(check.await).await
    }
}

impl Postgresql {
    /// The service logs in to it by that `method`.
    pub(super) async fn start_scratch(
        &self,
        home: &ServerHome,
        method: &str,
    ) -> anyhow::Result<ScratchServer> {
        ScratchServer::start(self, home, self.scratch_invocation(home, method).await?).await
    }

    /// One in which root can do what it can in its own server.
    pub(super) async fn start_scratch_for_root(&self, home: &ServerHome) -> anyhow::Result<ScratchServer> {
        let mut invocation = self.scratch_invocation(home, "scram-sha-256").await?;
        invocation
            .1
            .extend(self.build.engine.is_at_least(16).then(|| "--createrole-self-grant=set,inherit".into()));
        ScratchServer::start_under(self, home, invocation, self.overlay().await?).await
    }

    async fn scratch_invocation(&self, home: &ServerHome, method: &str) -> anyhow::Result<Invocation> {
        let rules = format!("local all \"{AGENT}\" {method}\nlocal all {ROOT} scram-sha-256\n");
        home.sandbox.configure(&home.directory, &[("pg_hba.conf", rules)])?;
        let limits = self.raised_limits(home, RecoveryLimits::BUILT_IN).await?.join(" ");
        let options = format!(
            "-D . --hba-file=../conf/pg_hba.conf --listen-addresses= --unix-socket-directories=../run --fsync=off \
            --dynamic-shared-memory-type=mmap --autovacuum=off {limits}"
        );
        Ok((self.build.server.clone(), words(&options)))
    }

    /// A tool that logs in to the server in `home` as the service.
    fn client(&self, home: &ServerHome, name: &str, options: &str) -> anyhow::Result<Confined> {
        let arguments = format!(
            "--host=/proc/self/cwd/../run --port={} --username={AGENT} --no-password {options}",
            session::port(home)?
        );
        let tool = home.tool(self.build.server.with_file_name(name), words(&arguments), &[TMP], &[])?;
        Ok(tool
            .env("PGPASSWORD", home.passwords.agent.expose())
            .env("PGOPTIONS", &session::own_settings(&self.build.engine)))
    }
}
