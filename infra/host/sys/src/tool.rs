//! Other programs, run to their end and never through a shell.

use std::fs::File;
use std::io::{PipeReader, PipeWriter, Read, Seek, SeekFrom, Write};
use std::os::fd::OwnedFd;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, ensure};
use rustix::process::Signal;
use tokio::process::{Child, Command};

use crate::fault::HostFault;
use crate::sandbox::{Confined, LAUNCH_FAILED, StallDetector};

pub const USUAL_LIMIT: Duration = Duration::from_secs(300);

/// Finds a program on the PATH, and in each `sbin` beside it, which ordinary users lack on theirs.
pub fn find(name: &str) -> Option<PathBuf> {
    find_all(name).next()
}

pub fn find_all(name: &str) -> impl Iterator<Item = PathBuf> {
    let path = Vec::from_iter(std::env::var_os("PATH").iter().flat_map(std::env::split_paths));
    let directories = path.into_iter().flat_map(|bin| [bin.with_file_name("sbin"), bin]);
    let programs = directories.map(move |directory| directory.join(name)).filter(|program| program.is_file());
    programs.filter_map(|program| program.canonicalize().ok())
}

pub fn require(name: &str) -> anyhow::Result<PathBuf> {
    find(name).with_context(|| HostFault(format!("The host lacks {name}")))
}

pub fn named(name: &str) -> anyhow::Result<Command> {
    require(name).map(Command::new)
}

pub async fn feed(command: &mut Command, script: &str) -> anyhow::Result<()> {
    run_with(command, input(script)?, USUAL_LIMIT).await.map(drop)
}

/// Makes `text` a program's input. It stays in memory, since it may hold a secret and the disk may be full.
pub fn input(text: &str) -> anyhow::Result<Stdio> {
    let mut file = File::from(rustix::fs::memfd_create("input", rustix::fs::MemfdFlags::CLOEXEC)?);
    file.write_all(text.as_bytes())?;
    file.rewind()?;
    Ok(file.into())
}

/// Returns what it printed.
pub async fn run(command: &mut Command) -> anyhow::Result<String> {
    run_with(command, Stdio::null(), USUAL_LIMIT).await
}

pub async fn run_with(command: &mut Command, input: Stdio, limit: Duration) -> anyhow::Result<String> {
    let name = command.as_std().get_program().display().to_string();
    let output = tokio::time::timeout(limit, command.stdin(input).kill_on_drop(true).output()).await;
    let output = output
        .with_context(|| format!("{name} did not end"))?
        .with_context(|| HostFault(format!("Cannot run {name}")))?;
    ensure!(output.status.success(), failure(&name, &output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// A tool that moves data, and so may say much, and take as long as it makes progress. It is killed if this is dropped.
pub struct Running {
    name: &'static str,
    pub child: Child,
    log: File,
    stall_detector: StallDetector,
}

impl Running {
    /// Starts a tool. With no `output`, what it writes goes to its log.
    pub fn start(
        name: &'static str,
        tool: Confined,
        input: Stdio,
        output: Option<Stdio>,
    ) -> anyhow::Result<Self> {
        let (log, stall_detector) = (tempfile::tempfile()?, tool.stall_detector.clone());
        let child = tool.spawn(input, output.unwrap_or(log.try_clone()?.into()), log.try_clone()?.into());
        Ok(Self {
            name,
            child: child.with_context(|| HostFault(format!("Cannot run {name}")))?,
            log,
            stall_detector,
        })
    }

    /// Returns it, and what it writes.
    pub fn source(name: &'static str, tool: Confined) -> anyhow::Result<(Self, File)> {
        let (reader, writer) = wide_pipe()?;
        Ok((Self::start(name, tool, Stdio::null(), Some(writer.into()))?, OwnedFd::from(reader).into()))
    }

    /// Returns it, and the way to what it reads.
    pub fn sink(name: &'static str, tool: Confined) -> anyhow::Result<(Self, PipeWriter)> {
        let (reader, writer) = wide_pipe()?;
        Ok((Self::start(name, tool, reader.into(), None)?, writer))
    }

    pub async fn to_end(name: &'static str, tool: Confined, input: Stdio) -> anyhow::Result<()> {
        Self::start(name, tool, input, None)?.end().await
    }

    pub async fn end(&mut self) -> anyhow::Result<()> {
        let status = self.stall_detector.guard(async { Ok(self.child.wait().await?) }).await?;
        if status.success() {
            return Ok(());
        }
        ensure!(
            status.signal() != Some(Signal::KILL.as_raw()),
            HostFault(format!("{} was killed", self.name))
        );
        let mut tail = Vec::new();
        self.log.seek(SeekFrom::Start(self.log.metadata()?.len().saturating_sub(16 << 10)))?;
        self.log.read_to_end(&mut tail)?;
        let failure = failure(self.name, &tail);
        Err(if status.code() == Some(LAUNCH_FAILED.into()) {
            HostFault(failure.to_string()).into()
        } else {
            failure
        })
    }
}

/// A pipe of 1 MiB. With the usual 64 KiB, its two ends would take turns instead of working at once.
pub fn wide_pipe() -> std::io::Result<(PipeReader, PipeWriter)> {
    let (reader, writer) = std::io::pipe()?;
    if let Err(error) = rustix::pipe::fcntl_setpipe_size(&writer, 1 << 20) {
        tracing::debug!(%error, "a pipe keeps its usual size");
    }
    Ok((reader, writer))
}

/// Feeds what one tool writes to another. If the second fails, the first only follows from that.
pub async fn pipe(from: (&'static str, Confined), to: (&'static str, Confined)) -> anyhow::Result<()> {
    let (mut source, output) = Running::source(from.0, from.1)?;
    Running::to_end(to.0, to.1, output.into()).await?;
    source.end().await
}

fn failure(name: &str, log: &[u8]) -> anyhow::Error {
    HostFault::or_other(format!("{name} failed: {}", first_error(&String::from_utf8_lossy(log))))
}

/// The line of a failed program's log that says why.
pub fn first_error(log: &str) -> &str {
    let marked = |line| {
        ["[ERROR] ", "FATAL:  ", "ERROR ", ": error: ", "Error: "]
            .into_iter()
            .find_map(|mark| str::split_once(line, mark))
    };
    // Whatever else a program says about a full disk follows from that.
    let is_cause = |line: &&str| line.contains("No space left") || line.contains("Disk quota exceeded");
    let error =
        log.lines().find(is_cause).or_else(|| log.lines().find_map(marked).map(|(_, message)| message));
    error.or(log.lines().next_back()).unwrap_or("it logged no reason.")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_disk_is_the_reason_whatever_is_said_after_it() {
        let log = "tar: base/1: Cannot write: No space left on device\ntar: Exiting with failure status";
        assert!(first_error(log).contains("No space left"));
        assert_eq!(first_error("starting\nFATAL:  no such role\nending"), "no such role");
    }
}
