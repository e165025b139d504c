//! What all the parts of a node share: which server it is, how to reach it, and what is wanted and known of it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use chrono::Utc;
use tokio::sync::Mutex;
use tokio::sync::watch::Sender;
use tokio::time::timeout;
use wellhouse_engines::{AdminSession, Engine, LogFiles, Room, ServerHome, ServicePasswords};
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_host_api::replication::{PAIR, PairCall, PairNews};
use wellhouse_isolation::Enclosure;
use wellhouse_model::instance::{Observation, ReplicationStatus};
use wellhouse_model::logs::LogKind;
use wellhouse_model::{Error, InstanceId, ProjectId, Result};
use wellhouse_sys::files;
use wellhouse_sys::layout::NodeDirectory;
use wellhouse_sys::sandbox::Sandbox;

use crate::host::HostContext;
use crate::log::Log;
use crate::pace::Dumps;
use crate::record::Record;

/// For a task, or any other single statement.
pub(crate) const LONGEST_TASK: Duration = Duration::from_secs(60 * 60);

pub(crate) struct Server {
    pub(crate) id: InstanceId,
    pub(crate) directory: NodeDirectory,
    pub(crate) host: Arc<HostContext>,
    /// They change with a copy of another server's data.
    pub(crate) passwords: Sender<ServicePasswords>,
    /// For the tools that work on its data.
    pub(crate) sandbox: Sandbox,
    pub(crate) enclosure: Box<dyn Enclosure>,
    pub(crate) record: Mutex<Record>,
    /// The record's spec, for work that must not wait for the disk.
    pub(crate) wanted: Sender<NodeSpec>,
    pub(crate) status: Sender<ServerStatus>,
    /// Set while a server that replicates is answering.
    pub(crate) running: Sender<Option<Serving>>,
    /// When it last wrote its log, as of a few seconds ago. That takes no session, and so spares an idle server most.
    pub(crate) last_write: Sender<Option<SystemTime>>,
    pub(crate) dumps: Dumps,
    /// How many the agent has opened, so that they can be told from clients'.
    pub(crate) own_sessions: AtomicU64,
    /// Held by whoever holds the server still.
    pub(crate) pause_turn: Mutex<()>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct ServerStatus {
    /// Its generation is the last that was reached, so that a server on its way to a new one is not
    /// taken for one that has stopped in it.
    pub(crate) seen: Observation,
    /// The generation that the server would not start in, and why.
    pub(crate) failure: Option<(u64, String)>,
    /// The last generation in which it caught up with its upstream.
    pub(crate) in_step: u64,
    /// The generation in which it stopped being the primary, and its last position, until it serves again.
    pub(crate) stepped_down: Option<(u64, u64)>,
}

/// A server that has taken up `spec`, and a reading from after that.
#[derive(Clone)]
pub(crate) struct Serving {
    pub(crate) spec: NodeSpec,
    pub(crate) progress: ReplicationStatus,
    /// If commits are to wait, they all did by then.
    pub(crate) is_settled: bool,
}

impl Server {
    pub(crate) fn new(
        id: InstanceId,
        directory: NodeDirectory,
        host: Arc<HostContext>,
        record: Record,
    ) -> Self {
        let seen = Observation::stopped(record.launched.as_ref().map_or(0, |launched| launched.generation));
        Self {
            id,
            directory,
            passwords: Sender::new(record.passwords.clone()),
            sandbox: host.sandbox_for(id),
            enclosure: host.isolation.enclosure(id),
            host,
            wanted: Sender::new(record.spec.clone()),
            record: Mutex::new(record),
            status: Sender::new(ServerStatus { seen, failure: None, in_step: 0, stepped_down: None }),
            running: Sender::new(None),
            last_write: Sender::new(None),
            dumps: Dumps::default(),
            own_sessions: AtomicU64::new(0),
            pause_turn: Mutex::new(()),
        }
    }

    /// A spare gets one when it is claimed.
    pub(crate) fn project(&self) -> ProjectId {
        self.wanted.borrow().project
    }

    pub(crate) fn log(&self, kind: LogKind) -> Option<Log> {
        match kind {
            LogKind::Errors => Some(Log::of_errors(&self.directory)),
            LogKind::SlowQueries => {
                Some(Log::of_slow_queries(&self.directory, self.engine().ok()?.slow_log()?))
            }
        }
    }

    pub(crate) fn engine(&self) -> Result<Arc<dyn Engine>> {
        self.host.engine(&self.wanted.borrow().engine)
    }

    pub(crate) async fn session(&self) -> Result<Box<dyn AdminSession>> {
        let engine = self.engine()?;
        self.own_sessions.fetch_add(1, Ordering::Relaxed);
        engine.connect(&self.home()).await.inspect_err(|_| {
            self.own_sessions.fetch_sub(1, Ordering::Relaxed);
        })
    }

    pub(crate) async fn bring_up_to_date(&self) -> Result<()> {
        self.engine()?.bring_up_to_date(&self.home()).await
    }

    pub(crate) fn publish(&self, change: impl FnOnce(&mut ServerStatus)) {
        let changed = self.status.send_if_modified(|status| {
            let before = status.clone();
            change(status);
            // If that is why the server has stopped answering, nobody should hear the one without the other.
            if status.seen.health != before.seen.health {
                status.seen.is_volume_full = self.enclosure.storage().is_full();
            }
            *status != before
        });
        if changed {
            self.host.news.notify_one();
        }
    }

    pub(crate) fn home(&self) -> ServerHome {
        ServerHome {
            directory: self.directory.server(),
            passwords: self.passwords.borrow().clone(),
            sandbox: self.sandbox.clone(),
            lower_case_names: self.wanted.borrow().lower_case_names,
        }
    }

    /// See [`AdminSession::keep_room`].
    pub(crate) async fn keep_room(&self, session: &mut dyn AdminSession, stays: bool) -> Result<()> {
        let expects_tool = self.dumps.is_any_logging_in();
        let spec = self.wanted.borrow().clone();
        session.keep_room(&spec, Room { stays, expects_tool }).await
    }

    /// Sends news of a pair to the control plane. Returns the length of a lease, if that gave one.
    pub(crate) async fn tell_control_plane(&self, news: PairNews) -> Result<Option<Duration>> {
        let control = &self.host.control;
        let call = PairCall {
            host: control.host,
            sent: Utc::now(),
            project: self.project(),
            instance: self.id,
            news,
        };
        within(wellhouse_model::instance::LEASE, control.post(PAIR, &call)).await
    }

    /// The server's log files, as its archived series numbers them.
    pub(crate) async fn log_files(&self, session: &mut dyn AdminSession) -> Result<LogFiles> {
        let (mut files, shift) = (session.log_files().await?, self.record.lock().await.log_shift);
        files.open = files.open.wrapping_add(shift);
        files.closed.iter_mut().for_each(|file| file.number = file.number.wrapping_add(shift));
        files.closed.retain(|file| file.number < files.open);
        Ok(files)
    }

    pub(crate) async fn amend(&self, change: impl FnOnce(&mut Record)) -> anyhow::Result<()> {
        let mut record = self.record.lock().await;
        let mut changed = record.clone();
        change(&mut changed);
        self.store(&mut record, changed)
    }

    /// The disk first, so that nothing is acted on that a restart would forget. It does not yield, since a
    /// write whose caller had been cancelled could land after a later one.
    pub(crate) fn store(&self, record: &mut Record, changed: Record) -> anyhow::Result<()> {
        tokio::task::block_in_place(|| files::write_state(&self.directory.record(), &changed))?;
        *record = changed;
        Ok(())
    }
}

pub(crate) async fn within<T>(limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(limit, work)
        .await
        .unwrap_or_else(|_| Err(Error::unavailable("The server did not answer in time.")))
}
