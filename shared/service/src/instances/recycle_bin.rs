//! Deleted instances whose data is still on their hosts.

use chrono::Utc;
use wellhouse_control::builds::shortfall;
use wellhouse_control::concurrently::for_each;
use wellhouse_control::standby_placement::primary_host;
use wellhouse_host_api::reports::Eviction;
use wellhouse_model::engine::Requirements;
use wellhouse_model::host::Reservation;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Change, Instance, InstanceName, Pair, Recycled};
use wellhouse_model::page::{Page, Window};
use wellhouse_model::quota::Amounts;
use wellhouse_model::template::Template;
use wellhouse_model::{Error, ErrorKind, InstanceId, JobId, ProjectId, RequestId, Result, Time, Topic};
use wellhouse_store::{Owned, Stored, keys, retry_contended};
use wellhouse_workflows::{remove_server, undelete_instance};

use crate::{HostSummary, NewStandby, Service};

const MOST_PER_ROUND: usize = 1000;

#[derive(Clone, Debug, Default)]
pub struct Undeletion {
    pub name: Option<InstanceName>,
    pub drops_standby: bool,
}

impl Service {
    pub async fn recycle_bin(&self, caller: &Caller) -> Result<Vec<Recycled>> {
        self.store.list(keys::recycle_bin(caller.project)).await
    }

    pub async fn recycle_bin_page(&self, caller: &Caller, window: &Window) -> Result<Page<Recycled>> {
        self.store.page(keys::recycle_bin(caller.project), window).await
    }

    pub async fn undelete_instance(&self, caller: &Caller, id: &str, asked: &Undeletion) -> Result<JobId> {
        retry_contended(|| async {
            let (recycled, mut transaction) = (self.recycled(caller, id).await?, self.store.transaction());
            let instance = Box::pin(self.revived(&recycled, asked)).await?;
            self.control
                .exchange_claim(&mut transaction, instance.project, Amounts::default(), instance.claim())
                .await?;
            self.require_free_name(instance.project, instance.id, &instance.name).await?;
            Box::pin(undelete_instance::start(
                &self.control,
                (caller.request, transaction),
                &recycled,
                instance,
            ))
            .await
        })
        .await
    }

    pub async fn purge_instance(&self, caller: &Caller, id: &str) -> Result<()> {
        self.purge(caller.project, self.recycled(caller, id).await?.instance.id, |_| true).await
    }

    pub async fn empty_recycle_bin(&self, now: Time) -> Result<()> {
        let due =
            self.store.sweep(keys::all_recycled(), Some(&keys::sortable_time(now)), MOST_PER_ROUND).await?;
        for_each(due, |listed| {
            async move {
                match self
                    .purge(listed.instance.project, listed.instance.id, |stored| stored.until <= now)
                    .await
                {
                    // Its host has not been surveyed, and a later round will try again.
                    Err(error) if error.kind == ErrorKind::WrongState => Ok(()),
                    outcome => outcome,
                }
            }
        })
        .await
    }

    pub async fn answer_eviction(&self, body: &[u8], signature: &[u8]) -> Result<()> {
        let Eviction { host, sent, project, instance } = serde_json::from_slice(body)
            .map_err(|error| Error::invalid(format!("The call could not be read: {error}.")))?;
        self.authenticate((host, sent), body, signature).await?;
        let living = self.store.get(Instance::at(project, instance)).await?;
        if living.is_some_and(|living| living.change() == Some(&Change::Delete)) {
            return Err(Error::unavailable("The instance is not in the recycle bin yet."));
        }
        self.purge(project, instance, |stored| stored.host == host).await
    }

    /// Erases an instance that `job` may be about to put into the bin.
    pub(super) async fn purge_after(&self, job: JobId, instance: &Instance) -> Result<()> {
        if !self.await_job(job).await? {
            return instance.require_idle();
        }
        self.purge(instance.project, instance.id, |_| true).await
    }

    /// An index may lag, so `is_meant` gets the record itself.
    pub(crate) async fn purge(
        &self,
        project: ProjectId,
        id: InstanceId,
        is_meant: impl Fn(&Recycled) -> bool + Sync,
    ) -> Result<()> {
        retry_contended(|| async {
            match self.store.get(keys::recycled(project, id)).await?.filter(|stored| is_meant(stored)) {
                Some(stored) => remove_server::purge(&self.control, RequestId::random(), &stored).await,
                None => Ok(()),
            }
        })
        .await
    }

    async fn recycled(&self, caller: &Caller, id: &str) -> Result<Stored<Recycled>> {
        let missing =
            || Error::not_found(format!("The recycle bin has no instance '{id}'.")).about(Topic::Instance);
        let key = keys::recycled(caller.project, id.parse().map_err(|_| missing())?);
        self.store.get(key).await?.ok_or_else(missing)
    }

    /// The record with which it comes back.
    async fn revived(&self, recycled: &Recycled, asked: &Undeletion) -> Result<Instance> {
        let (mut instance, fleet) = (recycled.instance.clone(), self.fleet().await?);
        let own = primary_host(&instance, &fleet)?.clone();
        if !own.reporting {
            return Err(Error::wrong_state("The host that has its data is not responding."));
        }
        if let Some(reason) = shortfall(&own.host, &instance.spec.datastore.engine, &Requirements::default())
        {
            return Err(Error::wrong_state(reason));
        }
        let pair = instance.drop_pair().filter(|_| !asked.drops_standby);
        instance.name = asked.name.clone().unwrap_or(instance.name);
        instance.expires.take_if(|due| *due <= Utc::now());
        (instance.activity, instance.generation) = (None, instance.generation + 1);
        instance.dropping.clear();
        if let Some((id, _)) = instance.spec.configuration.template
            && self.store.get(Template::at(instance.project, id)).await?.is_none()
        {
            instance.spec.configuration.template = None;
        }
        reclaim_addresses(&mut instance, &own, &fleet)?;
        if let Some(former) = pair {
            let hint = |error: Error| {
                Error::new(error.kind, format!("{error} It can come back without its standby."))
            };
            instance.pair = Some(replan(&instance, &former, own, fleet).map_err(hint)?);
        }
        Ok(instance)
    }
}

/// Gives it the addresses that it had, or others where those have been taken.
fn reclaim_addresses(instance: &mut Instance, own: &HostSummary, fleet: &[HostSummary]) -> Result<()> {
    let is_free = |HostSummary { host, allocations, .. }: &HostSummary, pool, address| {
        allocations.require_free(&host.description, pool, address).is_ok()
    };
    let lender = fleet.iter().find(|summary| {
        Some(summary.host.id) == instance.lender
            && is_free(summary, summary.host.description.private_pool, instance.spec.address)
    });
    instance.lender = lender.map(|lender| lender.host.id);
    let home = lender.unwrap_or(own);
    // It is from a host that has been removed.
    let is_unclaimed = |address| {
        fleet.iter().all(|HostSummary { host, allocations, .. }| {
            !host.description.pools().any(|pool| pool.contains(&address))
                && !allocations.reserved.addresses.contains(&address)
        }) && own.host.description.shared_network.is_some()
    };
    let reclaim = |pool: Option<_>, address| {
        if is_unclaimed(address) {
            return Ok(address);
        }
        let other = |pool| home.allocations.free_address(&home.host.description, pool);
        pool.and_then(|pool| is_free(home, pool, address).then_some(address).or_else(|| other(pool)))
            .ok_or_else(|| Error::unavailable("The host that has its data has no address left for it."))
    };
    let (spec, pools) = (&mut instance.spec, &home.host.description);
    spec.address = reclaim(Some(pools.private_pool), spec.address)?;
    spec.public_address =
        spec.public_address.map(|address| reclaim(pools.public_pool, address)).transpose()?;
    Ok(())
}

fn replan(
    instance: &Instance,
    former: &Pair,
    mut own: HostSummary,
    mut fleet: Vec<HostSummary>,
) -> Result<Pair> {
    for (host, share) in instance.reservations() {
        if let Some(summary) = fleet.iter_mut().find(|summary| summary.host.id == host) {
            summary.allocations.exchange(&summary.host.description, &Reservation::default(), &share)?;
            if host == own.host.id {
                own = summary.clone();
            }
        }
    }
    let standby = NewStandby { zone: None, is_synchronous: former.is_synchronous };
    Ok(Pair {
        strategy: former.strategy,
        ..standby.plan(instance, fleet, &own.allocations, &Requirements::default())?
    })
}
