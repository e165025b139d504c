//! Decides which control plane has the bucket. It needs only that a listing shows each finished write, since not every
//! store has conditional ones.
//!
//! The owner renews its lease only from before a listing that showed no higher claim. A successor writes a higher
//! one, and then waits out a lease. So their leases never overlap.

use std::time::Duration;

use anyhow::{bail, ensure};
use serde::{Deserialize, Serialize};
use tokio::time::sleep;

use super::archive::Archive;
use super::log::LogFile;
use crate::table::LEASE;

const FOLDER: &str = "claims/";
/// More than two of the owner's rounds.
const WATCHED_FOR: Duration = Duration::from_secs(7);
/// For a write that began just before its lease ended.
const MARGIN: Duration = Duration::from_secs(2);
const IN_USE: &str = "Another control plane is running on this bucket. Stop it first.";

/// A number that rises with each start, and a random text.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Claim(String);

/// The control plane that had the bucket last.
pub struct Predecessor {
    pub claim: Claim,
    /// The number of the last change that it shipped.
    pub shipped: u64,
    has_released: bool,
}

pub(super) async fn predecessor(archive: &Archive) -> anyhow::Result<Option<Predecessor>> {
    let Some(claim) = all(archive).await?.pop() else { return Ok(None) };
    // So that a wrong key is noticed before anything is written.
    archive.get(&claim.key()).await?;
    let last = LogFile::list(archive, &claim.folder()).await?.pop();
    let (shipped, has_released) = match &last {
        Some(name) => archive.get_json(name).await.map(|file: LogFile| (file.batch.up_to, file.is_last))?,
        None => (0, false),
    };
    if !has_released {
        sleep(WATCHED_FOR).await;
        ensure!(LogFile::list(archive, &claim.folder()).await?.pop() == last, IN_USE);
    }
    Ok(Some(Predecessor { claim, shipped, has_released }))
}

async fn all(archive: &Archive) -> anyhow::Result<Vec<Claim>> {
    Ok(archive
        .list(FOLDER)
        .await?
        .iter()
        .filter_map(|name| name.strip_prefix(FOLDER))
        .map(|name| Claim(name.into()))
        .collect())
}

impl Claim {
    pub fn after(predecessor: Option<&Predecessor>) -> Self {
        let last = predecessor.and_then(|earlier| earlier.claim.0.split('-').next()?.parse::<u64>().ok());
        Self(format!("{:010}-{}", last.unwrap_or(0) + 1, uuid::Uuid::new_v4().simple()))
    }

    pub(super) fn key(&self) -> String {
        format!("{FOLDER}{}", self.0)
    }

    pub(super) fn folder(&self) -> String {
        format!("{}/", self.0)
    }

    /// Of two that start at once, at least one sees the other's claim and gives up.
    pub(super) async fn stake(
        &self,
        archive: &Archive,
        predecessor: Option<&Predecessor>,
    ) -> anyhow::Result<()> {
        archive.put(&self.key(), Vec::new()).await?;
        let (claims, known) = (all(archive).await?, predecessor.map(|earlier| &earlier.claim));
        ensure!(
            claims.contains(self),
            "The bucket does not list an object that was just written, so it cannot be used."
        );
        if claims.iter().any(|other| other != self && Some(other) > known) {
            archive.delete(vec![self.key()]).await?;
            bail!(IN_USE);
        }
        if predecessor.is_some_and(|earlier| !earlier.has_released) {
            sleep(LEASE + MARGIN).await;
        }
        Ok(())
    }

    /// A claim that is missing is written again, so that emptying the folder does not leave the bucket free to take.
    pub(super) async fn stands(&self, archive: &Archive) -> anyhow::Result<bool> {
        match all(archive).await?.pop() {
            Some(highest) if highest >= *self => Ok(highest == *self),
            _ => {
                archive.put(&self.key(), Vec::new()).await?;
                bail!("This control plane's claim was missing from the bucket.")
            }
        }
    }
}

#[cfg(test)]
impl Predecessor {
    pub(super) fn released(claim: Claim) -> Self {
        Self { claim, shipped: 0, has_released: true }
    }
}
