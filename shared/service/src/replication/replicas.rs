//! Read replicas. Each is an instance of its own, and it and its source name each other.

use wellhouse_model::engine::Datastore;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Change, Health, Instance};
use wellhouse_model::{Error, ErrorKind, InstanceId, JobId, Result, Topic};
use wellhouse_store::{Transaction, retry_contended};
use wellhouse_workflows::{converge_instance, detach_replica, switch_primary};

use super::pairs::require_ready;
use crate::{NewInstance, Service};

const MOST_REPLICAS: usize = 5;

impl Service {
    /// Makes a replica the source of its source and of the others, with no write lost.
    pub async fn promote_replica(&self, caller: &Caller, reference: &str) -> Result<JobId> {
        retry_contended(|| async {
            let mut successor = self.stored_instance(caller, reference).await?;
            let former = self.control.related_instance(&successor, successor.require_source()?).await?;
            require_no_standby(&former)?;
            [&successor, &former].into_iter().try_for_each(|instance| require_ready(instance))?;
            former.require_no_backup()?;
            require_lasting(&successor)?;
            for id in former.replicas.iter().chain([&former.id]) {
                if self.control.related_instance(&successor, *id).await?.spec.volume_gb
                    < successor.spec.volume_gb
                {
                    let message = format!(
                        "The instance {id} would need the replica's {} GB. Enlarge it first.",
                        successor.spec.volume_gb
                    );
                    return Err(Error::invalid(message).about(Topic::VolumeSize));
                }
            }
            successor.spec.data = former.spec.data;
            switch_primary::start(&self.control, caller.request, successor, Some(former), true).await
        })
        .await
    }

    /// Gives a lost source's place to the replica that has received the most.
    pub async fn eject_source(&self, caller: &Caller, reference: &str) -> Result<JobId> {
        retry_contended(|| async {
            let former = self.stored_instance(caller, reference).await?;
            if former.replicas.is_empty() {
                return Err(former.wrong_kind("has no read replicas"));
            }
            require_no_standby(&former)?;
            former.require_idle()?;
            if former.spec.is_stopped {
                return Err(Error::invalid("The source is only stopped. Start it, and promote a replica."));
            }
            if former.health() == Health::Serving {
                return Err(Error::invalid("The source is serving. Promote a replica instead."));
            }
            // One that is serving must be heard, since it may have received the most.
            let standing = async |id: &InstanceId| {
                let replica = self.control.related_instance(&former, *id).await?;
                if replica.health() != Health::Serving || replica.change() == Some(&Change::Create) {
                    return Ok(None);
                }
                replica.require_idle()?;
                Result::<_>::Ok(Some((self.replication_status(caller, &replica).await?.received, replica)))
            };
            let standings =
                futures::future::try_join_all(Vec::from_iter(former.replicas.iter().map(standing))).await?;
            let best = standings.into_iter().flatten().max_by_key(|(received, _)| *received);
            let (_, successor) =
                best.ok_or_else(|| Error::wrong_state("None of its replicas is serving."))?;
            require_lasting(&successor)?;
            switch_primary::start(&self.control, caller.request, successor, Some(former), false).await
        })
        .await
    }

    /// Waits for the job as long as a request can. An instance that is no replica is left as it is.
    pub(crate) async fn detach_replica(&self, caller: &Caller, reference: &str) -> Result<()> {
        let job = retry_contended(|| async {
            let replica = self.stored_instance(caller, reference).await?;
            if replica.source.is_none() {
                return Ok(None);
            }
            detach_replica::start(&self.control, caller.request, replica).await.map(Some)
        });
        let Some(job) = job.await? else { return Ok(()) };
        self.await_job(job).await.map(drop)
    }

    /// Adds a new replica to its source's record, and returns that.
    pub(crate) async fn attach_replica(
        &self,
        transaction: &mut Transaction,
        caller: &Caller,
        source: InstanceId,
        (id, request, datastore): (InstanceId, &NewInstance, &Datastore),
    ) -> Result<Instance> {
        let mut source = self.stored_instance(caller, &source.to_string()).await?;
        let unfit =
            |why: &str| Error::invalid(format!("The instance {} {why}.", source.id)).about(Topic::Source);
        if source.source.is_some() {
            return Err(unfit("is a read replica itself"));
        }
        if source.project != caller.project || source.spec.datastore.engine != datastore.engine {
            return Err(unfit("has another project or datastore than its replica would"));
        }
        if request.volume_gb < source.spec.volume_gb {
            let message = format!("A replica needs the {} GB that its source has.", source.spec.volume_gb);
            return Err(Error::invalid(message).about(Topic::VolumeSize));
        }
        if source.replicas.len() >= MOST_REPLICAS {
            let message = format!("An instance can have {MOST_REPLICAS} read replicas.");
            return Err(Error::new(ErrorKind::OverLimit, message).about(Topic::Replicas));
        }
        require_ready(&source)?;
        source.replicas.insert(id);
        source.check_lifetime()?;
        converge_instance::start(&self.control, transaction, caller.request, &mut source)
            .map(|()| source.into_inner())
    }
}

fn require_no_standby(source: &Instance) -> Result<()> {
    source
        .pair
        .as_ref()
        .map_or(Ok(()), |_| Err(source.wrong_kind("has a standby, which takes its place if need be")))
}

fn require_lasting(successor: &Instance) -> Result<()> {
    successor
        .expires
        .map_or(Ok(()), |_| Err(successor.wrong_kind("expires, and so cannot be a source. Clear its expiry")))
}
