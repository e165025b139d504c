//! What a confined process sees of the machine's files, where the launcher is root.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use rustix::mount::{
    MountFlags, MountPropagationFlags, UnmountFlags, mount, mount_bind, mount_bind_recursive, mount_change,
    mount_remount, unmount,
};
use rustix::thread::UnshareFlags;

use super::{Cell, Jail, SPOOL};
use crate::namespaces;

/// Where a process finds its own directory.
pub(super) const OWN: &str = "/run/wellhouse";
pub(super) const RESOLVER: &str = "/etc/resolv.conf";
/// Beside [`OWN`].
pub(super) const OVERLAY: &str = "overlay";

pub(super) fn is_possible() -> bool {
    namespaces::create(UnshareFlags::NEWNS).is_ok() && cover_run_directory().is_ok()
}

/// `nobody` cannot walk through a directory such as `/root`, so the process's own is mounted where it can. Its
/// programs' `prefixes` have to keep their paths, so a directory that bars the way to one is covered.
pub(super) fn bring_within_reach(cell: &Cell, prefixes: &BTreeSet<&Path>) -> anyhow::Result<PathBuf> {
    begin(cell, OWN.as_ref())?;
    let is_barred = |directory: &&Path| directory.metadata().is_ok_and(|found| found.mode() & 0o001 == 0);
    let barrier_of = |prefix: &Path| prefix.ancestors().skip(1).filter(is_barred).last().map(Path::to_owned);
    let barriers = BTreeSet::from_iter(prefixes.iter().filter_map(|prefix| barrier_of(prefix)));
    let barred = prefixes.iter().filter(|prefix| barrier_of(prefix).is_some());
    let barred = barred.map(|prefix| Ok((File::open(prefix)?, prefix))).collect::<std::io::Result<Vec<_>>>();
    let barred = barred.context("Cannot open the engine's directory")?;
    barriers.iter().try_for_each(|barrier| cover(barrier))?;
    barred.iter().try_for_each(|(source, prefix)| bind(source, prefix)).map(|()| OWN.into())
}

/// Changes to a root that holds nothing but the cell's directories, and `visible` to read.
pub(super) fn replace_root(cell: &Cell, visible: &[PathBuf], jail: &Jail) -> anyhow::Result<PathBuf> {
    let (root, owner) = (Path::new("/run"), jail.owner);
    let inside = |path: &Path| root.join(path.strip_prefix("/").unwrap_or(path));
    begin(cell, &inside(OWN.as_ref()))?;

    ["etc", "proc"].into_iter().try_for_each(|name| fs::create_dir(root.join(name)))?;
    fs::write(root.join("etc/passwd"), format!("server:x:{owner}:{owner}::{OWN}:/bin/false\n"))?;
    fs::write(root.join("etc/nsswitch.conf"), "passwd: files\nhosts: dns\n")?;
    let name_servers =
        String::from_iter(jail.name_servers.iter().map(|address| format!("nameserver {address}\n")));
    fs::write(inside(RESOLVER.as_ref()), name_servers + "options timeout:2\n")?;
    let plain = MountFlags::NOSUID | MountFlags::NODEV | MountFlags::NOEXEC;
    mount("proc", root.join("proc"), "proc", plain, None).context("Cannot mount /proc")?;
    for path in visible.iter().filter(|path| path.exists() && !inside(path).exists()) {
        show(path, &inside(path)).with_context(|| format!("Cannot mount {}", path.display()))?;
    }

    // The old root ends up on top of the new one, from where it is taken away.
    std::env::set_current_dir(root)?;
    rustix::process::pivot_root(".", ".").context("Cannot change the root")?;
    unmount(".", UnmountFlags::DETACH)?;
    std::env::set_current_dir("/")?;
    make_read_only("/".as_ref()).map(|()| OWN.into())
}

/// Mounts the cell's root at `place` below an empty `/run`, for this process alone.
fn begin(cell: &Cell, place: &Path) -> anyhow::Result<()> {
    namespaces::create(UnshareFlags::NEWNS).context("Cannot make a mount namespace")?;
    rustix::process::umask(0o022.into());
    // Opened before `/run` is covered, in case they lie there.
    let root = File::open(&cell.root).context("Cannot open the server's directory")?;
    let spool = cell.has_spool.then(|| File::open(cell.root.with_file_name(SPOOL))).transpose()?;
    let overlay = cell.overlay.as_ref().map(File::open).transpose()?;
    cover_run_directory()?;
    overlay.iter().try_for_each(|overlay| bind(overlay, &place.with_file_name(OVERLAY)))?;
    spool.iter().try_for_each(|spool| bind(spool, &place.with_file_name(SPOOL)))?;
    bind(&root, place)
}

fn bind(directory: &File, place: &Path) -> anyhow::Result<()> {
    fs::create_dir_all(place)?;
    let source = format!("/proc/self/fd/{}", directory.as_raw_fd());
    mount_bind_recursive(source, place).with_context(|| format!("Cannot mount {}", place.display()))
}

/// This also hides the sockets of the machine's own services.
fn cover_run_directory() -> anyhow::Result<()> {
    mount_change("/", MountPropagationFlags::REC | MountPropagationFlags::DOWNSTREAM)
        .context("Cannot detach mounts")?;
    cover("/run".as_ref())
}

fn cover(directory: &Path) -> anyhow::Result<()> {
    let flags = MountFlags::NOSUID | MountFlags::NODEV;
    mount("tmpfs", directory, "tmpfs", flags, c"mode=755,size=64k")
        .with_context(|| format!("Cannot cover {}", directory.display()))
}

fn show(path: &Path, place: &Path) -> anyhow::Result<()> {
    if path.is_dir() {
        fs::create_dir_all(place)?;
    } else {
        place.parent().map(fs::create_dir_all).transpose()?;
        File::create(place)?;
    }
    mount_bind(path, place)?;
    make_read_only(place)
}

fn make_read_only(place: &Path) -> anyhow::Result<()> {
    let flags = MountFlags::BIND | MountFlags::RDONLY | MountFlags::NOSUID;
    Ok(mount_remount(place, flags, "")?)
}
