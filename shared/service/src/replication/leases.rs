//! Answers the two hosts of a pair when they lose each other. Both answers write the instance's record, so of a lease
//! and a failover, only one can follow from any version of it.

use std::time::Duration;

use chrono::Utc;
use wellhouse_control::Member;
use wellhouse_host_api::replication::{PairCall, PairNews};
use wellhouse_model::event::Event;
use wellhouse_model::instance::{Activity, Change, Instance, Proof};
use wellhouse_model::{Error, ErrorKind, RequestId, Result};
use wellhouse_store::{Owned, Stored, journal, retry_contended};
use wellhouse_workflows::{cancel, rebuild_standby, switch_primary};

use crate::Service;

impl Service {
    /// Returns the length of a lease, if it gives one.
    pub async fn answer_pair_call(&self, body: &[u8], signature: &[u8]) -> Result<Option<Duration>> {
        let PairCall { host, sent, project, instance, news } = serde_json::from_slice(body)
            .map_err(|error| Error::invalid(format!("The call could not be read: {error}.")))?;
        self.authenticate((host, sent), body, signature).await?;
        retry_contended(|| async {
            let instance = self.store.get(Instance::at(project, instance)).await?;
            let Some(instance) = instance.filter(|instance| instance.doubt.is_none()) else {
                return Ok(None);
            };
            let is_from = |member: Member| member.host(&instance).is_ok_and(|own| own == host);
            match news {
                PairNews::NeedsLease { standby_lost_in } if is_from(Member::Main) => {
                    self.grant_lease(instance, standby_lost_in).await
                }
                PairNews::PrimaryLost(proof) if is_from(Member::Standby) => {
                    self.fail_over(instance, proof).await.map(|()| None)
                }
                _ => Ok(None),
            }
        })
        .await
    }

    async fn grant_lease(
        &self,
        mut instance: Stored<Instance>,
        standby_lost_in: Option<u64>,
    ) -> Result<Option<Duration>> {
        let Some(lease) = instance.grant_lease(standby_lost_in, Utc::now()) else { return Ok(None) };
        let mut transaction = self.store.transaction();
        if lease.has_ended_term {
            tracing::warn!(instance = %instance.id, "a primary has lost its standby");
            let message =
                "The standby is out of reach. No failover is possible until it has caught up again.";
            transaction.record(Event::warning("standby.lost", message).about(&*instance))?;
            rebuild_standby::start_if_needed(
                &self.control,
                &mut transaction,
                RequestId::random(),
                &instance,
            )?;
        }
        transaction.save(&instance)?;
        self.control.commit(transaction).await.map(|()| Some(lease.length))
    }

    async fn fail_over(&self, instance: Stored<Instance>, proof: Proof) -> Result<()> {
        instance.require_pair()?;
        if !instance.may_fail_over(&proof, Utc::now()) {
            return Ok(());
        }
        match &instance.activity {
            Some(Activity { change: Change::Create | Change::AddStandby | Change::Delete, .. }) => Ok(()),
            // Its message may have been lost, and the scheduler comes only once a minute.
            Some(Activity { job, .. }) if instance.is_failing_over() => {
                self.control.wake(*job).await;
                Ok(())
            }
            Some(Activity { job, .. }) => {
                cancel(&self.control, *job, "Its primary was lost.").await?;
                Err(Error::new(ErrorKind::Contended, "The instance was busy."))
            }
            None => {
                tracing::warn!(instance = %instance.id, "a standby has lost its primary");
                let event =
                    Event::warning("instance.failover", "The primary is lost, so the standby takes over.");
                let request = RequestId::random();
                let start = switch_primary::start(&self.control, request, instance, None, false);
                journal::noting(Event { request: Some(request), ..event }, start).await.map(drop)
            }
        }
    }
}
