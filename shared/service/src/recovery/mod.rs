//! After the table has been recovered from a copy, hosts may be a few seconds ahead of it.
//!
//! So every record begins in [`Doubt`], every job is held, and no host takes new work. Each is set free once its hosts
//! have said that they hold nothing later. What they hold beyond the records is reported, and left as it is.

mod accept;
mod survey;

use chrono::Utc;
use wellhouse_control::concurrently::for_each;
use wellhouse_model::event::Event;
use wellhouse_model::instance::{Doubt, Instance, Pair};
use wellhouse_model::job::Work;
use wellhouse_model::{HostId, Result};
use wellhouse_store::{Owned, Stored, keys, retry_contended};
use wellhouse_workflows::restart_clock;

use crate::Service;

impl Service {
    /// It runs before any request or job does.
    pub async fn quarantine(&self) -> Result<()> {
        for mut host in self.store.all(keys::hosts()).await? {
            host.is_unsurveyed = true;
            self.store.save(&mut host).await?;
        }
        let instances = self.store.all(Instance::everywhere()).await?;
        for_each(instances, |mut instance| async move {
            if instance.placement.is_none() || instance.doubt.is_some() {
                return Ok(());
            }
            instance.doubt = Some(Doubt::Unconfirmed);
            self.store.save(&mut instance).await
        })
        .await?;
        for_each(self.store.all(keys::open_jobs()).await?, |mut job| async move {
            job.is_held = job.host != HostId::NONE;
            self.store.save(&mut job).await
        })
        .await?;
        let message = "The control plane has been recovered. Changes of its last 10 seconds may be lost.";
        self.store.record(Event::warning("recovery.begin", message)).await
    }

    pub async fn doubted_instances(&self) -> Result<Vec<Instance>> {
        let mut instances = self.store.list(Instance::everywhere()).await?;
        instances.retain(|instance| instance.doubt.is_some());
        Ok(instances)
    }

    /// A job for an instance goes by that, and any other by its host.
    async fn release_jobs(&self) -> Result<()> {
        for listed in self.store.all(keys::open_jobs()).await?.iter().filter(|job| job.is_held) {
            let instance = match listed.work {
                Work::Instance(id, _) => self.store.get(Instance::at(listed.project, id)).await?,
                _ => None,
            };
            let must_wait = match instance.filter(|instance| instance.placement.is_some()) {
                Some(instance) => instance.doubt.is_some(),
                None => self.store.get(keys::host(listed.host)).await?.is_some_and(|host| host.is_unsurveyed),
            };
            if !must_wait {
                // With its whole time first, since it can fail as soon as it is free.
                restart_clock(&self.control, listed.id, false).await?;
                retry_contended(|| async {
                    let mut job = self.control.stored_job(listed.id).await?;
                    job.is_held = false;
                    self.store.save(&mut job).await
                })
                .await?;
                self.control.wake(listed.id).await;
            }
        }
        Ok(())
    }

    /// The lost control plane may have given a lease that the record lacks, so no failover begins before that could end.
    async fn trust(&self, mut instance: Stored<Instance>) -> Result<()> {
        instance.doubt = None;
        let longest = Utc::now() + Pair::LONGEST_LEASE;
        instance.pair.iter_mut().for_each(|pair| pair.granted_until = pair.granted_until.max(Some(longest)));
        self.store.save(&mut instance).await
    }
}
