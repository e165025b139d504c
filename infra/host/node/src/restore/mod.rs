//! Builds data directories: from the bucket, as a branch, or by an upgrade. The work is done in a [`Scratch`] directory, so
//! one that fails or is interrupted has touched nothing.

mod blame;
mod branch;
mod disk;
mod scratch;
mod upgrade;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::ensure;
use futures::FutureExt;
use tokio::sync::OnceCell;
use tokio::sync::watch::Sender;
use wellhouse_host_api::archive::ArchiveRequest;
use wellhouse_host_api::commands::{BranchSetup, Progress, RestoreTables, Stage};
use wellhouse_model::backup::{LogSpan, Source};
use wellhouse_model::instance::Rehearsal;
use wellhouse_model::parameters::Values;
use wellhouse_model::{Context, Error, InstanceId, JobId, Result, Topic};

use self::blame::{BackupsFault, blame_backup, for_the_owner};
use self::disk::Disk;
use self::scratch::Scratch;
pub use self::scratch::clear_scratch;
use crate::host::HostContext;
use crate::node::Node;
use wellhouse_engines::ServerHome;
use wellhouse_sys::background::Background;
use wellhouse_sys::files;
use wellhouse_sys::flush;
use wellhouse_sys::sandbox::Sandbox;
use wellhouse_sys::tool::Running;
use wellhouse_sys::turns::Turns;

pub struct Restorer {
    directory: PathBuf,
    host: Arc<HostContext>,
    /// Set once what an earlier agent was working on has been cleared away.
    is_tidy: OnceCell<()>,
    restores: Background<JobId>,
    verifications: Background<JobId, Option<String>>,
    rehearsals: Background<JobId, Rehearsal>,
    /// The upgrades that wait for their servers to stop.
    copied: Sender<BTreeSet<JobId>>,
    restore_turns: Turns,
    branch_turns: Turns,
    disk: Disk,
    /// Nobody is waiting for a verification, so it never takes a restore's turn.
    verification_turns: Turns,
}

impl Restorer {
    pub fn new(directory: &Path, host: Arc<HostContext>) -> anyhow::Result<Arc<Self>> {
        files::private_directory(&directory.join(scratch::DIRECTORY))?;
        let restorer = Arc::new(Self {
            directory: directory.to_owned(),
            disk: Disk::of(directory, host.bin.clone()),
            host,
            is_tidy: OnceCell::new(),
            restores: Background::default(),
            verifications: Background::default(),
            rehearsals: Background::default(),
            copied: Sender::default(),
            restore_turns: Turns::new(4, 3),
            branch_turns: Turns::new(6, 4),
            verification_turns: Turns::new(1, 1),
        });
        let own = restorer.clone();
        tokio::spawn(async move { own.tidy().await });
        Ok(restorer)
    }

    /// Leaves the data as a spare of `instance`, under the job's id. With a `setup`, it is made a branch.
    pub async fn stage(
        self: Arc<Self>,
        instance: InstanceId,
        job: JobId,
        Stage { source, volume_gb, upgrade_to }: Stage,
        setup: Option<BranchSetup>,
    ) -> Result<Progress> {
        let (this, staged) = (self.clone(), self.host.staged.of(instance));
        let work = async move {
            if staged.has(Some(job)).or_internal("look for the restored data")? {
                return Ok(());
            }
            let (source, sandbox) =
                (Source { room_gb: Some(volume_gb), ..source }, this.host.sandbox_for(instance));
            let stage = async |scratch: &Scratch, home: &ServerHome| {
                flush::along_with(
                    &home.data(),
                    scratch.guard(this.rebuild(home, job, &source, source.logs).boxed()),
                )
                .await?;
                let mut engine = this.host.engine(&source.engine)?;
                if let Some(later) = &upgrade_to {
                    let earlier = std::mem::replace(&mut engine, this.host.engine(later)?);
                    scratch.guard(upgrade::upgrade_restored(home, &*earlier, &*engine).boxed()).await?;
                }
                if let Some(setup) = &setup {
                    scratch.guard(engine.make_branch(home, setup)).await?;
                }
                scratch.close().await
            };
            let keep = async |rebuilt: PathBuf| this.keep(&rebuilt, instance, job).await;
            this.restore(job, &source, sandbox, stage, keep).await
        };
        self.restores.poll(job, work).await
    }

    /// Not to be cut short, so that a spare is never half moved when its scratch directory goes.
    async fn keep(&self, built: &Path, instance: InstanceId, job: JobId) -> anyhow::Result<()> {
        // If the job has been given up meanwhile, nobody would ever remove the spare.
        self.host.archive.ask::<()>(ArchiveRequest::GoOn { job }).await?;
        flush::commit(built, &self.host.staged.of(instance).place_for(Some(job))?).await
    }

    /// Done with what is wrong with the backup, if anything.
    pub async fn verify(self: Arc<Self>, job: JobId, source: Source) -> Result<Progress<Option<String>>> {
        let this = self.clone();
        let work = async move {
            let (engine, archive) = (this.host.engine(&source.engine)?, &this.host.archive);
            let scratch = this.scratch(job, source.room_gb).await;
            let verify = async {
                let _turn = this.verification_turns.take(source.project).await?;
                if let Some(span) = source.logs {
                    archive.logs(job, span).await?.check().await?;
                }
                let home =
                    scratch.open(&this.host.sandbox_for(job), source.requirements.lower_case_names).await?;
                let check = async {
                    this.rebuild(&home, job, &source, None).await?;
                    engine.adopt(&home, &Values::new()).await.map_err(blame_backup)?;
                    engine.check(&home).await.map_err(blame_backup)
                };
                scratch.guard(check.boxed()).await
            };
            let outcome = archive.while_open(job, verify.boxed()).await;
            scratch.remove().await;
            match outcome.map_err(|error| for_the_owner(&error, &source, scratch.directory())) {
                Err(error) if error.topic == Some(Topic::Damage) => Ok(Some(error.message)),
                outcome => outcome.map(|()| None),
            }
        };
        self.verifications.poll(job, work).await
    }

    pub async fn restore_tables(
        self: Arc<Self>,
        node: Arc<Node>,
        job: JobId,
        RestoreTables { source, tables }: RestoreTables,
    ) -> Result<Progress> {
        let this = self.clone();
        let work = async move {
            if node.has_finished(job.into()).await {
                return Ok(());
            }
            let (_demand, engine) = (node.keep_awake().await?, this.host.engine(&source.engine)?);
            let copy = async |scratch: &Scratch, home: &ServerHome| {
                scratch.guard(this.rebuild(home, job, &source, source.logs).boxed()).await?;
                this.host.archive.ask::<()>(ArchiveRequest::GoOn { job }).await?;
                let live = ServerHome { sandbox: home.sandbox.clone(), ..node.server.home() };
                scratch
                    .guard(node.server.with_room(engine.copy_tables(home, &live, &tables, job)).boxed())
                    .await
            };
            let copied =
                this.restore(job, &source, node.server.home().sandbox, copy, async |()| Ok(())).await;
            if let Err(error) = engine.clear_up_after_copy(&node.server.home(), job).await {
                tracing::warn!(error = format!("{error:#}"), "a database was left behind");
            }
            copied?;
            node.remember(job.into()).await;
            Ok(())
        };
        self.restores.poll(job, work).await
    }

    /// Runs `build` for as long as the job is open, and `finish` to its end. A backup that is at fault is reported.
    async fn restore<Built>(
        &self,
        job: JobId,
        source: &Source,
        sandbox: Sandbox,
        build: impl AsyncFnOnce(&Scratch, &ServerHome) -> anyhow::Result<Built>,
        finish: impl AsyncFnOnce(Built) -> anyhow::Result<()>,
    ) -> Result<()> {
        let (archive, scratch) = (&self.host.archive, self.scratch(job, source.room_gb).await);
        let built = archive.while_open(job, async {
            let turn = self.restore_turns.take(source.project).await?;
            anyhow::Ok((
                Box::pin(build(
                    &scratch,
                    &scratch.open(&sandbox, source.requirements.lower_case_names).await?,
                ))
                .await?,
                turn,
            ))
        });
        let outcome = async {
            let (built, _turn) = built.await?;
            finish(built).await
        };
        let outcome = outcome.await;
        scratch.remove().await;
        let Err(cause) = outcome else { return Ok(()) };
        let error = for_the_owner(&cause, source, scratch.directory());
        if let Some(fault) = cause.downcast_ref::<BackupsFault>() {
            let verdict = ArchiveRequest::Verdict { job, log: None, damage: Some(error.message.clone()) };
            archive.ask::<()>(if fault.is_certain { verdict } else { ArchiveRequest::Doubt { job } }).await?;
        }
        Err(error)
    }

    async fn scratch(&self, job: JobId, room_gb: Option<u64>) -> Scratch {
        self.tidy().await;
        Scratch::new(&self.directory, job, room_gb, &*self.host.isolation)
    }

    async fn tidy(&self) {
        let (directory, host) = (self.directory.clone(), self.host.clone());
        let clear = async {
            if let Err(error) = files::blocking(move || clear_scratch(&directory, &*host.isolation)).await {
                tracing::warn!(error = format!("{error:#}"), "the scratch directory could not be emptied");
            }
        };
        self.is_tidy.get_or_init(|| clear).await;
    }

    async fn rebuild(
        &self,
        home: &ServerHome,
        job: JobId,
        source: &Source,
        logs: Option<LogSpan>,
    ) -> anyhow::Result<()> {
        let (engine, archive) = (self.host.engine(&source.engine)?, &self.host.archive);
        let (mut unpack, mut writer) = Running::sink("Unpacking", engine.unpack(home)?)?;
        let downloaded =
            archive.download(job, &source.files, false, move |stream| files::pour(stream, &mut writer)).await;
        match (downloaded, unpack.end().await) {
            // A closed pipe only says that the tool has failed.
            (Err(error), Err(cause)) if error.is::<std::io::Error>() => return Err(blame_backup(cause)),
            (Err(error), _) if !error.is::<Error>() => return Err(blame_backup(error)),
            (downloaded, unpacked) => downloaded.and(unpacked.map_err(blame_backup))?,
        }
        let Some(span) = logs else { return engine.recover(home, None).await.map_err(blame_backup) };
        let logs = archive.logs(job, span).await?;
        let numbers = logs.segments.iter().map(|segment| segment.position.number);
        ensure!(numbers.eq(span.first..=span.last), "A log file after it is missing");
        engine.recover(home, Some(&logs)).await
    }
}
