//! Whatever would keep a restore from working is looked for here, before anything is changed.

use chrono::SecondsFormat;
use wellhouse_control::builds::shortfall;
use wellhouse_model::backup::{Backup, LogSegment, LogSpan, RestorePoint, Source, TableCopy};
use wellhouse_model::engine::{Engine, Requirements};
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Health, Instance};
use wellhouse_model::{Error, InstanceId, JobId, Result, Time, Topic};
use wellhouse_store::{Owned, Stored, Transaction, keys, retry_contended};
use wellhouse_workflows::{restore_instance, restore_tables};

use crate::Service;
use crate::contents::other_case;

/// The jobs' ids are kept in the backup's item.
const MOST_RESTORES_AT_ONCE: usize = 100;

struct Plan {
    base: Stored<Backup>,
    logs: Option<LogSpan>,
    /// What the instance had when it wrote the last of those logs. A volume never shrinks.
    volume_gb: u64,
}

impl Service {
    /// The spans of time that can be restored. They outlast the instance, until its policy's days have passed.
    pub async fn restorable_times(&self, caller: &Caller, instance: InstanceId) -> Result<Vec<(Time, Time)>> {
        Ok(self.advertised_history(caller, instance).await?.windows())
    }

    /// The backup with which a restore to `point` would begin. Its `volume_gb` is the instance's by then.
    pub async fn base_of(&self, caller: &Caller, point: &RestorePoint) -> Result<Backup> {
        let Plan { base, volume_gb, .. } = self.resolve(caller, point).await?;
        Ok(Backup { volume_gb: volume_gb.max(base.volume_gb), ..base.into_inner() })
    }

    /// Replaces all of the instance's data, its users included.
    pub async fn restore_instance(
        &self,
        caller: &Caller,
        reference: &str,
        point: &RestorePoint,
    ) -> Result<JobId> {
        retry_contended(|| async {
            let (instance, job) = (self.stored_instance(caller, reference).await?, JobId::random());
            instance.require_writable()?;
            instance.require_unprotected_contents()?;
            let (mut transaction, target) =
                (self.store.transaction(), (&instance.spec.datastore.engine, instance.spec.volume_gb));
            let source = self.hold_source_for(&mut transaction, caller, point, target, job).await?;
            if source.requirements.lower_case_names != instance.spec.lower_case_names {
                return Err(other_case(source.requirements.lower_case_names));
            }
            Box::pin(self.require_builds_for(&instance, &source)).await?;
            restore_instance::start(&self.control, caller.request, instance, (transaction, job, source)).await
        })
        .await
    }

    pub async fn restore_tables(
        &self,
        caller: &Caller,
        reference: &str,
        time: Time,
        tables: &[TableCopy],
    ) -> Result<JobId> {
        let server = self.server(caller, reference).await?;
        if !server.instance().spec.datastore.engine.capabilities().restores_tables {
            return Err(Error::invalid("Only MySQL's and MariaDB's tables can be restored by themselves.")
                .about(Topic::Engine));
        }
        server.require_room_for(tables).await?;
        retry_contended(|| async {
            let (instance, job) = (self.stored_instance(caller, reference).await?, JobId::random());
            let (point, mut transaction) = (RestorePoint::Time(instance.id, time), self.store.transaction());
            let target = (&instance.spec.datastore.engine, u64::MAX);
            let source = self.hold_source_for(&mut transaction, caller, &point, target, job).await?;
            if source.engine != *target.0 {
                let message = format!(
                    "The instance ran {} then. Restore that time to a new instance.",
                    source.engine.title()
                );
                return Err(Error::invalid(message).about(Topic::EngineVersion));
            }
            Box::pin(self.require_builds_for(&instance, &source)).await?;
            restore_tables::start(&self.control, caller.request, instance, (transaction, job, source), tables)
                .await
        })
        .await
    }

    /// Keeps the backup, and the logs after it, until `job` has ended.
    pub(crate) async fn hold_source_for(
        &self,
        transaction: &mut Transaction,
        caller: &Caller,
        point: &RestorePoint,
        (engine, volume_gb): (&Engine, u64),
        job: JobId,
    ) -> Result<Source> {
        let Plan { base: mut backup, logs, .. } = self.resolve(caller, point).await?;
        let (taken, id) = (backup.restorable()?, backup.id);
        if backup.datastore.engine != *engine && !backup.datastore.engine.upgrades_to(engine) {
            let (own, asked) = (backup.datastore.engine.title(), engine.title());
            return Err(Error::invalid(format!(
                "The backup {id} can be restored only into {own} or a later series, not {asked}."
            ))
            .about(Topic::EngineVersion));
        }
        let needed_gb = taken.bytes.div_ceil(1 << 30);
        if needed_gb > volume_gb {
            return Err(Error::invalid(format!("The backup {id} needs a volume of {needed_gb} GB."))
                .about(Topic::VolumeSize));
        }
        if backup.readers.len() >= MOST_RESTORES_AT_ONCE {
            return Err(Error::wrong_state(format!(
                "Too many restores are reading the backup {id}. Wait for some to end."
            )));
        }
        let mut source = Source { logs, ..Source::of(&backup, taken) };
        if logs.is_some() {
            source.requirements =
                source.requirements.and(Box::pin(self.later_requirements(caller, &backup)).await?);
        }
        backup.readers.insert(job);
        transaction.save(&backup).map(|()| source)
    }

    /// The logs may bring in an extension that came into use after the backup. Only the instance can tell, and a
    /// restore must also work when that is lost.
    async fn later_requirements(&self, caller: &Caller, backup: &Backup) -> Result<Requirements> {
        let instance = self.store.get(Instance::at(backup.project, backup.instance)).await?;
        let is_as_then =
            |instance: &Stored<Instance>| instance.spec.datastore.engine == backup.datastore.engine;
        let Some(instance) =
            instance.filter(|instance| instance.health() == Health::Serving && is_as_then(instance))
        else {
            return Ok(Requirements::default());
        };
        let asked = self.control.requirements_of(&instance, &self.fleet().await?, caller.request).await;
        Ok(asked.unwrap_or_else(|error| {
            tracing::warn!(error = error.chain(), "the instance did not say which extensions it uses");
            Requirements::default()
        }))
    }

    /// What is restored in place goes on to the instance's standby and its replicas.
    async fn require_builds_for(&self, instance: &Instance, source: &Source) -> Result<()> {
        let mut placements = Vec::from_iter(instance.placement.clone());
        placements.extend(instance.pair.iter().map(|pair| pair.standby.placement.clone()));
        for replica in &instance.replicas {
            placements.extend(self.control.related_instance(instance, *replica).await?.placement.clone());
        }
        let unpacks = instance.placement.iter().map(|placement| (placement, &source.engine));
        for (placement, engine) in
            placements.iter().map(|placement| (placement, &instance.spec.datastore.engine)).chain(unpacks)
        {
            let host = self.control.host(placement.host).await?;
            if *engine != instance.spec.datastore.engine {
                host.require_current_agent()?;
            }
            if let Some(reason) = shortfall(&host, engine, &source.requirements) {
                return Err(Error::invalid(format!(
                    "The backup cannot be restored into this instance. {reason}"
                ))
                .about(Topic::EngineVersion));
            }
        }
        Ok(())
    }

    async fn resolve(&self, caller: &Caller, point: &RestorePoint) -> Result<Plan> {
        let (instance, time) = match point {
            RestorePoint::Backup(id) => {
                return Ok(Plan { base: self.stored_backup(caller, id).await?, logs: None, volume_gb: 0 });
            }
            RestorePoint::Time(instance, time) => (*instance, *time),
        };
        let history = self.advertised_history(caller, instance).await?;
        let Some((series, base, first)) = history.base_for(time) else {
            return Err(outside(time, &history.windows()));
        };
        let last = self.last_segment_for(series, first, time).await?;
        let span = |last: &LogSegment| LogSpan {
            series: series.id,
            first,
            last: last.position.number,
            stop_at: Some(time),
        };
        let (logs, volume_gb) = (last.as_ref().map(span), last.map_or(0, |last| last.volume_gb));
        Ok(Plan { base: self.stored_backup(caller, &base.id.to_string()).await?, logs, volume_gb })
    }

    /// A policy that is turned off takes the logs with it at once, though their removal takes a while.
    async fn advertised_history(
        &self,
        caller: &Caller,
        id: InstanceId,
    ) -> Result<wellhouse_model::backup::History> {
        let (instance, schedule) =
            self.store.get_both(Instance::at(caller.project, id), keys::schedule(id)).await?;
        if instance.is_none() && schedule.is_none_or(|schedule| schedule.project != caller.project) {
            return Err(Error::not_found(format!("There is no instance '{id}'.")).about(Topic::Instance));
        }
        let mut history = self.history(caller.project, id).await?;
        history
            .series
            .retain(|_| instance.as_ref().is_none_or(|instance| instance.spec.backup_policy.is_some()));
        Ok(history)
    }
}

fn outside(time: Time, windows: &[(Time, Time)]) -> Error {
    let show = |time: &Time| time.to_rfc3339_opts(SecondsFormat::Millis, true);
    let before = windows.iter().rfind(|(_, to)| *to < time);
    let nearest = before.into_iter().chain(windows.iter().find(|(from, _)| *from > time));
    let known = Vec::from_iter(nearest.map(|(from, to)| format!("{} to {}", show(from), show(to))));
    let known = if known.is_empty() { "none".into() } else { known.join(", ") };
    Error::invalid(format!(
        "The instance cannot be restored to {}. The nearest times that it can be are: {known}.",
        show(&time)
    ))
}
