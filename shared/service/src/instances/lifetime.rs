//! Stopping, starting and waking an instance, and deleting one whose time is up.

use wellhouse_control::concurrently::for_each;
use wellhouse_model::event::Event;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Change, Expiry, Instance};
use wellhouse_model::{ErrorKind, JobId, RequestId, Result, Time};
use wellhouse_store::{Owned, journal, keys, retry_contended};
use wellhouse_workflows::remove_server::Disposal;
use wellhouse_workflows::{delete_instance, stop_instance};

use crate::Service;

const MOST_PER_ROUND: usize = 1000;

impl Service {
    pub async fn stop_instance(&self, caller: &Caller, reference: &str) -> Result<JobId> {
        self.set_stopped(caller, reference, true).await
    }

    pub async fn start_instance(&self, caller: &Caller, reference: &str) -> Result<JobId> {
        self.set_stopped(caller, reference, false).await
    }

    /// Starts an instance that is stopped, and wakes one that sleeps.
    pub async fn start_or_wake(&self, caller: &Caller, reference: &str) -> Result<()> {
        let instance = self.instance(caller, reference).await?;
        if instance.spec.is_stopped || instance.spec.sleep.is_none() {
            return self.start_instance(caller, &instance.id.to_string()).await.map(drop);
        }
        self.control
            .node(instance.reachable_placement()?.host, instance.id, caller.request)
            .await?
            .wake()
            .await
    }

    async fn set_stopped(&self, caller: &Caller, reference: &str, is_stopped: bool) -> Result<JobId> {
        retry_contended(|| async {
            let instance = self.stored_instance(caller, reference).await?;
            stop_instance::start(&self.control, caller.request, instance, is_stopped).await
        })
        .await
    }

    pub async fn delete_expired_instances(&self, now: Time) -> Result<()> {
        let due = self.store.sweep(keys::expiries(), Some(&keys::sortable_time(now)), MOST_PER_ROUND).await?;
        for_each(due, |expiry| async move {
            match self.delete_if_expired(&expiry, now).await {
                // It is busy, and the next round will try again.
                Err(error) if matches!(error.kind, ErrorKind::Contended | ErrorKind::WrongState) => Ok(()),
                outcome => outcome,
            }
        })
        .await
    }

    /// The index may lag, so the instance's own record decides.
    async fn delete_if_expired(&self, expiry: &Expiry, now: Time) -> Result<()> {
        let instance = self.store.get(Instance::at(expiry.project, expiry.instance)).await?;
        let is_due = |instance: &Instance| {
            instance.expires.is_some_and(|due| due <= now) && instance.change() != Some(&Change::Delete)
        };
        let Some(instance) = instance.filter(|instance| is_due(instance)) else { return Ok(()) };
        instance.require_deletable()?;
        let start = delete_instance::start(&self.control, RequestId::random(), instance, Disposal::Erase);
        journal::noting(Event::notice("instance.expire", "Its time is up, so it is deleted."), start)
            .await
            .map(drop)
    }
}
