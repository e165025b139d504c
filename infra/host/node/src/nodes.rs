//! All the nodes of this host.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use chrono::Utc;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;
use tokio::sync::watch::Sender;
use wellhouse_host_api::commands::{EnsureNode, Progress};
use wellhouse_host_api::reports::NodeReport;
use wellhouse_model::{Context, Error, InstanceId, JobId, Result, Time};

use crate::host::HostContext;
use crate::node::Node;
use crate::record::Record;
use crate::server::Server;
use crate::supervisor;
use crate::watchdog::dismiss_watchdog;
use wellhouse_sys::background::Background;
use wellhouse_sys::files;
use wellhouse_sys::layout::NodeDirectory;

const REMOVED_FILE: &str = "removed.json";
use wellhouse_sys::generation::REMOVALS_KEPT_FOR;

pub struct Nodes {
    directory: PathBuf,
    host: Arc<HostContext>,
    /// Readers never wait for the disk, since a lease may depend on them.
    nodes: Sender<BTreeMap<InstanceId, Arc<Node>>>,
    /// Held by whoever adds or takes away a node.
    removed: Mutex<Removed>,
    removals: Background<(InstanceId, u64)>,
    discards: Background<(InstanceId, Option<JobId>)>,
}

/// Keeps a late command from bringing a node back, and lets an interrupted removal finish.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Removed {
    nodes: BTreeMap<InstanceId, Removal>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Removal {
    at: Time,
    /// A later generation may come back, as a standby does to a host that it has left.
    up_to: u64,
}

impl Nodes {
    /// One node that cannot be read does not keep the others down, and nor does a removal that has to be finished.
    pub fn load(directory: &Path, host: Arc<HostContext>) -> anyhow::Result<Arc<Self>> {
        let removed: Removed = files::read_state(&directory.join(REMOVED_FILE))?.unwrap_or_default();
        let (mut nodes, mut unfinished) = (BTreeMap::new(), Vec::new());
        for (id, node) in NodeDirectory::list(directory)? {
            if let Some(removal) = removed.nodes.get(&id) {
                unfinished.push((id, removal.up_to));
                continue;
            }
            // A directory has no record if its creation was interrupted before anything was written.
            match files::read_state::<Record>(&node.record()) {
                Ok(record) => nodes.extend(
                    record.map(|record| (id, supervisor::start(Server::new(id, node, host.clone(), record)))),
                ),
                Err(error) => {
                    tracing::error!(node = %id, error = format!("{error:#}"), "a node was left as it is")
                }
            }
        }
        let nodes = Arc::new(Self {
            directory: directory.to_owned(),
            host,
            nodes: Sender::new(nodes),
            removed: Mutex::new(removed),
            removals: Background::default(),
            discards: Background::default(),
        });
        let own = nodes.clone();
        tokio::spawn(async move {
            for (id, up_to) in unfinished {
                if let Err(error) = own.remove(id, up_to).await {
                    tracing::error!(node = %id, error = error.chain(), "a node could not be removed");
                }
            }
        });
        Ok(nodes)
    }

    pub fn directory(&self) -> &Path {
        &self.directory
    }

    pub fn get(&self, id: InstanceId) -> Result<Arc<Node>> {
        self.nodes.borrow().get(&id).cloned().ok_or_else(no_data)
    }

    /// Once this returns, the wanted state is on disk.
    pub async fn accept(&self, id: InstanceId, command: EnsureNode) -> Result<Arc<Node>> {
        let mut removed = self.removed.lock().await;
        if let Ok(node) = self.get(id) {
            drop(removed);
            return node.want(command).await.map(|()| node);
        }
        let removal = removed.nodes.get(&id).copied();
        if removal.is_some_and(|removal| command.spec.generation <= removal.up_to) {
            return Err(Error::wrong_state("The instance's server has been removed from its host."));
        }
        if !command.may_initialise {
            return Err(no_data());
        }
        let directory = NodeDirectory::new(&self.directory, id);
        if removal.is_some() {
            if directory.exists() {
                return Err(Error::unavailable(
                    "The host is still removing an earlier server of the instance.",
                ));
            }
            let mut rest = removed.clone();
            rest.nodes.remove(&id);
            self.store(&rest).await.or_internal("set up the server on its host")?;
            *removed = rest;
        }
        if self.nodes.borrow().keys().any(|other| self.host.isolation.is_user_clash(id, *other)) {
            return Err(Error::internal(
                "The server's user id is taken on its host. Create the instance again.",
            ));
        }
        let place = directory.clone();
        let record = files::blocking(move || {
            let record = Record::new(command)?;
            place.create().and_then(|()| files::write_state(&place.record(), &record)).map(|()| record)
        });
        let record = record.await.or_internal("set up the server on its host")?;
        let node = supervisor::start(Server::new(id, directory, self.host.clone(), record));
        self.nodes.send_modify(|nodes| drop(nodes.insert(id, node.clone())));
        Ok(node)
    }

    pub async fn remove(self: &Arc<Self>, id: InstanceId, up_to: u64) -> Result<Progress> {
        let nodes = self.clone();
        self.removals
            .poll((id, up_to), async move {
                nodes.erase(id, up_to).await.or_internal("remove the server's files")
            })
            .await
    }

    async fn store(&self, removed: &Removed) -> anyhow::Result<()> {
        let (path, removed) = (self.directory.join(REMOVED_FILE), removed.clone());
        files::blocking(move || files::write_state(&path, &removed)).await
    }

    async fn erase(&self, id: InstanceId, up_to: u64) -> anyhow::Result<()> {
        let node = {
            let (mut removed, node, at) = (self.removed.lock().await, self.get(id).ok(), Utc::now());
            if node.as_ref().is_some_and(|node| node.generation() > up_to) {
                return Ok(());
            }
            let is_unfinished = |id: &InstanceId| NodeDirectory::new(&self.directory, *id).exists();
            removed.nodes.retain(|id, removal| at < removal.at + REMOVALS_KEPT_FOR || is_unfinished(id));
            let up_to = removed.nodes.get(&id).map_or(up_to, |earlier| earlier.up_to.max(up_to));
            removed.nodes.insert(id, Removal { at, up_to });
            // On a full disk this fails, and removing the node is what would cure that.
            if let Err(error) = self.store(&removed).await {
                tracing::warn!(node = %id, error = format!("{error:#}"), "the removal is noted in memory only");
            }
            self.nodes.send_modify(|nodes| drop(nodes.remove(&id)));
            node
        };
        if let Some(node) = node {
            node.retire().await;
        }
        self.host.staged.of(id).discard_all().await?;
        let directory = NodeDirectory::new(&self.directory, id);
        if let Some(server) = directory.process()? {
            server.kill().await?;
        }
        dismiss_watchdog(directory.path()).await?;
        self.host.isolation.enclosure(id).dismantle().await?;
        files::blocking(move || directory.remove()).await
    }

    /// Whether the node has that data directory, or is to have it.
    pub async fn needs(&self, id: InstanceId, data: Option<JobId>) -> bool {
        let node = self.get(id).ok();
        futures::future::OptionFuture::from(node.as_ref().map(|node| node.needs(data))).await.unwrap_or(false)
    }

    pub async fn discard(&self, id: InstanceId, data: Option<JobId>) -> Result<Progress> {
        if self.needs(id, data).await {
            return Err(Error::unavailable("The server still needs that data."));
        }
        let staged = self.host.staged.of(id);
        self.discards
            .poll((id, data), async move { staged.discard(data).await.or_internal("remove the data") })
            .await
    }

    pub fn reports(&self) -> BTreeMap<InstanceId, NodeReport> {
        self.nodes.borrow().iter().filter_map(|(id, node)| Some((*id, node.report()?))).collect()
    }

    /// Why each server that could not be brought up to date could not.
    pub fn outdated(&self) -> BTreeMap<InstanceId, String> {
        self.nodes.borrow().iter().filter_map(|(id, node)| Some((*id, node.why_outdated()?))).collect()
    }

    /// Waits until every node serves or has failed to.
    pub async fn settled(&self) {
        let nodes: Vec<_> = self.nodes.borrow().values().cloned().collect();
        futures::future::join_all(nodes.iter().map(|node| node.settled())).await;
    }
}

fn no_data() -> Error {
    Error::internal("The instance's host does not have its data.")
}
