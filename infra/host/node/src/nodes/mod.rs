//! All the nodes of this host.

mod removal;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::sync::Mutex;
use tokio::sync::watch::Sender;
use wellhouse_host_api::commands::{EnsureNode, Progress, Recycle};
use wellhouse_host_api::reports::NodeReport;
use wellhouse_model::{Context, Error, InstanceId, JobId, Result};

use self::removal::Removed;
use crate::host::HostContext;
use crate::node::Node;
use crate::record::{Record, stored_spec};
use crate::sampler::SampleQueue;
use crate::server::Server;
use crate::supervisor;
use wellhouse_sys::background::Background;
use wellhouse_sys::files;
use wellhouse_sys::keyed_semaphore::KeyedSemaphore;
use wellhouse_sys::layout::NodeDirectory;

pub struct Nodes {
    directory: PathBuf,
    host: Arc<HostContext>,
    /// Readers never wait for the disk, since a lease may depend on them.
    nodes: Sender<BTreeMap<InstanceId, Arc<Node>>>,
    /// Held by whoever adds or takes away a node.
    removed: Mutex<Removed>,
    removals: Background<(InstanceId, u64, bool)>,
    /// Two removals of one node take turns, or one could fill the bin that the other has just emptied.
    removal_locks: KeyedSemaphore<InstanceId>,
    discards: Background<(InstanceId, Option<JobId>)>,
}

impl Nodes {
    /// One node that cannot be read does not keep the others down, and nor does a removal that has to be finished.
    /// Those that are `superseded` are not started.
    pub fn load(
        directory: &Path,
        host: Arc<HostContext>,
        superseded: &BTreeMap<InstanceId, Recycle>,
    ) -> anyhow::Result<Arc<Self>> {
        let mut removed = Removed::read(directory)?;
        let (mut nodes, mut unfinished) = (BTreeMap::new(), Vec::new());
        for (id, node) in NodeDirectory::list(directory)? {
            if let Some(command) = superseded.get(&id)
                && stored_spec(&node).is_some_and(|spec| spec.generation <= command.up_to)
            {
                removed.add(id, *command);
            }
            if let Some(removal) = removed.nodes.get(&id) {
                unfinished.push((id, *removal));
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
            removal_locks: KeyedSemaphore::new(1),
            discards: Background::default(),
        });
        let own = nodes.clone();
        tokio::spawn(async move {
            for (id, removal) in unfinished {
                if let Err(error) = own.take_away(id, removal).await {
                    tracing::error!(node = %id, error = error.chain(), "a node could not be removed");
                }
            }
        });
        Ok(nodes)
    }

    pub fn samples(&self) -> &SampleQueue {
        &self.host.samples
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
        let directory = NodeDirectory::new(&self.directory, id);
        if removal.is_some() && directory.exists() {
            return Err(Error::unavailable("The host is still removing an earlier server of the instance."));
        }
        let kept = files::read_state::<Record>(&self.host.bin.entry(id).record())
            .or_internal("read the recycle bin")?;
        if kept.is_none() && !command.may_initialise {
            return Err(no_data());
        }
        if removal.is_some() {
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
        let record = async {
            match kept {
                Some(kept) => {
                    self.host
                        .bin
                        .take_out(id, Record { spec: command.spec, identity: command.identity, ..kept })
                        .await
                }
                None => {
                    let (place, record) = (directory.clone(), Record::new(command)?);
                    files::blocking(move || {
                        place
                            .create()
                            .and_then(|()| files::write_state(&place.record(), &record))
                            .map(|()| record)
                    })
                    .await
                }
            }
        };
        let record = record.await.or_internal("set up the server on its host")?;
        let node = supervisor::start(Server::new(id, directory, self.host.clone(), record));
        self.nodes.send_modify(|nodes| drop(nodes.insert(id, node.clone())));
        Ok(node)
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
