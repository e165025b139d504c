//! Ends a job, in one transaction with what that means for its subject, its quota and its host.

use chrono::Utc;
use wellhouse_control::Control;
use wellhouse_control::metrics::{self, Metric};
use wellhouse_model::host::Reservation;
use wellhouse_model::instance::Instance;
use wellhouse_model::job::{End, Job, Work};
use wellhouse_model::storage::Volume;
use wellhouse_model::{JobId, Result};
use wellhouse_store::{Owned, Stored, retry_contended};

use super::end_event::record_end;
use super::summary::JobSummary;
use crate::workflow::{Ending, JobClass};

pub(super) enum Outcome {
    Done,
    Failed(String),
    /// There is no point in waiting for the deadline.
    HostSilent,
}

/// Fails a job that is past its deadline.
pub async fn expire(control: &Control, job: &Stored<Job>) -> Result<()> {
    let reason = format!("It did not finish in time. {}", job.problem.as_deref().unwrap_or_default());
    settle(control, job, &Outcome::Failed(reason.trim_end().to_owned())).await
}

/// Fails a job whoever holds it. The caller retries if this is contended.
pub async fn cancel(control: &Control, id: JobId, reason: &str) -> Result<()> {
    let job = control.stored_job(id).await?;
    if job.end.is_some() {
        Ok(())
    } else {
        try_settle(control, job, &Outcome::Failed(reason.to_owned())).await
    }
}

/// Counts a clean-up as done, because what it would clean is gone.
pub async fn write_off(control: &Control, id: JobId) -> Result<()> {
    retry_contended(|| async {
        let job = control.stored_job(id).await?;
        if job.end.is_some_and(|end| end.succeeded) {
            Ok(())
        } else {
            try_settle(control, job, &Outcome::Done).await
        }
    })
    .await
}

/// Whether the subject of a failed [convergence](JobClass::Convergence) has changed since. `None` if it is gone.
pub async fn is_overtaken(control: &Control, job: &Job) -> Result<Option<bool>> {
    Ok(generation_of_subject(control, job).await?.map(|generation| Some(generation) > job.failed_in))
}

/// Ends `job`, unless it has changed since it was read: then it is someone else's to end.
pub(super) async fn settle(control: &Control, job: &Stored<Job>, outcome: &Outcome) -> Result<()> {
    retry_contended(|| async {
        let current = control.stored_job(job.id).await?;
        if current.is_same_version(job) { try_settle(control, current, outcome).await } else { Ok(()) }
    })
    .await
}

async fn try_settle(control: &Control, mut job: Stored<Job>, outcome: &Outcome) -> Result<()> {
    let (workflow, summary) = (crate::open(&job.work)?, JobSummary::of(job.clone().into_inner())?);
    let reason = match outcome {
        Outcome::Done => None,
        Outcome::HostSilent if summary.particulars.ends_without_host => None,
        Outcome::HostSilent => Some("Its host is not responding."),
        Outcome::Failed(reason) => Some(reason.as_str()),
    };
    let mut ending = Ending {
        problem: reason.map(|reason| format!("Could not {}. {reason}", summary.purpose)),
        is_without_host: reason.is_none() && matches!(outcome, Outcome::HostSilent),
        transaction: control.store.transaction(),
        follow_up: None,
        event: None,
    };
    workflow.conclude(control, &job, &mut ending).await?;

    let Ending { problem, mut transaction, follow_up, event, .. } = ending;
    record_end(&mut transaction, &summary, problem.as_deref(), event)?;
    let awaits_retry = problem.is_some() && summary.class.is_cleanup();
    let mut freed = if problem.is_none() { summary.particulars.frees } else { Vec::new() };
    match follow_up {
        // The clean-up removes whichever copy of the data is left over, and until then that needs its room.
        Some(cleanup) => transaction.enqueue(Job { scratch_gb: job.scratch_gb, ..cleanup })?,
        None if awaits_retry => {}
        None => freed.push((job.host, job.scratch())),
    }
    for (host, reservation) in freed {
        control.exchange_reservation(&mut transaction, host, &reservation, &Reservation::default()).await?;
    }
    if awaits_retry && summary.class == JobClass::Convergence {
        job.failed_in = generation_of_subject(control, &job).await?;
    }
    job.end = Some(End { at: Utc::now(), succeeded: problem.is_none(), awaits_retry });
    (job.work, job.problem, job.leased) = (workflow.without_secrets()?, problem, false);
    transaction.save(&job)?;
    control.commit(transaction).await?;
    report(&job, &summary.subject);
    Ok(())
}

async fn generation_of_subject(control: &Control, job: &Job) -> Result<Option<u64>> {
    let store = &control.store;
    Ok(match job.work {
        Work::Instance(id, _) => {
            store.get(Instance::at(job.project, id)).await?.map(|found| found.generation)
        }
        Work::Volume(id, _) => store.get(Volume::at(job.project, id)).await?.map(|found| found.generation),
        Work::Snapshot(..) | Work::Backup(..) | Work::Other(_) => None,
    })
}

fn report(job: &Job, subject: &str) {
    let (request_id, seconds) = (job.request, (Utc::now() - job.created).as_seconds_f64());
    match &job.problem {
        Some(problem) => tracing::warn!(%request_id, job = %job.id, subject, problem, "job failed"),
        None => tracing::info!(%request_id, job = %job.id, subject, "job done"),
    }
    metrics::record(&[(Metric::JobSeconds, seconds), (Metric::JobsFailed, job.problem.is_some().into())]);
}
