use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use chrono::Utc;
use wellhouse_host_api::archive::Folder;
use wellhouse_host_api::commands::{LONG_POLL, Progress};
use wellhouse_model::backup::{LogPosition, Taken};
use wellhouse_model::engine::{Extensions, Requirements};
use wellhouse_model::{Error, JobId, Result};

use crate::pace::PacedOutput;
use crate::server::{Server, within};
use crate::sleep::Sleep;
use tokio::sync::Mutex;
use wellhouse_sys::background::Background;

/// A tool that is silent this long is waiting for its server, and other backups must not wait with it.
const TURN_ENDS_AFTER: Duration = Duration::from_secs(20);
/// Each database has to be asked.
const TIME_FOR_EXTENSIONS: Duration = Duration::from_secs(120);

pub(crate) struct BackupTaker {
    server: Arc<Server>,
    backups: Background<JobId, Taken>,
    /// A server is backed up once at a time.
    turn: Mutex<()>,
}

impl BackupTaker {
    pub(crate) fn new(server: Arc<Server>) -> Self {
        Self { server, backups: Background::default(), turn: Mutex::new(()) }
    }

    pub(crate) async fn back_up(self: &Arc<Self>, job: JobId, sleep: Arc<Sleep>) -> Result<Progress<Taken>> {
        let this = self.clone();
        let work = async move {
            let _demand = within(LONG_POLL, sleep.demand()).await?;
            this.server.host.archive.while_open(job, Box::pin(this.take_backup(job))).await
        };
        self.backups.poll(job, work).await
    }

    async fn take_backup(&self, job: JobId) -> Result<Taken> {
        let _own_turn = self.turn.lock().await;
        let turn = self.server.host.backup_turns.take(self.server.project()).await?;
        let series = async || self.server.record.lock().await.next_log.map(|next| next.series);
        let (engine, began_in) = (self.server.engine()?, series().await);
        let begin = async {
            let mut session = self.server.session().await?;
            session.hold_log().await?;
            Ok((self.server.log_files(&mut *session).await?.open, session))
        };
        let (number, session) = within(LONG_POLL, begin).await?;

        let (mut dump, output) = self.server.dump("The backup", session).await?;
        let (pace, name) = (dump.pace.clone(), |index| format!("{index:04}.{}.zst", engine.stream_format()));
        let upload =
            self.server.host.archive.upload(Folder::Backup(job), name, PacedOutput(output, pace.clone()));
        // It never asks for the turn again, since by then it may hold a lock that its tenant is waiting for.
        let hold_turn = async {
            while pace.silence() < TURN_ENDS_AFTER && !pace.has_met_lock.load(Ordering::Relaxed) {
                tokio::time::sleep(Duration::from_millis(250)).await;
            }
            drop(turn);
            std::future::pending().await
        };
        let (files, bytes) = tokio::select! {
            uploaded = upload => uploaded?,
            hindrance = dump.hindrance() => return Err(hindrance),
            never = hold_turn => never,
        };
        // Most often its server has been restarted.
        dump.end()
            .await
            .map_err(|error| Error::unavailable(self.server.directory.without_paths(&error.to_string())))?;

        let ended_in = series().await;
        let log = began_in.filter(|_| began_in == ended_in).map(|series| LogPosition { series, number });
        let (finished, version) = (Utc::now(), engine.build().full_version.clone());
        let requirements = Requirements {
            version,
            extensions: self.extensions().await,
            lower_case_names: self.server.home().lower_case_names,
        };
        Ok(Taken { files, bytes, finished, log, requirements })
    }

    /// The backup is whole without them.
    async fn extensions(&self) -> Extensions {
        let used =
            within(TIME_FOR_EXTENSIONS, async { self.server.session().await?.extensions().await }).await;
        used.unwrap_or_else(|error| {
            tracing::warn!(error = error.chain(), "a backup does not say which extensions it needs");
            Extensions::new()
        })
    }
}
