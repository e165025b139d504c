//! The launcher: shuts itself in, and then becomes the server.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use landlock::{
    ABI, Access, AccessFs, AccessNet, BitFlags, LandlockStatus, NetPort, Ruleset, RulesetAttr,
    RulesetCreated, RulesetCreatedAttr, RulesetError, Scope, path_beneath_rules,
};
use rustix::process::{Gid, Uid, setsid};
use rustix::system::sethostname;
use rustix::thread::{UnshareFlags, set_thread_gid, set_thread_groups, set_thread_uid};

use super::{Abilities, Jail, Launch, Order, SPOOL, mounts, seccomp};
use crate::namespaces;
use crate::process::Lock;

/// Older kernels enforce what they know of this.
const LANDLOCK: ABI = ABI::V6;
const NULL: &str = "/dev/null";

const READABLE: [&str; 12] = [
    "/lib",
    "/lib64",
    "/usr/lib",
    "/usr/lib64",
    "/usr/share",
    "/etc/ld.so.cache",
    "/etc/localtime",
    "/etc/ssl/openssl.cnf",
    "/dev/urandom",
    "/proc/meminfo",
    "/sys/devices/system/cpu",
    "/sys/kernel/mm",
];

/// Must be called before any thread is started. After a launch it does not return, unless that failed.
pub fn confine(order: &str) -> anyhow::Result<()> {
    match serde_json::from_str(order)? {
        Order::Probe => {
            let mount = mounts::is_possible();
            let abi = match ruleset(AccessNet::from_all(LANDLOCK))?.restrict_self()?.landlock {
                LandlockStatus::Available { effective_abi, .. } => effective_abi,
                _ => ABI::Unsupported,
            };
            let abilities = Abilities {
                mount,
                limit_files: abi >= ABI::V1,
                limit_connections: abi >= ABI::V4,
                filter_calls: seccomp::apply().is_ok(),
            };
            Ok(serde_json::to_writer(std::io::stdout(), &abilities)?)
        }
        Order::Launch(launch) => become_server(&launch),
    }
}

fn become_server(launch: &Launch) -> anyhow::Result<()> {
    // Out of the agent's process group, so that Ctrl-C at a terminal does not reach it.
    setsid().context("Cannot start a session")?;
    let lock =
        launch.lock.as_ref().map(|lock| Lock::take(lock)?.context("It is running already")).transpose()?;
    lock.iter().try_for_each(Lock::keep_across_exec)?;

    let cell = &launch.cell;
    // An engine that was installed under a prefix of its own keeps its libraries there.
    let prefix = launch.program.ancestors().nth(2).unwrap_or(Path::new("/usr"));
    let mut system = Vec::from(READABLE.map(PathBuf::from));
    system.extend(cell.builds.iter().map(|prefix| prefix.join("bin")));
    system.extend([launch.program.clone(), NULL.into()]);
    let prefixes = BTreeSet::from_iter(cell.builds.iter().map(PathBuf::as_path).chain([prefix]));
    system.extend(prefixes.iter().flat_map(|prefix| ["lib", "share", "ssl"].map(|name| prefix.join(name))));
    system.extend(cell.readable.iter().filter(|path| path.is_absolute()).cloned());
    let root = match &launch.jail {
        Some(jail) => enter(jail).and_then(|()| mounts::replace_root(cell, &system, jail))?,
        None if launch.private_mounts => mounts::bring_within_reach(cell, &prefixes)?,
        None => cell.root.clone(),
    };
    if let Some(id) = launch.owner {
        // This thread is the only one, so its ids are the process's.
        let dropped = set_thread_groups(&[])
            .and_then(|()| set_thread_gid(Gid::from_raw(id)))
            .and_then(|()| set_thread_uid(Uid::from_raw(id)));
        dropped.context("Cannot give up root")?;
    }
    // After the change of user, which would clear it.
    if lock.is_none() {
        rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?;
    }
    let start = cell.writable.first().context("It has nowhere to write")?;
    std::env::set_current_dir(root.join(start)).context("Cannot enter the data directory")?;

    let is_mounted = root == Path::new(mounts::OWN);
    let overlay =
        cell.overlay.clone().map(|own| if is_mounted { root.with_file_name(mounts::OVERLAY) } else { own });
    let name =
        overlay.as_ref().and_then(|overlay| Some(overlay.join(launch.program.strip_prefix("/").ok()?)));
    let readable = system.into_iter().chain(cell.readable.iter().map(|path| root.join(path))).chain(overlay);
    // In a network of its own, its firewall says where it may connect, and by address.
    let has_firewall = launch.jail.as_ref().is_some_and(|jail| jail.network.is_some());
    let readable = readable.chain(has_firewall.then(|| mounts::RESOLVER.into()));
    let writable = cell.writable.iter().map(|path| root.join(path)).chain([NULL.into()]);
    let writable = writable.chain(cell.has_spool.then(|| root.with_file_name(SPOOL)));
    let never = AccessFs::Execute | AccessFs::MakeSym | AccessFs::MakeChar | AccessFs::MakeBlock;
    ruleset(if has_firewall { AccessNet::BindTcp.into() } else { AccessNet::from_all(LANDLOCK) })?
        .add_rules(path_beneath_rules(readable, AccessFs::from_read(LANDLOCK)))?
        .add_rules(path_beneath_rules(writable, AccessFs::from_all(LANDLOCK) & !never))?
        .add_rules(cell.port.map(|port| Ok::<_, RulesetError>(NetPort::new(port, AccessNet::BindTcp))))?
        .add_rules(
            cell.upstream_port
                .filter(|_| !has_firewall)
                .map(|port| Ok::<_, RulesetError>(NetPort::new(port, AccessNet::ConnectTcp))),
        )?
        .restrict_self()?;
    if launch.filters_calls {
        seccomp::apply().context("Cannot filter system calls")?;
    }

    let mut program = std::process::Command::new(&launch.program);
    let error = program
        .arg0(name.as_ref().unwrap_or(&launch.program))
        .args(&launch.arguments)
        .env("TZ", "UTC")
        .exec();
    Err(error).context("Cannot run the server's program")
}

fn enter(jail: &Jail) -> anyhow::Result<()> {
    jail.cgroups
        .iter()
        .try_for_each(|entrance| fs::write(entrance, "0"))
        .context("Cannot enter the cgroup")?;
    namespaces::create(UnshareFlags::NEWIPC | UnshareFlags::NEWUTS | UnshareFlags::NEWCGROUP)?;
    sethostname(b"wellhouse")?;
    let entered = match &jail.network {
        Some(namespace) => namespaces::enter_network(namespace),
        None => namespaces::create(UnshareFlags::NEWNET),
    };
    entered.context("Cannot enter the network namespace")
}

fn ruleset(network: BitFlags<AccessNet>) -> anyhow::Result<RulesetCreated> {
    Ok(Ruleset::default()
        .handle_access(AccessFs::from_all(LANDLOCK))?
        .handle_access(network)?
        .scope(Scope::from_all(LANDLOCK))?
        .create()?)
}
