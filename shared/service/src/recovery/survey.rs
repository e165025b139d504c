//! Compares recovered records with what the hosts hold.

use std::collections::{BTreeMap, BTreeSet};

use wellhouse_host_api::inventory::{Inventory, Orders};
use wellhouse_model::event::{Event, Subject};
use wellhouse_model::instance::{Change, Doubt, Instance};
use wellhouse_model::storage::{Snapshot, Volume};
use wellhouse_model::{HostId, InstanceId, RequestId, Result};
use wellhouse_store::{Owned, Stored, Transaction, keys};

use wellhouse_host_api::commands::NodeSpec;
use wellhouse_workflows::remove_server::spare_removal;

use crate::{HostSummary, Service};

/// Of the hosts that have answered.
pub(super) struct Survey(BTreeMap<HostId, Inventory>);

impl Survey {
    /// The latest orders that any host has for it.
    pub(super) fn latest(&self, id: InstanceId) -> Option<(HostId, &Orders)> {
        let held =
            self.0.iter().filter_map(|(host, inventory)| Some((*host, inventory.orders.as_ref()?.get(&id)?)));
        held.max_by_key(|(_, orders)| orders.generation)
    }

    pub(super) fn covers(&self, instance: &Instance) -> bool {
        let has_answered =
            |host: &HostId| self.0.get(host).is_some_and(|inventory| inventory.orders.is_some());
        instance.reservations().keys().filter(|host| instance.has_server_on(**host)).all(has_answered)
    }

    /// How the hosts are ahead of the record, if they are.
    pub(super) fn difference(&self, instance: &Instance) -> Option<&'static str> {
        let own = instance.placement.as_ref().and_then(|placement| self.0.get(&placement.host));
        let may_be_absent = matches!(instance.change(), Some(Change::Create | Change::Delete));
        match self.latest(instance.id) {
            Some((_, orders)) if orders.generation > instance.generation => {
                Some("Its hosts have had later orders than its record knows of.")
            }
            _ if !may_be_absent && own.is_some_and(|inventory| !inventory.nodes.contains(&instance.id)) => {
                Some("Its host no longer has its server. It may have been deleted.")
            }
            _ => None,
        }
    }
}

impl Service {
    /// One round. Returns whether nothing is left to wait for.
    pub async fn survey_hosts(&self) -> Result<bool> {
        let (fleet, mut doubted) = (self.fleet().await?, self.store.all(Instance::everywhere()).await?);
        let known = BTreeSet::from_iter(doubted.iter().map(|instance| instance.id));
        doubted.retain(|instance| instance.doubt == Some(Doubt::Unconfirmed));
        let is_settled = doubted.is_empty() && fleet.iter().all(|summary| !summary.host.is_unsurveyed);
        if !is_settled {
            let survey = self.survey(&fleet).await;
            for instance in doubted.into_iter().filter(|instance| survey.covers(instance)) {
                self.judge(instance, &survey).await?;
            }
            for summary in fleet.iter().filter(|summary| summary.host.is_unsurveyed) {
                let Some(inventory) = survey.0.get(&summary.host.id) else { continue };
                self.take_stock(summary.host.id, inventory, &known).await?;
            }
        }
        self.release_jobs().await.map(|()| is_settled)
    }

    pub(super) async fn survey(&self, fleet: &[HostSummary]) -> Survey {
        let ask = async |summary: &HostSummary| {
            let inventory = async {
                self.control.host_client(summary.host.id, RequestId::random()).await?.inventory().await
            };
            inventory.await.ok().map(|inventory| (summary.host.id, inventory))
        };
        Survey(futures::future::join_all(fleet.iter().map(ask)).await.into_iter().flatten().collect())
    }

    async fn judge(&self, mut instance: Stored<Instance>, survey: &Survey) -> Result<()> {
        let Some(difference) = survey.difference(&instance) else { return self.trust(instance).await };
        let mut transaction = self.store.transaction();
        self.catch_up(&mut transaction, &mut instance, survey).await?;
        instance.doubt = Some(Doubt::Behind(difference.into()));
        transaction.save(&instance)?;
        let message =
            format!("{difference} Its servers go on as they are, but it cannot fail over or be changed.");
        transaction.record(Event::warning("recovery.behind", message).about(&*instance))?;
        self.store.commit(transaction).await
    }

    /// Raises the generation to the hosts', so that they will take the record's next orders. A switch or a delete
    /// that they have gone past is dropped, since to go on with it would undo what came after.
    pub(super) async fn catch_up(
        &self,
        transaction: &mut Transaction,
        instance: &mut Instance,
        survey: &Survey,
    ) -> Result<()> {
        let latest = survey.latest(instance.id).map_or(0, |(_, orders)| orders.generation);
        let is_overtaken = latest > instance.generation && instance.moving.is_none();
        instance.generation = instance.generation.max(latest);
        let overtaken = instance.activity.take_if(|activity| {
            is_overtaken && matches!(activity.change, Change::Switch(_) | Change::Delete)
        });
        let Some(activity) = overtaken else { return Ok(()) };
        // A switch between two instances is the job of both, so the other may have dropped it.
        self.store.get(keys::job(activity.job)).await?.map_or(Ok(()), |job| transaction.delete(&job))
    }

    /// Reports what no record accounts for, keeps its addresses from being handed out, and opens the host.
    async fn take_stock(
        &self,
        id: HostId,
        inventory: &Inventory,
        known: &BTreeSet<InstanceId>,
    ) -> Result<()> {
        let orders = inventory.orders.iter().flatten();
        let mut found = Vec::new();
        for (instance, Orders { project, .. }) in
            orders.clone().filter(|(instance, orders)| !known.contains(instance) && !is_spare(orders))
        {
            // It was brought back, so the recycle bin must not erase it.
            self.store.discard(keys::recycled(*project, *instance)).await?;
            found.push(Subject::new(Some(*project), "instance", instance, None));
        }
        let volumes =
            BTreeSet::from_iter(self.store.list(Volume::everywhere()).await?.iter().map(|volume| volume.id));
        let snapshots = BTreeSet::from_iter(
            self.store.list(Snapshot::everywhere()).await?.iter().map(|snapshot| snapshot.id),
        );
        found.extend(
            inventory.volumes.difference(&volumes).map(|volume| Subject::new(None, "volume", volume, None)),
        );
        found.extend(
            inventory
                .snapshots
                .difference(&snapshots)
                .map(|snapshot| Subject::new(None, "snapshot", snapshot, None)),
        );
        for subject in found {
            let message =
                format!("The host {id} has it, and the recovered records do not. It is left as it is.");
            self.store.record(Event::warning("recovery.found", message).about(subject)).await?;
        }

        let (mut host, mut transaction) = (self.control.stored_host(id).await?, self.store.transaction());
        if let Some(mut allocations) = self.store.get(keys::allocations(id)).await? {
            // A spare that the records still list may have been claimed, and even deleted, since they were copied.
            let spares = orders.clone().filter(|(_, orders)| is_spare(orders));
            let mut unclaimed = BTreeSet::from_iter(spares.map(|(id, _)| *id));
            for taken in
                Vec::from_iter(allocations.spares.extract_if(.., |spare| !unclaimed.remove(&spare.id)))
            {
                allocations.reserved.addresses.remove(&taken.address);
            }
            for unlisted in &unclaimed - known {
                let removal =
                    spare_removal(&self.control, (RequestId::random(), id), unlisted, Default::default());
                transaction.enqueue(removal?)?;
            }
            let used = BTreeSet::from_iter(
                orders.flat_map(|(_, orders)| &orders.addresses).chain(&inventory.export_addresses).copied(),
            );
            let unreserved = &used - &allocations.reserved.addresses;
            allocations.avoided.extend(unreserved);
            transaction.save(&allocations)?;
        }
        host.is_unsurveyed = false;
        transaction.save(&host)?;
        self.control.commit(transaction).await
    }
}

fn is_spare(orders: &Orders) -> bool {
    orders.generation == NodeSpec::OF_A_SPARE
}
