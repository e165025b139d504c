//! The whole table, as SQLite's `VACUUM INTO` writes it, in parts.

use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::archive::Archive;
use super::log::LogFile;
use crate::table::ChangeLog;

const PART_BYTES: u64 = 8 << 20;

pub(super) struct Snapshot {
    /// Its claim's.
    pub(super) folder: String,
    pub(super) first_log: u64,
}

pub(super) async fn send(
    archive: &Archive,
    (folder, first_log): (&str, u64),
    changes: &Arc<ChangeLog>,
    scratch: &Path,
) -> anyhow::Result<()> {
    let (snapshot, changes, path) =
        (Snapshot { folder: folder.into(), first_log }, changes.clone(), scratch.to_owned());
    tokio::task::spawn_blocking(move || changes.copy_table_to(&path)).await??;
    let (mut file, mut parts) = (tokio::fs::File::open(scratch).await?, 0);
    // The open file lasts until it has been sent.
    tokio::fs::remove_file(scratch).await?;
    loop {
        let mut bytes = Vec::new();
        if (&mut file).take(PART_BYTES).read_to_end(&mut bytes).await? == 0 {
            return archive.put_json(&snapshot.name(), &parts).await;
        }
        archive.put(&snapshot.part(parts), bytes).await?;
        parts += 1;
    }
}

/// Removes all that the latest snapshot has made needless, if that is of this claim.
pub(super) async fn remove_older(archive: &Archive, folder: &str, claim_key: &str) -> anyhow::Result<()> {
    let mut names = archive.list("").await?;
    let Some(latest) = Snapshot::latest_in(&names).filter(|latest| latest.folder == folder) else {
        return Ok(());
    };
    let (log, parts) = (LogFile::name(folder, latest.first_log), latest.parts());
    let is_older = |name: &String| match name.strip_prefix(folder).and_then(|rest| rest.split_once('/')) {
        Some(("log", _)) => *name < log,
        Some(("table", _)) => *name < parts,
        Some(_) => *name < latest.name(),
        // A successor's objects sort after these.
        None if name.starts_with("claims/") => name.as_str() < claim_key,
        None => name.as_str() < folder,
    };
    names.retain(is_older);
    archive.delete(names).await
}

impl Snapshot {
    pub(super) fn latest_in(names: &[String]) -> Option<Self> {
        names.iter().rev().find_map(|name| {
            let (claim, number) = name.split_once("/snapshot/")?;
            Some(Self { folder: format!("{claim}/"), first_log: number.parse().ok()? })
        })
    }

    pub(super) async fn fetch(&self, archive: &Archive, path: &Path) -> anyhow::Result<()> {
        let mut file = tokio::fs::File::create(path)
            .await
            .with_context(|| format!("Cannot write {}", path.display()))?;
        for part in 0..archive.get_json(&self.name()).await? {
            file.write_all(&archive.get(&self.part(part)).await?).await?;
        }
        Ok(file.sync_all().await?)
    }

    fn name(&self) -> String {
        format!("{}snapshot/{:012}", self.folder, self.first_log)
    }

    fn parts(&self) -> String {
        format!("{}table/{:012}/", self.folder, self.first_log)
    }

    fn part(&self, number: u32) -> String {
        format!("{}{number:06}", self.parts())
    }
}
