use serde::{Deserialize, Serialize};

use super::archive::Archive;
use crate::table::Batch;

/// One is shipped in every round, even with no changes, so the log also shows that its writer is alive.
#[derive(Serialize, Deserialize)]
pub(super) struct LogFile {
    pub(super) batch: Batch,
    /// Its writer has stopped, and holds no lease.
    pub(super) is_last: bool,
}

impl LogFile {
    pub(super) fn name(folder: &str, number: u64) -> String {
        format!("{folder}log/{number:012}")
    }

    pub(super) async fn put(&self, archive: &Archive, folder: &str, number: u64) -> anyhow::Result<()> {
        archive.put_json(&Self::name(folder, number), self).await
    }

    pub(super) async fn list(archive: &Archive, folder: &str) -> anyhow::Result<Vec<String>> {
        archive.list(&format!("{folder}log/")).await
    }
}
