//! Finds out whether backups restore, and records what is found wrong with them and with their logs.

use chrono::Utc;
use wellhouse_control::builds::filter_builds;
use wellhouse_model::backup::{Backup, Source, Verification};
use wellhouse_model::event::{Event, Subject};
use wellhouse_model::identity::Caller;
use wellhouse_model::{Error, ErrorKind, JobId, RequestId, Result, Time};
use wellhouse_store::{Document, Owned, Stored, keys, retry_contended};
use wellhouse_workflows::verify_backup;

use crate::{Service, Supply};

impl Service {
    /// Restores it into a scratch server, on the host with the most storage to spare, and checks that.
    pub async fn verify_backup(&self, caller: &Caller, id: &str) -> Result<JobId> {
        retry_contended(|| async {
            self.verify_anywhere(self.stored_backup(caller, id).await?, caller.request).await
        })
        .await
    }

    /// Repeats a verification that reached no verdict. One that cannot even begin counts as another such.
    pub(super) async fn verify_again(&self, listed: &Backup, now: Time) -> Result<()> {
        let is_due =
            |backup: &Stored<Backup>| self.control.verify_again_at(backup).is_some_and(|time| time <= now);
        let Some(mut backup) = self.store.get(listed.key()).await?.filter(is_due) else { return Ok(()) };
        match self.verify_anywhere(backup.clone(), RequestId::random()).await {
            Err(error) if error.kind == ErrorKind::Unavailable => {
                backup.note_no_verdict(error.message, now);
                self.store.save(&mut backup).await
            }
            outcome => outcome.map(drop),
        }
    }

    async fn verify_anywhere(&self, mut backup: Stored<Backup>, request: RequestId) -> Result<JobId> {
        let needed = backup.taken()?.requirements.clone();
        if matches!(backup.verification, Some(Verification::Running)) {
            return Err(Error::wrong_state(format!("The backup {} is being verified already.", backup.id)));
        }
        let mut fleet = self.fleet().await?;
        filter_builds(&mut fleet, &backup.datastore.engine, &needed)
            .map_err(|error| Error::unavailable(error.message))?;
        fleet.retain(|summary| summary.supply(&backup.datastore, 0, 0) == Supply::Available);
        let roomiest = fleet.iter().max_by_key(|summary| {
            summary.host.description.storage_gb.saturating_sub(summary.allocations.reserved.storage_gb)
        });
        let none = || Error::unavailable("No host with the backup's engine is open to new work.");
        let (host, mut transaction) = (roomiest.ok_or_else(none)?.host.id, self.store.transaction());
        self.control.require_open(&mut transaction, host).await?;
        let job = verify_backup::start(&self.control, &mut transaction, request, &mut backup, host).await?;
        transaction.save(&backup)?;
        self.control.commit(transaction).await.map(|()| job)
    }

    /// Records what a host has found in the backup of `source`, or in its log file of that number.
    pub(super) async fn record_verdict(
        &self,
        source: &Source,
        log: Option<u64>,
        damage: Option<String>,
    ) -> Result<()> {
        let (mut transaction, is_damaged) = (self.store.transaction(), damage.is_some());
        match source.logs.zip(log) {
            None if log.is_none() && is_damaged => {
                let backup = self.store.get(Backup::at(source.project, source.backup)).await?;
                let Some(mut backup) = backup else { return Ok(()) };
                if let Some((subject, damage)) = backup.subject().zip(damage.as_ref()) {
                    transaction.record(backup.damage_event(damage).about(subject))?;
                }
                backup.note_verdict(damage, Utc::now());
                transaction.save(&backup)?;
            }
            Some((span, number)) if (span.first..=span.last).contains(&number) => {
                let series = self.store.get(keys::series(source.instance, span.series)).await?;
                let Some(mut series) = series else { return Ok(()) };
                if is_damaged {
                    let whole_until = self.sealed_before(&series, number).await?;
                    series.damaged.insert(number, whole_until);
                    let event = Event::warning(
                        "archive.damaged",
                        "An archived log is damaged, so some times cannot be restored.",
                    );
                    transaction.record(event.about(Subject::new(
                        Some(source.project),
                        "instance",
                        source.instance,
                        None,
                    )))?;
                } else {
                    series.damaged.remove(&number);
                }
                transaction.save(&series)?;
            }
            _ => return Err(Error::invalid("The job has no say on that.")),
        }
        // Another backup may be needed in its place.
        self.control.make_due(&mut transaction, (source.project, source.instance), None).await?;
        self.store.commit(transaction).await
    }

    pub(super) async fn record_doubt(&self, source: &Source) -> Result<()> {
        let backup = self.store.get(Backup::at(source.project, source.backup)).await?;
        let is_settled =
            |backup: &Stored<Backup>| matches!(backup.verification, None | Some(Verification::Passed(_)));
        let Some(mut backup) = backup.filter(is_settled) else { return Ok(()) };
        backup.note_no_verdict("A restore of it has failed.".into(), Utc::now());
        let mut transaction = self.store.transaction();
        transaction.save(&backup)?;
        self.control.schedule_visit(&mut transaction, &backup).await?;
        self.store.commit(transaction).await
    }
}
