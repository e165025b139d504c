//! Branches. One is made on a host that has its parent's data, so that nothing crosses the network.

use chrono::Utc;
use serde::Serialize;
use wellhouse_control::Member;
use wellhouse_model::host::Host;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Branch, BranchScript, Change, CopyMethod, Health, Instance};
use wellhouse_model::{Context, Error, ErrorKind, HostId, InstanceId, JobId, Result, Secret, Time, Topic};
use wellhouse_store::{Owned, Transaction, retry_contended};
use wellhouse_workflows::reset_branch;

use super::NewInstance;
use crate::Service;

/// Leaves room in its item, which DynamoDB limits to 400 KB, for base64 and the rest.
const LARGEST_SCRIPT: usize = 256 << 10;

#[derive(Clone, Debug, Serialize)]
pub struct NewBranch {
    pub parent: InstanceId,
    /// Without one, it has the parent's present data.
    pub time: Option<Time>,
    pub is_schema_only: bool,
    /// Root runs them before anyone can connect, and again at each reset.
    pub statements: Vec<Secret>,
}

impl NewBranch {
    pub(super) fn record(&self, host: &Host) -> Branch {
        Branch {
            parent: self.parent,
            as_of: self.time.unwrap_or_else(Utc::now),
            method: if self.time.is_some() { CopyMethod::Restore } else { method_on(host) },
            is_schema_only: self.is_schema_only,
            has_script: !self.statements.is_empty(),
        }
    }
}

impl Service {
    pub async fn reset_branch(&self, caller: &Caller, reference: &str) -> Result<JobId> {
        retry_contended(|| async {
            let instance = self.stored_instance(caller, reference).await?;
            let parent =
                instance.branch.as_ref().ok_or_else(|| instance.wrong_kind("is not a branch"))?.parent;
            instance.require_writable()?;
            let parent = self.store.get(Instance::at(instance.project, parent)).await?;
            let parent = parent
                .ok_or_else(|| instance.wrong_kind("cannot be reset, since its source has been deleted"))?;
            require_copyable(&parent, instance.spec.volume_gb)?;
            if parent.spec.datastore.engine != instance.spec.datastore.engine {
                let theirs = parent.spec.datastore.engine.title();
                return Err(instance.wrong_kind(&format!(
                    "cannot be reset, since its source runs {theirs}. Make a new branch"
                )));
            }
            instance.require_unprotected_contents()?;
            let host = instance.reachable_placement()?.host;
            if !hosts_of(&parent)?.contains(&host) {
                let message = "The source has no current server on the branch's host. Make a new branch.";
                return Err(Error::wrong_state(message).about(Topic::Standstill));
            }
            let method = method_on(&self.control.host(host).await?);
            reset_branch::start(&self.control, caller.request, instance, method).await
        })
        .await
    }

    /// Returns the parent, and adds the branch's script to `transaction`.
    pub(super) async fn begin_branch(
        &self,
        transaction: &mut Transaction,
        caller: &Caller,
        (id, request): (InstanceId, &NewInstance),
        branch: &NewBranch,
    ) -> Result<Instance> {
        let parent = self.instance(caller, &branch.parent.to_string()).await?;
        if parent.project != caller.project {
            return Err(parent.wrong_kind("is in another project than its branch would be"));
        }
        if branch.time.is_none() {
            require_copyable(&parent, request.volume_gb)?;
        }
        if !branch.statements.is_empty() {
            let json = serde_json::to_string(&branch.statements).or_internal("encode a script")?;
            if json.len() > LARGEST_SCRIPT {
                let message = "A branch's script must fit in 256 KB. Import larger data afterwards.";
                return Err(Error::new(ErrorKind::OverLimit, message));
            }
            let statements =
                self.control.keys.seal_lasting(&BranchScript::seal_context(id), &Secret::new(json)).await?;
            transaction.insert(BranchScript { project: caller.project, instance: id, statements })?;
        }
        Ok(parent)
    }
}

/// The hosts on which `parent` can be copied, the best first. To copy a standby disturbs no query.
pub(super) fn hosts_of(parent: &Instance) -> Result<Vec<HostId>> {
    let standby = Member::Standby.host(parent).ok().filter(|host| parent.has_current_standby_on(*host));
    Ok(standby.into_iter().chain([Member::Main.host(parent)?]).collect())
}

/// One that is stopped or asleep is copied as it is, and a job that leaves its data alone is no obstacle.
fn require_copyable(parent: &Instance, volume_gb: u64) -> Result<()> {
    if parent.placement.is_none()
        || matches!(
            parent.change(),
            Some(Change::Create | Change::Restore(_) | Change::Upgrade(_) | Change::Delete)
        )
    {
        parent.idle_placement()?;
    }
    if parent.host_silent || (parent.health() != Health::Serving && !parent.spec.is_stopped) {
        return Err(Error::wrong_state(format!("The server of the instance {} is not serving.", parent.id)));
    }
    let needed_gb = parent.room().storage_gb;
    if volume_gb < needed_gb {
        return Err(Error::invalid(format!("A branch needs the {needed_gb} GB that its source has."))
            .about(Topic::VolumeSize));
    }
    Ok(())
}

fn method_on(host: &Host) -> CopyMethod {
    if host.description.has_reflinks { CopyMethod::Reflink } else { CopyMethod::Copy }
}
