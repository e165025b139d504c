use std::path::Path;

use anyhow::{Context, ensure};
use futures::{StreamExt, TryStreamExt, stream};

use super::archive::{Archive, REQUESTS_AT_ONCE};
use super::log::LogFile;
use super::snapshot::Snapshot;
use crate::table::Replay;

/// The file appears only once it is whole.
pub(super) async fn restore(archive: &Archive, table: &Path) -> anyhow::Result<()> {
    let snapshot =
        Snapshot::latest_in(&archive.list("").await?).context("The bucket holds no copy of a table.")?;
    let draft = tempfile::tempdir_in(table.parent().unwrap_or(table))?;
    let file = draft.path().join("table");
    snapshot.fetch(archive, &file).await?;

    let (mut replay, first) =
        (Replay::onto(&file, archive.key())?, LogFile::name(&snapshot.folder, snapshot.first_log));
    let names = LogFile::list(archive, &snapshot.folder).await?.into_iter().filter(|name| *name >= first);
    let fetch = |name: String| async move { archive.get_json(&name).await.map(|file: LogFile| (name, file)) };
    let mut files = stream::iter(names).map(fetch).buffered(REQUESTS_AT_ONCE);
    while let Some((name, file)) = files.try_next().await? {
        ensure!(
            replay.add(file.batch)?,
            "The bucket lacks a log file before control/{name}. Put that back, or delete the later ones to recover without them."
        );
    }
    tokio::task::spawn_blocking(move || replay.finish()).await??;
    std::fs::rename(&file, table)?;
    Ok(std::fs::File::open(table.parent().unwrap_or(table))?.sync_all()?)
}
