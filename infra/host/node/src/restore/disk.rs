//! Keeps copies that are being made from filling the disk under the host's servers. Where storage is overcommitted,
//! their reservations do not.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::ensure;
use wellhouse_model::Error;
use wellhouse_sys::files;

use crate::bin::Bin;
use crate::spool::LEAST_FREE_BYTES;

const LOOK_EVERY: Duration = Duration::from_millis(250);

pub(super) struct Disk {
    directory: PathBuf,
    bin: Arc<Bin>,
    promised_bytes: AtomicU64,
}

/// Room for one copy, until this is dropped.
pub(super) struct Promise<'a>(&'a Disk, u64);

impl Drop for Promise<'_> {
    fn drop(&mut self) {
        self.0.promised_bytes.fetch_sub(self.1, Ordering::Relaxed);
    }
}

impl Disk {
    pub(super) fn of(directory: &Path, bin: Arc<Bin>) -> Self {
        Self { directory: directory.to_owned(), bin, promised_bytes: AtomicU64::new(0) }
    }

    /// A reflink of `original` takes no room. What other copies have written already counts twice, which errs on the
    /// safe side.
    pub(super) async fn promise(&self, original: &Path, takes_room: bool) -> anyhow::Result<Promise<'_>> {
        let original = original.to_owned();
        let bytes =
            files::blocking(move || Ok(if takes_room { files::used_bytes(&original) } else { 0 })).await?;
        let (others, promise) =
            (self.promised_bytes.fetch_add(bytes, Ordering::Relaxed), Promise(self, bytes));
        if self.free_bytes()? < others + bytes + LEAST_FREE_BYTES {
            self.bin.make_room(others + bytes + LEAST_FREE_BYTES).await?;
        }
        ensure!(self.free_bytes()? >= others + bytes + LEAST_FREE_BYTES, too_little());
        Ok(promise)
    }

    /// Gives `work` up when the disk is nearly full.
    pub(super) async fn guard<T>(&self, work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
        tokio::select! {
            outcome = work => outcome,
            shortage = self.shortage() => Err(shortage?.into()),
        }
    }

    async fn shortage(&self) -> anyhow::Result<Error> {
        while self.free_bytes()? >= LEAST_FREE_BYTES {
            tokio::time::sleep(LOOK_EVERY).await;
        }
        Ok(too_little())
    }

    fn free_bytes(&self) -> anyhow::Result<u64> {
        let space = rustix::fs::statvfs(&self.directory)?;
        Ok(space.f_bavail * space.f_frsize)
    }
}

fn too_little() -> Error {
    Error::wrong_state("The host has too little free space for a copy of the data.")
}
