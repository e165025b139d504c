//! What users, operators and the scheduler do with jobs. The workflows' own crate runs them.

mod upkeep;

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use chrono::{TimeDelta, Utc};
use wellhouse_model::identity::Caller;
use wellhouse_model::{Error, JobId, Result, Topic};
use wellhouse_store::keys;
use wellhouse_workflows::{JobSummary, restart_clock};

use crate::Service;

impl Service {
    pub async fn job(&self, caller: &Caller, id: &str) -> Result<JobSummary> {
        let missing = || Error::not_found(format!("There is no job '{id}'.")).about(Topic::Job);
        let job = self.store.get(keys::job(id.parse().map_err(|_| missing())?)).await?;
        let job = job.filter(|job| job.project == caller.project || caller.is_operator());
        JobSummary::of(job.ok_or_else(missing)?.into_inner())
    }

    pub async fn failed_jobs(&self) -> Result<Vec<JobSummary>> {
        self.store.list(keys::failed_jobs()).await?.into_iter().map(JobSummary::of).collect()
    }

    pub async fn open_jobs(&self) -> Result<Vec<JobSummary>> {
        self.store.list(keys::open_jobs()).await?.into_iter().map(JobSummary::of).collect()
    }

    /// Only a clean-up can be retried. Any other job has been undone, and its user asks again.
    pub async fn retry_job(&self, id: JobId) -> Result<()> {
        let job = JobSummary::of(self.control.stored_job(id).await?.into_inner())?;
        if !job.class.is_cleanup() || job.end.is_none_or(|end| end.succeeded) {
            return Err(Error::wrong_state(
                "Only a failed clean-up can be retried. Other failed jobs were undone: repeat the request.",
            ));
        }
        restart_clock(&self.control, id, true).await
    }

    pub async fn job_summary(&self, id: JobId) -> Result<JobSummary> {
        JobSummary::of(self.control.stored_job(id).await?.into_inner())
    }

    /// Waits for a job as long as a request can. Returns whether it has ended, or why it failed.
    pub async fn await_job(&self, id: JobId) -> Result<bool> {
        let give_up = Utc::now() + TimeDelta::seconds(15);
        let pauses = ExponentialBuilder::new().with_min_delay(Duration::from_millis(20)).with_factor(1.5);
        let pauses = pauses.with_max_delay(Duration::from_secs(1)).without_max_times().build();
        for pause in pauses.take_while(|_| Utc::now() < give_up) {
            tokio::time::sleep(pause).await;
            let job = self.control.stored_job(id).await?.into_inner();
            match job.end {
                Some(end) if end.succeeded => return Ok(true),
                Some(_) => return Err(Error::internal(job.problem.unwrap_or_default())),
                None => {}
            }
        }
        Ok(false)
    }
}
