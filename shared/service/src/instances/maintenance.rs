//! Brings in a newer build of an instance's series: when its owner asks, or in its maintenance window.

use wellhouse_control::Member;
use wellhouse_control::concurrently::for_each;
use wellhouse_model::engine::version_numbers;
use wellhouse_model::event::Event;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Health, Instance, Maintenance};
use wellhouse_model::{Error, ErrorKind, JobId, RequestId, Result, Time, Topic};
use wellhouse_store::journal;
use wellhouse_store::{Document, Owned, Stored, keys, retry_contended};
use wellhouse_workflows::{restart_instance, switch_primary};

use crate::Service;

const MOST_PER_ROUND: usize = 1000;

impl Service {
    /// A restart that is refused unless a newer build waits.
    pub async fn apply_waiting_version(&self, caller: &Caller, reference: &str) -> Result<JobId> {
        retry_contended(|| async {
            let instance = self.stored_instance(caller, reference).await?;
            if instance.waiting_version().is_none() {
                let message = format!(
                    "The instance runs {}, and its host has no newer build.",
                    instance.spec.datastore.full_version
                );
                return Err(Error::invalid(message).about(Topic::EngineVersion));
            }
            self.restart(instance, caller.request).await
        })
        .await
    }

    /// A switchover restarts both servers of a pair, one after the other. It brings in no parameters.
    pub(super) async fn restart(&self, instance: Stored<Instance>, request: RequestId) -> Result<JobId> {
        if instance.needs_restart() || !self.standby_has_waiting_version(&instance).await? {
            return restart_instance::start(&self.control, request, instance).await;
        }
        instance.reachable_placement()?;
        instance.require_no_backup()?;
        switch_primary::start(&self.control, request, instance, None, true).await
    }

    async fn standby_has_waiting_version(&self, instance: &Instance) -> Result<bool> {
        let standby =
            Member::Standby.host(instance).ok().filter(|host| instance.has_current_standby_on(*host));
        let standby = standby.filter(|_| instance.health() == Health::Serving);
        let Some((host, waiting)) = standby.zip(instance.waiting_version()) else { return Ok(false) };
        let host = self.control.host(host).await?.description;
        let offer = host.offer(&instance.spec.datastore.engine);
        Ok(offer.is_some_and(|offer| version_numbers(&offer.full_version) >= version_numbers(&waiting)))
    }

    pub async fn maintain_instances(&self, now: Time) -> Result<()> {
        let due = self
            .store
            .sweep(keys::all_maintenance(), Some(&keys::sortable_time(now)), MOST_PER_ROUND)
            .await?;
        for_each(due, |listed| async move {
            match self.maintain(&listed, now).await {
                // It is busy, and the next round will try again.
                Err(error) if matches!(error.kind, ErrorKind::Contended | ErrorKind::WrongState) => Ok(()),
                outcome => outcome,
            }
        })
        .await
    }

    /// An instance stays due while its window is open. One whose last change has failed is left to its owner.
    async fn maintain(&self, listed: &Maintenance, now: Time) -> Result<()> {
        let (booking, instance) =
            self.store.get_both(listed.key(), Instance::at(listed.project, listed.instance)).await?;
        let Some(mut booking) = booking else { return Ok(()) };
        let Some(instance) = instance.filter(|instance| instance.notes.upgrades_itself) else {
            let mut transaction = self.store.transaction();
            transaction.delete(&booking)?;
            return self.store.commit(transaction).await;
        };
        booking.due = instance.notes.next_maintenance(now);
        if booking.due > now {
            return self.store.save(&mut booking).await;
        }
        let Some(version) = instance.waiting_version().filter(|_| instance.fault.is_none()) else {
            return Ok(());
        };
        let event = Event::notice("instance.restart", format!("It restarts on the newer build {version}."));
        journal::noting(event, self.restart(instance, RequestId::random())).await.map(drop)
    }
}
