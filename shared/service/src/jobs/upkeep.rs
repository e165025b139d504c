//! Keeps jobs moving when their messages or their workers are lost.

use chrono::{TimeDelta, Utc};
use wellhouse_control::concurrently::for_each;
use wellhouse_host_api::reports::NodeReport;
use wellhouse_model::job::{Job, Work};
use wellhouse_model::{HostId, Result};
use wellhouse_store::{keys, retry_contended};
use wellhouse_workflows::{JobClass, JobSummary, expire, is_overtaken, restart_clock, write_off};

use crate::Service;

/// A job that became due only just now most likely has its message on the way.
const IN_FLIGHT: TimeDelta = TimeDelta::seconds(2);
const MOST_PER_ROUND: usize = 1000;

impl Service {
    /// Re-sends jobs that nobody took when they were due. Those past their deadline are failed here,
    /// so that they end even when no worker runs. Returns the age of the oldest that should be quick.
    pub async fn rescue_overdue_jobs(&self) -> Result<TimeDelta> {
        let now = Utc::now();
        let mut overdue = self.store.sweep(keys::open_jobs(), None, MOST_PER_ROUND).await?;
        overdue.retain(|job| !job.is_held);
        let awaited = overdue.iter().filter(|job| class_of(job) == Some(JobClass::Quick));
        let oldest = awaited.map(|job| now - job.created).max().unwrap_or_default();
        overdue.retain(|job| job.due + IN_FLIGHT <= now && class_of(job).is_some());
        for_each(overdue, |job| async move {
            if job.deadline <= now {
                return expire(&self.control, &job).await;
            }
            self.control.queue.wake(job.id, std::time::Duration::ZERO).await
        })
        .await?;
        Ok(oldest)
    }

    /// A clean-up that failed to bring a host in line is run again once its subject has changed or gone. It then
    /// finds that a later job has done its work, and ends.
    pub async fn retry_overtaken_jobs(&self) -> Result<()> {
        let mut failed = self.store.sweep(keys::failed_jobs(), None, usize::MAX).await?;
        failed.retain(|job| class_of(job) == Some(JobClass::Convergence));
        for_each(failed, |job| async move {
            match is_overtaken(&self.control, &job).await? {
                None => write_off(&self.control, job.id).await,
                Some(true) => restart_clock(&self.control, job.id, true).await,
                Some(false) => Ok(()),
            }
        })
        .await
    }

    /// Restarts every job after the whole control plane was down. No worker can hold a lease then, and the time
    /// that passed was not the jobs' fault.
    pub async fn resume_all_jobs(&self) -> Result<()> {
        for_each(self.store.all(keys::open_jobs()).await?, |job| restart_clock(&self.control, job.id, false))
            .await
    }

    /// Cuts short the backoff of the jobs that were waiting for a host, or for one of its servers.
    pub(crate) async fn resume_jobs_on(&self, host: HostId, nodes: &[NodeReport]) -> Result<()> {
        let mut waiting = self.store.sweep(keys::open_jobs(), None, usize::MAX).await?;
        let is_there = |id| nodes.iter().any(|node| node.instance == id);
        waiting.retain(|job| {
            job.failed_attempts > 0
                && (job.host == host || matches!(job.work, Work::Instance(id, _) if is_there(id)))
        });
        for_each(waiting, |job| {
            let id = job.id;
            retry_contended(move || async move {
                let mut job = self.control.stored_job(id).await?;
                if job.end.is_none() && !job.leased {
                    job.release(Utc::now());
                    self.store.save(&mut job).await?;
                    self.control.wake(id).await;
                }
                Ok(())
            })
        })
        .await
    }

    /// Counts a host's clean-ups as done, because the host is leaving with whatever is on it.
    pub(crate) async fn write_off_leftovers(&self, host: HostId) -> Result<()> {
        let mut jobs = self.store.all(keys::open_jobs_on(host)).await?;
        jobs.extend(self.store.all(keys::failed_jobs()).await?);
        jobs.retain(|job| job.host == host && class_of(job).is_some_and(JobClass::is_cleanup));
        for_each(jobs, |job| write_off(&self.control, job.id)).await
    }
}

/// `None` for work that this release cannot read, which must not hold up the other jobs.
fn class_of(job: &Job) -> Option<JobClass> {
    let summary = JobSummary::of(job.clone());
    summary
        .inspect_err(|error| tracing::warn!(job = %job.id, error = error.chain(), "a job is passed over"))
        .ok()
        .map(|summary| summary.class)
}
