//! What stands in the way of removing an engine from the hosts that use it.

use anyhow::{Context, bail};
use wellhouse_agent::LocalHost;
use wellhouse_local::Services;
use wellhouse_model::engine::Engine;
use wellhouse_model::{BackupId, HostId};
use wellhouse_service::{Service, Settings};
use wellhouse_sys::process::Lock;

use crate::data_dir::{PID_FILE, SERVICES, local_deployment};

pub(super) fn require_no_instance(hosts: &[LocalHost], engine: &Engine) -> anyhow::Result<()> {
    for host in hosts {
        if let Some(instance) = host.instances_of(engine)?.first() {
            bail!(
                "The instance {instance} runs on {}, on the host in {}. Delete it first.",
                engine.title(),
                host.directory.display()
            );
        }
    }
    Ok(())
}

pub(super) async fn require_no_backup(hosts: &[LocalHost], engine: &Engine) -> anyhow::Result<()> {
    let losing = Vec::from_iter(hosts.iter().map(LocalHost::id));
    for host in hosts {
        let needed_by = backup_needing(host, engine, &losing).await.with_context(|| {
            format!(
                "The control plane of the host in {} cannot say whether a backup needs {}. If that deployment is \
                gone for good, add --ignore-backups",
                host.directory.display(),
                engine.title()
            )
        })?;
        if let Some(backup) = needed_by {
            bail!(
                "The backup {backup} needs {}, and no other host could restore it. Delete it first.",
                engine.title()
            );
        }
    }
    Ok(())
}

/// A host of a local stack that is not running has its table two directories up, which is then read here.
async fn backup_needing(
    host: &LocalHost,
    engine: &Engine,
    losing: &[HostId],
) -> anyhow::Result<Option<BackupId>> {
    if let Some(stack) = host.directory.ancestors().nth(2).filter(|stack| stack.join(PID_FILE).exists())
        && let Some(_lock) = Lock::take(&stack.join(PID_FILE))?
    {
        let services = Services::start(&stack.join(SERVICES), None).await?;
        let service = Service::new(&local_deployment(&services, String::new(), Settings::default()));
        return Ok(service.backup_needing(engine, losing).await?);
    }
    Ok(host.standing_of(engine, losing).await?.needed_by)
}
