use std::collections::BTreeMap;

use chrono::{NaiveTime, TimeDelta, Utc};
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Activity, Change, Doubt, Instance, InstanceName, Status};
use wellhouse_model::{Error, JobId, Result, Topic};
use wellhouse_store::{Owned, Stored, retry_contended};
use wellhouse_workflows::remove_server::Disposal;
use wellhouse_workflows::{cancel, delete_instance, resize_instance, stop_instance};

use super::SpecChange;
use crate::Service;

/// What is `None` or empty stays as it is.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct InstanceUpdate {
    pub name: Option<InstanceName>,
    /// No other instance of the project may have the new name.
    pub needs_unique_name: bool,
    pub deletion_protection: Option<bool>,
    pub protects_contents: Option<bool>,
    /// How long from now it is deleted, if ever.
    pub ttl_seconds: Option<Option<u32>>,
    pub alias: Option<String>,
    pub maintenance_window: Option<(NaiveTime, NaiveTime)>,
    /// See [`Notes::upgrades_itself`](wellhouse_model::instance::Notes::upgrades_itself).
    pub upgrades_itself: Option<bool>,
    /// A tag with no value is removed.
    pub tags: BTreeMap<String, Option<String>>,
    /// See [`Notes::spellings`](wellhouse_model::instance::Notes::spellings).
    pub spellings: BTreeMap<String, String>,
    pub spec: SpecChange,
    /// A read replica becomes an instance of its own. Any other instance is that already.
    pub detach: bool,
}

impl InstanceUpdate {
    fn relabel(&self, instance: &mut Instance) -> Result<()> {
        instance.name = self.name.clone().unwrap_or_else(|| instance.name.clone());
        instance.deletion_protection = self.deletion_protection.unwrap_or(instance.deletion_protection);
        if let Some(seconds) = self.ttl_seconds {
            instance.expires = seconds.map(|seconds| Utc::now() + TimeDelta::seconds(seconds.into()));
        }
        instance.check_lifetime()?;
        let notes = &mut instance.notes;
        notes.alias = self.alias.clone().or(notes.alias.take());
        notes.maintenance_window = self.maintenance_window.or(notes.maintenance_window);
        notes.upgrades_itself = self.upgrades_itself.unwrap_or(notes.upgrades_itself);
        notes.protects_contents = self.protects_contents.unwrap_or(notes.protects_contents);
        notes.spellings.extend(self.spellings.clone());
        for (key, value) in self.tags.clone() {
            match value {
                Some(value) => notes.tags.insert(key, value),
                None => notes.tags.remove(&key),
            };
        }
        notes.check()
    }
}

impl Service {
    /// Labels change at once. A new spec starts a job.
    pub async fn update_instance(
        &self,
        caller: &Caller,
        reference: &str,
        update: &InstanceUpdate,
    ) -> Result<Instance> {
        let (mut reference, unique_name) =
            (reference.to_owned(), update.name.as_ref().filter(|_| update.needs_unique_name));
        if update.detach || unique_name.is_some() {
            // These are commits of their own, so the rest is checked first.
            let mut changed = self.instance(caller, &reference).await?;
            changed.source.take_if(|_| update.detach);
            update.relabel(&mut changed)?;
            self.target_spec(caller, &changed, &update.spec).await?;
            reference = changed.id.to_string();
        }
        let reference = &reference;
        if let Some(name) = unique_name {
            self.rename_uniquely(caller, reference, name).await?;
        }
        if update.detach {
            self.detach_replica(caller, reference).await?;
        }
        let (instance, job) = retry_contended(|| async {
            let mut instance = self.stored_instance(caller, reference).await?;
            if instance.change() == Some(&Change::Delete) {
                instance.require_idle()?;
            }
            update.relabel(&mut instance)?;
            let target = self.target_spec(caller, &instance, &update.spec).await?;
            let mut transaction = self.store.transaction();
            if update.ttl_seconds.is_some() {
                self.control.set_expiry(&mut transaction, &instance, instance.expires).await?;
            }
            if update.upgrades_itself.is_some() || update.maintenance_window.is_some() {
                self.control.book_maintenance(&mut transaction, &instance).await?;
            }
            if target != *instance.wanted_spec() {
                let started =
                    resize_instance::start(&self.control, (caller.request, transaction), instance, target)
                        .await;
                return started.map(|(instance, job)| (instance, Some(job)));
            }
            instance.updated = Utc::now();
            transaction.save(&instance)?;
            self.store.commit(transaction).await.map(|()| (instance.into_inner(), None))
        })
        .await?;
        let Some(job) = job else { return Ok(instance) };
        self.await_if_brief(caller, instance, job).await
    }

    /// Always starts a job. Asking for the flavor, size, port or address that it has already is an error.
    pub async fn modify_instance(
        &self,
        caller: &Caller,
        reference: &str,
        asked: &SpecChange,
    ) -> Result<(Instance, JobId)> {
        let (instance, job) = retry_contended(|| async {
            let instance = self.stored_instance(caller, reference).await?;
            instance.idle_placement()?;
            let target = self.target_spec(caller, &instance, asked).await?;
            let already = |what: String| Error::invalid(format!("The instance has {what} already."));
            match asked {
                _ if target != instance.spec => {}
                SpecChange { flavor: Some(_), .. } => {
                    return Err(already("that flavor".into()).about(Topic::Flavor));
                }
                SpecChange { volume_gb: Some(size), .. } => {
                    return Err(already(format!("{size} GB")).about(Topic::Growth));
                }
                SpecChange { port: Some(port), .. } => return Err(already(format!("the port {port}"))),
                SpecChange { address: Some(address), .. } => {
                    return Err(already(format!("the address {address}")));
                }
                _ => {}
            }
            resize_instance::start(
                &self.control,
                (caller.request, self.store.transaction()),
                instance,
                target,
            )
            .await
        })
        .await?;
        Ok((self.await_if_brief(caller, instance, job).await?, job))
    }

    /// A restart also brings in the parameters that were waiting for one. It starts an instance that is stopped, since
    /// Trove's clients have no other way to.
    pub async fn restart_instance(&self, caller: &Caller, reference: &str) -> Result<JobId> {
        retry_contended(|| async {
            let instance = self.stored_instance(caller, reference).await?;
            if instance.spec.is_stopped {
                return stop_instance::start(&self.control, caller.request, instance, false).await;
            }
            self.restart(instance, caller.request).await
        })
        .await
    }

    pub async fn delete_instance(
        &self,
        caller: &Caller,
        reference: &str,
        disposal: Disposal,
    ) -> Result<JobId> {
        let instance = self.instance(caller, reference).await?;
        if matches!(instance.doubt, Some(Doubt::Behind(_))) {
            retry_contended(|| self.give_up_record(caller, instance.id, disposal)).await?;
        }
        let replicas = instance.replicas.iter().map(|id| self.store.get(Instance::at(instance.project, *id)));
        let replicas = futures::future::try_join_all(replicas).await?;
        self.await_deletes(&Vec::from_iter(replicas.into_iter().flatten().map(Stored::into_inner))).await?;
        retry_contended(|| async {
            let instance = self.stored_instance(caller, reference).await?;
            if let Some(Activity { job, change: Change::Delete }) = instance.activity {
                if disposal == Disposal::Erase {
                    self.purge_after(job, &instance).await?;
                }
                return Ok(job);
            }
            instance.require_deletable()?;
            delete_instance::start(&self.control, caller.request, instance, disposal).await
        })
        .await
    }

    /// Terraform does not wait for one delete before it asks for the next, which that may hold up.
    pub(crate) async fn await_deletes(&self, instances: &[Instance]) -> Result<()> {
        let activities = instances.iter().filter_map(|instance| instance.activity.as_ref());
        let waits = activities
            .filter(|activity| activity.change == Change::Delete)
            .map(|activity| self.await_job(activity.job));
        futures::future::try_join_all(Vec::from_iter(waits)).await.map(drop)
    }

    /// Gives up the job in progress or, if there is none, clears the last fault. A delete goes on,
    /// since part of the data may be gone.
    pub async fn reset_instance_status(&self, caller: &Caller, reference: &str) -> Result<()> {
        retry_contended(|| async {
            let mut instance = self.stored_instance(caller, reference).await?;
            instance.require_trusted_record()?;
            match instance.activity {
                Some(Activity { change: Change::Delete, .. }) => Ok(()),
                Some(Activity { job, .. }) => cancel(&self.control, job, "Its status was reset.").await,
                None if instance.placement.is_some() && instance.fault.is_some() => {
                    instance.fault = None;
                    self.store.save(&mut instance).await
                }
                None => Ok(()),
            }
        })
        .await
    }

    /// A change to a running server takes a moment, and its caller will expect the next one to be accepted.
    async fn await_if_brief(&self, caller: &Caller, instance: Instance, job: JobId) -> Result<Instance> {
        if instance.status() != Status::Configuring {
            return Ok(instance);
        }
        self.await_job(job).await?;
        self.instance(caller, &instance.id.to_string()).await
    }
}
