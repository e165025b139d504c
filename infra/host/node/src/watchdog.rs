//! A small process beside a primary, which kills it when its lease runs out. The server outlives the agent, and so
//! must whatever holds it to its lease.
//!
//! A short lease would not outlast a restart of the agent. So when the agent falls silent, the watchdog itself asks the
//! standby for one of the longest.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use anyhow::Context;
use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;
use tokio::time::timeout;
use wellhouse_model::HostId;
use wellhouse_model::instance::LEASE;

use wellhouse_sys::files::{SocketDirectory, unless_missing};
use wellhouse_sys::layout::NodeDirectory;
use wellhouse_sys::network::remove_link;
use wellhouse_sys::process::{Lock, Process};
use wellhouse_sys::sandbox::DATA;

use crate::peer::{PeerClient, Renewal};
use crate::record::stored_spec;

/// The hidden subcommand that must lead to [`run_watchdog`].
/// Its name, like that of its lock file, is as earlier releases have it.
pub const WATCHDOG_COMMAND: &str = "warden";
const LOCK: &str = "warden.pid";
const SOCKET: &str = "lease.sock";
/// Timers stand still while a machine sleeps, and a server could be started under a lease that has just ended.
const LOOK_EVERY: Duration = Duration::from_millis(50);
const ASK_WITH_LEFT: Duration = Duration::from_millis(1250);

#[derive(Serialize, Deserialize)]
pub(crate) struct WatchedServer {
    pub(crate) node: NodeDirectory,
    pub(crate) program: PathBuf,
    /// In `full` isolation. Without it, the host no longer answers for the server's addresses.
    pub(crate) link: Option<String>,
    pub(crate) host: HostId,
    pub(crate) deadline: Duration,
}

/// The time since the machine started, with any that it slept.
pub(crate) fn now() -> Duration {
    clock_gettime(ClockId::Boottime).try_into().unwrap_or(Duration::MAX / 2)
}

/// The agent's end.
pub(crate) struct Watchdog(UnixDatagram);

impl Watchdog {
    /// Starts the watchdog. One that is running already keeps the deadline that it has.
    pub(crate) fn engage(watched: &WatchedServer) -> anyhow::Result<Self> {
        let (directory, socket) = (SocketDirectory::open(watched.node.path())?, UnixDatagram::unbound()?);
        let path = directory.path().join(SOCKET);
        socket.set_nonblocking(true)?;
        if socket.connect(&path).is_err() {
            let (mut ready, output) = std::io::pipe()?;
            tokio::process::Command::new("/proc/self/exe")
                .arg0("wellhouse")
                .args([WATCHDOG_COMMAND, &serde_json::to_string(watched)?])
                .stdin(Stdio::null())
                .stdout(output)
                .stderr(watched.node.open_log()?)
                .spawn()?;
            ready.read_exact(&mut [0]).context("The watchdog did not start")?;
            socket.connect(&path)?;
        }
        Ok(Self(socket))
    }

    /// Sends the watchdog a deadline. With none, this only finds out whether the watchdog is there.
    pub(crate) fn tell(&self, deadline: Option<Duration>) -> std::io::Result<()> {
        self.0.send(&serde_json::to_vec(&deadline)?).map(drop)
    }
}

pub async fn dismiss_watchdog(node: &Path) -> anyhow::Result<()> {
    let Some(watchdog) = Process::holding(&node.join(LOCK))? else { return Ok(()) };
    watchdog.kill().await
}

/// Runs until it is killed, or its node is gone.
pub fn run_watchdog(watched: &str) -> anyhow::Result<()> {
    let watched: WatchedServer = serde_json::from_str(watched)?;
    rustix::process::setsid()?;
    std::env::set_current_dir(watched.node.path())?;
    let _lock = Lock::take(LOCK.as_ref())?.context("The server has a watchdog already")?;
    unless_missing(fs::remove_file(SOCKET))?;
    rustix::process::umask(0o077.into());
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let socket = tokio::net::UnixDatagram::bind(SOCKET)?;
        std::io::stdout().write_all(b"\n")?;
        let (mut deadline, mut has_lapsed, mut message) = (watched.deadline, false, [0; 64]);
        let (mut asking, mut may_ask) = (JoinSet::new(), false);
        // Nothing that goes wrong here may leave the server unwatched.
        while watched.node.record().try_exists().unwrap_or(true) {
            if let Ok(Ok(length)) = timeout(LOOK_EVERY, socket.recv(&mut message)).await
                && let Ok(Some(told)) = serde_json::from_slice(&message[..length])
            {
                (deadline, may_ask) = (deadline.max(told), true);
            }
            if let Some(Ok(Some(renewed))) = asking.try_join_next() {
                (deadline, may_ask) = (deadline.max(renewed), false);
            }
            if may_ask && asking.is_empty() && (now()..now() + ASK_WITH_LEFT).contains(&deadline) {
                asking.spawn(ask_standby(watched.node.clone(), watched.host));
            }
            has_lapsed = now() >= deadline
                && watched
                    .fence(has_lapsed)
                    .await
                    .inspect_err(|error| eprintln!("The watchdog failed: {error:#}"))
                    .is_ok();
        }
        Ok(())
    })
}

/// Returns when the lease ends, if one was needed and has been given.
async fn ask_standby(node: NodeDirectory, host: HostId) -> Option<Duration> {
    let spec = tokio::task::spawn_blocking(move || stored_spec(&node)).await.ok()??;
    let pairing = spec.as_primary().filter(|pairing| pairing.lease < LEASE)?;
    let (standby, asked) = (PeerClient::new(spec.replication.as_ref()?, pairing.partner).ok()?, now());
    standby.renew(Renewal { host, is_sick: false, length: LEASE }).await.ok().map(|_| asked + LEASE)
}

impl WatchedServer {
    async fn fence(&self, has_before: bool) -> anyhow::Result<()> {
        let server = self.node.process()?;
        if has_before && server.is_none() {
            return Ok(());
        }
        // PostgreSQL's backends could each still commit.
        let backends = Process::running_in(&self.program, &self.node.server().join(DATA))?;
        futures::future::try_join_all(server.iter().chain(&backends).map(Process::kill)).await?;
        if server.is_some() {
            eprintln!("The server's lease ran out, so it was stopped.");
        }
        match &self.link {
            Some(link) => remove_link(link).await,
            None => Ok(()),
        }
    }
}
