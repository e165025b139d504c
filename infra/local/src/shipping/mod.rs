//! Keeps a copy of the embedded table in the bucket, and lets one control plane at a time use that bucket.
//!
//! ```text
//! control/claims/<claim>                     one for each start; the highest is the owner's
//! control/<claim>/log/<number>               the changes of a few seconds
//! control/<claim>/table/<number>/<part>      the whole table, to which that log file and the later ones apply
//! control/<claim>/snapshot/<number>          written once all of those parts are there
//! ```
//!
//! The table takes writes only under a [`Lease`], which each shipped log file renews. So the copy is never more than
//! [`LEASE`] behind, and a control plane that has lost the bucket, or its claim, changes nothing.

mod archive;
mod claim;
mod log;
mod restore;
mod snapshot;

use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};
use wellhouse_store::Bucket;

use self::archive::Archive;
use self::claim::Standing;
pub use self::claim::{Claim, Predecessor};
use self::log::LogFile;
use crate::table::{ChangeLog, LEASE, Lease, MasterKey};

/// Three fit in a lease, so one slow or failed round stops nothing.
const ROUND: Duration = Duration::from_secs(3);
const TIME_FOR_A_ROUND: Duration = Duration::from_secs(5);
const RETRY_AFTER: Duration = Duration::from_millis(500);
const SNAPSHOT_EVERY: Duration = Duration::from_secs(60 * 60);
const RETRY_SNAPSHOT_AFTER: Duration = Duration::from_secs(60);

/// The bucket's copy, before this control plane has a claim on it.
pub struct Replica(Archive);

impl Replica {
    pub fn new(bucket: Bucket, key: MasterKey) -> Self {
        Self(Archive::new(bucket, key))
    }

    /// `None` for a bucket that no control plane has used. It fails if one is using it now.
    pub async fn predecessor(&self) -> anyhow::Result<Option<Predecessor>> {
        claim::predecessor(&self.0).await
    }

    /// Returns once no other control plane can be writing.
    pub async fn take_over(&self, claim: &Claim, predecessor: Option<&Predecessor>) -> anyhow::Result<()> {
        claim.stake(&self.0, predecessor).await
    }

    /// Builds the table's file from the bucket.
    pub async fn restore(&self, table: &Path) -> anyhow::Result<()> {
        restore::restore(&self.0, table).await
    }

    /// Sends the whole table, and then gives the first lease.
    pub async fn start_shipping(
        self,
        claim: Claim,
        changes: Arc<ChangeLog>,
        lease: Lease,
        scratch: PathBuf,
    ) -> anyhow::Result<Shipper> {
        let (next, is_copy_lost, wants_snapshot) = Default::default();
        let shipper =
            Shipper { archive: self.0, claim, changes, lease, scratch, next, is_copy_lost, wants_snapshot };
        shipper.send_snapshot().await?;
        ensure!(shipper.ship(false).await?, SUPERSEDED);
        Ok(shipper)
    }
}

const SUPERSEDED: &str = "Another control plane has taken over the bucket, so this one stops.";

pub struct Shipper {
    archive: Archive,
    claim: Claim,
    changes: Arc<ChangeLog>,
    lease: Lease,
    scratch: PathBuf,
    /// The number of the next log file. None is used twice, since a PUT that has failed may still arrive.
    next: AtomicU64,
    /// The log is of no use until another snapshot has been sent.
    is_copy_lost: AtomicBool,
    wants_snapshot: Notify,
}

impl Shipper {
    /// Returns only if another control plane has taken over.
    pub async fn run(&self) -> anyhow::Result<Infallible> {
        tokio::select! {
            superseded = self.keep_shipping() => superseded,
            never = self.keep_snapshots_fresh() => match never {},
        }
    }

    /// Ships the last changes, and says that a successor need not wait.
    pub async fn release(&self) -> anyhow::Result<()> {
        self.lease.end().await;
        timeout(TIME_FOR_A_ROUND, self.ship(true)).await.context("The bucket did not answer")?.map(drop)
    }

    async fn keep_shipping(&self) -> anyhow::Result<Infallible> {
        let mut is_failing = false;
        loop {
            let began = Instant::now();
            match timeout(TIME_FOR_A_ROUND, self.ship(false))
                .await
                .context("The bucket did not answer")
                .flatten()
            {
                Ok(false) => bail!(SUPERSEDED),
                Ok(true) => {
                    if std::mem::take(&mut is_failing) {
                        tracing::info!("the table is being shipped again");
                    }
                    sleep(ROUND.saturating_sub(began.elapsed())).await;
                }
                Err(error) => {
                    if !std::mem::replace(&mut is_failing, true) {
                        let error = format!("{error:#}");
                        tracing::error!(
                            error,
                            "the table cannot be shipped; it takes no writes after {LEASE:?} of that"
                        );
                    }
                    sleep(RETRY_AFTER).await;
                }
            }
        }
    }

    /// Returns whether the claim still stands.
    async fn ship(&self, is_last: bool) -> anyhow::Result<bool> {
        let (began, changes) = (self.lease.now(), self.changes.clone());
        let batch = tokio::task::spawn_blocking(move || changes.unshipped()).await??;
        let (up_to, number) = (batch.up_to, self.next.fetch_add(1, Ordering::SeqCst));
        LogFile { batch, is_last }.put(&self.archive, &self.claim.folder(), number).await?;
        match self.claim.standing(&self.archive).await? {
            Standing::Held => {}
            Standing::Superseded => {
                self.lease.end().await;
                return Ok(false);
            }
            Standing::Missing => {
                self.is_copy_lost.store(true, Ordering::SeqCst);
                self.wants_snapshot.notify_one();
            }
        }
        ensure!(
            !self.is_copy_lost.load(Ordering::SeqCst),
            "The copy has gone from the bucket, and is being sent again."
        );
        if !is_last {
            self.lease.renew_from(began).await;
        }
        let changes = self.changes.clone();
        tokio::task::spawn_blocking(move || changes.forget(up_to)).await?.map(|()| true)
    }

    async fn keep_snapshots_fresh(&self) -> Infallible {
        loop {
            if let Err(error) =
                snapshot::remove_older(&self.archive, &self.claim.folder(), &self.claim.key()).await
            {
                tracing::warn!(
                    error = format!("{error:#}"),
                    "earlier copies of the table were left in the bucket"
                );
            }
            tokio::select! {
                () = sleep(SNAPSHOT_EVERY) => {}
                () = self.wants_snapshot.notified() => {}
            }
            while let Err(error) = self.send_snapshot().await {
                tracing::error!(error = format!("{error:#}"), "the whole table could not be shipped");
                sleep(RETRY_SNAPSHOT_AFTER).await;
            }
        }
    }

    /// A log file that is numbered before this begins holds nothing that the snapshot lacks.
    async fn send_snapshot(&self) -> anyhow::Result<()> {
        let first_log = self.next.load(Ordering::SeqCst);
        snapshot::send(&self.archive, (&self.claim.folder(), first_log), &self.changes, &self.scratch)
            .await?;
        self.is_copy_lost.store(false, Ordering::SeqCst);
        Ok(())
    }
}

#[cfg(test)]
mod tests;
