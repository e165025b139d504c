use std::path::PathBuf;
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use tokio::time::timeout;
use wellhouse_sys::fault::HostFault;
use wellhouse_sys::process::Process;
use wellhouse_sys::sandbox::Cell;
use wellhouse_sys::tool::Running;

use crate::engine::{Engine, Invocation};
use crate::home::ServerHome;

const TIME_TO_CRASH: Duration = Duration::from_millis(500);
const TIME_TO_START: Duration = Duration::from_secs(60 * 60);

/// A server that only the agent can reach, and that dies with it.
pub(super) struct ScratchServer(Running);

impl ScratchServer {
    pub(super) async fn start(
        engine: &dyn Engine,
        home: &ServerHome,
        invocation: Invocation,
    ) -> anyhow::Result<Self> {
        Self::start_under(engine, home, invocation, None).await
    }

    /// See [`Engine::overlay`].
    pub(super) async fn start_under(
        engine: &dyn Engine,
        home: &ServerHome,
        invocation: Invocation,
        overlay: Option<PathBuf>,
    ) -> anyhow::Result<Self> {
        let cell = Cell { port: None, overlay, ..Cell::of_server(home.directory.clone(), 0) };
        let command = home.sandbox.tool(cell, invocation)?;
        let (mut server, started) =
            (Running::start("The server", command, Stdio::null(), None)?, Instant::now());
        while engine.connect(home).await.is_err() {
            if server.child.try_wait()?.is_some() {
                server.end().await?;
            }
            ensure!(
                started.elapsed() < TIME_TO_START && server.child.id().is_some(),
                "The server did not start"
            );
            tokio::time::sleep(
                (started.elapsed() / 20).clamp(Duration::from_millis(5), Duration::from_secs(1)),
            )
            .await;
        }
        Ok(Self(server))
    }

    pub(super) async fn kill(mut self) -> anyhow::Result<()> {
        Ok(self.0.child.kill().await?)
    }

    /// Whatever the outcome of the work that it was started for.
    pub(super) async fn stop_after<T>(mut self, outcome: anyhow::Result<T>) -> anyhow::Result<T> {
        // If it has crashed, as on a damaged page, that says more than a lost connection does.
        if outcome.is_err() && timeout(TIME_TO_CRASH, self.0.child.wait()).await.is_ok() {
            return self.0.end().await.and(outcome);
        }
        let stopped = async { Process::of_child(&self.0.child)?.stop().await }
            .await
            .context(HostFault("The server would not stop".into()));
        let ended = self.0.end().await;
        outcome.and_then(|value| stopped.and(ended).map(|()| value))
    }
}
