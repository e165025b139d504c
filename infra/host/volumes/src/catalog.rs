//! Which layers make up each volume and snapshot. This is a stored format.

use std::collections::{BTreeMap, BTreeSet};

use chrono::Utc;
use serde::{Deserialize, Serialize};
use wellhouse_host_api::storage::Export;
use wellhouse_model::{Error, Result, SnapshotId, Time, VolumeId};

use wellhouse_sys::generation::REMOVALS_KEPT_FOR;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Layer(pub(super) u64);

impl Layer {
    pub(super) fn file(self) -> String {
        format!("{}.qcow2", self.0)
    }

    /// The layer's name in a running daemon.
    pub(super) fn node(self) -> String {
        format!("layer{}", self.0)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Catalog {
    /// No number is used twice, so that no file is ever taken for an older one.
    layers_made: u64,
    /// Each layer, and the one below it.
    layers: BTreeMap<Layer, Option<Layer>>,
    pub(super) volumes: BTreeMap<VolumeId, Image>,
    pub(super) snapshots: BTreeMap<SnapshotId, Layer>,
    /// Keeps a late command from bringing something back.
    removed: BTreeMap<String, Time>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Image {
    pub(super) top: Layer,
    pub(super) size_gb: u64,
    pub(super) generation: u64,
    pub(super) export: Option<Export>,
}

impl Catalog {
    pub(super) fn volume(&mut self, id: VolumeId) -> Result<&mut Image> {
        self.volumes
            .get_mut(&id)
            .ok_or_else(|| Error::internal(format!("The host does not have the volume {id}.")))
    }

    pub(super) fn snapshot(&self, id: SnapshotId) -> Result<Layer> {
        self.snapshots
            .get(&id)
            .copied()
            .ok_or_else(|| Error::internal(format!("The host does not have the snapshot {id}.")))
    }

    pub(super) fn add_layer(&mut self, below: Option<Layer>) -> Layer {
        self.layers_made += 1;
        self.layers.insert(Layer(self.layers_made), below);
        Layer(self.layers_made)
    }

    pub(super) fn rest_on(&mut self, layer: Layer, below: Layer) {
        self.layers.insert(layer, Some(below));
    }

    /// The layers from `top` down.
    pub(super) fn chain(&self, top: Layer) -> Vec<Layer> {
        std::iter::successors(Some(top), |layer| *self.layers.get(layer)?).take(self.layers.len()).collect()
    }

    pub(super) fn note_removal(&mut self, id: impl ToString) {
        let now = Utc::now();
        self.removed.retain(|_, at| now < *at + REMOVALS_KEPT_FOR);
        self.removed.insert(id.to_string(), now);
    }

    pub(super) fn forget_removal(&mut self, id: impl ToString) {
        self.removed.remove(&id.to_string());
    }

    pub(super) fn require_not_removed(&self, id: impl ToString) -> Result<()> {
        if self.removed.contains_key(&id.to_string()) {
            return Err(Error::wrong_state("It has been removed from its host."));
        }
        Ok(())
    }

    pub(super) fn forget_unreachable_layers(&mut self) {
        let tops = self.volumes.values().map(|image| image.top).chain(self.snapshots.values().copied());
        let reachable: BTreeSet<_> = tops.flat_map(|top| self.chain(top)).collect();
        self.layers.retain(|layer, _| reachable.contains(layer));
    }

    pub(super) fn files(&self) -> BTreeSet<String> {
        self.layers.keys().map(|layer| layer.file()).collect()
    }
}
