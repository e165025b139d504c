//! Volumes that grow by themselves. A heartbeat that finds one low on space makes its policy due, and it stays so
//! until the scheduler has grown it.

use wellhouse_control::concurrently::for_each;
use wellhouse_model::event::Event;
use wellhouse_model::instance::{GrowthPolicy, Instance, InstanceSpec};
use wellhouse_model::{ErrorKind, InstanceId, RequestId, Result};
use wellhouse_store::{Document, Owned, Stored, journal, keys};
use wellhouse_workflows::{modify_instance, resize_instance};

use crate::Service;

impl Service {
    pub async fn growth_policy(&self, instance: &Instance) -> Result<Option<GrowthPolicy>> {
        Ok(self.store.get(keys::growth_policy(instance.id)).await?.map(Stored::into_inner))
    }

    pub async fn set_growth_policy(&self, instance: &Instance, policy: Option<GrowthPolicy>) -> Result<()> {
        let Some(policy) = policy else { return self.store.discard(keys::growth_policy(instance.id)).await };
        self.store.replace(&policy).await
    }

    /// Makes an instance's growth policy due, if what its host has just reported calls for that.
    pub(crate) async fn review_growth(&self, id: InstanceId) -> Result<()> {
        let Some(mut policy) = self.store.get(keys::growth_policy(id)).await? else { return Ok(()) };
        let instance = self.store.get(Instance::at(policy.project, id)).await?;
        if instance.is_some_and(|instance| policy.may_call_for_growth(&instance)) {
            // Even if it is due, since the scheduler may be about to say otherwise from what it read before.
            policy.is_due = true;
            self.store.save(&mut policy).await?;
        }
        Ok(())
    }

    pub async fn grow_volumes(&self) -> Result<()> {
        for_each(self.store.all(keys::due_growth_policies()).await?, |listed| async move {
            match self.grow(listed.instance).await {
                // It is busy, and the next round will try again.
                Err(error) if matches!(error.kind, ErrorKind::Contended | ErrorKind::WrongState) => Ok(()),
                outcome => outcome,
            }
        })
        .await
    }

    async fn grow(&self, id: InstanceId) -> Result<()> {
        let Some(mut policy) = self.store.get(keys::growth_policy(id)).await? else { return Ok(()) };
        let Some(instance) = self.store.get(Instance::at(policy.project, policy.instance)).await? else {
            return self.store.discard(policy.key()).await;
        };
        if !policy.may_call_for_growth(&instance) {
            policy.is_due = false;
            return self.store.save(&mut policy).await;
        }
        let quota = self.quota(policy.project).await?;
        // Its replicas grow with it.
        let room_gb =
            quota.limit.gigabytes.saturating_sub(quota.used.gigabytes) / (1 + instance.replicas.len() as u64);
        let Some(volume_gb) = policy.next_size(&instance, room_gb) else { return Ok(()) };
        let target = InstanceSpec { volume_gb, ..instance.spec.clone() };
        let message = format!("Its volume grows from {} to {volume_gb} GB.", instance.spec.volume_gb);
        let (control, request) = (&self.control, RequestId::random());
        let start = async {
            // A move that has failed would fail again in each round.
            if instance.fault.is_some() {
                return modify_instance::start(control, request, instance, target).await.map(drop);
            }
            resize_instance::start(control, (request, self.store.transaction()), instance, target)
                .await
                .map(drop)
        };
        journal::noting(Event::notice("storage.grow", message), start).await
    }
}
