use std::collections::{BTreeMap, BTreeSet};

use chrono::{TimeDelta, Utc};
use wellhouse_model::backup::{Backup, State};
use wellhouse_model::host::Reservation;
use wellhouse_model::instance::{Instance, Recycled};
use wellhouse_model::quota::{Amounts, Holding, Quota};
use wellhouse_model::spare::Spare;
use wellhouse_model::storage::{Snapshot, Volume};
use wellhouse_model::{BackupId, HostId, JobId, Result};
use wellhouse_store::{Owned, Stored, keys};

use super::Findings;
use crate::{HostSummary, JobSummary, Service};

/// Several rounds of the scheduler.
const TIME_TO_EXPIRE: TimeDelta = TimeDelta::minutes(5);

#[derive(Default)]
pub(super) struct Records {
    quotas: Vec<Quota>,
    pub(super) instances: Vec<Stored<Instance>>,
    pub(super) recycled: Vec<Stored<Recycled>>,
    pub(super) volumes: Vec<Stored<Volume>>,
    pub(super) snapshots: Vec<Stored<Snapshot>>,
    pub(super) backups: Vec<Stored<Backup>>,
    listed_backups: BTreeSet<BackupId>,
    pub(super) fleet: Vec<HostSummary>,
    /// Those that are open, and clean-ups that wait for an operator.
    jobs: Vec<JobSummary>,
    subjects_of_jobs: BTreeSet<String>,
}

impl Records {
    pub(super) async fn read(service: &Service) -> Result<Self> {
        let (store, mut records) = (&service.store, Self::default());
        for project in store.all(keys::projects()).await? {
            records.quotas.extend(store.get(keys::quota(project.id)).await?.map(Stored::into_inner));
            records.instances.extend(store.all(Instance::of(project.id)).await?);
            records.recycled.extend(store.all(keys::recycle_bin(project.id)).await?);
            records.volumes.extend(store.all(Volume::of(project.id)).await?);
            records.snapshots.extend(store.all(Snapshot::of(project.id)).await?);
            let backups = store.all(Backup::of(project.id)).await?;
            for instance in BTreeSet::from_iter(backups.iter().map(|backup| backup.instance)) {
                let listed = service.control.backups_of(project.id, instance).await?;
                records.listed_backups.extend(listed.iter().map(|backup| backup.id));
            }
            records.backups.extend(backups);
        }
        records.fleet = service.fleet().await?;
        records.jobs = service.open_jobs().await?;
        records.jobs.extend(service.failed_jobs().await?.into_iter().filter(|job| job.class.is_cleanup()));
        records.subjects_of_jobs = records.jobs.iter().map(|job| job.subject.clone()).collect();
        Ok(records)
    }

    pub(super) fn has_job(&self, subject: impl ToString) -> bool {
        self.subjects_of_jobs.contains(&subject.to_string())
    }

    pub(super) fn check_quotas(&self, findings: &mut Findings) {
        let claims = (self.instances.iter().map(|instance| (instance.project, instance.claim())))
            .chain(self.volumes.iter().map(|volume| (volume.project, volume.claim())))
            .chain(self.snapshots.iter().map(|snapshot| (snapshot.project, snapshot.claim())));
        let mut sums = BTreeMap::<_, Amounts>::new();
        for (project, claim) in claims {
            let sum = sums.entry(project).or_default();
            sum.instances += claim.instances;
            sum.gigabytes += claim.gigabytes;
            sum.block_gigabytes += claim.block_gigabytes;
        }
        for Quota { project, used, .. } in &self.quotas {
            let held = sums.remove(project).unwrap_or_default();
            for (what, counted, held) in [
                ("instances", used.instances, held.instances),
                ("GB of instances", used.gigabytes, held.gigabytes),
                ("GB of block storage", used.block_gigabytes, held.block_gigabytes),
            ] {
                if counted != held {
                    findings.add(
                        "project",
                        project,
                        format!("Its quota counts {counted} {what}, and it has {held}."),
                    );
                }
            }
        }
    }

    pub(super) fn check_allocations(&self, findings: &mut Findings) {
        let mut sums = BTreeMap::<_, Reservation>::new();
        for (host, share) in self.shares() {
            let sum = sums.entry(host).or_default();
            sum.memory_mb += share.memory_mb;
            sum.storage_gb += share.storage_gb;
            sum.addresses.extend(share.addresses);
        }
        for HostSummary { host, allocations, .. } in &self.fleet {
            let (reserved, needed) = (&allocations.reserved, sums.remove(&host.id).unwrap_or_default());
            for (unit, reserved, needed) in [
                ("MB of memory", reserved.memory_mb, needed.memory_mb),
                ("GB", reserved.storage_gb, needed.storage_gb),
            ] {
                if reserved != needed {
                    findings.add(
                        "host",
                        host.id,
                        format!("It has {reserved} {unit} reserved, and needs {needed}."),
                    );
                }
            }
            for address in &reserved.addresses ^ &needed.addresses {
                let state = if needed.addresses.contains(&address) {
                    "in use, and not reserved"
                } else {
                    "reserved for nothing"
                };
                findings.add("host", host.id, format!("The address {address} is {state}."));
            }
        }
    }

    pub(super) fn spares(&self) -> impl Iterator<Item = (HostId, &Spare)> {
        self.fleet
            .iter()
            .flat_map(|summary| summary.allocations.spares.iter().map(|spare| (summary.host.id, spare)))
    }

    fn shares(&self) -> impl Iterator<Item = (HostId, Reservation)> {
        (self.instances.iter().flat_map(|instance| instance.reservations()))
            .chain(self.volumes.iter().map(|volume| (volume.host, volume.reservation())))
            .chain(self.snapshots.iter().map(|snapshot| (snapshot.host, snapshot.reservation())))
            .chain(self.spares().map(|(host, spare)| (host, spare.reservation())))
            .chain(self.jobs.iter().flat_map(|job| job.particulars.frees.clone()))
            .chain(self.jobs.iter().map(|job| (job.host, job.scratch())))
    }

    pub(super) fn check_expiries(&self, findings: &mut Findings) {
        let overdue = |instance: &&Stored<Instance>| {
            instance.expires.is_some_and(|due| due + TIME_TO_EXPIRE < Utc::now())
        };
        for instance in self.instances.iter().filter(overdue).filter(|instance| !self.has_job(instance.id)) {
            findings.add("instance", instance.id, "It has expired, and has not been deleted.");
        }
        let is_unlisted = |backup: &&Stored<Backup>| {
            !self.listed_backups.contains(&backup.id) && !matches!(backup.state, State::Deleting)
        };
        for backup in self.backups.iter().filter(is_unlisted) {
            findings.add(
                "backup",
                backup.id,
                "It is missing from its instance's list, and so will not expire.",
            );
        }
        for recycled in self.recycled.iter().filter(|recycled| recycled.until + TIME_TO_EXPIRE < Utc::now()) {
            findings.add("instance", recycled.instance.id, "It has outstayed its time in the recycle bin.");
        }
    }

    /// Whatever waits for a job that has ended would be busy for ever.
    pub(super) fn check_jobs(&self, findings: &mut Findings) {
        for job in self.jobs.iter().filter(|job| job.end.is_some()) {
            findings.add("job", job.id, format!("It could not {}, and waits to be retried.", job.purpose));
        }
        let open = BTreeSet::from_iter(self.jobs.iter().filter(|job| job.end.is_none()).map(|job| job.id));
        let mut check = |kind,
                         id: &dyn std::fmt::Display,
                         awaited: Option<JobId>,
                         others: &mut dyn Iterator<Item = &JobId>| {
            for job in others.copied().chain(awaited).filter(|job| !open.contains(job)) {
                findings.add(kind, id, format!("It waits for the job {job}, which is not running."));
            }
        };
        for instance in &self.instances {
            let own = instance.activity.as_ref().map(|activity| activity.job);
            check("instance", &instance.id, own, &mut instance.dropping.values().chain(&instance.backing_up));
        }
        for volume in &self.volumes {
            check("volume", &volume.id, volume.life.running.map(|(job, _)| job), &mut volume.copying.iter());
        }
        for snapshot in &self.snapshots {
            check(
                "snapshot",
                &snapshot.id,
                snapshot.life.running.map(|(job, _)| job),
                &mut snapshot.copying.iter(),
            );
        }
        for backup in &self.backups {
            let own = if let State::Building(job) = backup.state { Some(job) } else { None };
            check("backup", &backup.id, own, &mut backup.readers.iter());
        }
    }
}
