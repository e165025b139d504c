use std::io::Read;
use std::process::Stdio;

use anyhow::{Context, ensure};
use async_trait::async_trait;
use rustix::fs::OFlags;
use wellhouse_model::backup::TableCopy;
use wellhouse_model::{JobId, Time};

use super::config::{BINLOG, SOCKET, service_accounts};
use super::session::Connection;
use super::{Mariadb, binlog, events, sql};
use crate::engines::backups::ScratchServer;
use crate::engines::{AGENT, Backups, Site, words};
use crate::files;
use crate::sandbox::{Confined, DATA, TMP};
use crate::tool::{self, Running};

/// So that their names fit on a command line.
const LOGS_AT_ONCE: usize = 500;

#[async_trait]
impl Backups for Mariadb {
    fn stream_format(&self) -> &'static str {
        "xb"
    }

    fn dump(&self, site: &Site) -> anyhow::Result<Confined> {
        client(
            site,
            "mariadb-backup",
            "--backup --stream=xbstream --target-dir=. --tmpdir=. --innodb-use-native-aio=0",
            &[DATA],
        )
    }

    fn unpack(&self, site: &Site) -> anyhow::Result<Confined> {
        site.tool(tool::require("mbstream")?, words("--extract"), &[DATA], &[])
    }

    fn replay_directory(&self) -> &'static str {
        TMP
    }

    async fn recover(&self, site: &Site, logs: &[String], stop_at: Option<Time>) -> anyhow::Result<()> {
        let prepare =
            words("--no-defaults --prepare --target-dir=. --tmpdir=../tmp --innodb-use-native-aio=0");
        Running::to_end(
            "mariadb-backup",
            site.tool(tool::require("mariadb-backup")?, prepare, &[DATA, TMP], &[])?,
            Stdio::null(),
        )
        .await?;
        if logs.is_empty() {
            return Ok(());
        }
        let server = self.start_scratch(site, "").await?;
        server.stop_after(replay(site, logs, stop_at).await).await
    }

    /// Its own log then begins where the copy ends.
    async fn prepare_copy(&self, site: &Site) -> anyhow::Result<()> {
        self.recover(site, &[], None).await?;
        let gtid = end_of_backup(site).context("The copy does not say where in the log it ends")?;
        let server = self.start_scratch(site, &format!("--log-bin={BINLOG}")).await?;
        let note = async {
            Ok(Connection::open(site)
                .await?
                .execute(format!("SET GLOBAL gtid_binlog_state = '{gtid}'"))
                .await?)
        };
        server.stop_after(note.await).await
    }

    fn archived_name(&self, name: &str, place: u64) -> String {
        if binlog::number(name) == Some(place) {
            name.to_owned()
        } else {
            format!("{BINLOG}.{place:06}.{name}")
        }
    }

    /// The server sets them at each start.
    async fn adopt(&self, _: &Site) -> anyhow::Result<()> {
        Ok(())
    }

    async fn check(&self, site: &Site) -> anyhow::Result<()> {
        let server = self.start_scratch(site, "").await?;
        server.stop_after(check_tables(site).await).await
    }

    async fn copy_tables(
        &self,
        from: &Site,
        to: &Site,
        tables: &[TableCopy],
        job: JobId,
    ) -> anyhow::Result<()> {
        let server = self.start_scratch(from, "").await?;
        server.stop_after(super::tables::copy(from, to, tables, job).await).await
    }
}

impl Mariadb {
    async fn start_scratch(&self, site: &Site, more_options: &str) -> anyhow::Result<ScratchServer> {
        site.sandbox.configure(&site.directory, &[("accounts.sql", service_accounts(&site.passwords))])?;
        // Whoever keeps the data flushes it afterwards. It must accept whatever a server of any parameters has.
        let options = format!(
            "--no-defaults --datadir=./ --tmpdir=../tmp --socket=../run/{SOCKET} --pid-file=../run/scratch.pid --skip-networking \
            --init-file=../conf/accounts.sql --skip-name-resolve --skip-symbolic-links --secure-file-priv=../tmp \
            --automatic-sp-privileges=OFF --innodb-use-native-aio=0 --innodb-flush-log-at-trx-commit=2 --max-allowed-packet=1G \
            --innodb-strict-mode=OFF --max-heap-table-size=1G {more_options}"
        );
        ScratchServer::start(self, site, (self.server.clone(), words(&options))).await
    }
}

/// A tool that logs in to the site's server as the service.
pub(super) fn client(site: &Site, name: &str, options: &str, readable: &[&str]) -> anyhow::Result<Confined> {
    let arguments = words(&format!("--no-defaults --socket=../run/{SOCKET} --user={AGENT} {options}"));
    Ok(site
        .tool(tool::require(name)?, arguments, &[TMP], readable)?
        .env("MYSQL_PWD", site.passwords.agent.expose()))
}

/// The log has whole seconds, and this stops before the one that `stop_at` is in.
async fn replay(site: &Site, logs: &[String], stop_at: Option<Time>) -> anyhow::Result<()> {
    let (own, mut logs) = (site.clone(), logs.to_vec());
    let logs = files::blocking(move || {
        drop_what_the_backup_holds(&own, &logs)?;
        stop_at.map_or(Ok(()), |time| drop_from(&own, &mut logs, time)).map(|()| logs)
    })
    .await?;
    // A backup has none of their rows, so a change to one must not stop the replay.
    let mut session = Connection::open(site).await?;
    let in_memory = "SELECT 1 FROM information_schema.TABLES WHERE ENGINE = 'MEMORY' AND TABLE_TYPE = 'BASE TABLE' LIMIT 1";
    if !session.rows::<u8>(in_memory).await?.is_empty() {
        session.execute("SET GLOBAL slave_exec_mode = IDEMPOTENT".into()).await?;
    }
    for logs in logs.chunks(LOGS_AT_ONCE) {
        let arguments = words(&format!("--no-defaults {}", logs.join(" ")));
        let events = site.tool(tool::require("mariadb-binlog")?, arguments, &[TMP], &[])?.env("TMPDIR", ".");
        tool::pipe(
            ("mariadb-binlog", events),
            ("The replay", client(site, "mariadb", "--binary-mode --comments --max-allowed-packet=1G", &[])?),
        )
        .await?;
    }
    Ok(())
}

/// By GTID, since the files may be a later primary's, whose numbers and positions are its own.
fn drop_what_the_backup_holds(site: &Site, logs: &[String]) -> anyhow::Result<()> {
    let last =
        binlog::sequence(&end_of_backup(site).context("The backup does not say where in the log it ends")?);
    for path in logs.iter().map(|name| format!("{TMP}/{name}")) {
        let mut cut = events::cut(site, site.open(&path, OFlags::RDONLY)?, last)
            .context("A log file could not be read")?;
        std::io::copy(&mut cut.rest, &mut site.create(&path)?)?;
        if cut.has_later {
            break;
        }
    }
    Ok(())
}

fn drop_from(site: &Site, logs: &mut Vec<String>, time: Time) -> anyhow::Result<()> {
    for (index, name) in logs.iter().enumerate() {
        let log = site.open(format!("{TMP}/{name}"), OFlags::RDWR)?;
        if let Some(offset) = events::offset_of(log.try_clone()?, time.timestamp())? {
            logs.truncate(index + 1);
            return Ok(log.set_len(offset)?);
        }
    }
    Ok(())
}

/// Its last GTID, which is empty if its server had committed nothing.
fn end_of_backup(site: &Site) -> Option<String> {
    let open = |tool| site.open(format!("{DATA}/{tool}_binlog_info"), OFlags::RDONLY).ok();
    let mut text = String::new();
    open("mariadb_backup").or_else(|| open("xtrabackup"))?.take(4096).read_to_string(&mut text).ok()?;
    // After a file's name, and a position in it.
    let mut fields = text.split_whitespace();
    let gtid = fields.nth(1).and(fields.next().or(Some("")))?;
    gtid.chars().all(|c| c.is_ascii_digit() || c == '-').then(|| gtid.to_owned())
}

async fn check_tables(site: &Site) -> anyhow::Result<()> {
    let mut session = Connection::open(site).await?;
    // The other storage engines hold no data of their own, or refer to tables that may be gone.
    let query = "SELECT TABLE_SCHEMA, TABLE_NAME FROM information_schema.TABLES WHERE TABLE_SCHEMA <> 'information_schema' \
        AND TABLE_TYPE <> 'VIEW' AND IFNULL(ENGINE, 'InnoDB') IN ('InnoDB', 'Aria', 'MyISAM')";
    for (database, table) in session.rows::<(String, String)>(query).await? {
        let statement = format!("CHECK TABLE {}", sql::table(&database, &table));
        for (name, _, kind, message) in session.rows::<(String, String, String, String)>(&statement).await? {
            ensure!(!kind.eq_ignore_ascii_case("error"), "The table {name} is damaged: {message}");
        }
    }
    Ok(())
}
