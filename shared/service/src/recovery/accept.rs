//! An operator's word that a doubted record is to be acted on again.

use wellhouse_host_api::inventory::Orders;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Doubt, Instance};
use wellhouse_model::{Error, HostId, InstanceId, RequestId, Result};
use wellhouse_store::{Document, retry_contended};
use wellhouse_workflows::remove_server::Disposal;
use wellhouse_workflows::{cancel, converge_instance, rebuild_standby};

use crate::Service;

impl Service {
    /// Takes from the hosts which server is the primary and which data it has, and sends them the rest of the record.
    /// With `without_silent_hosts`, the operator vouches that those which do not answer are off.
    pub async fn accept_record(&self, id: InstanceId, without_silent_hosts: bool) -> Result<()> {
        let not_doubted = || Error::not_found(format!("No record of an instance {id} is in doubt."));
        let listed = self
            .doubted_instances()
            .await?
            .into_iter()
            .find(|instance| instance.id == id)
            .ok_or_else(not_doubted)?;
        let survey = self.survey(&self.fleet().await?).await;
        retry_contended(|| async {
            let mut instance = self.store.get(listed.key()).await?.filter(|stored| stored.doubt.is_some()).ok_or_else(not_doubted)?;
            if !survey.covers(&instance) && !without_silent_hosts {
                return Err(Error::wrong_state(
                    "One of its hosts does not answer, and may have a primary. Once you know that it is off, add --without-silent-hosts.",
                ));
            }
            if instance.doubt == Some(Doubt::Unconfirmed) && survey.difference(&instance).is_none() {
                return self.trust(instance).await;
            }
            let (request, mut transaction) = (RequestId::random(), self.store.transaction());
            self.catch_up(&mut transaction, &mut instance, &survey).await?;
            let (host, orders) = survey.latest(id).ok_or_else(|| cannot("no host that answers has its server"))?;
            follow(&mut instance, host, orders)?;
            instance.doubt = None;
            converge_instance::start(&self.control, &mut transaction, request, &mut instance)?;
            rebuild_standby::start_if_needed(&self.control, &mut transaction, request, &instance)?;
            self.control.commit(transaction).await
        })
        .await?;
        self.release_jobs().await
    }

    /// Comes before the delete of a record that is behind. That is the way out only where it cannot be accepted, since
    /// the recycle bin would keep the server that the record takes for the primary, and erase the real one.
    pub(crate) async fn give_up_record(
        &self,
        caller: &Caller,
        id: InstanceId,
        disposal: Disposal,
    ) -> Result<()> {
        let mut instance = self.stored_instance(caller, &id.to_string()).await?;
        if !caller.is_operator() {
            return instance.require_trusted_record();
        }
        let survey = self.survey(&self.fleet().await?).await;
        let fits = |(host, orders)| follow(&mut Instance::clone(&instance), host, orders).is_ok();
        if survey.latest(id).is_some_and(fits) {
            return instance.require_trusted_record();
        }
        if disposal != Disposal::Erase {
            return Err(Error::wrong_state(
                "Its record is out of date, so the recycle bin cannot keep it. Purge it.",
            ));
        }
        instance.doubt = None;
        Instance { activity: None, ..Instance::clone(&instance) }.require_deletable()?;
        self.store.save(&mut instance).await?;
        match &instance.activity {
            Some(activity) => cancel(&self.control, activity.job, "Its record was out of date.").await,
            None => Ok(()),
        }
    }
}

/// `orders` are the latest that any host has. Where the record's own would destroy data or make a second primary,
/// this refuses.
fn follow(instance: &mut Instance, host: HostId, orders: &Orders) -> Result<()> {
    let spec = instance.wanted_spec();
    if orders.engine != spec.datastore.engine || orders.volume_gb > spec.volume_gb {
        return Err(cannot("it has been upgraded or enlarged since"));
    }
    let followed = orders.upstream.map(|peer| peer.instance).filter(|other| *other != instance.id);
    if followed != instance.source {
        return Err(cannot("it has become a read replica since, or has stopped being one"));
    }
    let primary = orders.upstream.filter(|_| followed.is_none()).map_or(host, |peer| peer.host);
    if !instance.has_server_on(primary) || instance.moving.is_some() {
        return Err(cannot("it has moved to another host since"));
    }
    if instance.placement.as_ref().is_some_and(|placement| placement.host != primary) {
        instance.swap_roles(false);
    }
    instance.restart_generation = instance.restart_generation.max(orders.restart_generation);
    if instance.source.is_none() && instance.activity.is_none() {
        instance.spec.data = orders.data;
    }
    // Its primary may have gone on alone.
    instance.void_standbys_proof();
    Ok(())
}

fn cannot(reason: &str) -> Error {
    Error::wrong_state(format!(
        "The record cannot be brought in line, because {reason}. Copy any data into a new instance with `wellhouse db import`, and have an operator delete this one with --purge."
    ))
}
