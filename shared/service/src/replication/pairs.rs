//! What users can ask of a pair.

use wellhouse_control::standby_placement::primary_host;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Health, Instance, Kind, Strategy};
use wellhouse_model::{Error, JobId, Result, Topic};
use wellhouse_store::retry_contended;
use wellhouse_workflows::{build_standby, modify_instance, switch_primary};

use crate::{NewStandby, Service};

#[derive(Clone, Copy, Debug)]
pub enum PairUpdate {
    Strategy(Strategy),
    Synchronous(bool),
}

impl Service {
    pub async fn add_standby(&self, caller: &Caller, reference: &str, standby: &NewStandby) -> Result<JobId> {
        retry_contended(|| async {
            let mut instance = self.stored_instance(caller, reference).await?;
            if instance.kind() != Kind::Single {
                return Err(instance.wrong_kind("is not a single instance"));
            }
            let (before, fleet) = (Instance::clone(&instance), self.fleet().await?);
            require_ready(&instance)?;
            let allocations = primary_host(&instance, &fleet)?.allocations.clone();
            let needed = self.control.requirements_of(&instance, &fleet, caller.request).await?;
            instance.generation += 1;
            instance.pair = Some(standby.plan(&instance, fleet, &allocations, &needed)?);
            build_standby::start(&self.control, caller.request, &before, instance).await
        })
        .await
    }

    /// `node` must be the standby's id.
    pub async fn move_standby(
        &self,
        caller: &Caller,
        reference: &str,
        node: &str,
        zone: &str,
    ) -> Result<JobId> {
        retry_contended(|| async {
            let mut instance = self.stored_instance(caller, reference).await?;
            let standby = instance.node_id(instance.require_pair()?.standby.placement.host);
            if node != standby.to_string() {
                return Err(Error::invalid(format!("The standby's node is {standby}, not '{node}'."))
                    .about(Topic::Node));
            }
            require_ready(&instance)?;
            let before = Instance::clone(&instance);
            self.control.replace_standby(&mut instance, caller.request, Some(zone)).await?;
            build_standby::start(&self.control, caller.request, &before, instance).await
        })
        .await
    }

    pub async fn drop_standby(&self, caller: &Caller, reference: &str) -> Result<()> {
        let job = retry_contended(|| async {
            let instance = self.stored_instance(caller, reference).await?;
            instance.require_pair()?;
            modify_instance::drop_standby(&self.control, caller.request, instance).await
        })
        .await?;
        self.await_job(job).await.map(drop)
    }

    pub async fn switch_over(&self, caller: &Caller, reference: &str) -> Result<JobId> {
        retry_contended(|| async {
            let instance = self.stored_instance(caller, reference).await?;
            let is_eligible = instance.require_pair()?.term.is_some();
            require_ready(&instance)?;
            instance.require_no_backup()?;
            if !is_eligible {
                return Err(Error::wrong_state("The standby has not caught up. Wait until it has."));
            }
            switch_primary::start(&self.control, caller.request, instance, None, true).await
        })
        .await
    }

    /// The update is recorded at once. The standby cannot be promoted until it has seen the primary keep to it.
    pub async fn update_pair(&self, caller: &Caller, reference: &str, update: PairUpdate) -> Result<JobId> {
        let job = retry_contended(|| async {
            let mut instance = self.stored_instance(caller, reference).await?;
            let (mut pair, next) = (instance.require_pair()?.clone(), instance.generation + 1);
            match update {
                PairUpdate::Strategy(strategy) if strategy != pair.strategy => {
                    (pair.strategy, pair.epoch) = (strategy, next)
                }
                PairUpdate::Synchronous(wanted) if wanted != pair.is_synchronous => {
                    (pair.is_synchronous, pair.term) = (wanted, pair.term.map(|_| next));
                }
                _ => {}
            }
            instance.pair = Some(pair);
            let spec = instance.spec.clone();
            modify_instance::start(&self.control, caller.request, instance, spec).await.map(|(_, job)| job)
        })
        .await?;
        self.await_job(job).await.map(|_| job)
    }
}

pub(crate) fn require_ready(instance: &Instance) -> Result<()> {
    instance.reachable_placement()?;
    let down = || Error::wrong_state(format!("The server of the instance {} is not serving.", instance.id));
    (instance.health() == Health::Serving).then_some(()).ok_or_else(down)
}
