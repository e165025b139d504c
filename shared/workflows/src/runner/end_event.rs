use wellhouse_model::Result;
use wellhouse_model::event::{Event, Outcome, Subject};
use wellhouse_model::instance::BranchScript;
use wellhouse_model::job::Work;
use wellhouse_store::Transaction;

use super::summary::JobSummary;

/// Adds the event of a job's end to the transaction that ends it. A clean-up that went well is no news.
pub(super) fn record_end(
    transaction: &mut Transaction,
    job: &JobSummary,
    problem: Option<&str>,
    own: Option<Event>,
) -> Result<()> {
    let event = match (own, problem) {
        (Some(event), _) => event,
        (None, Some(problem)) => Event::warning("job.failed", BranchScript::without_cause(problem)),
        (None, None) if job.class.is_cleanup() => return Ok(()),
        (None, None) => Event::notice("job.done", format!("The job to {} is done.", job.purpose)),
    };
    let outcome = if problem.is_some() { Outcome::Failed } else { event.outcome };
    let mut event = Event { outcome, project: job.project, request: Some(job.request), ..event };
    let kind = match job.work {
        Work::Instance(..) => "instance",
        Work::Volume(..) => "volume",
        Work::Snapshot(..) => "snapshot",
        Work::Backup(..) => "backup",
        Work::Other(_) => return transaction.record(event),
    };
    // What the transaction writes knows the resource's name, and a backup's instance.
    let written =
        transaction.subjects().iter().find(|written| kind == "backup" || written.resource.id == job.subject);
    event.set_subject(written.cloned().unwrap_or_else(|| Subject::new(None, kind, &job.subject, None)));
    transaction.record(event)
}
