use std::process::Stdio;

use async_trait::async_trait;
use wellhouse_model::Time;

use super::{Postgresql, config, session, wal};
use crate::engines::backups::ScratchServer;
use crate::engines::{AGENT, Backups, Site, words};
use crate::sandbox::{Confined, DATA, TMP};
use crate::tool::{self, Running};

/// With less, data that holds prepared transactions would not open. The locks are for each of those, and shared.
const ANY_DATA: &str =
    "--max-prepared-transactions=5000 --max-locks-per-transaction=10 --max-pred-locks-per-transaction=10";

#[async_trait]
impl Backups for Postgresql {
    fn stream_format(&self) -> &'static str {
        "tar"
    }

    /// It checks each page's checksum as it goes.
    fn dump(&self, site: &Site) -> anyhow::Result<Confined> {
        self.client(
            site,
            "pg_basebackup",
            "--pgdata=- --format=tar --wal-method=fetch --checkpoint=fast --no-manifest",
        )
    }

    fn unpack(&self, site: &Site) -> anyhow::Result<Confined> {
        site.tool(
            tool::require("tar")?,
            words("--extract --file=- --no-same-owner --record-size=256K --read-full-records"),
            &[DATA],
            &[],
        )
    }

    fn replay_directory(&self) -> &'static str {
        wal::DIRECTORY
    }

    async fn recover(&self, site: &Site, logs: &[String], stop_at: Option<Time>) -> anyhow::Result<()> {
        let mut options = format!("--fsync=off --hot-standby=off --shared-buffers=64MB {ANY_DATA}");
        if !logs.is_empty() {
            site.create(format!("{DATA}/recovery.signal"))?;
            // When the command fails, the server takes the file that lies in its own directory.
            options += " --restore-command=false --recovery-target-action=promote";
            options += &format!(" --recovery-target-timeline={}", wal::timeline(logs));
            options.extend(
                stop_at.map(|time| {
                    format!(" --recovery-target-time={}", time.format("%Y-%m-%dT%H:%M:%S%.3f+00"))
                }),
            );
        }
        self.run_alone(site.place(), DATA, &options, "").await
    }

    async fn adopt(&self, site: &Site) -> anyhow::Result<()> {
        self.run_alone(site.place(), DATA, ANY_DATA, &config::service_passwords(&site.passwords)).await
    }

    async fn check(&self, site: &Site) -> anyhow::Result<()> {
        self.adopt(site).await?;
        site.sandbox.configure(
            &site.directory,
            &[("pg_hba.conf", format!("local all \"{AGENT}\" scram-sha-256\n"))],
        )?;
        let options = format!(
            "-D . --hba-file=../conf/pg_hba.conf --listen-addresses= --unix-socket-directories=../run --fsync=off \
            --dynamic-shared-memory-type=mmap --autovacuum=off {ANY_DATA}"
        );
        let server =
            ScratchServer::start(self, site, (self.programs.join("postgres"), words(&options))).await?;
        let check = async {
            Running::to_end(
                "pg_amcheck",
                self.client(site, "pg_amcheck", "--all --install-missing")?,
                Stdio::null(),
            )
            .await
        };
        server.stop_after(check.await).await
    }
}

impl Postgresql {
    /// A tool that logs in to the site's server as the service.
    fn client(&self, site: &Site, name: &str, options: &str) -> anyhow::Result<Confined> {
        let arguments = format!(
            "--host=/proc/self/cwd/../run --port={} --username={AGENT} --no-password {options}",
            session::port(site)?
        );
        let tool = site.tool(self.programs.join(name), words(&arguments), &[TMP], &[])?;
        Ok(tool.env("PGPASSWORD", site.passwords.agent.expose()).env("PGOPTIONS", session::OWN_SETTINGS))
    }
}
