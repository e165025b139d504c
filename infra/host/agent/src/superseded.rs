//! A host that was taken for lost may come back with servers that have been rebuilt elsewhere. They must not serve.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use wellhouse_host_api::commands::Recycle;
use wellhouse_host_api::reports::{SUPERSEDED, SupersededCall};
use wellhouse_model::InstanceId;
use wellhouse_node::{ControlPlane, Nodes};
use wellhouse_sys::layout::NodeDirectory;

/// Servers come back without the control plane too, so they wait for it no longer than this.
const TIME_TO_ANSWER: Duration = Duration::from_secs(3);

/// Asks before any server is started. While one is running it does not, since a lease may be waiting for the agent.
pub(crate) async fn after_reboot(
    host: &Path,
    control: &ControlPlane,
) -> anyhow::Result<BTreeMap<InstanceId, Recycle>> {
    let nodes = NodeDirectory::list(host)?;
    if nodes.is_empty() || nodes.iter().any(|(_, node)| matches!(node.process(), Ok(Some(_)))) {
        return Ok(BTreeMap::new());
    }
    Ok(ask(control).await)
}

/// For a host that is in touch again, or that has been removed and so gets no commands.
pub(crate) async fn retire(nodes: &Arc<Nodes>, control: &ControlPlane) {
    for (id, command) in ask(control).await.into_iter().filter(|(id, _)| nodes.get(*id).is_ok()) {
        if let Err(error) = nodes.recycle(id, command).await {
            tracing::error!(node = %id, error = error.chain(), "a superseded server could not be removed");
        }
    }
}

async fn ask(control: &ControlPlane) -> BTreeMap<InstanceId, Recycle> {
    let call = SupersededCall { host: control.host };
    let answer =
        async { anyhow::Ok(tokio::time::timeout(TIME_TO_ANSWER, control.post(SUPERSEDED, &call)).await??) };
    answer.await.unwrap_or_else(|error| {
        tracing::info!(
            error = format!("{error:#}"),
            "it is not known whether any server has been rebuilt elsewhere"
        );
        BTreeMap::new()
    })
}
