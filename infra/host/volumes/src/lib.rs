//! Block volumes, as chains of qcow2 layers, and their NBD exports.
//!
//! A volume writes only to the top of its chain. A snapshot or a clone freezes that layer and puts a new
//! one on it, so copies share their past and no layer that two of them see is ever written. A layer goes
//! when no volume or snapshot can reach it.

mod catalog;
mod export;
mod monitor;
mod project;
mod qemu;

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::sync::Mutex;
use wellhouse_host_api::commands::Progress;
use wellhouse_host_api::inventory::Inventory;
use wellhouse_host_api::storage::{Manifest, OfferVolume};
use wellhouse_model::{Error, ProjectId, Result, Secret, VolumeId};

use self::catalog::Catalog;
pub use self::project::ProjectStore;
pub use self::qemu::Qemu;
use wellhouse_sys::background::Background;
use wellhouse_sys::files;
use wellhouse_sys::process::Process;
use wellhouse_sys::sandbox::Sandbox;

const DIRECTORY: &str = "storage";

pub struct VolumeStore {
    directory: PathBuf,
    sandbox: Sandbox,
    claims_addresses: bool,
    stores: Mutex<BTreeMap<ProjectId, Arc<ProjectStore>>>,
    work: Background<String>,
}

impl VolumeStore {
    pub fn new(host: &Path, sandbox: Sandbox, claims_addresses: bool) -> Arc<Self> {
        Arc::new(Self {
            directory: host.join(DIRECTORY),
            sandbox,
            claims_addresses,
            stores: Mutex::default(),
            work: Background::default(),
        })
    }

    /// Starts `work` unless work of that name is running, and waits for it for one long poll.
    pub async fn run<F>(
        self: &Arc<Self>,
        project: ProjectId,
        name: String,
        work: impl FnOnce(Arc<ProjectStore>) -> F + Send + 'static,
    ) -> Result<Progress>
    where
        F: Future<Output = anyhow::Result<()>> + Send,
    {
        let storage = self.clone();
        let work =
            async move { async { work(storage.store(project).await?).await }.await.map_err(for_the_owner) };
        self.work.poll(name, work).await
    }

    /// Brings exports back after a reboot or a crash of their own.
    /// One project that cannot be read does not keep the others down.
    pub async fn keep_exports_up(&self) -> anyhow::Result<Infallible> {
        for project in files::ids_in(&self.directory)? {
            if let Err(error) = self.store(project).await {
                tracing::error!(%project, error = format!("{error:#}"), "a project's volumes were left as they are");
            }
        }
        loop {
            self.stores.lock().await.values().for_each(ProjectStore::tend_exports);
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }

    /// For a caller that may be anyone, so it opens no project.
    pub async fn offered_layer(
        &self,
        (project, id): (ProjectId, VolumeId),
        layer: u64,
        secret: &Secret,
    ) -> Result<tokio::fs::File> {
        let store = self.stores.lock().await.get(&project).cloned().ok_or_else(project::not_offered)?;
        store.offered_layer(id, layer, secret).await.map_err(for_the_owner)
    }

    pub async fn offer(
        &self,
        (project, id): (ProjectId, VolumeId),
        command: OfferVolume,
    ) -> Result<Manifest> {
        async { self.store(project).await?.offer(id, command).await }.await.map_err(for_the_owner)
    }

    async fn store(&self, project: ProjectId) -> anyhow::Result<Arc<ProjectStore>> {
        let mut stores = self.stores.lock().await;
        if let Some(store) = stores.get(&project) {
            return Ok(store.clone());
        }
        let qemu = Qemu::find().context("The host lacks QEMU's storage tools")?;
        let (directory, sandbox) = (self.directory.join(project.to_string()), self.sandbox.clone());
        let claims_addresses = self.claims_addresses;
        let store =
            files::blocking(move || ProjectStore::open(&directory, sandbox, qemu, claims_addresses)).await;
        Ok(stores
            .entry(project)
            .or_insert(Arc::new(store.context("The host cannot open the project's storage")?))
            .clone())
    }
}

/// The files that running exports hold locked.
pub fn export_locks(host: &Path) -> anyhow::Result<Vec<PathBuf>> {
    let mut locks = Vec::new();
    for project in files::ids_in::<ProjectId>(&host.join(DIRECTORY))? {
        let store = host.join(DIRECTORY).join(project.to_string());
        locks.extend(export::volumes_in(&store)?.into_iter().map(|volume| export::lock(&store, volume)));
    }
    Ok(locks)
}

/// A volume or a snapshot counts only if each of its layers is there.
pub fn add_to_inventory(host: &Path, inventory: &mut Inventory) -> anyhow::Result<()> {
    for project in files::ids_in::<ProjectId>(&host.join(DIRECTORY))? {
        let store = host.join(DIRECTORY).join(project.to_string());
        let catalog: Catalog = files::read_state(&store.join(project::CATALOG))?.unwrap_or_default();
        let is_whole =
            |top| catalog.chain(top).iter().all(|layer| store.join(qemu::LAYERS).join(layer.file()).exists());
        inventory
            .volumes
            .extend(catalog.volumes.iter().filter(|(_, image)| is_whole(image.top)).map(|(id, _)| id));
        for (id, export) in
            catalog.volumes.iter().filter_map(|(id, image)| Some((id, image.export.as_ref()?)))
        {
            inventory.export_addresses.insert(*export.address.ip());
            inventory
                .unexported
                .extend(Process::holding(&export::lock(&store, *id))?.is_none().then_some(id));
        }
        inventory
            .snapshots
            .extend(catalog.snapshots.iter().filter(|(_, top)| is_whole(**top)).map(|(id, _)| id));
    }
    Ok(())
}

/// Only the outermost context is written for the volume's owner.
fn for_the_owner(error: anyhow::Error) -> Error {
    error.downcast().unwrap_or_else(|error: anyhow::Error| {
        let causes = Vec::from_iter(error.chain().skip(1).map(ToString::to_string));
        Error::internal(format!("{error}.")).because(causes.join(": "))
    })
}
