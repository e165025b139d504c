//! Upgrades to a later series, and their rehearsals.

use wellhouse_control::Member;
use wellhouse_control::builds::shortfall;
use wellhouse_model::engine::{Datastore, Requirements};
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Instance, UpgradeAttempt};
use wellhouse_model::{Error, JobId, RequestId, Result, Topic};
use wellhouse_store::{keys, retry_contended};
use wellhouse_workflows::{check_upgrade, upgrade_instance};

use crate::Service;

impl Service {
    /// The versions that some host offers, and that the instance's data can be upgraded to. The earliest comes first.
    pub async fn upgrade_targets(&self, instance: &Instance) -> Result<Vec<Datastore>> {
        let (own, catalog) = (&instance.spec.datastore, self.catalog().await?);
        let later = catalog.versions_of(own.kind()).filter(|other| own.engine.upgrades_to(&other.engine));
        let mut later = Vec::from_iter(later.cloned());
        later.sort_by(|a, b| a.engine.cmp(&b.engine));
        Ok(later)
    }

    /// `version` is a name or an id.
    pub async fn upgrade_instance(&self, caller: &Caller, reference: &str, version: &str) -> Result<JobId> {
        retry_contended(|| async {
            let instance = self.stored_instance(caller, reference).await?;
            let target = self.upgrade_target(&instance, version, caller.request).await?;
            upgrade_instance::start(&self.control, caller.request, instance, target).await
        })
        .await
    }

    /// Only rehearses it. The outcome is in [`Self::upgrade_attempts`].
    pub async fn check_upgrade(&self, caller: &Caller, reference: &str, version: &str) -> Result<JobId> {
        retry_contended(|| async {
            let instance = self.instance(caller, reference).await?;
            let target = self.upgrade_target(&instance, version, caller.request).await?;
            check_upgrade::start(&self.control, caller.request, &instance, &target).await
        })
        .await
    }

    /// The newest first.
    pub async fn upgrade_attempts(&self, instance: &Instance) -> Result<Vec<UpgradeAttempt>> {
        let upgrades = self.store.get(keys::upgrades(instance.project, instance.id)).await?;
        Ok(upgrades.map(|upgrades| upgrades.into_inner().attempts).unwrap_or_default())
    }

    /// Refuses unless the host of each of its servers and replicas can run the data on that version.
    async fn upgrade_target(
        &self,
        instance: &Instance,
        version: &str,
        request: RequestId,
    ) -> Result<Datastore> {
        instance.require_writable()?;
        let (own, host) = (&instance.spec.datastore, instance.reachable_placement()?.host);
        let target = self.choose_datastore(own.kind(), Some(version)).await?;
        let refusal = |reason: String| {
            let (from, to) = (own.engine.title(), target.engine.title());
            Error::invalid(format!("{from} cannot be upgraded to {to}. {reason}")).about(Topic::EngineVersion)
        };
        if !own.engine.upgrades_to(&target.engine) {
            return Err(refusal(match own.engine == target.engine {
                true => "A restart brings in a newer build of the same series.".into(),
                false => "Only a later series of PostgreSQL or MySQL opens an earlier one's data. Export and import it.".into(),
            }));
        }
        let extensions = self.control.node(host, instance.id, request).await?.extensions().await?;
        let needed = Requirements { extensions, ..Requirements::default() };
        let mut hosts = Vec::from_iter([host].into_iter().chain(Member::Standby.host(instance)));
        for id in &instance.replicas {
            hosts.push(self.control.related_instance(instance, *id).await?.idle_placement()?.host);
        }
        for host in hosts {
            let host = self.control.host(host).await?;
            host.require_current_agent()?;
            if let Some(reason) = shortfall(&host, &target.engine, &needed) {
                return Err(refusal(reason));
            }
        }
        Ok(target)
    }
}
