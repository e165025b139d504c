use chrono::{TimeDelta, Utc};
use wellhouse_model::instance::Instance;
use wellhouse_model::{Error, ErrorKind, Result};
use wellhouse_store::{Owned, keys};
use wellhouse_workflows::JobClass;

use super::exposition::Exposition;
use crate::{HostSummary, Service};

impl Service {
    pub async fn deployment_metrics(&self) -> Result<String> {
        let (fleet, open, failed, requests, failing_archives) = tokio::try_join!(
            self.fleet(),
            self.open_jobs(),
            self.failed_jobs(),
            self.request_totals(),
            self.failing_archives()
        )?;
        let mut text = Exposition::default();
        fleet.iter().for_each(|host| describe(&mut text, host));
        let ages = open.iter().filter(|job| job.class == JobClass::Quick).map(|job| Utc::now() - job.created);
        let stuck = failed.iter().filter(|job| job.class.is_cleanup()).count();
        text.add("jobs_open", "Jobs that have not ended.", &[], open.len() as f64);
        text.add("jobs_failed", "Jobs that failed in the last 30 days.", &[], failed.len() as f64);
        text.add("jobs_awaiting_retry", "Failed clean-ups, which wait for an operator.", &[], stuck as f64);
        let oldest = ages.max().unwrap_or_default().as_seconds_f64();
        text.add(
            "oldest_job_age_seconds",
            "The age of the oldest open job that should be quick.",
            &[],
            oldest,
        );
        text.add("archives_failing", "Instances whose log cannot be archived.", &[], failing_archives as f64);
        for (api, totals) in &requests {
            text.add("request_seconds_total", "Time spent on requests.", &[("api", api)], totals.seconds);
            for (status, count) in &totals.by_status {
                let help = "Requests, by the status that HTTP gives to their outcome.";
                text.add("requests_total", help, &[("api", api), ("code", status)], *count as f64);
            }
        }
        Ok(text.to_string())
    }

    /// How many instances' logs cannot be archived. It reads only those that a heartbeat has listed.
    pub async fn failing_archives(&self) -> Result<usize> {
        let mut count = 0;
        for listed in self.store.all(keys::failing_archives()).await? {
            let instance = self.store.get(Instance::at(listed.project, listed.instance)).await?;
            match instance.and_then(|instance| instance.observed).is_some_and(|seen| seen.is_archive_failing)
            {
                true => count += 1,
                // The heartbeat lists it just before it records what it has seen.
                false if Utc::now() - listed.since < TimeDelta::minutes(1) => {}
                false => self.store.delete(&listed).await.or_else(unless_contended)?,
            }
        }
        Ok(count)
    }
}

fn unless_contended(error: Error) -> Result<()> {
    if error.kind == ErrorKind::Contended { Ok(()) } else { Err(error) }
}

fn describe(text: &mut Exposition, summary: &HostSummary) {
    let (id, host, reserved) =
        (summary.host.id.to_string(), &summary.host.description, &summary.allocations.reserved);
    let labels = [("host_id", &*id), ("zone", &host.zone)];
    let mut add = |name, help, value: u64| text.add(name, help, &labels, value as f64);
    add("host_up", "1 if the host reports.", summary.reporting.into());
    add("host_draining", "1 if the host takes nothing new.", summary.host.draining.into());
    add("host_memory_bytes", "Memory for instances, after overcommit.", host.memory_mb << 20);
    add("host_memory_reserved_bytes", "Memory that instances have reserved.", reserved.memory_mb << 20);
    add("host_storage_bytes", "Storage for instances and volumes, after overcommit.", host.storage_gb << 30);
    add("host_storage_reserved_bytes", "Storage that they have reserved.", reserved.storage_gb << 30);
    add("host_addresses_reserved", "Addresses that are in use.", reserved.addresses.len() as u64);
}
