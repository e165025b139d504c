//! What a workflow must say about itself, and what it is given to work with.

mod class;
mod stored;

use async_trait::async_trait;
use chrono::Utc;
use serde::Serialize;
use serde::de::DeserializeOwned;
use wellhouse_control::Control;
use wellhouse_host_api::HostClient;
use wellhouse_host_api::commands::Progress;
use wellhouse_model::backup::Source;
use wellhouse_model::event::Event;
use wellhouse_model::host::Reservation;
use wellhouse_model::instance::Fault;
use wellhouse_model::job::Job;
use wellhouse_model::{HostId, JobId, ProjectId, RequestId, Result};
use wellhouse_store::Transaction;

pub use self::class::JobClass;
pub(crate) use self::stored::{Registered, Subject, decode, encode, register};

/// A value of the implementing type is how far one job has come. It is stored after each step.
#[async_trait]
pub(crate) trait Workflow: Registered + Serialize + DeserializeOwned + Send + Sync + 'static {
    /// The id of what it works on, or `()`.
    type Subject: Subject;

    /// Completes "Could not …".
    fn purpose(&self) -> String;

    /// Sets the job's deadline, and how patiently it is retried.
    fn class(&self) -> JobClass;

    async fn step(&self, run: &Run<'_, Self::Subject>) -> Result<Step<Self>>;

    /// Adds to the transaction that ends the job what its success or failure means for other records.
    async fn conclude(&self, run: &Run<'_, Self::Subject>, ending: &mut Ending) -> Result<()>;

    /// Anything more that others must know of the job. The default claims nothing and allows nothing.
    fn particulars(&self, _job: &Job, _subject: Self::Subject) -> Particulars {
        Particulars::default()
    }

    /// Called before an ended job is stored.
    fn erase_secrets(&mut self) {}
}

#[derive(Clone, Debug, Default)]
pub struct Particulars {
    /// What a workflow whose subject is `()` works on.
    pub(crate) subject: Option<String>,
    /// What the present step does, in words for the user.
    pub step: Option<&'static str>,
    /// The backup and the logs that the job's host may fetch.
    pub reads: Option<Source>,
    /// The folder of the bucket that the job's host may write.
    pub writes: Option<String>,
    /// What stays reserved for a resource that is gone, until the job has succeeded.
    pub frees: Vec<(HostId, Reservation)>,
    /// The job counts as done if its host is silent. Its conclusion leaves the rest to a clean-up.
    pub(crate) ends_without_host: bool,
}

pub enum Step<W> {
    Next(W),
    /// The host is still at it. Run the same step again.
    Wait,
    Done,
}

impl<W> Step<W> {
    /// This step, once the host has finished.
    pub(crate) fn after(self, progress: Progress) -> Self {
        match progress {
            Progress::Running => Self::Wait,
            Progress::Done(()) => self,
        }
    }
}

/// One job, as its workflow sees it.
pub(crate) struct Run<'a, S> {
    pub(crate) control: &'a Control,
    pub(crate) job: &'a Job,
    pub(crate) id: S,
}

impl<S> Run<'_, S> {
    pub(crate) async fn host(&self) -> Result<HostClient>
    where
        S: Sync,
    {
        self.control.host_client(self.job.host, self.job.request).await
    }
}

/// How a job has ended, and what is written with that.
pub(crate) struct Ending {
    /// Why it failed, in words for the user.
    pub(crate) problem: Option<String>,
    /// It [ends without its host](Particulars::ends_without_host), so its subject's data is still there.
    pub(crate) is_without_host: bool,
    pub(crate) transaction: Transaction,
    /// A clean-up on the same host. It takes over the scratch room that the job has reserved.
    pub(crate) follow_up: Option<Job>,
    /// In place of the event that only says how the job ended.
    pub(crate) event: Option<Event>,
}

impl Ending {
    pub(crate) fn fault(&self) -> Option<Fault> {
        self.problem.clone().map(|message| Fault::new(message, Utc::now()))
    }

    pub(crate) fn follow_with<W: Workflow>(&mut self, run: &Run<W::Subject>, workflow: W) -> Result<()> {
        let Job { request, project, host, .. } = *run.job;
        self.follow_up = Some(JobHeader::new(request, project, host).job(run.control, run.id, &workflow)?);
        Ok(())
    }
}

/// What a new job has besides its work.
#[derive(Clone, Copy)]
pub struct JobHeader {
    pub id: JobId,
    pub request: RequestId,
    pub project: ProjectId,
    /// The host whose silence would make the job pointless.
    pub host: HostId,
}

impl JobHeader {
    pub fn new(request: RequestId, project: ProjectId, host: HostId) -> Self {
        Self { id: JobId::random(), request, project, host }
    }

    pub(crate) fn job<W: Workflow>(
        self,
        control: &Control,
        subject: W::Subject,
        workflow: &W,
    ) -> Result<Job> {
        let (Self { id, request, project, host }, now) = (self, Utc::now());
        Ok(Job {
            id,
            project,
            host,
            request,
            work: encode(subject, workflow)?,
            created: now,
            deadline: now + workflow.class().time_allowed(&control.settings),
            due: now,
            leased: false,
            failed_attempts: 0,
            problem: None,
            end: None,
            scratch_gb: 0,
            failed_in: None,
            is_held: false,
        })
    }
}
