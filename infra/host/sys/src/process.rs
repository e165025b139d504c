//! Finds and ends processes without trusting a pid that was written down.
//!
//! A long-lived process holds a lock on a file. The kernel says who holds it, and a pidfd keeps
//! referring to that very process, so a reused pid is never signalled.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use rustix::fs::{FlockOperation, fcntl_lock};
use rustix::io::{Errno, FdFlags, fcntl_setfd};
use rustix::process::{FlockType, Pid, PidfdFlags, Signal, fcntl_getlk, pidfd_open, pidfd_send_signal};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::time::timeout;

use crate::files::{ids_in, unless_missing};

/// A clean shutdown flushes every changed page, and spares the next start its recovery.
const TIME_TO_STOP: Duration = Duration::from_secs(60);
const TIME_TO_QUIT: Duration = Duration::from_secs(10);
const TIME_TO_DIE: Duration = Duration::from_secs(30);

pub struct Lock(File);

impl Lock {
    /// Writes this process's id into the file, unless another process holds it.
    pub fn take(path: &Path) -> anyhow::Result<Option<Self>> {
        let take = || {
            let mut file =
                OpenOptions::new().write(true).create(true).truncate(false).mode(0o600).open(path)?;
            match fcntl_lock(&file, FlockOperation::NonBlockingLockExclusive) {
                Err(Errno::AGAIN | Errno::ACCESS) => return Ok(None),
                outcome => outcome?,
            }
            file.set_len(0)?;
            // In a namespace of its own, its id is 1. This is the one that the machine knows it by.
            writeln!(file, "{}", std::fs::read_link("/proc/self")?.display())?;
            std::io::Result::Ok(Some(Self(file)))
        };
        take().with_context(|| format!("Cannot lock {}", path.display()))
    }

    /// Hands the lock on to the program that replaces this one.
    pub(crate) fn keep_across_exec(&self) -> anyhow::Result<()> {
        Ok(fcntl_setfd(&self.0, FdFlags::empty())?)
    }
}

pub struct Process {
    handle: AsyncFd<OwnedFd>,
    /// Only for reading what it uses.
    pub id: Pid,
}

impl Process {
    /// Must not be asked about a lock that this process holds: closing the file would release it.
    pub fn holding(lock: &Path) -> anyhow::Result<Option<Self>> {
        let find = || {
            let Some(file) = unless_missing(File::open(lock))? else { return Ok(None) };
            let holder = || fcntl_getlk(&file, &FlockType::WriteLock.into()).map(|held| held?.pid);
            let Some(pid) = holder()? else { return Ok(None) };
            let process = Self::open(pid);
            if holder()? == Some(pid) { process.map(Some) } else { Ok(None) }
        };
        find().with_context(|| format!("Cannot tell who holds {}", lock.display()))
    }

    /// The processes that run `program` with `directory` as their own.
    pub fn running_in(program: &Path, directory: &Path) -> anyhow::Result<Vec<Self>> {
        let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
        let Some(wanted) = identity(directory).zip(program.file_name()) else { return Ok(Vec::new()) };
        let fits = |pid: &Pid| {
            let [directory, program] =
                ["cwd", "exe"].map(|link| format!("/proc/{}/{link}", pid.as_raw_nonzero()));
            // By name, since an upgrade replaces the file under a running server.
            let is_program = |path: PathBuf| {
                Path::new(path.to_string_lossy().trim_end_matches(" (deleted)")).file_name() == Some(wanted.1)
            };
            identity(directory.as_ref()) == Some(wanted.0)
                && std::fs::read_link(program).is_ok_and(is_program)
        };
        let pids = ids_in(Path::new("/proc"))?.into_iter().filter_map(Pid::from_raw).filter(fits);
        // One that cannot be opened has ended. The second look is for an id that was reused just then.
        Ok(pids.filter_map(|pid| Self::open(pid).ok().filter(|_| fits(&pid))).collect())
    }

    /// A child that has not been waited for, so that its id is still its own.
    pub fn of_child(child: &tokio::process::Child) -> anyhow::Result<Self> {
        let pid = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        Self::open(pid.context("The process has ended already")?)
    }

    #[allow(deprecated, reason = "sound for an owned descriptor, and its successor is an unsafe function")]
    pub(crate) fn open(pid: Pid) -> anyhow::Result<Self> {
        Ok(Self {
            handle: AsyncFd::with_interest(pidfd_open(pid, PidfdFlags::empty())?, Interest::READABLE)?,
            id: pid,
        })
    }

    pub async fn ended(&self) {
        // This fails only when the runtime is shutting down, and then nothing is left to do.
        if self.handle.readable().await.is_err() {
            std::future::pending().await
        }
    }

    pub fn has_ended(&self) -> bool {
        futures::FutureExt::now_or_never(self.ended()).is_some()
    }

    /// Whether it has been suspended, or waits for a disk.
    pub fn is_held_up(&self) -> bool {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.id.as_raw_nonzero()));
        stat.is_ok_and(|stat| {
            stat.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with(['T', 't', 'D']))
        })
    }

    /// Asks it to end, and kills it if it will not.
    pub async fn stop(&self) -> anyhow::Result<()> {
        // On SIGTERM alone, PostgreSQL would wait for its clients to leave.
        self.end_with(&[Signal::TERM, Signal::INT], TIME_TO_STOP).await
    }

    /// Ends a program that takes SIGQUIT as the order to end without saving anything.
    pub async fn quit(&self) -> anyhow::Result<()> {
        self.end_with(&[Signal::QUIT], TIME_TO_QUIT).await
    }

    async fn end_with(&self, signals: &[Signal], limit: Duration) -> anyhow::Result<()> {
        // A process that was suspended would not act on the request.
        signals.iter().chain(&[Signal::CONT]).try_for_each(|signal| self.signal(*signal))?;
        if timeout(limit, self.ended()).await.is_ok() { Ok(()) } else { self.kill().await }
    }

    pub async fn kill(&self) -> anyhow::Result<()> {
        self.signal(Signal::KILL)?;
        timeout(TIME_TO_DIE, self.ended()).await.context("The process did not end when killed")
    }

    pub(crate) fn signal(&self, signal: Signal) -> anyhow::Result<()> {
        match pidfd_send_signal(self.handle.get_ref(), signal) {
            Err(Errno::SRCH) => Ok(()),
            outcome => outcome.context("Cannot signal the process"),
        }
    }
}
