use wellhouse_control::Member;
use wellhouse_host_api::commands::{BranchOrigin, BranchSetup, Progress, StageBranch};
use wellhouse_model::backup::Source;
use wellhouse_model::contents::Password;
use wellhouse_model::instance::{BranchScript, Instance, ManagedRoot};
use wellhouse_model::{Error, InstanceId, Result, Secret};
use wellhouse_store::{Owned, keys};

use crate::workflow::Run;

impl Run<'_, InstanceId> {
    /// Has a standby on the job's host apply all that its primary has now, if that is what the branch is copied from.
    pub(crate) async fn ready_parent(&self) -> Result<Progress> {
        let gone = || Error::wrong_state("The source has been deleted.");
        let parent = self.instance().await?.branch.as_ref().ok_or_else(gone)?.parent;
        let parent =
            self.control.store.get(Instance::at(self.job.project, parent)).await?.ok_or_else(gone)?;
        if Member::Main.host(&parent)? == self.job.host {
            return Ok(Progress::Done(()));
        }
        if !parent.has_current_standby_on(self.job.host) {
            return Err(Error::unavailable("The source's standby, which is copied, has not caught up."));
        }
        let position = self.node(&parent, Member::Main).await?.replication_status().await?.applied;
        Ok(match self.node(&parent, Member::Standby).await?.drain(Some(position)).await? {
            Progress::Running => Progress::Running,
            Progress::Done(_) => Progress::Done(()),
        })
    }

    /// Builds the data directory that the branch will run on, from `backup` or else from its parent's server.
    pub(crate) async fn stage_branch(&self, backup: Option<&Source>) -> Result<Progress> {
        let instance = self.instance().await?;
        let branch = instance.branch.as_ref().ok_or_else(|| instance.wrong_kind("is not a branch"))?;
        let root_password = match &instance.managed_root {
            Some(root) => {
                Some(self.control.keys.open(&ManagedRoot::seal_context(self.id), &root.password).await?)
            }
            None => None,
        };
        let command = StageBranch {
            origin: backup.map_or(BranchOrigin::Node(branch.parent), |source| {
                BranchOrigin::Backup(source.clone().into())
            }),
            volume_gb: instance.wanted_spec().volume_gb,
            upgrade_to: backup.and_then(|source| source.upgrade_for(&instance.spec.datastore.engine)),
            setup: BranchSetup {
                is_schema_only: branch.is_schema_only,
                statements: self.statements().await?,
                database: instance.first_database().cloned(),
                root_password: root_password.map(Password::new).transpose()?,
            },
        };
        self.host().await?.node(self.id).stage_branch(self.job.id, &command).await
    }

    async fn statements(&self) -> Result<Vec<Secret>> {
        let script = self.control.store.get(keys::branch_script(self.job.project, self.id)).await?;
        let Some(script) = script else { return Ok(Vec::new()) };
        let json = self.control.keys.open(&BranchScript::seal_context(self.id), &script.statements).await?;
        // The parser's own message could quote a password.
        serde_json::from_str(json.expose())
            .map_err(|_| Error::internal("The branch's script could not be read."))
    }
}
