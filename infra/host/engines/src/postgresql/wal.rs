//! The agent reads closed WAL files where they lie. A replication slot keeps them there until it has, so the
//! server needs no `archive_command`, and no shell.

use std::collections::BTreeMap;
use std::io::{Read, Seek};

use async_trait::async_trait;
use rustix::fs::OFlags;
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::{Context, Error, Result};

use super::session::Connection;
use super::slots::ARCHIVE;
use crate::{Bridge, CommitLog, LogFile, LogFiles, ServerHome};

pub(super) const DIRECTORY: &str = "data/pg_wal";
const FILE_BYTES: u64 = 16 << 20;

#[async_trait]
impl CommitLog for Connection {
    async fn log_files(&mut self) -> Result<LogFiles> {
        let (timeline, open) = self.open_file().await?;
        // The directory also holds files that wait to be used again, under the names that they will have.
        let file = |[name]: [String; 1]| {
            let (_, number) = parse(&name).filter(|(own, number)| *own <= timeline && *number < open)?;
            Some((
                number,
                LogFile { number, path: format!("{DIRECTORY}/{name}").into(), name, bytes: FILE_BYTES },
            ))
        };
        // The file in which a timeline begins takes the place of the one in which the last ends.
        let names = self.rows("SELECT name FROM pg_ls_waldir() ORDER BY name").await?;
        let closed = BTreeMap::from_iter(names.into_iter().filter_map(file));
        Ok(LogFiles { closed: closed.into_values().collect(), open })
    }

    /// What it keeps for followers is in its configuration.
    async fn keep_log_from(&mut self, number: Option<u64>, _: &NodeSpec) -> Result<()> {
        let (slot, is_unwanted) =
            (format!("FROM pg_replication_slots WHERE slot_name = '{ARCHIVE}'"), number.is_none());
        self.execute(&format!(
            "SELECT pg_drop_replication_slot(slot_name) {slot} AND (wal_status = 'lost' OR {is_unwanted})"
        ))
        .await?;
        let Some(number) = number else { return Ok(()) };
        let start = format!("'0/0'::pg_lsn + {}", number * FILE_BYTES);
        self.execute(&format!(
            "SELECT pg_create_physical_replication_slot('{ARCHIVE}', true) WHERE NOT EXISTS (SELECT {slot});
            SELECT pg_replication_slot_advance(slot_name, {start}) {slot} AND restart_lsn < {start}"
        ))
        .await
    }

    /// A backup ends with the WAL that was written while it ran.
    async fn hold_log(&mut self) -> Result<()> {
        self.execute(
            "SELECT pg_create_physical_replication_slot('wellhouse_backup_' || pg_backend_pid(), true, true)",
        )
        .await
    }

    async fn commit_mark(&mut self) -> Result<String> {
        Ok(self.rows::<1>("SELECT pg_current_snapshot()").await?.concat().concat())
    }

    /// A recovery by hand stops at the first commit after its target, and fails if there is none. So one is made.
    async fn close_log_file(&mut self) -> Result<String> {
        self.execute("SELECT pg_current_xact_id()").await?;
        let mark = self.commit_mark().await?;
        self.execute("SELECT pg_switch_wal()").await.map(|()| mark)
    }

    async fn end_of(&mut self, file: &LogFile) -> Result<String> {
        Ok(file.name.clone())
    }

    /// The files go on by number. A recovery also needs the history, which says where each timeline ended.
    async fn bridge_from(&mut self, home: &ServerHome, end: &str) -> Result<Option<Bridge>> {
        let (own, _) = self.open_file().await?;
        let Some((timeline, number)) = parse(end).filter(|_| own > 1) else { return Ok(None) };
        let (name, mut history) = (format!("{own:08X}.history"), String::new());
        let mut read = || {
            let mut file = home.open(format!("{DIRECTORY}/{name}"), OFlags::RDONLY)?;
            (&mut file).take(1 << 20).read_to_string(&mut history)?;
            file.rewind().map(|()| file)
        };
        let contents = read().or_internal("read the timeline's history")?;
        let left_at = history.lines().find_map(|line| {
            parse_position(line.strip_prefix(&format!("{timeline}\t"))?.split('\t').next()?)
        });
        let next = number + 1;
        Ok((timeline == own || left_at >= Some(next * FILE_BYTES)).then(|| Bridge {
            name,
            contents,
            end: end.to_owned(),
            next,
        }))
    }
}

impl Connection {
    /// The timeline and the number of the WAL file that the server is writing.
    async fn open_file(&self) -> Result<(u64, u64)> {
        let name =
            self.rows::<1>("SELECT pg_walfile_name(pg_current_wal_flush_lsn() + 1)").await?.concat().concat();
        parse(&name).ok_or_else(|| Error::internal("The server has no WAL."))
    }
}

/// The latest that any of these files is in.
pub(super) fn timeline<'a>(names: impl Iterator<Item = &'a str>) -> u64 {
    names.filter_map(parse).map(|(timeline, _)| timeline).max().unwrap_or(1)
}

/// The number of the file that holds a position.
pub(super) fn file_of(position: u64) -> u64 {
    position / FILE_BYTES
}

pub(super) fn parse_position(text: &str) -> Option<u64> {
    let (high, low) = text.split_once('/')?;
    Some(u64::from_str_radix(high, 16).ok()? << 32 | u64::from_str_radix(low, 16).ok()?)
}

pub(super) fn show_position(position: u64) -> String {
    format!("{:X}/{:X}", position >> 32, position & u64::from(u32::MAX))
}

/// A file's timeline and number.
pub(super) fn parse(name: &str) -> Option<(u64, u64)> {
    let field = |index: usize| u64::from_str_radix(name.get(8 * index..8 * index + 8)?, 16).ok();
    (name.len() == 24).then_some((field(0)?, field(1)? * ((1 << 32) / FILE_BYTES) + field(2)?))
}
