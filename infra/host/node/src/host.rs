use std::collections::BTreeMap;
use std::convert::Infallible;
use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch::Sender;
use tokio::sync::{Mutex, MutexGuard, Notify};
use wellhouse_model::{Error, Result, engine};

use crate::archive::{Archive, WatermarkBoard};
use crate::bin::Bin;
use crate::control::ControlPlane;
use crate::memory::MemoryLedger;
use crate::sampler::SampleQueue;
use crate::staged::StagedData;
use wellhouse_engines::Engine;
use wellhouse_isolation::Isolation;
use wellhouse_sys::mirror;
use wellhouse_sys::sandbox::Sandbox;
use wellhouse_sys::turns::Turns;

/// Servers that come back after a reboot, and a new one, have the machine to themselves this long.
const WARM_UP_AFTER: Duration = Duration::from_secs(3);
const SPARES_WAIT_FOR: Duration = Duration::from_secs(30);

/// What all nodes share.
pub struct HostContext {
    pub sandbox: Sandbox,
    pub isolation: Box<dyn Isolation>,
    /// Those that the host has now, one for each series.
    engines: Sender<Vec<Arc<dyn Engine>>>,
    /// Also those that it has had. A server can outlive its program's file, and must still be looked after.
    known_engines: Sender<BTreeMap<engine::Engine, Arc<dyn Engine>>>,
    /// Rung when a node has something new to report.
    pub news: Notify,
    /// Rung when a server's data has been initialised, or an engine has been added.
    pub(crate) stock_used: Notify,
    pub samples: SampleQueue,
    pub control: Arc<ControlPlane>,
    pub(crate) archive: Archive,
    pub(crate) watermarks: WatermarkBoard,
    pub(crate) staged: StagedData,
    pub(crate) bin: Arc<Bin>,
    /// Each backup takes up to two cores, and some tens of megabytes.
    pub(crate) backup_turns: Turns,
    pub(crate) memory: MemoryLedger,
    /// Each instance whose server is starting holds a receiver.
    pub(crate) starting: Sender<()>,
    spare_turn: Mutex<()>,
    pub has_reflinks: bool,
}

impl HostContext {
    pub fn new(
        sandbox: Sandbox,
        isolation: Box<dyn Isolation>,
        control: Arc<ControlPlane>,
        directory: &Path,
        memory_mb: u64,
    ) -> Self {
        Self {
            sandbox,
            isolation,
            engines: Sender::default(),
            known_engines: Sender::default(),
            news: Notify::new(),
            stock_used: Notify::new(),
            samples: SampleQueue::default(),
            archive: Archive(control.clone()),
            control,
            watermarks: WatermarkBoard::default(),
            staged: StagedData::new(directory),
            bin: Arc::new(Bin::new(directory)),
            backup_turns: Turns::new(3, 2),
            memory: MemoryLedger::new(memory_mb),
            starting: Sender::new(()),
            spare_turn: Mutex::new(()),
            has_reflinks: mirror::has_reflinks(directory).unwrap_or_else(|error| {
                tracing::warn!(%error, "the file system is taken to have no reflinks");
                false
            }),
        }
    }

    /// The sandbox for tools that work on the data of an instance, or of a job that has none.
    pub(crate) fn sandbox_for(&self, subject: impl Display) -> Sandbox {
        self.isolation.sandbox_for_tools(&self.sandbox, &subject.to_string())
    }

    /// Spares start one at a time, and after the servers that somebody is waiting for.
    pub(crate) async fn turn_for_spare(&self) -> MutexGuard<'_, ()> {
        let turn = self.spare_turn.lock().await;
        drop(tokio::time::timeout(SPARES_WAIT_FOR, self.starting.closed()).await);
        turn
    }

    /// Tells the control plane how far the servers' logs are archived, for as long as the agent runs.
    pub async fn report_archived_logs(&self) -> Infallible {
        self.watermarks.report(&self.archive).await
    }

    pub async fn warm_up(&self) -> Infallible {
        loop {
            tokio::time::sleep(WARM_UP_AFTER).await;
            for engine in self.engines() {
                if let Err(error) = self.ready(&*engine).await {
                    let (engine, error) = (&engine.build().engine, format!("{error:#}"));
                    tracing::error!(%engine, error, "an engine is not ready");
                }
            }
            self.stock_used.notified().await;
        }
    }

    async fn ready(&self, engine: &dyn Engine) -> anyhow::Result<()> {
        engine.warm_up().await?;
        if self.isolation.shares_host_file_system() { engine.restock().await } else { Ok(()) }
    }

    pub fn engines(&self) -> Vec<Arc<dyn Engine>> {
        self.engines.borrow().clone()
    }

    pub fn set_engines(&self, engines: Vec<Arc<dyn Engine>>) {
        let named = engines.iter().map(|engine| (engine.build().engine.clone(), engine.clone()));
        self.known_engines.send_modify(|known| known.extend(named));
        self.engines.send_replace(engines);
        self.stock_used.notify_one();
    }

    pub(crate) fn engine(&self, wanted: &engine::Engine) -> Result<Arc<dyn Engine>> {
        let missing = || Error::internal(format!("The instance's host does not have {}.", wanted.title()));
        self.known_engines.borrow().get(wanted).cloned().ok_or_else(missing)
    }
}
