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
    /// Its own claim and, if it ended before it had shipped anything, those back to the last one that did. Each comes with the
    /// number of the last change that it shipped.
    lineage: Vec<(Claim, u64)>,
    has_released: bool,
}

impl Predecessor {
    /// Which of a directory's `claims` lets it go on, and the last change that was shipped under that.
    pub fn among(&self, claims: &[Claim]) -> Option<&(Claim, u64)> {
        self.lineage.iter().find(|(claim, _)| claims.contains(claim))
    }

    fn claim(&self) -> &Claim {
        &self.lineage[0].0
    }
}

pub(super) enum Standing {
    Held,
    Superseded,
    /// The folder has been emptied.
    Missing,
}

pub(super) async fn predecessor(archive: &Archive) -> anyhow::Result<Option<Predecessor>> {
    let claims = all(archive).await?;
    let Some(claim) = claims.last() else { return Ok(None) };
    // So that a wrong key is noticed before anything is written.
    archive.get(&claim.key()).await?;
    let last = last_log(archive, claim).await?;
    let has_released = last.as_ref().is_some_and(|(_, file)| file.is_last);
    if !has_released {
        sleep(WATCHED_FOR).await;
        ensure!(LogFile::list(archive, &claim.folder()).await?.pop() == last.map(|(name, _)| name), IN_USE);
    }
    let mut lineage = Vec::new();
    for claim in claims.into_iter().rev() {
        let shipped = last_log(archive, &claim).await?.map(|(_, file)| file.batch.up_to);
        lineage.push((claim, shipped.unwrap_or(0)));
        // One that has shipped no log has never taken a write.
        if shipped.is_some() {
            break;
        }
    }
    Ok(Some(Predecessor { lineage, has_released }))
}

async fn last_log(archive: &Archive, claim: &Claim) -> anyhow::Result<Option<(String, LogFile)>> {
    let Some(name) = LogFile::list(archive, &claim.folder()).await?.pop() else { return Ok(None) };
    archive.get_json(&name).await.map(|file| Some((name, file)))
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
        let last = predecessor.and_then(|earlier| earlier.claim().0.split('-').next()?.parse::<u64>().ok());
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
        let (claims, known) = (all(archive).await?, predecessor.map(Predecessor::claim));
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
    pub(super) async fn standing(&self, archive: &Archive) -> anyhow::Result<Standing> {
        match all(archive).await?.pop() {
            Some(highest) if highest == *self => Ok(Standing::Held),
            Some(highest) if highest > *self => Ok(Standing::Superseded),
            _ => archive.put(&self.key(), Vec::new()).await.map(|()| Standing::Missing),
        }
    }
}

#[cfg(test)]
impl Predecessor {
    pub(super) fn released(claim: Claim) -> Self {
        Self { lineage: vec![(claim, 0)], has_released: true }
    }
}
