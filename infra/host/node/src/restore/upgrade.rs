//! Upgrades a copy of a server's data, so that the server can always go back to its own.
//!
//! The copy is begun while the server serves. Once that has stopped, only the files that have changed since are copied
//! again, and with reflinks no data at all.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;
use futures::FutureExt;
use wellhouse_engines::{Engine, ServerHome};
use wellhouse_host_api::commands::{LONG_POLL, Progress, Upgrade};
use wellhouse_model::instance::{Health, Rehearsal};
use wellhouse_model::{Context, Error, JobId, Result};
use wellhouse_sys::mirror::Mirror;
use wellhouse_sys::{files, flush};

use super::Restorer;
use super::scratch::Scratch;
use crate::node::Node;
use crate::server::{Server, within};
use crate::snapshot::off_thread;

/// What a rehearsal does not go through: the real server's stop and start, and the control plane's steps.
const TIME_TO_RESTART: Duration = Duration::from_secs(1);

impl Restorer {
    pub async fn rehearse(
        self: Arc<Self>,
        node: Arc<Node>,
        job: JobId,
        command: Upgrade,
    ) -> Result<Progress<Rehearsal>> {
        let this = self.clone();
        let work = async move {
            let scratch =
                this.scratch(JobId::named(&format!("rehearsal:{job}")), Some(command.volume_gb)).await;
            let outcome =
                this.host.archive.while_open(job, this.try_upgrade(&scratch, &node, &command).boxed()).await;
            scratch.remove().await;
            match outcome {
                Ok(pause) => Ok(Rehearsal::Passed(pause)),
                Err(error) => match this.for_the_owner(&error) {
                    passing if passing.is_transient() => Err(passing),
                    failure => Ok(Rehearsal::Failed(failure.message)),
                },
            }
        };
        self.rehearsals.poll(job, work).await
    }

    /// Leaves the upgraded data as a spare of the node, under the job's id.
    pub async fn upgrade(self: Arc<Self>, node: Arc<Node>, job: JobId, command: Upgrade) -> Result<Progress> {
        let (this, id, ends_at_stop) = (self.clone(), node.server.id, command.ends_at_stop);
        if node.needs(Some(job)).await
            || self.host.staged.of(id).has(Some(job)).or_internal("look for the data")?
        {
            return Ok(Progress::Done(()));
        }
        let work = async move {
            let scratch = this.scratch(job, Some(command.volume_gb)).await;
            let build =
                this.host.archive.while_open(job, this.build_upgrade(&scratch, &node, job, &command).boxed());
            let outcome = async { this.keep(&build.await?, id, job).await }.await;
            this.copied.send_if_modified(|jobs| jobs.remove(&job));
            scratch.remove().await;
            outcome.map_err(|error| this.for_the_owner(&error))
        };
        let mut copied = self.copied.subscribe();
        tokio::select! {
            biased;
            progress = self.restores.poll(job, work) => progress,
            _ = copied.wait_for(|jobs| jobs.contains(&job)), if ends_at_stop => Ok(Progress::Done(())),
        }
    }

    /// Returns how long the real one would stop writes.
    async fn try_upgrade(
        &self,
        scratch: &Scratch,
        node: &Node,
        command: &Upgrade,
    ) -> anyhow::Result<Duration> {
        let (server, _turn) = (&node.server, self.restore_turns.take(node.server.project()).await?);
        let (earlier, later) = (server.engine()?, self.host.engine(&command.engine)?);
        require_no_obstacle(node).await?;
        let _promise = self.disk.promise(&server.directory.server(), !self.host.has_reflinks).await?;
        let rehearse = async {
            let (began, since) = (Instant::now(), chrono::Utc::now().timestamp());
            let home = scratch.open_as_copy(&server.sandbox, server).await?;
            let time_to_copy = began.elapsed();
            earlier.settle_copy(&home).await?;
            later.prepare_upgrade(&home).await?;
            let began = Instant::now();
            convert(&home, &*earlier, &*later).await?;
            let (time_to_convert, data) = (began.elapsed(), server.home().data());
            let changing = files::blocking(move || Ok(share_changed_since(&data, since))).await?;
            Ok(time_to_convert + time_to_copy.mul_f64(changing) + TIME_TO_RESTART)
        };
        self.disk.guard(scratch.guard(rehearse.boxed())).await
    }

    async fn build_upgrade(
        &self,
        scratch: &Scratch,
        node: &Node,
        job: JobId,
        command: &Upgrade,
    ) -> anyhow::Result<PathBuf> {
        let server = &node.server;
        let (earlier, later) = (server.engine()?, self.host.engine(&command.engine)?);
        // It has stopped already if an earlier agent began this.
        if !server.wanted.borrow().is_stopped {
            require_no_obstacle(node).await?;
        }
        server.mount().await?;
        let _promise = self.disk.promise(&server.directory.server(), !self.host.has_reflinks).await?;
        let await_stop = async {
            self.copied.send_if_modified(|jobs| jobs.insert(job));
            server.await_stop().await
        };
        let with_its_passwords = |home| ServerHome { passwords: server.home().passwords, ..home };
        let build = async {
            let home;
            if scratch.is_reflinked_whole(server) {
                await_stop.await;
                home = with_its_passwords(scratch.open_as_reflink(&server.sandbox, server).await?);
                later.prepare_upgrade(&home).await?;
            } else {
                home =
                    with_its_passwords(scratch.open(&server.sandbox, server.home().lower_case_names).await?);
                let (mirror, ()) = off_thread(server.mirror_to(&home), Mirror::pass).await?;
                later.prepare_upgrade(&home).await?;
                flush::tree(&home.data()).await?;
                let (mirror, ()) = off_thread(mirror, Mirror::pass).await?;
                await_stop.await;
                off_thread(mirror, Mirror::pass).await?;
            }
            scratch.guard(convert(&home, &*earlier, &*later).boxed()).await
        };
        self.disk.guard(build.boxed()).await?;
        scratch.close().await
    }

    fn for_the_owner(&self, error: &anyhow::Error) -> Error {
        error
            .downcast_ref::<Error>()
            .filter(|known| known.is_transient())
            .map(Error::duplicate)
            .unwrap_or_else(|| {
                let reason = format!("{error:#}").replace(&*self.directory.to_string_lossy(), "");
                Error::internal(format!("{}.", reason.trim_end_matches('.')))
            })
    }
}

pub(super) async fn upgrade_restored(
    home: &ServerHome,
    earlier: &dyn Engine,
    later: &dyn Engine,
) -> anyhow::Result<()> {
    earlier.settle_copy(home).await?;
    later.prepare_upgrade(home).await?;
    convert(home, earlier, later).await
}

async fn convert(home: &ServerHome, earlier: &dyn Engine, later: &dyn Engine) -> anyhow::Result<()> {
    later.upgrade(home, earlier.build(), earlier.belongings(home).await?).await
}

async fn require_no_obstacle(node: &Node) -> anyhow::Result<()> {
    let obstacles = within(LONG_POLL, async { node.session().await?.1.obstacles_to_upgrade().await }).await?;
    ensure!(obstacles.is_empty(), obstacles.join(" "));
    Ok(())
}

/// By size, of the files that have been written since that second.
fn share_changed_since(directory: &Path, second: i64) -> f64 {
    let files =
        walkdir::WalkDir::new(directory).into_iter().flatten().filter_map(|file| file.metadata().ok());
    let (changed, all) = files.fold((0, 1), |(changed, all), file| {
        (changed + file.blocks() * u64::from(file.ctime() >= second), all + file.blocks())
    });
    changed as f64 / all as f64
}

impl Server {
    /// Resolves once it has been told to stop, and has.
    async fn await_stop(&self) {
        let mut status = self.status.subscribe();
        let has_stopped = status.wait_for(|status| {
            let wanted = self.wanted.borrow();
            wanted.is_stopped
                && (status.seen.generation, status.seen.health) == (wanted.generation, Health::Stopped)
        });
        // The sender lives as long as this server.
        drop(has_stopped.await);
    }
}
