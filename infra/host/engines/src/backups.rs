//! What backing up and restoring need of an engine. Its own tools do the work, each in the sandbox.

use std::io::{self, BufRead};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::bail;
use async_trait::async_trait;
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::backup::{LogSegment, TableCopy};
use wellhouse_model::parameters::Values;
use wellhouse_model::{JobId, Result, Time};
use wellhouse_sys::sandbox::{Confined, DATA};
use wellhouse_sys::tool;

use crate::home::{ServerHome, words};

#[async_trait]
pub trait Backups {
    /// What a file of the tool's output is called, after its dot.
    fn stream_format(&self) -> &'static str;

    /// Whether a copy of a running server has to go through a directory on the host.
    fn needs_spool(&self) -> bool {
        false
    }

    /// Has the server write such a copy, as the data of a home of that name in its spool.
    async fn fill_spool(&self, _home: &ServerHome, _name: &str) -> anyhow::Result<()> {
        bail!("This engine has no spool")
    }

    /// Writes a copy of the running server to standard output. If it needs a spool, it is given the home there.
    fn dump(&self, home: &ServerHome) -> anyhow::Result<Confined>;

    /// Reads that from standard input, into an empty data directory. Most formats are `tar`.
    fn unpack(&self, home: &ServerHome) -> anyhow::Result<Confined> {
        let options = words("--extract --file=- --no-same-owner --record-size=256K --read-full-records");
        home.tool(tool::require("tar")?, options, &[DATA], &[])
    }

    /// Readies unpacked data for a server, and replays `logs` on it. It keeps few of them on the disk at a time, and
    /// leaves no server running.
    async fn recover(&self, home: &ServerHome, logs: Option<&dyn ArchivedLogs>) -> anyhow::Result<()>;

    /// Where the log file of that number is, relative to the server's home, if its commits are not dated by when they happened.
    fn undated_log(&self, _number: u64) -> Option<PathBuf> {
        None
    }

    /// Makes unpacked data ready to follow the server that it is a copy of.
    async fn prepare_copy(&self, _site: &ServerHome) -> anyhow::Result<()> {
        Ok(())
    }

    /// A name for a log file that no other server's in its series has. `place` is its number there.
    fn archived_name(&self, name: &str, _place: u64) -> String {
        name.to_owned()
    }

    /// Readies data that was another server's for this server's service passwords, and for these parameters.
    async fn adopt(&self, home: &ServerHome, parameters: &Values) -> anyhow::Result<()>;

    /// Starts a server with the default parameters on adopted data, and has it check every table.
    async fn check(&self, home: &ServerHome) -> anyhow::Result<()>;

    /// Copies tables from recovered data into a running server. All of them appear, or none.
    async fn copy_tables(
        &self,
        _from: &ServerHome,
        _to: &ServerHome,
        _tables: &[TableCopy],
        _job: JobId,
    ) -> anyhow::Result<()> {
        bail!("This engine cannot restore single tables")
    }

    /// Removes what [`Self::copy_tables`] has left in the running server, however it ended.
    async fn clear_up_after_copy(&self, _site: &ServerHome, _job: JobId) -> anyhow::Result<()> {
        Ok(())
    }
}

/// The log from which commits can be replayed, as a session sees it.
#[async_trait]
pub trait CommitLog: Send {
    async fn log_files(&mut self) -> Result<LogFiles>;

    /// Has the server keep the files from this number on. With `None` it keeps none for the archive. It keeps
    /// some for followers and change streams besides.
    async fn keep_log_from(&mut self, number: Option<u64>, spec: &NodeSpec) -> Result<()>;

    /// Has it keep the files from now on, for as long as this session lasts.
    async fn hold_log(&mut self) -> Result<()>;

    /// How long each run of the backup tool that is waiting for a lock has waited.
    async fn lock_waits(&mut self) -> Result<Vec<Duration>> {
        Ok(Vec::new())
    }

    /// Completes "It waited for a lock …", for one that has been held that long.
    async fn describe_lock(&mut self, _held_for: Duration) -> Result<String> {
        Ok("that a session holds.".into())
    }

    /// A text that changes with each commit.
    async fn commit_mark(&mut self) -> Result<String>;

    /// Closes the open file, with all that has been committed. Returns a mark from no later than that.
    async fn close_log_file(&mut self) -> Result<String>;

    /// Where a closed file ends, in words that another server of its line understands.
    async fn end_of(&mut self, file: &LogFile) -> Result<String>;

    /// Joins this server's log to an earlier primary's that stops at `end`. `None` if it no longer has that part, or
    /// never had it.
    async fn bridge_from(&mut self, home: &ServerHome, end: &str) -> Result<Option<Bridge>>;
}

/// One file to archive, after which the server's own go on.
pub struct Bridge {
    pub name: String,
    pub contents: std::fs::File,
    pub end: String,
    pub next: u64,
}

pub struct LogFiles {
    /// In order.
    pub closed: Vec<LogFile>,
    /// The number of the one that is being written.
    pub open: u64,
}

pub struct LogFile {
    pub number: u64,
    pub name: String,
    /// Relative to the server's home.
    pub path: PathBuf,
    pub bytes: u64,
}

/// Reads one log file's contents, on a thread of its own.
pub type LogReader = Box<dyn FnOnce(&mut dyn BufRead) -> io::Result<()> + Send>;

/// The log files that a restore replays. They stay in the bucket, and each is fetched when it is needed.
#[async_trait]
pub trait ArchivedLogs: Sync {
    /// The files to replay, in order.
    fn segments(&self) -> &[LogSegment];

    fn stop_at(&self) -> Option<Time>;

    /// Nothing that `reader` has read can be trusted unless this succeeds.
    async fn fetch(&self, segment: &LogSegment, reader: LogReader) -> anyhow::Result<()>;
}

impl dyn ArchivedLogs + '_ {
    /// As [`ArchivedLogs::fetch`], for a reader that has a result.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        segment: &LogSegment,
        reader: impl FnOnce(&mut dyn BufRead) -> io::Result<T> + Send + 'static,
    ) -> anyhow::Result<T> {
        let (sender, result) = tokio::sync::oneshot::channel();
        self.fetch(segment, Box::new(move |file| reader(file).map(|value| drop(sender.send(value))))).await?;
        Ok(result.await?)
    }
}
