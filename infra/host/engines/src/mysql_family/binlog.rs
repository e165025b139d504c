use std::time::Duration;

use async_trait::async_trait;
use mysql_async::Row;
use rustix::fs::{OFlags, statvfs};
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::{Context, Error, Result};

use super::config::{BINLOG, RETENTION};
use super::connection::Connection;
use super::dialect::Dialect;
use super::events::{History, cut};
use crate::{AGENT, Bridge, CommitLog, LogFile, LogFiles, ServerHome};
use wellhouse_sys::files;
use wellhouse_sys::sandbox::DATA;

/// Archiving closes small files, which would otherwise be kept by the million.
const MOST_KEPT_FOR_FOLLOWERS: usize = 1000;
const MOST_NAMED: usize = 5;

#[async_trait]
pub(crate) trait BinaryLog: Dialect + Sized {
    /// What the server had committed before the file of that name. `None` if the file has gone.
    async fn history_before(session: &mut Connection<Self>, file: &str) -> Result<Option<Self::History>>;
}

#[async_trait]
impl<D: BinaryLog> CommitLog for Connection<D> {
    async fn log_files(&mut self) -> Result<LogFiles> {
        let file = |row: Row| {
            let (name, bytes): (String, u64) = (row.get_opt(0)?.ok()?, row.get_opt(1)?.ok()?);
            Some(LogFile { number: number(&name)?, path: format!("{DATA}/{name}").into(), name, bytes })
        };
        let mut closed = Vec::from_iter(self.rows("SHOW BINARY LOGS").await?.into_iter().filter_map(file));
        let open = closed.pop().ok_or_else(|| Error::internal("The server has no binary log."))?.number;
        Ok(LogFiles { closed, open })
    }

    /// Followers and change streams share a tenth of the volume.
    async fn keep_log_from(&mut self, number: Option<u64>, spec: &NodeSpec) -> Result<()> {
        let (LogFiles { closed, open }, home) = (self.log_files().await?, self.home.clone());
        let hours = D::CAPABILITIES.parameter(RETENTION)?.value(&spec.parameters, spec.memory_mb);
        let retention = Duration::from_secs(hours.parse::<u64>().or_internal("read a parameter")? * 3600);
        let is_recent = |file: &LogFile| {
            let written = home.open(&file.path, OFlags::RDONLY).and_then(|file| file.metadata()?.modified());
            written.is_ok_and(|time| time.elapsed().unwrap_or_default() < retention)
        };
        let for_followers = spec.replication.as_ref().map_or(0, |_| MOST_KEPT_FOR_FOLLOWERS);
        let (share, mut bytes) = (spec.log_share_mb() << 20, 0);
        let free = statvfs(&home.directory).map_or(0, |space| space.f_bavail * space.f_frsize);
        let kept = closed.iter().rev().enumerate().take_while(|(age, file)| {
            bytes += file.bytes;
            bytes <= share && (*age < for_followers || bytes <= free && is_recent(file))
        });
        let first = kept.map(|(_, file)| file.number).chain(number).fold(open, u64::min);
        if closed.first().is_none_or(|oldest| oldest.number >= first) {
            return Ok(());
        }
        self.execute(format!("PURGE BINARY LOGS TO '{BINLOG}.{first:06}'")).await?;
        // A file is not purged while a client reads it, so a slow one could fill the volume.
        let held = self.log_files().await?.closed.into_iter().filter(|file| file.number < first);
        if held.map(|file| file.bytes).sum::<u64>() > share.min(free) {
            self.end_streams().await
        } else {
            Ok(())
        }
    }

    /// A backup does not need the binary log.
    async fn hold_log(&mut self) -> Result<()> {
        Ok(())
    }

    async fn lock_waits(&mut self) -> Result<Vec<Duration>> {
        let waiting = self.threads().await?.into_iter().filter(|thread| {
            thread.user == AGENT
                && thread.state.starts_with("Waiting for")
                && (thread.state.ends_with("lock") || thread.state.ends_with("flush"))
        });
        Ok(waiting.map(|thread| Duration::from_secs(thread.seconds)).collect())
    }

    /// The engine does not say who holds a lock, so this names what is in use, and who has been busy all the while.
    async fn describe_lock(&mut self, held_for: Duration) -> Result<String> {
        let mut threads = self.threads().await?;
        threads.retain(|thread| thread.seconds >= held_for.as_secs() && thread.command != "Sleep");
        let tables =
            self.tables_in_use().await?.into_iter().map(|(database, table)| format!("{database}.{table}"));
        let tables = Vec::from_iter(tables.take(MOST_NAMED)).join(", ");
        let mut holder =
            if tables.is_empty() { "that a session holds".into() } else { format!("on {tables}") };
        holder += ", as by LOCK TABLES or a long change to a table.";
        if let Some(thread) =
            threads.iter().find(|thread| thread.is_tenants() && !thread.state.starts_with("Waiting for"))
        {
            holder += &format!(
                " The session {} of '{}' has been busy for {} s.",
                thread.id, thread.user, thread.seconds
            );
        }
        Ok(holder)
    }

    async fn commit_mark(&mut self) -> Result<String> {
        Ok(self.committed().await?.to_string())
    }

    async fn close_log_file(&mut self) -> Result<String> {
        let mark = self.commit_mark().await?;
        self.execute("FLUSH LOCAL BINARY LOGS".into()).await.map(|()| mark)
    }

    async fn end_of(&mut self, file: &LogFile) -> Result<String> {
        Ok(self.start_of(file.number + 1).await?.to_string())
    }

    async fn bridge_from(&mut self, home: &ServerHome, end: &str) -> Result<Option<Bridge>> {
        let end: D::History = end.parse()?;
        self.close_log_file().await?;
        for file in self.log_files().await?.closed.into_iter().rev() {
            let start = self.start_of(file.number).await?;
            if !start.is_within(&end) {
                continue;
            }
            let (log, home, archived) = (
                home.open(&file.path, OFlags::RDONLY).or_internal("read a log file")?,
                home.clone(),
                end.clone(),
            );
            let (contents, skipped_to) = files::blocking(move || Ok(cut(&home, log, start, &archived)?))
                .await
                .or_internal("cut a log file")?;
            let bridge =
                Bridge { end: self.end_of(&file).await?, next: file.number + 1, name: file.name, contents };
            return Ok((skipped_to == end).then_some(bridge));
        }
        Ok(None)
    }
}

impl<D: BinaryLog> Connection<D> {
    async fn start_of(&mut self, number: u64) -> Result<D::History> {
        let found = D::history_before(self, &format!("{BINLOG}.{number:06}")).await?;
        found.ok_or_else(|| Error::unavailable("A log file has gone."))
    }
}

/// A name for a log file that no other server's in its series has. `place` is its number there.
pub(crate) fn archived_name(name: &str, place: u64) -> String {
    if number(name) == Some(place) { name.to_owned() } else { format!("{BINLOG}.{place:06}.{name}") }
}

fn number(name: &str) -> Option<u64> {
    name.strip_prefix(BINLOG)?.strip_prefix('.')?.parse().ok()
}
