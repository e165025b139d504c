//! Decides whether this directory may have the bucket, and takes it.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};
use wellhouse_local::shipping::{Claim, Replica};
use wellhouse_local::table::{ChangeLog, MasterKey};
use wellhouse_sys::files;

use crate::data_dir::SERVE_FILE;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct ServeFile {
    #[serde(skip)]
    path: PathBuf,
    /// The latest that this directory has made, and the one before. Each is here before it is in the bucket.
    claims: Vec<Claim>,
    /// Its table came from the bucket, so the first accounts are not this directory's to make.
    pub(super) is_recovered: bool,
    /// The recovered records have not yet been marked as doubtful.
    pub(super) needs_quarantine: bool,
}

impl ServeFile {
    pub(super) fn open(directory: &Path) -> anyhow::Result<Self> {
        let path = directory.join(SERVE_FILE);
        let stored: Self = files::read_state(&path)?.unwrap_or_default();
        Ok(Self { path, ..stored })
    }

    pub(super) fn save(&self) -> anyhow::Result<()> {
        files::write_state(&self.path, self)
    }

    /// With `recovers`, it also builds the `table` from the bucket.
    pub(super) async fn take(
        &mut self,
        replica: &Replica,
        (table, key): (&Path, &MasterKey),
        recovers: bool,
    ) -> anyhow::Result<Claim> {
        let has_table = table.try_exists()?;
        ensure!(
            !(recovers && has_table) || self.needs_quarantine,
            "This directory has a table already. Leave --recover out, or give an empty --data-dir."
        );
        let position = has_table.then(|| ChangeLog::open(table, key)?.position()).transpose()?;
        let predecessor = replica.predecessor().await.context("Cannot use the bucket")?;
        let own = predecessor.as_ref().and_then(|earlier| earlier.among(&self.claims));
        match (&predecessor, position) {
            (None, _) => ensure!(!recovers, "The bucket holds nothing to recover. Check --bucket."),
            (Some(_), None) if recovers => {}
            (Some(_), None) => ensure!(
                own.is_some_and(|(_, shipped)| *shipped == 0) && !self.is_recovered,
                "The bucket holds a deployment. Give --recover to bring that back here, or use another bucket."
            ),
            (Some(_), Some(position)) => ensure!(
                own.is_some_and(|(_, shipped)| position >= *shipped),
                "The bucket has a later table than this directory. Use --recover with an empty --data-dir."
            ),
        }
        let claim = Claim::after(predecessor.as_ref());
        self.claims = own.iter().map(|(earlier, _)| earlier).chain([&claim]).cloned().collect();
        (self.is_recovered, self.needs_quarantine) =
            (self.is_recovered || recovers, self.needs_quarantine || recovers);
        self.save()?;
        replica.take_over(&claim, predecessor.as_ref()).await?;
        if recovers && !has_table {
            replica.restore(table).await?;
        }
        Ok(claim)
    }
}
