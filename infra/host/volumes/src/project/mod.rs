//! One project's volumes and snapshots on this host.
//!
//! ```text
//! catalog.json     see `Catalog`
//! layers/          the qcow2 files
//! exports/<id>/    a running export's key, socket and log
//! incoming/<id>/   layers on their way in from another host
//! ```
//!
//! A new layer is on disk before the catalog names it, and is in the catalog before anything writes to
//! it. A layer's file goes only after the catalog has let go of it. So a crash at any point leaves at
//! most a file too many, which the next change sweeps away.

mod transfer;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::sync::{Arc, PoisonError};

use anyhow::{Context, ensure};
use tokio::sync::Mutex;
use wellhouse_host_api::storage::EnsureVolume;
use wellhouse_model::storage::Origin;
use wellhouse_model::{Error, SnapshotId, VolumeId};

use self::transfer::Offer;
pub(super) use self::transfer::not_offered;
use crate::catalog::{Catalog, Image, Layer};
use crate::export::{self, Daemon};
use crate::qemu::{ImageDirectory, LAYERS, Qemu};
use wellhouse_sys::files::{self, unless_missing};
use wellhouse_sys::generation::refuse_stale;
use wellhouse_sys::sandbox::Sandbox;

pub(super) const CATALOG: &str = "catalog.json";
/// A chain this long is merged before it grows. Each layer slows reads, and may hold overwritten data.
const LONGEST_CHAIN: usize = 16;

pub struct ProjectStore {
    images: ImageDirectory,
    catalog: Mutex<Catalog>,
    /// Work on a volume holds its daemon's lock throughout, and the catalog's only for a moment.
    daemons: std::sync::Mutex<BTreeMap<VolumeId, Arc<Mutex<Daemon>>>>,
    offers: Mutex<BTreeMap<VolumeId, Offer>>,
}

impl ProjectStore {
    pub(super) fn open(
        directory: &Path,
        sandbox: Sandbox,
        qemu: Qemu,
        claims_addresses: bool,
    ) -> anyhow::Result<Self> {
        let directory = files::private_directory(directory)?;
        let (layers, path) = (directory.join(LAYERS), directory.join(CATALOG));
        let catalog = files::read_state(&path)?;
        if catalog.is_none() {
            // An empty catalog would have every layer swept away.
            ensure!(!layers.try_exists()?, "{} is missing", path.display());
            files::write_state(&path, &Catalog::default())?;
        }
        fs::DirBuilder::new().recursive(true).mode(0o700).create(&layers)?;
        std::os::unix::fs::lchown(&layers, sandbox.owner(), sandbox.owner())?;
        directory.ancestors().take(3).try_for_each(|directory| File::open(directory)?.sync_all())?;

        let catalog: Catalog = catalog.unwrap_or_default();
        let exported = catalog.volumes.iter().filter(|(_, image)| image.export.is_some()).map(|(id, _)| *id);
        let exported = Vec::from_iter(exported.chain(export::volumes_in(&directory)?));
        let images = ImageDirectory { directory, sandbox, qemu, claims_addresses };
        let store = Self {
            images,
            catalog: Mutex::new(catalog),
            daemons: std::sync::Mutex::default(),
            offers: Mutex::default(),
        };
        exported.into_iter().for_each(|volume| drop(store.daemon(volume)));
        Ok(store)
    }

    pub async fn ensure_volume(&self, id: VolumeId, command: EnsureVolume) -> anyhow::Result<()> {
        let mut daemon = self.daemon(id).lock_owned().await;
        let exists = self.catalog.lock().await.volumes.contains_key(&id);
        if let (Some(origin), false) = (command.origin, exists) {
            return self.create_volume(id, origin, &command).await;
        }
        let image = self.image(id).await?;
        let asked = command.generation;
        refuse_stale(image.generation, asked)?;
        // A key is withdrawn at once, even if the disk is too full to note that.
        if image.export.is_some() && image.export != command.export {
            self.catalog.lock().await.volume(id)?.export = None;
            daemon.stop().await?;
        }
        // A layer of the new size on top, so that the size changes in the one step that records it. It
        // shrinks only after an extension that was given up, and nothing was served in between.
        let is_resized = command.size_gb != image.size_gb;
        if is_resized {
            self.freeze(id, &mut daemon, Some(command.size_gb)).await?;
        }
        let wanted = Image { generation: asked, export: command.export, ..self.image(id).await? };
        match self.change(|catalog| Ok(catalog.volume(id).map(|image| *image = wanted.clone())?)).await {
            // It has to be asked again, or a restart would bring the key back.
            Err(cause) if !is_resized && wanted.export.is_none() => {
                Err(Error::unavailable("The host could not record the change.").because(cause).into())
            }
            Err(error) => Err(error),
            Ok(()) => daemon.converge(wanted.export.as_ref(), wanted.top).await,
        }
    }

    pub async fn remove_volume(&self, id: VolumeId) -> anyhow::Result<()> {
        let mut daemon = self.daemon(id).lock_owned().await;
        daemon.stop().await?;
        // The top is this volume's alone. It goes first, which on a full disk makes room for the catalog.
        if let Ok(image) = self.image(id).await {
            let top = self.images.path(image.top);
            let removed = files::blocking(move || Ok(unless_missing(fs::remove_file(top))?)).await;
            removed.context("The host could not remove the image")?;
        }
        self.change(|catalog| {
            catalog.volumes.remove(&id);
            catalog.note_removal(id);
            Ok(())
        })
        .await?;
        self.daemons.lock().unwrap_or_else(PoisonError::into_inner).remove(&id);
        Ok(())
    }

    pub async fn take_snapshot(&self, id: SnapshotId, volume: VolumeId) -> anyhow::Result<()> {
        let mut daemon = self.daemon(volume).lock_owned().await;
        if self.catalog.lock().await.snapshots.contains_key(&id) {
            return Ok(());
        }
        let frozen = self.freeze(volume, &mut daemon, None).await?;
        self.change(|catalog| {
            catalog.require_not_removed(id)?;
            catalog.snapshots.insert(id, frozen);
            Ok(())
        })
        .await
    }

    pub async fn remove_snapshot(&self, id: SnapshotId) -> anyhow::Result<()> {
        self.change(|catalog| {
            catalog.snapshots.remove(&id);
            catalog.note_removal(id);
            Ok(())
        })
        .await
    }

    /// Tends each export in a task of its own, so that one which is slow to start holds up no other.
    pub(super) fn tend_exports(self: &Arc<Self>) {
        for (&id, daemon) in &*self.daemons.lock().unwrap_or_else(PoisonError::into_inner) {
            // One that is being worked on is in good hands.
            let (Ok(mut daemon), store) = (daemon.clone().try_lock_owned(), self.clone()) else { continue };
            if daemon.is_resting() {
                continue;
            }
            tokio::spawn(async move {
                let tended = match store.image(id).await {
                    Ok(image) => daemon.converge(image.export.as_ref(), image.top).await,
                    Err(_) => daemon.stop().await,
                };
                if let Err(error) = tended {
                    let pause = daemon.rest().as_secs();
                    tracing::error!(volume = %id, pause, error = format!("{error:#}"), "an export is not as it should be");
                }
            });
        }
    }

    async fn create_volume(
        &self,
        id: VolumeId,
        origin: Origin,
        command: &EnsureVolume,
    ) -> anyhow::Result<()> {
        // Held to the end, so that the frozen layer stays in its source's chain.
        let mut source_daemon = None;
        let mut below = None;
        if let Origin::Volume(source) = origin {
            let daemon = source_daemon.insert(self.daemon(source).lock_owned().await);
            below = Some(self.freeze(source, daemon, None).await?);
        }
        let mut stored = self.catalog.lock().await;
        let mut catalog = stored.clone();
        catalog.require_not_removed(id)?;
        if let Origin::Snapshot(source) = origin {
            below = Some(catalog.snapshot(source)?);
        }
        let top = catalog.add_layer(below);
        self.create_layer(top, below, command.size_gb).await?;
        catalog.volumes.insert(
            id,
            Image { top, size_gb: command.size_gb, generation: command.generation, export: None },
        );
        self.store(&mut stored, catalog).await
    }

    /// Returns a layer that holds the volume as it is now, and that nothing will write to again.
    async fn freeze(
        &self,
        id: VolumeId,
        daemon: &mut Daemon,
        new_size_gb: Option<u64>,
    ) -> anyhow::Result<Layer> {
        let Image { top: frozen, size_gb, export, .. } = self.image(id).await?;
        // An interrupted freeze may have left the daemon a layer behind.
        daemon.converge(export.as_ref(), frozen).await?;

        let chain = self.catalog.lock().await.chain(frozen);
        if let (Some(&bottom), true) = (chain.last(), chain.len() >= LONGEST_CHAIN) {
            let merged = if export.is_some() {
                daemon.merge(frozen, bottom).await
            } else {
                self.images.merge(frozen, bottom).await
            };
            merged.context("The host could not merge the volume's layers")?;
            self.flush(frozen).await?;
            self.change(|catalog| {
                catalog.rest_on(frozen, bottom);
                Ok(())
            })
            .await?;
        }

        let mut stored = self.catalog.lock().await;
        let mut catalog = stored.clone();
        let top = catalog.add_layer(Some(frozen));
        let image = catalog.volume(id)?;
        (image.top, image.size_gb) = (top, new_size_gb.unwrap_or(size_gb));
        self.create_layer(top, Some(frozen), image.size_gb).await?;
        self.store(&mut stored, catalog).await?;
        drop(stored);

        daemon.converge(export.as_ref(), top).await?;
        self.flush(frozen).await.map(|()| frozen)
    }

    async fn create_layer(&self, layer: Layer, below: Option<Layer>, size_gb: u64) -> anyhow::Result<()> {
        self.images.create(layer, below, size_gb).await.context("The host could not make an image file")?;
        self.flush(layer).await
    }

    /// Puts a layer, and its name, on the disk. A daemon that was killed may have left it in memory only.
    async fn flush(&self, layer: Layer) -> anyhow::Result<()> {
        let file = self.images.path(layer);
        let flush = move || Ok(file.ancestors().take(2).try_for_each(|path| File::open(path)?.sync_all())?);
        files::blocking(flush).await.context("The host could not flush the image")
    }

    async fn image(&self, id: VolumeId) -> anyhow::Result<Image> {
        Ok(self.catalog.lock().await.volume(id)?.clone())
    }

    async fn change(&self, change: impl FnOnce(&mut Catalog) -> anyhow::Result<()>) -> anyhow::Result<()> {
        let mut stored = self.catalog.lock().await;
        let mut catalog = stored.clone();
        change(&mut catalog)?;
        self.store(&mut stored, catalog).await
    }

    /// The disk first, so that nothing is acted on that a restart would forget.
    async fn store(&self, stored: &mut Catalog, mut catalog: Catalog) -> anyhow::Result<()> {
        catalog.forget_unreachable_layers();
        let (path, kept) = (self.images.directory.join(CATALOG), catalog.files());
        let written = files::blocking(move || files::write_state(&path, &catalog).map(|()| catalog)).await;
        *stored = written.context("The host could not record the change")?;

        let layers = self.images.directory.join(LAYERS);
        let sweep = move || {
            let mut unused =
                files::ids_in::<String>(&layers)?.into_iter().filter(|file| !kept.contains(file));
            Ok(unused.try_for_each(|file| fs::remove_file(layers.join(file)))?)
        };
        files::blocking(sweep).await.context("The host could not remove an unused layer")
    }

    fn daemon(&self, id: VolumeId) -> Arc<Mutex<Daemon>> {
        let mut daemons = self.daemons.lock().unwrap_or_else(PoisonError::into_inner);
        daemons
            .entry(id)
            .or_insert_with(|| Arc::new(Mutex::new(Daemon::new(self.images.clone(), id))))
            .clone()
    }
}
