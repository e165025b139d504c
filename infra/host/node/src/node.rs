//! The commands that a node takes.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use futures::Stream;
use tokio::sync::Mutex;
use tokio::sync::watch::Sender;
use tokio::time::timeout;
use wellhouse_engines::{AdminSession, Notes, ServicePasswords};
use wellhouse_host_api::commands::{EnsureNode, LONG_POLL, Progress, Selection, Task};
use wellhouse_host_api::reports::NodeReport;
use wellhouse_model::backup::Taken;
use wellhouse_model::contents::{Account, Database, DatabaseName, Extension, Login};
use wellhouse_model::engine::{Extensions, Version};
use wellhouse_model::instance::{Health, Observation, Proof, ReplicationStatus};
use wellhouse_model::logs::{LogPage, LogQuery};
use wellhouse_model::page::Page;
use wellhouse_model::workload::Workload;
use wellhouse_model::{Context, Error, JobId, Result, Secret, TaskId};
use wellhouse_sys::background::Background;
use wellhouse_sys::files;
use wellhouse_sys::generation::refuse_stale;

use crate::archiver::Archiver;
use crate::backup::BackupTaker;
use crate::copy;
use crate::lease::PrimaryLease;
use crate::log::Log;
use crate::peer::{Renewal, Standing};
use crate::record::Record;
use crate::replication::ReplicationRole;
use crate::server::{LONGEST_TASK, Server, ServerStatus, within};
use crate::sleep::{Demand, Sleep};
use crate::standby::Standby;

/// Enough to recognise the repeat of any recent request.
const TASKS_REMEMBERED: usize = 1000;

/// A log is read into memory whole, so one is read at a time.
static LOG_TURN: Mutex<()> = Mutex::const_new(());

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Goal {
    Generation(u64),
    Retire { keeps_data: bool },
}

pub struct Node {
    pub(crate) server: Arc<Server>,
    /// What its supervisor is to do.
    pub(crate) goal: Sender<Goal>,
    pub(crate) lease: PrimaryLease,
    pub(crate) standby: Arc<Standby>,
    pub(crate) replication: Arc<ReplicationRole>,
    pub(crate) archiver: Archiver,
    pub(crate) sleep: Arc<Sleep>,
    backups: Arc<BackupTaker>,
    tasks: Background<TaskId>,
    /// Tasks check and then change, so they take turns.
    pub(crate) task_turn: Mutex<()>,
    /// Why the server could not be brought up to date.
    outdated: Sender<Option<String>>,
}

impl Node {
    pub(crate) fn new(mut server: Server) -> Self {
        let is_asleep = server.record.get_mut().is_asleep();
        let goal = Goal::Generation(server.wanted.borrow().generation);
        let server = Arc::new(server);
        let standby = Arc::new(Standby::new(server.clone()));
        Self {
            goal: Sender::new(goal),
            lease: PrimaryLease::new(server.clone()),
            replication: Arc::new(ReplicationRole::new(server.clone(), standby.clone())),
            standby,
            archiver: Archiver::new(server.clone()),
            sleep: Arc::new(Sleep::new(server.clone(), is_asleep)),
            backups: Arc::new(BackupTaker::new(server.clone())),
            tasks: Background::default(),
            task_turn: Mutex::new(()),
            outdated: Sender::default(),
            server,
        }
    }

    pub(crate) async fn want(&self, command: EnsureNode) -> Result<()> {
        let mut record = self.server.record.lock().await;
        let (held, asked) = (record.spec.generation, command.spec.generation);
        refuse_stale(held, asked)?;
        if command.spec.engine != record.spec.engine && command.spec.data == record.spec.data {
            return Err(Error::wrong_state("The instance's data belongs to another engine or series."));
        }
        if asked == 1 && record.claimed_by.is_some_and(|job| command.creation != Some(job)) {
            return Err(Error::internal(
                "The server that was set aside for it has been taken. Create it again.",
            ));
        }
        if asked > held {
            let mut changed = Record { spec: command.spec, identity: command.identity, ..record.clone() };
            if record.spec.is_spare() {
                changed.claimed_by = command.creation;
            }
            self.server.store(&mut record, changed).or_internal("record the change on the host")?;
            self.server.wanted.send_replace(record.spec.clone());
            self.goal.send_if_modified(|goal| {
                matches!(goal, Goal::Generation(_))
                    && std::mem::replace(goal, Goal::Generation(asked)) != *goal
            });
        }
        Ok(())
    }

    /// Waits for one long poll for the server to take logins as `command` has it, or to have stopped if that is wanted.
    pub async fn reach(&self, command: &EnsureNode) -> Result<Progress<Observation>> {
        let (wanted, generation) = (self.wanted_health(), command.spec.generation);
        let has_stepped_down =
            |status: &ServerStatus| status.stepped_down.is_some_and(|(then, _)| then >= generation);
        let outcome = |status: &ServerStatus| match &status.failure {
            _ if command.is_done_at_step_down && has_stepped_down(status) => {
                Some(Ok(Progress::Done(status.seen)))
            }
            Some((failed, reason)) if *failed >= generation => Some(Err(Error::internal(reason))),
            _ if command.awaits_upstream && status.in_step < generation => None,
            _ if status.seen.generation >= generation && status.seen.health == wanted => {
                Some(Ok(Progress::Done(status.seen)))
            }
            _ => None,
        };
        let mut status = self.server.status.subscribe();
        let ended = timeout(LONG_POLL, status.wait_for(|status| outcome(status).is_some())).await;
        ended.ok().and_then(|status| outcome(&*status.ok()?)).unwrap_or(Ok(Progress::Running))
    }

    pub async fn settled(&self) {
        let wanted = self.wanted_health();
        let is_settled = |status: &ServerStatus| status.seen.health == wanted || status.failure.is_some();
        // The sender lives as long as this node.
        drop(self.server.status.subscribe().wait_for(is_settled).await);
    }

    fn wanted_health(&self) -> Health {
        if self.server.wanted.borrow().is_stopped { Health::Stopped } else { Health::Serving }
    }

    pub async fn wake(&self) -> Result<()> {
        self.keep_awake().await.map(drop)
    }

    pub(crate) async fn keep_awake(&self) -> Result<Demand> {
        within(LONG_POLL, self.sleep.demand()).await
    }

    /// The server is woken for it. The caller bounds this wait.
    pub(crate) async fn session(&self) -> Result<(Demand, Box<dyn AdminSession>)> {
        Ok((self.sleep.demand().await?, self.server.session().await?))
    }

    /// Returns when its supervisor has ended, and nothing will start its server again.
    pub(crate) async fn retire(&self, keeps_data: bool) {
        self.goal.send_replace(Goal::Retire { keeps_data });
        self.goal.closed().await;
    }

    pub fn report(&self) -> Option<NodeReport> {
        let mut observation = self.server.status.borrow().seen;
        let installed =
            self.server.engine().ok().and_then(|engine| Version::of(&engine.build().full_version));
        observation.version = observation.version.or(installed);
        observation.waiting_version = installed.filter(|_| installed > observation.version);
        (observation.generation > 0).then_some(NodeReport {
            instance: self.server.id,
            project: self.server.project(),
            observation,
        })
    }

    /// Returns once the running server has what this release puts into a new one. It serves meanwhile.
    pub(crate) async fn bring_up_to_date(&self) {
        let mut pause = Duration::from_secs(1);
        loop {
            let turn = self.task_turn.lock().await;
            let failure = within(LONGEST_TASK, self.server.bring_up_to_date()).await.err();
            self.outdated.send_replace(failure.as_ref().map(|error| error.message.clone()));
            drop(turn);
            let Some(error) = failure else { return };
            tracing::warn!(error = error.chain(), "the server could not be brought up to date");
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(Duration::from_secs(300));
        }
    }

    pub(crate) fn why_outdated(&self) -> Option<String> {
        self.outdated.borrow().clone()
    }

    pub async fn run(self: &Arc<Self>, id: TaskId, task: Task) -> Result<Progress> {
        let node = self.clone();
        let work = async move {
            let (_demand, _turn) = (node.keep_awake().await?, node.task_turn.lock().await);
            if node.has_finished(id).await {
                return Ok(());
            }
            within(LONGEST_TASK, async {
                if node.why_outdated().is_some() {
                    node.server.bring_up_to_date().await?;
                }
                let mut session = node.server.session().await?;
                node.server.keep_room(&mut *session, true).await?;
                wellhouse_engines::apply(
                    &mut *session,
                    node.server.engine()?.build().engine.capabilities(),
                    &task,
                )
                .await
            })
            .await?;
            // It is asked often, and would push out the tasks that must not run twice.
            if !matches!(task, Task::CheckRoot(_)) {
                node.remember(id).await;
            }
            Ok(())
        };
        self.tasks.poll(id, work).await
    }

    pub async fn databases(&self, selection: &Selection) -> Result<Page<Database>> {
        within(LONG_POLL, async {
            let (_demand, mut session) = self.session().await?;
            let (mut databases, notes) = (session.databases().await?, Notes::read(&mut *session).await?);
            databases
                .retain(|database| selection.hidden.iter().all(|hidden| hidden.as_str() != database.name));
            databases.retain(|database| selection.only.as_ref().is_none_or(|name| *name == database.name));
            for database in &mut databases {
                notes.complete_database(database);
                if selection.only.is_some() {
                    database.bytes = session.size_of(&database.name).await?;
                }
            }
            Ok(selection.window.cut(databases, |database| database.name.clone()))
        })
        .await
    }

    pub async fn accounts(&self, selection: &Selection) -> Result<Page<Account>> {
        within(LONG_POLL, async {
            let (_demand, mut session) = self.session().await?;
            let names = selection.only.as_deref().map(Login::names_in);
            let mut accounts = session.accounts(names.as_deref()).await?;
            let notes = Notes::read(&mut *session).await?;
            accounts.retain(|account| {
                selection.only.as_ref().is_none_or(|label| account.login.answers_to(label))
            });
            for account in &mut accounts {
                account
                    .databases
                    .retain(|name| selection.hidden.iter().all(|hidden| hidden.as_str() != name));
                notes.complete_account(account);
            }
            Ok(selection.window.cut(accounts, |account| account.login.label()))
        })
        .await
    }

    pub async fn extensions(&self) -> Result<Extensions> {
        within(LONG_POLL, async { self.session().await?.1.extensions().await }).await
    }

    pub async fn available_extensions(&self, database: &DatabaseName) -> Result<Vec<Extension>> {
        within(LONG_POLL, async { self.session().await?.1.extensions_of(database).await }).await
    }

    pub async fn workload(&self) -> Result<Workload> {
        within(LONG_POLL, async { self.session().await?.1.workload().await }).await
    }

    pub async fn end_session(&self, id: u64) -> Result<()> {
        let has_ended = within(LONG_POLL, async { self.session().await?.1.end_session(id).await }).await?;
        has_ended.then_some(()).ok_or_else(|| Error::not_found(format!("There is no client's session {id}.")))
    }

    pub async fn logs(self: Arc<Self>, query: LogQuery) -> Result<LogPage> {
        let (engine, log) = (self.server.engine()?, self.server.log(query.kind));
        let log = log.unwrap_or_else(|| Log::of_errors(&self.server.directory));
        let _turn = LOG_TURN.lock().await;
        let read = move || {
            Ok(query.select(engine.parse_log(query.kind, &self.server.directory.without_paths(&log.read()?))))
        };
        files::blocking(read).await.or_internal("read the server's log")
    }

    pub async fn back_up(&self, job: JobId) -> Result<Progress<Taken>> {
        self.backups.back_up(job, self.sleep.clone()).await
    }

    pub async fn replication_status(&self) -> Result<ReplicationStatus> {
        self.replication.replication_status().await
    }

    /// See [`wellhouse_host_api::commands::DRAIN`].
    pub async fn drain(&self, position: Option<u64>) -> Result<Progress<Option<Proof>>> {
        self.standby.drain(position).await
    }

    /// Renews the lease of this standby's primary.
    pub fn renew_lease(&self, secret: &Secret, renewal: Renewal) -> Result<ReplicationStatus> {
        self.standby.renew(secret, renewal)
    }

    /// Tells a follower of this primary how far it has to come.
    pub fn standing(&self, secret: &Secret) -> Result<Standing> {
        self.replication.standing(secret)
    }

    /// Sends a follower a copy of this primary's data. The stream ends in an error unless the engine's tool has
    /// succeeded.
    pub async fn give_copy(
        &self,
        secret: &Secret,
    ) -> Result<(ServicePasswords, impl Stream<Item = anyhow::Result<Bytes>> + use<>)> {
        self.replication.standing(secret)?;
        copy::give(self.server.clone(), self.replication.clone()).await
    }

    /// Readies this primary for the one that it has replaced, which is about to take back what was lost with it.
    pub async fn offer_rewind(&self, secret: &Secret) -> Result<()> {
        self.replication.standing(secret)?;
        within(LONGEST_TASK, self.server.engine()?.offer_rewind(&self.server.home())).await
    }

    pub fn generation(&self) -> u64 {
        self.server.wanted.borrow().generation
    }

    /// Whether it has that data directory, or is to have it.
    pub async fn needs(&self, data: Option<JobId>) -> bool {
        let record = self.server.record.lock().await;
        [record.data, record.spec.data].contains(&data)
    }

    pub(crate) async fn has_finished(&self, task: TaskId) -> bool {
        self.server.record.lock().await.finished_tasks.contains(&task)
    }

    /// The change has been made, and so this must not fail it.
    pub async fn remember(&self, task: TaskId) {
        let note = |record: &mut Record| {
            record.finished_tasks.push_front(task);
            record.finished_tasks.truncate(TASKS_REMEMBERED);
        };
        if let Err(error) = self.server.amend(note).await {
            tracing::warn!(%task, error = format!("{error:#}"), "a finished task was not noted");
        }
    }
}
