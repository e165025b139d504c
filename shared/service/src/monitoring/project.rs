use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use futures::{StreamExt, stream};
use wellhouse_control::concurrently::AT_ONCE;
use wellhouse_model::backup::Backup;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Health, Instance};
use wellhouse_model::metrics::{Measure, Sample};
use wellhouse_model::{HostId, InstanceId, Result};
use wellhouse_store::Owned;

use super::exposition::{Exposition, Labels};
use crate::Service;

/// A host that is slower has its measures left out, and the rest of the scrape stands.
const TIME_TO_ANSWER: Duration = Duration::from_secs(3);
const GB: f64 = (1u64 << 30) as f64;

/// Each with the factor that gives Prometheus's base unit.
#[rustfmt::skip]
const MEASURES: [(Measure, f64, &str, &str); 13] = [
    (Measure::CpuPercent, 0.01, "instance_cpu_ratio", "The share of its CPUs that the server uses."),
    (Measure::MemoryRatio, 1.0, "instance_memory_ratio", "The share of its memory that the server uses."),
    (Measure::Connections, 1.0, "instance_connections", "Open sessions."),
    (Measure::Backends, 1.0, "instance_connections", "Open sessions."),
    (Measure::ActiveConnections, 1.0, "instance_active_connections", "Sessions that are running a statement."),
    (Measure::Queries, 1.0, "instance_statements_per_second", "Statements, in MySQL and MariaDB."),
    (Measure::Transactions, 1.0, "instance_transactions_per_second", "Commits and rollbacks."),
    (Measure::BufferHitRatio, 1.0, "instance_cache_hit_ratio", "The share of reads that the cache served."),
    (Measure::DiskBytesRead, 1.0, "instance_disk_read_bytes_per_second", "Bytes read from the disk."),
    (Measure::DiskBytesWritten, 1.0, "instance_disk_written_bytes_per_second", "Bytes written to the disk."),
    (Measure::LagMilliseconds, 0.001, "instance_replica_lag_seconds", "How far a read replica is behind."),
    (Measure::SlotMegabytes, 1_048_576.0, "instance_slot_retained_bytes", "The log that PostgreSQL keeps for its slowest slot."),
    (Measure::TransactionIdsUsed, 1.0, "instance_transaction_id_age", "PostgreSQL's oldest unfrozen transaction id."),
];

impl Service {
    pub async fn project_metrics(&self, caller: &Caller) -> Result<String> {
        let project = caller.project;
        let (instances, backups, quota) = tokio::try_join!(
            self.store.list(Instance::of(project)),
            self.store.list(Backup::of(project)),
            self.quota(project)
        )?;
        let (mut text, samples) = (Exposition::default(), self.latest_samples(caller, &instances).await);
        let mut backed_up = BTreeMap::<InstanceId, i64>::new();
        for backup in backups.iter().filter(|backup| backup.damage.is_none()) {
            let Ok(taken) = backup.taken() else { continue };
            let latest = backed_up.entry(backup.instance).or_default();
            *latest = taken.finished.timestamp().max(*latest);
        }
        let project = project.to_string();
        for instance in &instances {
            let id = instance.id.to_string();
            let labels = [("project_id", &*project), ("instance_id", &id), ("name", instance.name.as_str())];
            describe(&mut text, instance, &labels);
            if let Some(time) = backed_up.get(&instance.id) {
                text.add(
                    "instance_last_backup_timestamp_seconds",
                    "When its latest sound backup ended.",
                    &labels,
                    *time as f64,
                );
            }
            for (measure, factor, name, help) in MEASURES {
                if let Some(value) =
                    samples.get(&instance.id).and_then(|sample| sample.values.get(&(measure as u8)))
                {
                    text.add(name, help, &labels, f64::from(*value) * factor);
                }
            }
        }
        for (resource, used, limit) in [
            ("instances", quota.used.instances, quota.limit.instances),
            ("gigabytes", quota.used.gigabytes, quota.limit.gigabytes),
            ("block_gigabytes", quota.used.block_gigabytes, quota.limit.block_gigabytes),
        ] {
            let labels = [("project_id", &*project), ("resource", resource)];
            text.add("quota_used", "What the project holds.", &labels, used as f64);
            text.add("quota_limit", "What the project may hold.", &labels, limit as f64);
        }
        Ok(text.to_string())
    }

    /// From the hosts, with one call to each. The table would take a query for each instance.
    async fn latest_samples(&self, caller: &Caller, instances: &[Instance]) -> BTreeMap<InstanceId, Sample> {
        let mut by_host = BTreeMap::<HostId, BTreeSet<InstanceId>>::new();
        for instance in instances.iter().filter(|instance| !instance.host_silent) {
            if let Some(placement) = &instance.placement {
                by_host.entry(placement.host).or_default().insert(instance.id);
            }
        }
        let ask = |(host, ids): (HostId, BTreeSet<InstanceId>)| async move {
            let call = async { self.control.host_client(host, caller.request).await?.samples(&ids).await };
            let samples = tokio::time::timeout(TIME_TO_ANSWER, call).await.ok().and_then(Result::ok);
            if samples.is_none() {
                tracing::info!(%host, "a host gave no samples");
            }
            stream::iter(samples.into_iter().flatten().filter(move |sample| ids.contains(&sample.instance)))
        };
        let samples = stream::iter(by_host).map(ask).buffer_unordered(AT_ONCE).flatten();
        samples.map(|sample| (sample.instance, sample)).collect().await
    }
}

fn describe(text: &mut Exposition, instance: &Instance, labels: &Labels) {
    let (spec, seen) = (&instance.spec, instance.observed);
    let more = [
        ("engine", spec.datastore.engine.capabilities().datastores[0].name()),
        ("version", &spec.datastore.full_version),
    ];
    text.add("instance_info", "Always 1. Its labels describe the instance.", &[labels, &more].concat(), 1);
    text.add("instance_memory_bytes", "Its flavor's memory.", labels, (spec.flavor.memory_mb << 20) as f64);
    text.add("instance_volume_size_bytes", "Its volume's size.", labels, spec.volume_gb as f64 * GB);
    if let Some(seen) = seen {
        text.add(
            "instance_volume_used_bytes",
            "What its data and logs take.",
            labels,
            seen.used_bytes as f64,
        );
    }
    let mut flag = |name, help, is_set: bool| text.add(name, help, labels, u8::from(is_set));
    let is_up = instance.health() == Health::Serving && instance.served_generation > 0;
    flag("instance_up", "1 if a login would succeed, as far as its host has reported.", is_up);
    flag("instance_stopped", "1 if its owner has stopped it.", spec.is_stopped);
    flag(
        "instance_asleep",
        "1 if it sleeps until the next connection.",
        seen.is_some_and(|seen| seen.is_asleep),
    );
    flag("instance_changing", "1 while a job is changing it.", instance.activity.is_some());
    flag("instance_faulty", "1 if its last change has failed.", instance.fault.is_some());
    if spec.backup_policy.is_some() {
        let is_failing = seen.is_some_and(|seen| seen.is_archive_failing);
        flag(
            "instance_archive_failing",
            "1 if its log cannot be archived. Only with a backup policy.",
            is_failing,
        );
    }
    if let Some(pair) = instance.pair.as_ref().filter(|_| instance.moving.is_none()) {
        let is_ready = pair.term.is_some() && !instance.is_standby_behind();
        flag("instance_standby_ready", "1 if its standby could take over now. Only for a pair.", is_ready);
    }
}
