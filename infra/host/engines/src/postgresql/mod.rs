//! PostgreSQL.

mod accounts;
mod backups;
mod branching;
mod config;
mod database_extensions;
pub(super) mod extensions;
mod groups;
mod limits;
mod locales;
mod logs;
mod notes;
mod own_databases;
mod records;
mod recovery;
mod replication;
mod rewind;
mod schemas;
mod session;
mod setup;
mod slots;
mod sparse;
mod sql;
mod template;
mod upgrade;
mod wal;
mod workload;

use std::collections::BTreeSet;
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use rustix::fs::OFlags;
use tokio::sync::Mutex;
use tokio::sync::watch::Sender;
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::engine::{EngineOffer, Origin};
use wellhouse_model::logs::{LogEntry, LogKind};
use wellhouse_model::{InstanceId, Result};
use wellhouse_sys::files::{self, unless_missing};
use wellhouse_sys::flush::commit;
use wellhouse_sys::process::Process;
use wellhouse_sys::sandbox::{DRAFT, Sandbox};
use wellhouse_sys::tool;

use self::extensions::{Layout, overlay};
use self::limits::RecoveryLimits;
use crate::build::Build;
use crate::template::{OVERLAYS, Template};
use crate::{AdminSession, Engine, Invocation, ServerHome};

pub(super) const SERVER: &str = "postgres";
/// Debian's packages keep each release below this directory, and none on the PATH.
const RELEASES: &str = "/usr/lib/postgresql";
/// PostgreSQL's own RPM packages keep each in `/usr`, under this and its series.
const RPM_PREFIX: &str = "pgsql-";
/// The first that has every tool and setting that is used here.
const OLDEST: u32 = 14;
/// These need no locale that a host could lack.
const OTHER_ENCODINGS: [&str; 9] =
    ["euc_cn", "euc_jp", "euc_kr", "latin1", "latin2", "latin9", "sql_ascii", "win1251", "win1252"];

pub(super) struct Postgresql {
    build: Build,
    port: u16,
    template: Template,
    /// A cluster as `pg_upgrade` needs it, with none of the service's roles. It is built when it is first needed.
    blank_template: Template,
    /// For the templates alone.
    sandbox: Sandbox,
    layout: Layout,
    /// The system's, as they were when last listed.
    locales: Sender<BTreeSet<String>>,
    /// Its directory, which one task changes at a time.
    overlay: Mutex<PathBuf>,
}

impl Postgresql {
    pub(super) async fn open(build: Build, port: u16, host: &Path, sandbox: Sandbox) -> anyhow::Result<Self> {
        let (layout, locales) = tokio::try_join!(Layout::of(&build), locales::installed())?;
        let template = Template::of(&build, host, &setup::mark(&locales));
        let overlay = Mutex::new(host.join(OVERLAYS).join(build.engine.file_name()));
        let blank_template = template.variant("blank");
        Ok(Self {
            build,
            port,
            template,
            blank_template,
            sandbox,
            layout,
            locales: Sender::new(locales),
            overlay,
        })
    }

    async fn session(&self, home: &ServerHome) -> Result<session::Connection> {
        session::Connection::open(home, session::own_settings(&self.build.engine), "postgres").await
    }
}

/// Some of them may not exist.
pub(super) fn system_servers() -> anyhow::Result<Vec<PathBuf>> {
    let debs =
        files::ids_in::<u32>(Path::new(RELEASES))?.into_iter().map(|series| format!("{RELEASES}/{series}"));
    let rpms =
        files::ids_in::<String>(Path::new("/usr"))?.into_iter().filter(|name| name.starts_with(RPM_PREFIX));
    let prefixes = debs.chain(rpms.map(|name| format!("/usr/{name}")));
    Ok(prefixes.map(|prefix| Path::new(&prefix).join("bin").join(SERVER)).chain(tool::find(SERVER)).collect())
}

/// The series and the full version in what `postgres --version` prints, if that is a release that can be run.
pub(super) fn read_banner(banner: &str) -> Option<(String, String)> {
    let version = banner.split_whitespace().nth(2)?;
    let series: u32 = version.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()?;
    (series >= OLDEST).then(|| (series.to_string(), version.to_owned()))
}

#[async_trait]
impl Engine for Postgresql {
    fn build(&self) -> &Build {
        &self.build
    }

    async fn offer(&self) -> anyhow::Result<EngineOffer> {
        let others = OTHER_ENCODINGS.map(|encoding| (encoding.to_owned(), vec!["c".to_owned()]));
        // An extension or a locale can be installed under running servers.
        self.overlay().await?;
        let locales = locales::installed().await?;
        self.locales.send_replace(locales.clone());
        Ok(EngineOffer {
            locales,
            collations: others
                .into_iter()
                .chain([("utf8".into(), vec!["c.utf-8".into(), "c".into()])])
                .collect(),
            extensions: Some(extensions::offered_by(&self.build).await?),
            ..self.build.bare_offer(self.port)
        })
    }

    async fn warm_up(&self) -> anyhow::Result<()> {
        self.template.ensure(|work| self.build_template(work)).await
    }

    /// To copy and flush its thousand files is half of a create.
    async fn restock(&self) -> anyhow::Result<()> {
        self.template.restock(self.sandbox.owner()).await
    }

    async fn initialise(&self, home: &ServerHome) -> anyhow::Result<()> {
        self.warm_up().await?;
        let (draft, passwords) = (home.directory.join(DRAFT), config::service_passwords(&home.passwords));
        if self.template.take_stock(&draft)? {
            self.run_alone(home.place(), DRAFT, "--fsync=on", &passwords).await?;
            return files::rename(&draft, &home.data());
        }
        self.template.copy_to_draft(home).await?;
        self.run_alone(home.place(), DRAFT, "--fsync=off", &passwords).await?;
        commit(&draft, &home.data()).await
    }

    fn configuration(&self, _: &ServerHome, spec: &NodeSpec) -> Vec<(&'static str, String)> {
        vec![
            ("postgresql.conf", config::settings(spec, &self.layout)),
            (config::PASSWORD_FILE, config::password_file(spec)),
            ("pg_hba.conf", config::access_rules(spec)),
            ("pg_ident.conf", String::new()),
        ]
    }

    /// A busy backend outlives a killed server, and keeps the next from starting. So does the old pid
    /// file, if another server has that id after a reboot.
    async fn clear_up(&self, home: &ServerHome) -> anyhow::Result<()> {
        for backend in Process::running_in(&self.build.server, &home.data())? {
            backend.kill().await?;
        }
        Ok(unless_missing(fs::remove_file(home.data().join("postmaster.pid"))).map(drop)?)
    }

    fn invocation(&self, instance: InstanceId) -> Invocation {
        // In the file itself, relative paths would look like a change at each reload.
        let arguments = format!(
            "-D . --config-file=../conf/postgresql.conf --hba-file=../conf/pg_hba.conf \
            --ident-file=../conf/pg_ident.conf --cluster-name={instance}"
        );
        (self.build.server.clone(), super::words(&arguments))
    }

    async fn overlay(&self) -> anyhow::Result<Option<PathBuf>> {
        if self.build.origin == Origin::Installed {
            return Ok(None);
        }
        let turn = self.overlay.lock().await;
        let (root, server, layout) = (turn.clone(), self.build.server.clone(), self.layout.clone());
        files::blocking(move || Ok(overlay::refresh(&root, &server, &layout)?.then_some(root))).await
    }

    /// A server that is to be promoted still starts as a follower.
    async fn prepare_role(&self, home: &ServerHome, spec: &NodeSpec) -> anyhow::Result<Vec<String>> {
        if spec.upstream().is_some() {
            home.create(limits::STANDBY_SIGNAL)?;
        }
        self.raised_limits(home, RecoveryLimits::of(&spec.parameters, spec.memory_mb)?).await
    }

    /// Only the server itself can end its backends and free their shared memory.
    async fn abort(&self, server: &Process) -> anyhow::Result<()> {
        server.quit().await
    }

    /// The last line of its pid file has its state, for `pg_ctl` to wait on.
    async fn await_ready(&self, home: &ServerHome) -> bool {
        let read = || std::io::read_to_string(home.open("data/postmaster.pid", OFlags::RDONLY)?.take(4096));
        let started = Instant::now();
        while !read().is_ok_and(|text| text.trim_end().ends_with("\nready")) {
            tokio::time::sleep(
                (started.elapsed() / 100).clamp(Duration::from_millis(1), Duration::from_secs(1)),
            )
            .await;
        }
        true
    }

    async fn connect(&self, home: &ServerHome) -> Result<Box<dyn AdminSession>> {
        Ok(Box::new(self.session(home).await?))
    }

    async fn bring_up_to_date(&self, home: &ServerHome) -> Result<()> {
        let locales = self.locales.borrow().clone();
        setup::bring_up_to_date(&self.session(home).await?, &locales).await
    }

    async fn log_in_over_network(&self, home: &ServerHome, spec: &NodeSpec) -> Result<()> {
        session::log_in_over_network(spec, &home.passwords).await
    }

    /// The checkpoint of a clean shutdown is the log's last record.
    async fn position_at_shutdown(&self, home: &ServerHome) -> anyhow::Result<Option<u64>> {
        let control = self.control(home).await?;
        let (high, low) = control.field("Latest checkpoint location")?.split_once('/').unwrap_or_default();
        let checkpoint = u64::from_str_radix(high, 16)? << 32 | u64::from_str_radix(low, 16)?;
        Ok((control.field("Database cluster state")? == "shut down").then_some(checkpoint + 1))
    }

    fn log_directory(&self) -> &'static str {
        "pg_wal"
    }

    /// Slow statements go to its one log.
    fn slow_log(&self) -> Option<&'static str> {
        None
    }

    fn parse_log(&self, kind: LogKind, text: &str) -> Vec<LogEntry> {
        logs::entries(kind, text)
    }
}
