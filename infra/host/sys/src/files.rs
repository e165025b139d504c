//! State on disk: private, versioned, and replaced whole or not at all.

use std::fs::{self, DirBuilder, File};
use std::io::{BufRead, ErrorKind, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const FORMAT: u32 = 1;

#[derive(Serialize)]
struct Versioned<'a, T> {
    format: u32,
    #[serde(flatten)]
    state: &'a T,
}

/// Creates the directory if need be, and returns its canonical path. Others may pass through a new
/// one, since a server runs as another user, but may not list it.
pub fn private_directory(path: &Path) -> anyhow::Result<PathBuf> {
    let created = DirBuilder::new().recursive(true).mode(0o711).create(path);
    created
        .and_then(|()| path.canonicalize())
        .with_context(|| format!("Cannot use the directory {}", path.display()))
}

/// Where the user's programs keep their data.
pub fn data_home() -> Option<PathBuf> {
    let named = std::env::var_os("XDG_DATA_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    named.or_else(|| Some(std::env::home_dir()?.join(".local/share")))
}

/// The file has mode 0600, and is on disk when this returns.
pub fn write_private(path: &Path, contents: &[u8]) -> anyhow::Result<()> {
    let write = || {
        let directory = path.parent().unwrap_or(Path::new("."));
        let mut file = tempfile::NamedTempFile::new_in(directory)?;
        file.write_all(contents)?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        File::open(directory)?.sync_all()
    };
    write().with_context(|| format!("Cannot write {}", path.display()))
}

/// The new name is on disk when this returns.
pub fn rename(from: &Path, to: &Path) -> anyhow::Result<()> {
    fs::rename(from, to)?;
    Ok(File::open(to.parent().unwrap_or(to))?.sync_all()?)
}

pub fn write_state(path: &Path, state: &impl Serialize) -> anyhow::Result<()> {
    write_private(path, &serde_json::to_vec_pretty(&Versioned { format: FORMAT, state })?)
}

pub fn read_state<T: DeserializeOwned>(path: &Path) -> anyhow::Result<Option<T>> {
    #[derive(Deserialize)]
    struct Header {
        format: u32,
    }
    let read = || {
        let Some(bytes) = unless_missing(fs::read(path))? else { return Ok(None) };
        let Header { format } = serde_json::from_slice(&bytes)?;
        ensure!(format <= FORMAT, "a later release wrote it, in format {format}. Upgrade Wellhouse.");
        Ok(Some(serde_json::from_slice(&bytes)?))
    };
    read().with_context(|| format!("Cannot read {}", path.display()))
}

/// The entries of a directory that are named by an id.
pub fn ids_in<Id: std::str::FromStr>(directory: &Path) -> anyhow::Result<Vec<Id>> {
    let list = || {
        let mut ids = Vec::new();
        for entry in unless_missing(fs::read_dir(directory))?.into_iter().flatten() {
            ids.extend(entry?.file_name().to_str().and_then(|name| name.parse().ok()));
        }
        std::io::Result::Ok(ids)
    };
    list().with_context(|| format!("Cannot list {}", directory.display()))
}

/// A file system that has failed does not even say what it is, and counts as one.
pub fn is_mount_point(directory: &Path) -> bool {
    let device =
        |path: &Path| unless_missing(path.metadata()).map(|found| found.map(|found| found.dev())).ok();
    let own = device(directory);
    own != Some(None) && directory.parent().is_some_and(|parent| own != device(parent))
}

/// A socket's path can have 107 bytes. One that goes through a descriptor is short wherever it lies.
pub struct SocketDirectory(File);

impl SocketDirectory {
    pub fn open(directory: &Path) -> std::io::Result<Self> {
        File::open(directory).map(Self)
    }

    /// A short path to the directory, which is valid until this is dropped.
    pub fn path(&self) -> PathBuf {
        format!("/proc/self/fd/{}", self.0.as_raw_fd()).into()
    }
}

/// Blocks on disk rather than lengths, since engines' files are sparse. Files come and go during the walk, and one
/// that has gone takes no space.
pub fn used_bytes(directory: &Path) -> u64 {
    let files = walkdir::WalkDir::new(directory).into_iter().flatten();
    files.filter_map(|file| file.metadata().ok()).map(|metadata| metadata.blocks() * 512).sum()
}

/// When a file that lies directly in `directory` was last written.
pub fn last_write(directory: &Path) -> Option<std::time::SystemTime> {
    let files = std::fs::read_dir(directory).ok()?.flatten();
    let files = files.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file()));
    files.filter_map(|file| file.metadata().ok()?.modified().ok()).max()
}

/// As [`std::io::copy`], in pieces as large as the source's buffer.
pub fn pour(source: &mut (impl BufRead + ?Sized), sink: &mut impl Write) -> std::io::Result<()> {
    loop {
        let bytes = source.fill_buf()?;
        let length = bytes.len();
        if length == 0 {
            return Ok(());
        }
        sink.write_all(bytes)?;
        source.consume(length);
    }
}

pub fn unless_missing<T>(outcome: std::io::Result<T>) -> std::io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Runs file work that could stall the agent's other tasks.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
) -> anyhow::Result<T> {
    tokio::task::spawn_blocking(work).await?
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn state_from_a_later_release_is_refused_rather_than_misread() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("state.json");
        write_state(&path, &BTreeMap::from([("a", 5)])).unwrap();
        assert_eq!(read_state::<BTreeMap<String, u32>>(&path).unwrap().unwrap()["a"], 5);
        fs::write(&path, r#"{"format": 2, "a": 5}"#).unwrap();
        let error = read_state::<BTreeMap<String, u32>>(&path).unwrap_err();
        assert!(format!("{error:#}").contains("Upgrade Wellhouse"));
    }
}
