//! What `wellhouse engine` needs to know when it has added an engine to a host, or is about to remove one.

use wellhouse_control::builds::shortfall;
use wellhouse_host_api::reports::{EngineCall, EngineStanding};
use wellhouse_model::backup::{Backup, State};
use wellhouse_model::engine::{Engine, Requirements};
use wellhouse_model::{BackupId, Error, HostId, Result};
use wellhouse_store::{Owned, keys};

use crate::Service;

impl Service {
    pub async fn answer_engine_call(&self, body: &[u8], signature: &[u8]) -> Result<EngineStanding> {
        let EngineCall { host, sent, engine, losing } = serde_json::from_slice(body)
            .map_err(|error| Error::invalid(format!("The request could not be read: {error}.")))?;
        self.authenticate((host, sent), body, signature).await?;
        Ok(EngineStanding {
            is_offered: self.control.host(host).await?.description.offer(&engine).is_some(),
            needed_by: if losing.is_empty() { None } else { self.backup_needing(&engine, &losing).await? },
            warnings: self.catalog().await?.warnings,
        })
    }

    /// A kept backup that no host could restore if those hosts lost the engine.
    pub async fn backup_needing(&self, engine: &Engine, losing: &[HostId]) -> Result<Option<BackupId>> {
        let (mut hosts, backups) =
            tokio::try_join!(self.store.all(keys::hosts()), self.store.all(Backup::everywhere()))?;
        hosts.retain(|host| !losing.contains(&host.id));
        let has_no_host =
            |needed: &Requirements| hosts.iter().all(|host| shortfall(host, engine, needed).is_some());
        let is_stranded = |backup: &Backup| match &backup.state {
            State::Completed(taken) => has_no_host(&taken.requirements),
            State::Building(_) => has_no_host(&Requirements::default()),
            State::Failed(_) | State::Deleting => false,
        };
        let mut of_engine = backups.iter().filter(|backup| backup.datastore.engine == *engine);
        Ok(of_engine.find(|backup| is_stranded(backup)).map(|backup| backup.id))
    }
}
