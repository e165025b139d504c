//! What an agent tells the control plane.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use wellhouse_model::engine::Engine;
use wellhouse_model::host::Description;
use wellhouse_model::instance::Observation;
use wellhouse_model::metrics::Sample;
use wellhouse_model::{BackupId, HostId, InstanceId, ProjectId, Secret, Time};

pub const JOIN: &str = "/fleet/v1/join";
pub const HEARTBEAT: &str = "/fleet/v1/heartbeat";
/// Its body is an [`EngineCall`], signed like a heartbeat. The answer is an [`EngineStanding`].
pub const ENGINE: &str = "/fleet/v1/engine";
/// Its body is an [`Eviction`], signed like a heartbeat.
pub const EVICTION: &str = "/fleet/v1/eviction";
/// Its body is a [`SupersededCall`], signed like a heartbeat. The answer has a [`Recycle`](crate::commands::Recycle)
/// for each instance that has been rebuilt on another host.
pub const SUPERSEDED: &str = "/fleet/v1/superseded";

/// Its body is a [`CertificateCall`], signed like a heartbeat. The answer is a [`Welcome`].
pub const CERTIFICATE: &str = "/fleet/v1/certificate";

/// Holds the hex of an ASN.1 ECDSA P-256 SHA-256 signature over a heartbeat's body.
pub const SIGNATURE_HEADER: &str = "x-wellhouse-signature";

#[derive(Debug, Serialize, Deserialize)]
pub struct Join {
    pub token: Secret,
    pub host: HostId,
    /// An uncompressed P-256 point. The private key never leaves the host.
    #[serde(with = "hex")]
    pub public_key: Vec<u8>,
    pub description: Description,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Welcome {
    pub certificate_pem: String,
    pub authority_pem: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Heartbeat {
    pub host: HostId,
    /// Rises with each heartbeat, so that none can be replayed or arrive out of order.
    pub sequence: u64,
    /// Present in a full report, whose `nodes` are all that the host has. In any other, they are those
    /// that changed since the last accepted heartbeat.
    pub description: Option<Description>,
    pub nodes: Vec<NodeReport>,
    #[serde(default)]
    pub samples: Vec<Sample>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct NodeReport {
    pub instance: InstanceId,
    pub project: ProjectId,
    pub observation: Observation,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Acknowledgement {
    Accepted {
        next_within: Duration,
        sample_every: Duration,
        /// The [`checksum`] of the certificates that the host should trust. If its own differs, it calls [`CERTIFICATE`].
        #[serde(default)]
        authority: Option<u32>,
    },
    /// Nothing was recorded. Send a full report, with a sequence number above this one.
    StartOver { sequence: u64 },
}

/// What `wellhouse engine` asks in a host's name.
#[derive(Debug, Serialize, Deserialize)]
pub struct EngineCall {
    pub host: HostId,
    pub sent: Time,
    pub engine: Engine,
    /// The hosts that are about to lose the engine. They share one copy of it.
    pub losing: Vec<HostId>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct EngineStanding {
    /// The calling host is known to offer it.
    pub is_offered: bool,
    /// A kept backup that no host would be able to restore.
    pub needed_by: Option<BackupId>,
    /// For the operator.
    pub warnings: Vec<String>,
}

/// The host's recycle bin does not have the data that it was asked to keep.
#[derive(Debug, Serialize, Deserialize)]
pub struct Eviction {
    pub host: HostId,
    pub sent: Time,
    pub project: ProjectId,
    pub instance: InstanceId,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SupersededCall {
    pub host: HostId,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct CertificateCall {
    pub host: HostId,
    pub sent: Time,
}

/// It only has to change when the certificates do.
pub fn checksum(authority_pem: &str) -> u32 {
    crc32fast::hash(authority_pem.as_bytes())
}
