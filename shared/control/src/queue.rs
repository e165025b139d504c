//! Stores jobs, and wakes workers for them.

use chrono::{TimeDelta, Utc};
use wellhouse_model::job::Job;
use wellhouse_model::{Error, JobId, Result, Time};
use wellhouse_store::{Stored, Transaction, keys};

use crate::Control;

impl Control {
    /// Stores a job with the change that needs it, and wakes a worker.
    pub async fn commit_with(&self, mut transaction: Transaction, job: Job) -> Result<JobId> {
        let id = job.id;
        transaction.enqueue(job)?;
        self.commit(transaction).await.map(|()| id)
    }

    /// Commits a transaction, and wakes a worker for each job that it adds.
    pub async fn commit(&self, transaction: Transaction) -> Result<()> {
        let jobs = transaction.jobs.clone();
        self.store.commit(transaction).await?;
        let wake = |(job, due): (JobId, Time)| self.wake_after(job, due - Utc::now());
        futures::future::join_all(jobs.into_iter().map(wake)).await;
        Ok(())
    }

    pub async fn wake(&self, job: JobId) {
        self.wake_after(job, TimeDelta::zero()).await;
    }

    /// A wake-up that cannot be sent fails nothing, since the scheduler will find the stored job.
    pub async fn wake_after(&self, job: JobId, delay: TimeDelta) {
        if let Err(error) = self.queue.wake(job, delay.to_std().unwrap_or_default()).await {
            tracing::warn!(%job, error = error.chain(), "the job must wait for the scheduler");
        }
    }

    pub async fn stored_job(&self, id: JobId) -> Result<Stored<Job>> {
        self.store
            .get(keys::job(id))
            .await?
            .ok_or_else(|| Error::not_found(format!("There is no job '{id}'.")))
    }
}
