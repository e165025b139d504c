//! What the control plane asks of an agent about block storage. Each request but an offer is answered with
//! [`Progress`](crate::commands::Progress).
//!
//! | request | body |
//! | --- | --- |
//! | `PUT` [`VOLUME`] | [`EnsureVolume`] |
//! | `PUT` [`SNAPSHOT`] | [`TakeSnapshot`] |
//! | `DELETE` either | |
//! | `POST` [`TRANSFER`] | [`OfferVolume`], which is answered with a [`Manifest`] |
//! | `PUT` [`TRANSFER`] | [`ImportVolume`] |
//! | `DELETE` [`TRANSFER`] | [`ClearMoved`] |

use std::collections::BTreeMap;
use std::net::{SocketAddr, SocketAddrV4};

use serde::{Deserialize, Serialize};
use wellhouse_model::storage::Origin;
use wellhouse_model::{HostId, Secret, SnapshotId, VolumeId};

pub const VOLUME: &str = "/v1/projects/{project}/volumes/{id}";
pub const TRANSFER: &str = "/v1/projects/{project}/volumes/{id}/transfer";
/// Another agent fetches a layer here, with the secret of an offer as its body.
pub const OFFERED_LAYER: &str = "/v1/peers/projects/{project}/volumes/{id}/layers/{layer}";
pub const SNAPSHOT: &str = "/v1/projects/{project}/snapshots/{id}";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EnsureVolume {
    pub generation: u64,
    /// A volume is never made smaller.
    pub size_gb: u64,
    /// Set only while the volume is being created. A host that has lost a volume must say so.
    pub origin: Option<Origin>,
    pub export: Option<Export>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Export {
    pub address: SocketAddrV4,
    /// In hex.
    pub key: Secret,
    pub read_only: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TakeSnapshot {
    pub volume: VolumeId,
}

/// Lets whoever shows the secret read the layers of the volume and of those snapshots, until its generation changes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OfferVolume {
    pub secret: Secret,
    pub snapshots: Vec<SnapshotId>,
}

/// An offered volume. Its layers have the numbers that its host gave them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    pub generation: u64,
    pub size_gb: u64,
    pub top: u64,
    pub snapshots: BTreeMap<SnapshotId, u64>,
    /// Each layer, and the one below it, which has a lower number.
    pub layers: BTreeMap<u64, Option<u64>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ImportVolume {
    pub manifest: Manifest,
    /// The host that offers it.
    pub host: HostId,
    pub endpoint: SocketAddr,
    pub authority_pem: String,
    pub secret: Secret,
}

/// Removes a volume that is on another host, with its snapshots.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClearMoved {
    /// A later generation stays: the volume has come back.
    pub up_to: u64,
    pub snapshots: Vec<SnapshotId>,
}
