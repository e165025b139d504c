//! Restores a backup into a scratch server, and checks that.

use async_trait::async_trait;
use chrono::Utc;
use serde::{Deserialize, Serialize};
use wellhouse_control::Control;
use wellhouse_host_api::commands::Progress;
use wellhouse_model::backup::{Backup, LogPosition, LogSpan, Source, Verification};
use wellhouse_model::event::Event;
use wellhouse_model::job::Job;
use wellhouse_model::{BackupId, HostId, JobId, RequestId, Result};
use wellhouse_store::{Transaction, keys};

use crate::workflow::{Ending, JobClass, JobHeader, Particulars, Run, Step, Workflow};

/// The caller saves the backup. If this fails, it has added nothing to the transaction.
pub async fn start(
    control: &Control,
    transaction: &mut Transaction,
    request: RequestId,
    backup: &mut Backup,
    host: HostId,
) -> Result<JobId> {
    let (taken, header) = (backup.taken()?, JobHeader::new(request, backup.project, host));
    let (logs, room_gb) = (damaged_logs(control, backup, taken.log).await?, taken.room_gb());
    let source = Source { logs, room_gb: Some(room_gb), ..Source::of(backup, taken) };
    let mut job = header.job(control, backup.id, &VerifyBackup::Verify(source))?;
    control.reserve_scratch(transaction, &mut job, room_gb).await?;
    backup.verification = Some(Verification::Running);
    transaction.enqueue(job).map(|()| header.id)
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum VerifyBackup {
    Verify(Source),
    /// With what is wrong with the backup, if anything.
    Verified(Option<String>),
}

#[async_trait]
impl Workflow for VerifyBackup {
    type Subject = BackupId;

    fn purpose(&self) -> String {
        "verify the backup".into()
    }

    fn class(&self) -> JobClass {
        match self {
            Self::Verify(_) => JobClass::MovesData,
            Self::Verified(_) => JobClass::Quick,
        }
    }

    async fn step(&self, run: &Run<'_, BackupId>) -> Result<Step<Self>> {
        let Self::Verify(source) = self else { return Ok(Step::Done) };
        Ok(match run.host().await?.verify(run.job.id, source).await? {
            Progress::Running => Step::Wait,
            Progress::Done(damage) => Step::Next(Self::Verified(damage)),
        })
    }

    async fn conclude(&self, run: &Run<'_, BackupId>, ending: &mut Ending) -> Result<()> {
        let Some(mut backup) = run.backup().await? else { return Ok(()) };
        match self {
            Self::Verified(damage) => backup.note_verdict(damage.clone(), Utc::now()),
            Self::Verify(_) => backup.note_no_verdict(ending.problem.clone().unwrap_or_default(), Utc::now()),
        }
        ending.event = match self {
            Self::Verified(Some(damage)) => Some(backup.damage_event(damage)),
            Self::Verified(None) => None,
            Self::Verify(_) => {
                ending.problem.as_ref().map(|problem| Event::warning("backup.unverified", problem))
            }
        };
        run.record(ending, &backup).await
    }

    fn particulars(&self, _: &Job, _: BackupId) -> Particulars {
        let reads = if let Self::Verify(source) = self { Some(source.clone()) } else { None };
        Particulars { reads, ..Particulars::default() }
    }
}

/// The damaged logs after the backup, which may have been put right since.
async fn damaged_logs(
    control: &Control,
    backup: &Backup,
    from: Option<LogPosition>,
) -> Result<Option<LogSpan>> {
    let Some(LogPosition { series: id, number }) = from else { return Ok(None) };
    let Some(series) = control.store.get(keys::series(backup.instance, id)).await? else { return Ok(None) };
    let numbers = || series.damaged.range(number..).map(|(number, _)| *number);
    Ok(numbers().min().zip(numbers().max()).map(|(first, last)| LogSpan {
        series: id,
        first,
        last,
        stop_at: None,
    }))
}
