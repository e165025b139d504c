//! Moves a volume and its snapshots between hosts, layer by layer, so that they go on sharing what they share.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context as _, ensure};
use rustix::fs::OFlags;
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;
use wellhouse_host_api::storage::{ClearMoved, ImportVolume, Manifest, OFFERED_LAYER, OfferVolume};
use wellhouse_host_api::{http_client, read_reply, tls};
use wellhouse_model::{Context, Error, ProjectId, Secret, VolumeId};
use wellhouse_sys::files::{self, unless_missing};

use super::ProjectStore;
use crate::catalog::{Image, Layer};

const LONGEST_SILENCE: Duration = Duration::from_secs(60);
const FETCH: &str = "fetch the volume from its host";

pub(super) struct Offer {
    secret: Secret,
    manifest: Manifest,
}

impl ProjectStore {
    pub(crate) async fn offer(
        &self,
        id: VolumeId,
        OfferVolume { secret, snapshots }: OfferVolume,
    ) -> anyhow::Result<Manifest> {
        let (Image { top, size_gb, generation, export }, catalog) =
            (self.image(id).await?, self.catalog.lock().await);
        ensure!(export.is_none(), "The volume is in use");
        // One whose creation has failed may not be there.
        let snapshots = BTreeMap::from_iter(
            snapshots.into_iter().filter_map(|id| Some((id, catalog.snapshots.get(&id)?.0))),
        );
        let mut layers = BTreeMap::new();
        for chain in snapshots.values().map(|top| Layer(*top)).chain([top]).map(|top| catalog.chain(top)) {
            layers.extend(
                chain
                    .iter()
                    .enumerate()
                    .map(|(depth, layer)| (layer.0, chain.get(depth + 1).map(|below| below.0))),
            );
        }
        drop(catalog);
        let manifest = Manifest { generation, size_gb, top: top.0, snapshots, layers };
        self.offers.lock().await.insert(id, Offer { secret, manifest: manifest.clone() });
        Ok(manifest)
    }

    pub(crate) async fn offered_layer(
        &self,
        id: VolumeId,
        layer: u64,
        secret: &Secret,
    ) -> anyhow::Result<tokio::fs::File> {
        let generation = self.image(id).await.ok().map(|image| image.generation);
        let is_offered = |offer: &Offer| {
            offer.secret == *secret
                && Some(offer.manifest.generation) == generation
                && offer.manifest.layers.contains_key(&layer)
        };
        ensure!(self.offers.lock().await.get(&id).is_some_and(is_offered), not_offered());
        // The directory is the sandbox's, so a link there must lead nowhere.
        let flags = (OFlags::NOFOLLOW | OFlags::NONBLOCK).bits().cast_signed();
        let file = tokio::fs::OpenOptions::new()
            .read(true)
            .custom_flags(flags)
            .open(self.images.path(Layer(layer)))
            .await;
        file.context("The host could not read the image")
    }

    pub async fn import(
        &self,
        (project, id): (ProjectId, VolumeId),
        command: ImportVolume,
    ) -> anyhow::Result<()> {
        let (_daemon, manifest) = (self.daemon(id).lock_owned().await, &command.manifest);
        if self.image(id).await.is_ok_and(|image| image.generation >= manifest.generation) {
            return Ok(());
        }
        self.discard_incoming(id).await?;
        let incoming = files::private_directory(&self.incoming(id))?;
        let route = OFFERED_LAYER.replace("{project}", &project.to_string()).replace("{id}", &id.to_string());
        for layer in manifest.layers.keys() {
            fetch(
                &command,
                &route.replace("{layer}", &layer.to_string()),
                &incoming.join(Layer(*layer).file()),
            )
            .await?;
        }
        self.adopt(id, manifest).await?;
        self.discard_incoming(id).await
    }

    pub async fn clear_moved(
        &self,
        id: VolumeId,
        ClearMoved { up_to, snapshots }: ClearMoved,
    ) -> anyhow::Result<()> {
        let mut daemon = self.daemon(id).lock_owned().await;
        self.discard_incoming(id).await?;
        if self.image(id).await.is_ok_and(|image| image.generation > up_to) {
            return Ok(());
        }
        daemon.stop().await?;
        self.offers.lock().await.remove(&id);
        self.change(|catalog| {
            catalog.volumes.remove(&id);
            catalog.note_removal(id);
            catalog.snapshots.retain(|id, _| !snapshots.contains(id));
            Ok(())
        })
        .await
    }

    /// Gives the fetched layers numbers of this host's, and enters them in the catalog in one change.
    async fn adopt(&self, id: VolumeId, manifest: &Manifest) -> anyhow::Result<()> {
        let mut stored = self.catalog.lock().await;
        let (mut catalog, mut numbers) = (stored.clone(), BTreeMap::new());
        let own = |numbers: &BTreeMap<u64, Layer>, theirs| {
            numbers.get(&theirs).copied().context("The volume lacks a layer")
        };
        for (theirs, below) in &manifest.layers {
            let below = below.map(|below| own(&numbers, below)).transpose()?;
            let (layer, fetched) = (catalog.add_layer(below), self.incoming(id).join(Layer(*theirs).file()));
            std::os::unix::fs::lchown(&fetched, self.images.sandbox.owner(), self.images.sandbox.owner())?;
            fs::rename(fetched, self.images.path(layer))?;
            if let Some(below) = below {
                self.images
                    .relink(layer, below)
                    .await
                    .context("The host could not link the volume's layers")?;
            }
            self.flush(layer).await?;
            numbers.insert(*theirs, layer);
        }
        for (snapshot, top) in &manifest.snapshots {
            catalog.forget_removal(snapshot);
            catalog.snapshots.insert(*snapshot, own(&numbers, *top)?);
        }
        let Manifest { size_gb, generation, top, .. } = *manifest;
        catalog.forget_removal(id);
        catalog.volumes.insert(id, Image { top: own(&numbers, top)?, size_gb, generation, export: None });
        self.store(&mut stored, catalog).await
    }

    fn incoming(&self, id: VolumeId) -> PathBuf {
        self.images.directory.join("incoming").join(id.to_string())
    }

    async fn discard_incoming(&self, id: VolumeId) -> anyhow::Result<()> {
        let incoming = self.incoming(id);
        files::blocking(move || Ok(unless_missing(fs::remove_dir_all(incoming)).map(drop)?)).await
    }
}

/// A reply that breaks off is an error, since it is chunked and the host has shown its certificate.
async fn fetch(from: &ImportVolume, route: &str, path: &Path) -> anyhow::Result<()> {
    let http = http_client(tls::peer_config(&from.authority_pem)?, from.host, from.endpoint)?;
    let url = format!("https://{}:{}{route}", tls::host_name(from.host), from.endpoint.port());
    let sent = timeout(LONGEST_SILENCE, http.post(url).json(&from.secret).send()).await;
    let mut reply = sent.or_unavailable(FETCH)?.or_unavailable(FETCH)?;
    if !reply.status().is_success() {
        return Ok(read_reply(reply).await?);
    }
    let write = "The host could not write the image";
    let mut file = tokio::fs::OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)
        .await
        .context(write)?;
    while let Some(chunk) =
        timeout(LONGEST_SILENCE, reply.chunk()).await.or_unavailable(FETCH)?.or_unavailable(FETCH)?
    {
        file.write_all(&chunk).await.context(write)?;
    }
    file.flush().await.context(write)?;
    file.sync_all().await.context(write)
}

/// It passes, since an agent that has been restarted is offered the volume again.
pub(crate) fn not_offered() -> Error {
    Error::unavailable("The host does not offer that volume.")
}
