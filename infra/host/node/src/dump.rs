//! Runs the engine's backup tool on a live server, for a backup or for a follower's copy. The tool is at its tenant's
//! mercy, so a session escorts it: that makes room for its logins, and gives it up when it gets no further.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::sleep;
use wellhouse_host_api::commands::LONG_POLL;
use wellhouse_model::{Context, Error, Result};

use crate::pace::Pace;
use crate::server::{Server, within};
use wellhouse_engines::AdminSession;
use wellhouse_sys::tool::Running;

const LONGEST_WAIT_FOR_A_LOCK: Duration = Duration::from_secs(30);
/// PostgreSQL's tool says nothing until a checkpoint has ended.
const LONGEST_SILENCE: Duration = Duration::from_secs(15 * 60);
const LOOK_EVERY: Duration = Duration::from_millis(250);

pub(crate) struct Dump {
    tool: Running,
    pub(crate) pace: Arc<Pace>,
    escort: JoinSet<Error>,
}

impl Server {
    /// Returns it with its output. `session` stays open for as long as it runs.
    pub(crate) async fn dump(
        self: &Arc<Self>,
        name: &'static str,
        mut session: Box<dyn AdminSession>,
    ) -> Result<(Dump, File)> {
        let pace = self.dumps.begin();
        within(LONG_POLL, self.keep_room(&mut *session, true)).await?;
        let (server, own, mut escort) = (self.clone(), pace.clone(), JoinSet::new());
        escort.spawn(async move { server.escort(session, &own).await });
        let engine = self.engine()?;
        let home = tokio::select! {
            home = async { if engine.needs_spool() { self.spool(&pace).await } else { Ok(self.home()) } } => home?,
            hindrance = hindrance(&mut escort) => return Err(hindrance),
        };
        let tool = engine.dump(&home).and_then(|tool| Running::source(name, tool));
        let (tool, output) = tool.map_err(|error| Error::internal(format!("{error}.")))?;
        Ok((Dump { tool, pace, escort }, output))
    }

    /// Returns why the dump must be given up.
    async fn escort(&self, mut session: Box<dyn AdminSession>, pace: &Pace) -> Error {
        loop {
            sleep(LOOK_EVERY).await;
            let silence = self.dumps.silence();
            let look = async {
                self.keep_room(&mut *session, true).await?;
                let waits = session.lock_waits().await?;
                pace.has_met_lock.fetch_or(waits.iter().any(|wait| wait.as_secs() > 1), Ordering::Relaxed);
                // One dump may be waiting for another, which is no fault while that one gets on.
                if waits.iter().filter(|wait| **wait >= LONGEST_WAIT_FOR_A_LOCK).count()
                    < self.dumps.running().len()
                {
                    return Ok(None);
                }
                let lock = session.describe_lock(LONGEST_WAIT_FOR_A_LOCK).await?;
                Ok(Some(format!("It waited {} s for a lock {lock}", LONGEST_WAIT_FOR_A_LOCK.as_secs())))
            };
            match within(LONGEST_SILENCE, look).await {
                Ok(Some(lock)) => return Error::wrong_state(lock),
                Ok(None) if silence < LONGEST_SILENCE => {}
                Ok(None) => return Error::internal("The engine's tool made no progress for 15 minutes."),
                Err(error) => return error,
            }
        }
    }

    /// Keeps connections free for other work than a dump, whose tools also stay logged in to the server.
    pub(crate) async fn with_room<T>(
        &self,
        work: impl Future<Output = anyhow::Result<T>>,
    ) -> anyhow::Result<T> {
        let mut session = within(LONG_POLL, self.session()).await?;
        within(LONG_POLL, self.keep_room(&mut *session, true)).await?;
        let keep = async {
            // If the server has gone, the work will say so.
            while self.keep_room(&mut *session, true).await.is_ok() {
                sleep(LOOK_EVERY).await;
            }
            std::future::pending().await
        };
        tokio::select! {
            outcome = work => outcome,
            never = keep => never,
        }
    }
}

impl Dump {
    /// Resolves only if it must be given up.
    pub(crate) async fn hindrance(&mut self) -> Error {
        hindrance(&mut self.escort).await
    }

    /// Once all of its output has been read.
    pub(crate) async fn end(mut self) -> anyhow::Result<()> {
        self.tool.end().await
    }
}

async fn hindrance(escort: &mut JoinSet<Error>) -> Error {
    match escort.join_next().await {
        Some(outcome) => outcome.or_internal("watch the engine's tool").unwrap_or_else(|panic| panic),
        None => std::future::pending().await,
    }
}
