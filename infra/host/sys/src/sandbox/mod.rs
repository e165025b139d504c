//! How every server and tool is run: in a session of its own, never as root, under a seccomp filter, and held by
//! Landlock to its own directory, the system's libraries and its own port. What the kernel cannot do here is reported,
//! not assumed.
//!
//! That is all of `process` isolation. In `full` isolation the sandbox also has a [`Jail`].

mod confine;
mod mounts;
mod seccomp;
mod spawn;
mod stall;

use std::collections::BTreeSet;
use std::fs::{self, File, Permissions};
use std::io::{ErrorKind, Write};
use std::net::Ipv4Addr;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use serde::{Deserialize, Serialize};
use tokio::process::Command;
use wellhouse_model::host::Limit;

pub use self::confine::confine;
pub use self::spawn::Confined;
pub use self::stall::{StallDetector, Stalled};
use crate::files::unless_missing;
use crate::process::Process;

/// The hidden subcommand that must lead to [`confine`].
pub const CONFINE_COMMAND: &str = "confine";

/// It holds the directories below. In `full` isolation it is the volume.
pub const SERVER: &str = "server";
/// It lies beside [`SERVER`], and so outside the volume.
pub const SPOOL: &str = "spool";
/// The exit status of a launcher that could not become its program, as a shell has it.
pub const LAUNCH_FAILED: u8 = 126;
/// A server starts in this directory, and finds the others beside it.
pub const DATA: &str = "data";
/// Where a data directory is made, before it takes that name.
pub const DRAFT: &str = "draft";
pub const RUN: &str = "run";
pub const TMP: &str = "tmp";
pub const CONF: &str = "conf";

/// The id of `nobody`, for both user and group.
const NOBODY: u32 = 65534;

#[derive(Clone)]
pub struct Sandbox {
    /// Whom servers run as, if not the agent's own user.
    owner: Option<u32>,
    private_mounts: bool,
    abilities: Abilities,
    jail: Option<Jail>,
    /// Without one, each tool is watched by itself.
    stall_detector: Option<StallDetector>,
}

/// A user id, namespaces and limits that a process shares with no other tenant's.
#[derive(Clone, Serialize, Deserialize)]
pub struct Jail {
    pub owner: u32,
    /// The files by which it enters its cgroups.
    pub cgroups: Vec<PathBuf>,
    /// A network namespace. Without one it has no network at all.
    pub network: Option<PathBuf>,
    pub name_servers: Vec<Ipv4Addr>,
}

/// What the agent asks of the launcher.
#[derive(Serialize, Deserialize)]
enum Order {
    Probe,
    Launch(Box<Launch>),
}

#[derive(Serialize, Deserialize)]
struct Launch {
    cell: Cell,
    /// Held by a process that outlives the agent. One without it dies with the agent.
    lock: Option<PathBuf>,
    owner: Option<u32>,
    private_mounts: bool,
    filters_calls: bool,
    jail: Option<Jail>,
    program: PathBuf,
    arguments: Vec<String>,
}

/// All that a process can reach, besides the system's libraries.
#[derive(Default, Serialize, Deserialize)]
pub struct Cell {
    pub root: PathBuf,
    /// These are relative to `root`, unless absolute. The process starts in the first that it can write.
    pub writable: Vec<PathBuf>,
    pub readable: Vec<PathBuf>,
    pub port: Option<u16>,
    /// The one that it may connect to.
    pub upstream_port: Option<u16>,
    /// It finds [`SPOOL`] beside its root, and can write in the directories that it is given there.
    pub has_spool: bool,
    /// It can read this, and is started under its program's path below it.
    pub overlay: Option<PathBuf>,
    /// The prefixes of the builds whose programs it runs.
    pub builds: Vec<PathBuf>,
}

impl Cell {
    /// The cell of a server whose directory [`Sandbox::furnish`] has prepared, with the data beside.
    pub fn of_server(server: PathBuf, port: u16) -> Self {
        Self {
            root: server,
            writable: [DATA, TMP, RUN].map(Into::into).into(),
            readable: vec![CONF.into()],
            port: Some(port),
            ..Self::default()
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Abilities {
    mount: bool,
    limit_files: bool,
    limit_connections: bool,
    filter_calls: bool,
}

impl Sandbox {
    pub async fn probe(host: &Path) -> anyhow::Result<Self> {
        let output =
            tokio::time::timeout(Duration::from_secs(30), launcher(&Order::Probe)?.output()).await??;
        ensure!(
            output.status.success(),
            "The sandbox failed: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        );
        let abilities: Abilities = serde_json::from_slice(&output.stdout)?;
        let owner = rustix::process::geteuid().is_root().then_some(NOBODY);
        let private_mounts = owner.is_some() && abilities.mount;

        // Root in a container cannot mount, and then `nobody` has to walk down to its directory.
        let must_walk = owner.is_some() && !private_mounts;
        fs::set_permissions(host, Permissions::from_mode(if must_walk { 0o711 } else { 0o700 }))?;
        for ancestor in host.ancestors().filter(|_| must_walk) {
            if ancestor.metadata()?.mode() & 0o001 == 0 {
                bail!(
                    "Servers run as `nobody`, who cannot enter {}. Choose a --data-dir outside it.",
                    ancestor.display()
                );
            }
        }
        Ok(Self { owner, private_mounts, abilities, jail: None, stall_detector: None })
    }

    pub fn jailed(&self, jail: Jail) -> Self {
        Self { owner: Some(jail.owner), jail: Some(jail), ..self.clone() }
    }

    /// This sandbox with a shared stall detector, for tools that work together.
    pub fn watched_by(&self, stall_detector: &StallDetector) -> Self {
        Self { stall_detector: Some(stall_detector.clone()), ..self.clone() }
    }

    pub fn unenforced(&self) -> BTreeSet<Limit> {
        let mut limits = BTreeSet::from([
            Limit::Memory,
            Limit::Cpu,
            Limit::VolumeSize,
            Limit::AllowedCidrs,
            Limit::DiskIo,
            Limit::NetworkBandwidth,
        ]);
        limits.extend((!self.abilities.filter_calls).then_some(Limit::SystemCalls));
        limits.extend((!self.abilities.limit_files).then_some(Limit::FileAccess));
        limits.extend((!self.abilities.limit_connections).then_some(Limit::OutboundConnections));
        limits
    }

    pub fn owner(&self) -> Option<u32> {
        self.owner
    }

    /// Makes all but the data directory afresh, so that nothing an earlier server left there is followed.
    pub fn furnish(&self, server: &Path, configuration: &[(&str, String)]) -> anyhow::Result<()> {
        [CONF, TMP, RUN].into_iter().try_for_each(|name| self.make_directory(&server.join(name)))?;
        self.configure(server, configuration)
    }

    /// Replaces each file whole, so that a running server can read it at any moment.
    pub fn configure(&self, server: &Path, configuration: &[(&str, String)]) -> anyhow::Result<()> {
        for (name, text) in configuration {
            let mut file = tempfile::NamedTempFile::new_in(server.join(CONF))?;
            file.write_all(text.as_bytes())?;
            std::os::unix::fs::fchown(&file, self.owner, self.owner)?;
            file.persist(server.join(CONF).join(name))?;
        }
        Ok(())
    }

    /// An empty one for a confined process, in place of any that is there.
    pub fn make_directory(&self, path: &Path) -> anyhow::Result<()> {
        match unless_missing(fs::remove_dir_all(path)) {
            // It is a mount point, and has been emptied.
            Err(error) if error.kind() == ErrorKind::ResourceBusy => {}
            removed => removed.and_then(|_| fs::DirBuilder::new().mode(0o700).create(path))?,
        }
        Ok(std::os::unix::fs::lchown(path, self.owner, self.owner)?)
    }

    /// The process outlives the agent. It holds `lock`, by which a later agent finds it. With `sockets`, it listens on those.
    pub fn launch(
        &self,
        cell: Cell,
        lock: &Path,
        command: (PathBuf, Vec<String>),
        log: File,
        sockets: Option<Vec<socket2::Socket>>,
    ) -> anyhow::Result<Process> {
        let server = self.confined(cell, Some(lock.to_owned()), command)?;
        let mut child = match sockets {
            Some(sockets) => server.spawn_with_sockets(log, sockets)?,
            None => server.spawn(Stdio::null(), log.try_clone()?.into(), log.into())?,
        };
        let process = Process::of_child(&child);
        tokio::spawn(async move { child.wait().await });
        process
    }

    /// A tool for files that a confined process could have written, and so are not to be trusted.
    pub fn tool(&self, cell: Cell, command: (PathBuf, Vec<String>)) -> anyhow::Result<Confined> {
        self.confined(cell, None, command)
    }

    fn confined(
        &self,
        cell: Cell,
        lock: Option<PathBuf>,
        (program, arguments): (PathBuf, Vec<String>),
    ) -> anyhow::Result<Confined> {
        let (Self { owner, private_mounts, jail, .. }, is_tool) = (self.clone(), lock.is_none());
        let filters_calls = self.abilities.filter_calls;
        let launch = Launch { cell, lock, owner, private_mounts, filters_calls, jail, program, arguments };
        let mut command = launcher(&Order::Launch(Box::new(launch)))?;
        command.kill_on_drop(is_tool);
        Ok(Confined {
            command,
            has_own_pids: self.jail.is_some(),
            stall_detector: self.stall_detector.clone().unwrap_or_default(),
        })
    }
}

/// This same program. Confinement happens in a fresh process, where there are no other threads.
fn launcher(order: &Order) -> anyhow::Result<Command> {
    let mut command = Command::new("/proc/self/exe");
    command
        .arg0("wellhouse")
        .arg(CONFINE_COMMAND)
        .arg(serde_json::to_string(order).context("A path is not UTF-8")?);
    command.env_clear().stdin(Stdio::null());
    Ok(command)
}
