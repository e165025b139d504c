//! Keeps an instance's list of upgrades and rehearsals in step with their jobs.

use std::time::Duration;

use chrono::Utc;
use wellhouse_control::Control;
use wellhouse_model::engine::Datastore;
use wellhouse_model::instance::{Instance, UpgradeAttempt, Upgrades};
use wellhouse_model::{Error, InstanceId, JobId, Result};
use wellhouse_store::{Stored, Transaction, keys};

use crate::workflow::Run;

/// Refuses while a rehearsal is running, since each takes a copy of the data.
pub(crate) async fn begin(
    control: &Control,
    transaction: &mut Transaction,
    (job, is_check): (JobId, bool),
    instance: &Instance,
    target: &Datastore,
) -> Result<()> {
    let none =
        || Stored::new(Upgrades { project: instance.project, instance: instance.id, attempts: Vec::new() });
    let mut upgrades =
        control.store.get(keys::upgrades(instance.project, instance.id)).await?.unwrap_or_else(none);
    if upgrades.attempts.iter().any(|attempt| attempt.ended.is_none()) {
        let id = instance.id;
        return Err(Error::wrong_state(format!(
            "An upgrade of the instance {id} is being rehearsed. Wait until that has ended."
        )));
    }
    upgrades.add(UpgradeAttempt {
        job,
        is_check,
        from: instance.spec.datastore.version.clone(),
        to: target.version.clone(),
        started: Utc::now(),
        ended: None,
        problem: None,
        expected_pause: None,
    });
    transaction.save(&upgrades)
}

pub(crate) async fn end(
    run: &Run<'_, InstanceId>,
    transaction: &mut Transaction,
    problem: Option<String>,
    expected_pause: Option<Duration>,
) -> Result<()> {
    let Some(mut upgrades) = run.control.store.get(keys::upgrades(run.job.project, run.id)).await? else {
        return Ok(());
    };
    if let Some(attempt) = upgrades.attempts.iter_mut().find(|attempt| attempt.job == run.job.id) {
        (attempt.ended, attempt.problem, attempt.expected_pause) =
            (Some(Utc::now()), problem, expected_pause);
    }
    transaction.save(&upgrades)
}
