//! Takes data from one series to a later one. It is always a copy, so a failure harms nothing.

use anyhow::bail;
use async_trait::async_trait;

use crate::build::Build;
use crate::home::ServerHome;

#[async_trait]
pub trait Upgrading {
    /// On the earlier series: makes data that is as a crash would leave it open to the passwords of `home`, and shuts
    /// it down cleanly.
    async fn settle_copy(&self, _home: &ServerHome) -> anyhow::Result<()> {
        Ok(())
    }

    /// On the earlier series: reads what the engine's own upgrade would lose.
    async fn belongings(&self, _home: &ServerHome) -> anyhow::Result<Vec<Belongings>> {
        Ok(Vec::new())
    }

    /// Does the part of [`Self::upgrade`] that needs no data, so that it can be done while the server is serving.
    async fn prepare_upgrade(&self, _home: &ServerHome) -> anyhow::Result<()> {
        Ok(())
    }

    /// Afterwards a server of this series has run on the data, and has shut down cleanly.
    async fn upgrade(&self, _home: &ServerHome, _from: &Build, _: Vec<Belongings>) -> anyhow::Result<()> {
        bail!("This engine cannot be upgraded")
    }
}

/// Statements that give one database back what it had.
pub struct Belongings {
    pub(crate) database: String,
    pub(crate) size_check: String,
    pub(crate) rights_and_notes: String,
    pub(crate) statistics: String,
}
