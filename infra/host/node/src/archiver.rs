//! Sends a server's commit log to the bucket, file by file, and says up to when that holds every commit.
//!
//! A series numbers its files in a row. After a switch those are not the server's own numbers, and the record holds
//! the difference.

use std::convert::Infallible;
use std::time::Duration;

use chrono::Utc;
use rustix::fs::{OFlags, StatVfs, statvfs};
use tokio::time::{Instant, sleep_until, timeout_at};
use wellhouse_host_api::archive::{ArchiveRequest, Folder, LogRecord};
use wellhouse_host_api::commands::{Archiving, NodeSpec};
use wellhouse_model::backup::{ArchiveWatermark, Burst, File, LogPosition, Series};
use wellhouse_model::{Context, Error, ErrorKind, Result, Time};

use crate::bursts::BurstRecorder;
use crate::record::Record;
use crate::server::{Server, within};
use std::sync::Arc;
use wellhouse_engines::{LogFile, LogFiles};

/// How often a log that is not archived is cleared away.
const TIDY_EVERY: Duration = Duration::from_secs(15);
const IDLE_TIDY_EVERY: Duration = Duration::from_secs(120);
const TIME_FOR_THE_LAST: Duration = Duration::from_secs(5);
const TIME_TO_ANSWER: Duration = Duration::from_secs(60);

/// The last commit that is known to be in the bucket, and the file that follows it.
#[derive(PartialEq)]
struct ArchivedMark {
    mark: String,
    next: LogPosition,
}

pub(crate) struct Archiver {
    server: Arc<Server>,
    pub(crate) bursts: BurstRecorder,
}

impl Archiver {
    pub(crate) fn new(server: Arc<Server>) -> Self {
        Self { bursts: BurstRecorder::new(server.clone()), server }
    }

    /// Runs for as long as the server does, under one spec.
    pub(crate) async fn archive_log(&self, spec: &NodeSpec) -> Infallible {
        let archiving = spec.archiving;
        let (place, mut sealed) = (self.server.host.watermarks.place_of(self.server.id), None);
        let mut writes = self.server.last_write.subscribe();
        loop {
            let began = Instant::now();
            writes.mark_unchanged();
            let outcome = match archiving {
                Some(archiving) => {
                    let watermark = self.archive_round(archiving, spec, &mut sealed).await;
                    watermark.map(|watermark| place.post(watermark, archiving.lag))
                }
                None => self.stop_archiving(spec).await,
            };
            if let (Err(error), false) = (&outcome, self.server.status.borrow().seen.is_archive_failing) {
                tracing::warn!(error = error.chain(), "the log could not be tended");
            }
            self.server
                .publish(|status| status.seen.is_archive_failing = outcome.is_err() && archiving.is_some());
            // The other half of a lag is for the sending.
            let (soonest, latest) = archiving.map_or((TIDY_EVERY, IDLE_TIDY_EVERY), |archiving| {
                (archiving.busy_lag.unwrap_or(archiving.lag) / 2, archiving.lag / 2)
            });
            sleep_until(began + soonest).await;
            drop(timeout_at(began + latest, writes.changed()).await);
        }
    }

    /// Archives the rest of the log before the server rests or its data goes, so that its last commits can be restored.
    /// Returns false if that has failed.
    pub(crate) async fn archive_last_commits(&self) -> bool {
        let Record { spec, next_log, .. } = self.server.record.lock().await.clone();
        let Some((archiving, _)) = spec.archiving.zip(next_log) else { return true };
        let outcome = within(TIME_FOR_THE_LAST, self.archive_round(archiving, &spec, &mut None)).await;
        outcome
            .inspect_err(|error| tracing::warn!(error = error.chain(), "the last commits were not archived"))
            .is_ok()
    }

    async fn stop_archiving(&self, spec: &NodeSpec) -> Result<()> {
        self.bursts.forget_log();
        self.note_next_log(None).await?;
        within(TIME_TO_ANSWER, async { self.server.session().await?.keep_log_from(None, spec).await }).await
    }

    /// What waits goes first, so that during an outage no more files are closed early.
    async fn archive_round(
        &self,
        archiving: Archiving,
        spec: &NodeSpec,
        sealed: &mut Option<ArchivedMark>,
    ) -> Result<ArchiveWatermark> {
        if self.server.record.lock().await.may_take_over_log
            && let Err(error) = self.take_over_log().await
        {
            // Until it has, no file is purged.
            let files =
                within(TIME_TO_ANSWER, async { self.server.session().await?.log_files().await }).await?;
            let is_hopeless = error.kind == ErrorKind::Internal
                || !self.has_room_for(&files.closed, archiving.cap_mb + spec.log_share_mb());
            return if is_hopeless { self.begin_again(&error.chain()).await } else { Err(error) };
        }
        let (mut next, waiting) = self.waiting_files(archiving, spec).await?;
        self.send_files(&mut next, waiting, None).await?;

        self.bursts.look_at_log();
        let until = Utc::now();
        let seal = async {
            let mut session = self.server.session().await?;
            if *sealed == Some(ArchivedMark { next, mark: session.commit_mark().await? }) {
                return Ok(None);
            }
            Ok(Some((session.close_log_file().await?, self.server.log_files(&mut *session).await?.closed)))
        };
        if let Some((mark, mut files)) = within(TIME_TO_ANSWER, seal).await? {
            files.retain(|file| file.number >= next.number);
            if files.is_empty() {
                self.record(next, None, Some(until)).await?;
            }
            self.send_files(&mut next, files, Some(until)).await?;
            *sealed = Some(ArchivedMark { next, mark });
        }
        Ok(ArchiveWatermark { project: self.server.project(), instance: self.server.id, next, until })
    }

    /// Goes on with the series of the primary before it, if that leaves no gap.
    async fn take_over_log(&self) -> Result<()> {
        let (project, instance) = (self.server.project(), self.server.id);
        let series: Option<Series> =
            self.server.host.archive.ask(ArchiveRequest::TakeOver { project, instance }).await?;
        let (mut next, mut shift) = (None, 0);
        if let Some(Series { id, next: number, end: Some(end), .. }) = series
            && let Some(bridge) = within(TIME_TO_ANSWER, async {
                self.server.session().await?.bridge_from(&self.server.home(), &end).await
            })
            .await?
        {
            let position = LogPosition { series: id, number };
            let file = self.upload(position, &bridge.name, bridge.contents).await?;
            self.record(position, Some((file, bridge.end, Vec::new())), None).await?;
            (next, shift) = (
                Some(LogPosition { number: number + 1, ..position }),
                (number + 1).wrapping_sub(bridge.next),
            );
        }
        let noted = self.server.amend(|record| {
            (record.next_log, record.log_shift, record.may_take_over_log) = (next, shift, false)
        });
        noted.await.or_internal("note how far the log is archived")
    }

    async fn own_number(&self, place: u64) -> u64 {
        place.wrapping_sub(self.server.record.lock().await.log_shift)
    }

    /// Begins a new series unless the files that the last one needs next are there, and within the cap.
    async fn waiting_files(
        &self,
        archiving: Archiving,
        spec: &NodeSpec,
    ) -> Result<(LogPosition, Vec<LogFile>)> {
        within(TIME_TO_ANSWER, async {
            let mut session = self.server.session().await?;
            let (LogFiles { mut closed, open }, known) =
                (self.server.log_files(&mut *session).await?, self.server.record.lock().await.next_log);
            closed.retain(|file| known.is_some_and(|known| file.number >= known.number));
            let is_whole = |known: &LogPosition| {
                closed.iter().map(|file| file.number).chain([open]).eq(known.number..=open)
            };
            let fits = self.has_room_for(&closed, archiving.cap_mb);
            let next = known.filter(|known| fits && is_whole(known)).unwrap_or_else(|| {
                if known.is_some() {
                    tracing::warn!(is_over_the_cap = !fits, "the archived log has a gap");
                }
                LogPosition { series: Utc::now().timestamp_millis(), number: open }
            });
            self.note_next_log(Some(next)).await?;
            self.bursts.follow_log(next.series, self.own_number(open).await);
            session.keep_log_from(Some(self.own_number(next.number).await), spec).await?;
            closed.retain(|file| file.number >= next.number);
            Ok((next, closed))
        })
        .await
    }

    /// Whether the waiting logs may stay. In an outage they take no more of the volume than they leave free, or they
    /// would stop the server.
    fn has_room_for(&self, waiting: &[LogFile], cap_mb: u64) -> bool {
        let bytes = waiting.iter().map(|file| file.bytes).sum::<u64>();
        let crowds_out = |space: StatVfs| bytes > space.f_bavail * space.f_frsize;
        bytes <= cap_mb << 20
            && !(self.server.status.borrow().seen.is_archive_failing
                && statvfs(self.server.directory.server()).is_ok_and(crowds_out))
    }

    /// `until` holds only once the last of them is there.
    async fn send_files(
        &self,
        next: &mut LogPosition,
        files: Vec<LogFile>,
        until: Option<Time>,
    ) -> Result<()> {
        let last = files.last().map(|file| file.number);
        for file in files {
            if file.number != next.number {
                return self.begin_again("A log file is missing.").await;
            }
            let open = || self.server.home().open(&file.path, OFlags::RDONLY).or_internal("read a log file");
            let stored = self.upload(*next, &file.name, open()?).await?;
            // Had the server taken the file for use again meanwhile, it would have another name.
            open()?;
            let (until, own) = (
                until.filter(|_| Some(file.number) == last),
                LogFile { number: self.own_number(file.number).await, ..file },
            );
            let end =
                within(TIME_TO_ANSWER, async { self.server.session().await?.end_of(&own).await }).await?;
            self.record(*next, Some((stored, end, self.bursts.bursts_in(own.number))), until).await?;
            next.number += 1;
            self.note_next_log(Some(*next)).await?;
        }
        Ok(())
    }

    async fn upload(&self, position: LogPosition, name: &str, contents: std::fs::File) -> Result<File> {
        let folder = Folder::Logs {
            project: self.server.project(),
            instance: self.server.id,
            series: position.series,
        };
        let name = self.server.engine()?.archived_name(name, position.number);
        let (mut stored, _) =
            self.server.host.archive.upload(folder, |_| format!("{name}.zst"), contents).await?;
        match stored.pop() {
            Some(file) if stored.is_empty() => Ok(file),
            _ => self.begin_again("A log file is too large.").await,
        }
    }

    /// A file comes with where it ends, and when it grew.
    async fn record(
        &self,
        position: LogPosition,
        file: Option<(File, String, Vec<Burst>)>,
        until: Option<Time>,
    ) -> Result<()> {
        let (file, end, bursts) =
            file.map(|(file, end, bursts)| (Some(file), Some(end), bursts)).unwrap_or_default();
        let record = LogRecord {
            project: self.server.project(),
            instance: self.server.id,
            position,
            file,
            until,
            end,
            bursts,
        };
        match self.server.host.archive.ask(ArchiveRequest::Record(record)).await? {
            true => Ok(()),
            false => self.begin_again("The control plane lacks an earlier log file.").await,
        }
    }

    async fn begin_again<T>(&self, reason: &str) -> Result<T> {
        let forget = self.server.amend(|record| (record.next_log, record.may_take_over_log) = (None, false));
        forget.await.or_internal("note how far the log is archived").and(Err(Error::internal(reason)))
    }

    async fn note_next_log(&self, next: Option<LogPosition>) -> Result<()> {
        if self.server.record.lock().await.next_log == next {
            return Ok(());
        }
        self.server
            .amend(|record| record.next_log = next)
            .await
            .or_internal("note how far the log is archived")
    }
}
