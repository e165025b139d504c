//! A view of a packaged build in which the safe extensions are trusted.
//!
//! The server looks for its files relative to the name that it was started under. The overlay mirrors the build's paths
//! below a directory of the host's, with links to the real files, and the server is started under its name there.

use std::fs::{self, DirBuilder, Permissions};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use rustix::fs::{Access, CWD, RenameFlags, renameat_with};
use wellhouse_sys::files::{self, unless_missing};

use super::Layout;
use super::trust::trust_safe_extensions;

/// Makes it, or brings it up to date under running servers. Returns whether a server can be started from it.
pub(in crate::postgresql) fn refresh(root: &Path, server: &Path, layout: &Layout) -> anyhow::Result<bool> {
    let mirrored = |path: &Path| root.join(path.strip_prefix("/").unwrap_or(path));
    let (source, share, name) = (layout.share.join("extension"), mirrored(&layout.share), mirrored(server));
    let changed = source.metadata()?;
    // Nothing here is flushed, so it is made again after a reboot.
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id")?;
    let stamp = format!("{} {}.{} {boot}", env!("CARGO_PKG_VERSION"), changed.ctime(), changed.ctime_nsec());
    if unless_missing(fs::read_to_string(root.join("stamp")))?.as_ref() != Some(&stamp) {
        let (draft, libraries) = (root.join("draft"), mirrored(&layout.libraries));
        unless_missing(fs::remove_dir_all(&draft))?;
        let parents = [name.parent(), libraries.parent()].into_iter().flatten().map(PathBuf::from);
        parents
            .chain([draft.clone(), share.join("extension")])
            .try_for_each(|path| public_directory(root, &path))?;
        link_entries(&layout.share, &share)?;
        link(&layout.libraries, &libraries)?;
        // The server only checks that this could be run.
        fs::write(&name, "")?;
        fs::set_permissions(&name, Permissions::from_mode(0o755))?;

        link_entries(&source, &draft)?;
        trust_safe_extensions(&draft)?;
        renameat_with(CWD, &draft, CWD, share.join("extension"), RenameFlags::EXCHANGE)?;
        fs::remove_dir_all(draft)?;
        fs::write(root.join("stamp"), stamp)?;
    }
    Ok(rustix::fs::access(name, Access::EXEC_OK).is_ok())
}

/// Servers run as other users, whatever the agent's umask is.
fn public_directory(root: &Path, path: &Path) -> std::io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o755).create(path)?;
    let mut own =
        path.ancestors().take_while(|directory| directory.starts_with(root.parent().unwrap_or(root)));
    own.try_for_each(|directory| fs::set_permissions(directory, Permissions::from_mode(0o755)))
}

fn link_entries(from: &Path, to: &Path) -> anyhow::Result<()> {
    Ok(files::ids_in::<String>(from)?.iter().try_for_each(|name| link(&from.join(name), &to.join(name)))?)
}

fn link(target: &Path, place: &Path) -> std::io::Result<()> {
    if place.symlink_metadata().is_ok() { Ok(()) } else { symlink(target, place) }
}
