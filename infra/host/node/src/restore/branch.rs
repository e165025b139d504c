use std::sync::Arc;

use futures::FutureExt;
use wellhouse_host_api::commands::{BranchOrigin, BranchSetup, Progress, Stage, StageBranch};
use wellhouse_model::{Context, Error, ErrorKind, InstanceId, JobId, Result};
use wellhouse_sys::flush;

use super::Restorer;
use super::scratch::Scratch;
use crate::nodes::Nodes;
use crate::server::Server;

impl Restorer {
    /// Leaves the branch's data as a spare of `instance`, under the job's id.
    pub async fn stage_branch(
        self: Arc<Self>,
        nodes: &Nodes,
        (instance, job): (InstanceId, JobId),
        StageBranch { origin, volume_gb, setup, upgrade_to }: StageBranch,
    ) -> Result<Progress> {
        if self.host.staged.of(instance).has(Some(job)).or_internal("look for the branch's data")? {
            return Ok(Progress::Done(()));
        }
        let parent = match origin {
            BranchOrigin::Node(parent) => {
                nodes.get(parent).map_err(|_| Error::wrong_state("The source has been deleted."))?
            }
            BranchOrigin::Backup(source) => {
                return self
                    .stage(instance, job, Stage { source: *source, volume_gb, upgrade_to }, Some(setup))
                    .await;
            }
        };
        let this = self.clone();
        let work = async move {
            let scratch = this.scratch(job, Some(volume_gb)).await;
            let build = this
                .host
                .archive
                .while_open(job, this.build_branch(&scratch, &parent.server, instance, &setup).boxed());
            let outcome = async { this.keep(&build.await?, instance, job).await }.await;
            scratch.remove().await;
            outcome.map_err(|error| match error.downcast_ref::<Error>() {
                Some(known) if known.kind != ErrorKind::Internal => known.duplicate(),
                _ => {
                    let reason = format!("{error:#}").replace(&*this.directory.to_string_lossy(), "");
                    Error::internal(format!(
                        "The source could not be copied. {}.",
                        reason.trim_end_matches('.')
                    ))
                }
            })
        };
        self.restores.poll(job, work).await
    }

    async fn build_branch(
        &self,
        scratch: &Scratch,
        parent: &Arc<Server>,
        instance: InstanceId,
        setup: &BranchSetup,
    ) -> anyhow::Result<std::path::PathBuf> {
        let (_turn, engine) = (self.branch_turns.take(parent.project()).await?, parent.engine()?);
        parent.mount().await?;
        let _promise = self.disk.promise(&parent.directory.server(), !self.host.has_reflinks).await?;
        let build = async {
            let home = scratch.open_as_copy(&self.host.sandbox_for(instance), parent).await?;
            flush::along_with(&home.data(), scratch.guard(engine.make_branch(&home, setup))).await
        };
        self.disk.guard(build).await?;
        scratch.close().await
    }
}
