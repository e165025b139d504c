//! Rebuilds data directories from the bucket. The work is done in a scratch directory, so a restore that
//! fails or is interrupted has touched nothing.

mod spares;
mod sparse;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;

use anyhow::Context as _;
use tokio::sync::Semaphore;
use wellhouse_host_api::archive::ArchiveRequest;
use wellhouse_host_api::commands::{Progress, RestoreTables, Stage};
use wellhouse_model::backup::{Piece, Source};
use wellhouse_model::{Context, Error, InstanceId, JobId, Result, Topic};

pub(crate) use self::spares::Spares;
use self::sparse::SparseFile;
use crate::background::Background;
use crate::engines::{ServicePasswords, Site};
use crate::files;
use crate::flush;
use crate::isolation::Volume;
use crate::node::{Machine, Node};
use crate::sandbox::{SERVER, Sandbox};
use crate::tool::{self, Running};

const SCRATCH: &str = "scratch";
/// A failure with one of these says nothing of the backup. The tools give their causes only in words.
const HOSTS_FAULTS: [&str; 11] = [
    "Cannot allocate memory",
    "Cannot run",
    "Disk quota exceeded",
    "Input/output error",
    "No space left",
    "Read-only file system",
    "The host lacks",
    "Too many open files",
    "did not end",
    "was killed",
    "would not stop",
];

pub(crate) struct Restorer {
    scratch: PathBuf,
    machine: Arc<Machine>,
    restores: Background<JobId>,
    verifications: Background<JobId, Option<String>>,
    /// Nobody is waiting for a verification, and each needs room for a whole instance.
    verification_turn: Semaphore,
}

impl Restorer {
    /// Clears away what an earlier agent was working on.
    pub(crate) fn new(host: &Path, machine: Arc<Machine>) -> anyhow::Result<Arc<Self>> {
        if let Err(error) = clear_scratch(host) {
            tracing::warn!(error = format!("{error:#}"), "the scratch directory could not be emptied");
        }
        let (scratch, verification_turn) =
            (files::private_directory(&host.join(SCRATCH))?, Semaphore::new(1));
        Ok(Arc::new(Self {
            scratch,
            machine,
            restores: Background::new(),
            verifications: Background::new(),
            verification_turn,
        }))
    }

    /// Leaves the data as a spare of `instance`, under the job's id.
    pub(crate) async fn stage(
        self: Arc<Self>,
        instance: InstanceId,
        job: JobId,
        Stage { source, volume_gb }: Stage,
    ) -> Result<Progress> {
        let (this, spares) = (self.clone(), self.machine.spares.of(instance));
        let work = async move {
            if spares.has(Some(job)).or_internal("look for the restored data")? {
                return Ok(());
            }
            let site =
                this.site(job, this.machine.sandbox_for(instance)).or_internal("make a scratch directory")?;
            let stage = async {
                let rebuilt = this.rebuild_spare(&site, job, &source, volume_gb).await?;
                // If the job has been given up meanwhile, nobody would ever remove the spare.
                this.logs_from(job, u64::MAX).await?;
                flush::commit(&rebuilt, &spares.place_for(Some(job))?).await
            };
            clear(&site, &source, stage.await).await
        };
        self.restores.poll(job, work).await
    }

    /// Done with what is wrong with the backup, if anything.
    pub(crate) async fn verify(
        self: Arc<Self>,
        job: JobId,
        source: Source,
    ) -> Result<Progress<Option<String>>> {
        let this = self.clone();
        let work = async move {
            let _turn = this.verification_turn.acquire().await.or_internal("wait for a turn")?;
            let (engine, site) = (
                this.machine.engine(&source.engine)?,
                this.site(job, this.machine.sandbox_for(job)).or_internal("make a scratch directory")?,
            );
            let verify = async {
                this.rebuild(&site, job, &source).await?;
                engine.check(&site).await
            };
            match clear(&site, &source, verify.await).await {
                Err(error) if error.topic == Some(Topic::Damage) => Ok(Some(error.message)),
                outcome => outcome.map(|()| None),
            }
        };
        self.verifications.poll(job, work).await
    }

    pub(crate) async fn restore_tables(
        self: Arc<Self>,
        node: Arc<Node>,
        job: JobId,
        command: RestoreTables,
    ) -> Result<Progress> {
        let (this, RestoreTables { source, tables }) = (self.clone(), command);
        let work = async move {
            if node.has_finished(job.into()).await {
                return Ok(());
            }
            let (engine, site) = (
                this.machine.engine(&source.engine)?,
                this.site(job, node.site().sandbox).or_internal("make a scratch directory")?,
            );
            let copy = async {
                this.rebuild(&site, job, &source).await?;
                this.logs_from(job, u64::MAX).await?;
                engine.copy_tables(&site, &node.site(), &tables, job).await
            };
            clear(&site, &source, copy.await).await?;
            node.remember(job.into()).await;
            Ok(())
        };
        self.restores.poll(job, work).await
    }

    fn site(&self, job: JobId, sandbox: Sandbox) -> anyhow::Result<Site> {
        let directory = files::private_directory(&self.scratch.join(job.to_string()))?;
        Site::empty(directory, ServicePasswords::generate()?, sandbox)
    }

    /// Returns a data directory or, in `full` isolation, a volume's image.
    async fn rebuild_spare(
        &self,
        site: &Site,
        job: JobId,
        source: &Source,
        volume_gb: u64,
    ) -> anyhow::Result<PathBuf> {
        if self.machine.enclosures.is_none() {
            flush::along_with(&site.data(), self.rebuild(site, job, source)).await?;
            return Ok(site.data());
        }
        let volume = Volume::in_directory(&site.directory);
        volume.create(volume_gb).await?;
        volume.mount().await?;
        let inside = Site::empty(site.directory.join(SERVER), site.passwords.clone(), site.sandbox.clone())?;
        if source.logs.is_none() {
            flush::along_with(&inside.data(), self.rebuild(&inside, job, source)).await?;
        } else {
            // The logs need not fit in the volume, so they are replayed outside it.
            self.rebuild(site, job, source).await?;
            let mut copy = tool::named("cp")?;
            copy.args(["--archive", "--no-target-directory", "--"]).args([site.data(), inside.data()]);
            let copied = tool::run_with(&mut copy, Stdio::null(), tool::LONGEST_RUN).await;
            copied.with_context(|| format!("It could not be copied to a volume of {volume_gb} GB"))?;
        }
        volume.close().await.map(|()| volume.image)
    }

    async fn rebuild(&self, site: &Site, job: JobId, source: &Source) -> anyhow::Result<()> {
        let (engine, archive) = (self.machine.engine(&source.engine)?, &self.machine.archive);
        let (mut unpack, writer) = Running::sink("Unpacking", engine.unpack(site)?)?;
        match (archive.download(job, &source.files, false, writer).await, unpack.end().await) {
            // A closed pipe only says that the tool has failed.
            (Err(error), Err(cause)) if !error.is::<Error>() => return Err(cause),
            (downloaded, unpacked) => downloaded.and(unpacked)?,
        }

        let mut logs = Vec::new();
        let mut numbers = source.logs.map_or(0..0, |logs| logs.first..logs.last + 1);
        while !numbers.is_empty() {
            let pieces = self.logs_from(job, numbers.start).await?;
            anyhow::ensure!(!pieces.is_empty(), "The log file number {} is missing", numbers.start);
            for Piece { position, file, .. } in pieces {
                anyhow::ensure!(
                    Some(position.number) == numbers.next(),
                    "A log file before {} is missing",
                    file.name
                );
                let name = file.name.trim_end_matches(".zst").to_owned();
                let copy = SparseFile(site.create(Path::new(engine.replay_directory()).join(&name))?);
                archive.download(job, &[file], true, copy).await?;
                logs.push(name);
            }
        }
        engine.recover(site, &logs, source.logs.and_then(|logs| logs.stop_at)).await
    }

    /// It fails once the job has ended.
    async fn logs_from(&self, job: JobId, from: u64) -> Result<Vec<Piece>> {
        self.machine.archive.ask(ArchiveRequest::ListLogs { job, from }).await
    }
}

/// Only while no restore is running.
pub(crate) fn clear_scratch(host: &Path) -> anyhow::Result<()> {
    let scratch = host.join(SCRATCH);
    files::ids_in::<JobId>(&scratch)?.iter().try_for_each(|job| remove(&scratch.join(job.to_string())))
}

fn remove(scratch: &Path) -> anyhow::Result<()> {
    Volume::in_directory(scratch).unmount()?;
    Ok(fs::remove_dir_all(scratch)?)
}

/// Removes the scratch directory, and puts a failure in words for the backup's owner.
async fn clear(site: &Site, source: &Source, outcome: anyhow::Result<()>) -> Result<()> {
    let directory = site.directory.clone();
    if let Err(error) = files::blocking(move || remove(&directory)).await {
        tracing::warn!(%error, "a scratch directory was left behind");
    }
    outcome.map_err(|error| match error.downcast_ref::<Error>() {
        Some(known) if known.kind != wellhouse_model::ErrorKind::Internal => known.duplicate(),
        _ => {
            let reason = format!("{error:#}").replace(&*site.directory.to_string_lossy(), "");
            let error = Error::internal(format!(
                "The backup {} did not restore. {}.",
                source.backup,
                reason.trim_end_matches('.')
            ));
            let is_hosts = HOSTS_FAULTS.iter().any(|sign| reason.contains(sign));
            if is_hosts { error } else { error.about(Topic::Damage) }
        }
    })
}
