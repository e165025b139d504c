//! What a host holds, for comparing with the records.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use wellhouse_model::engine::Engine;
use wellhouse_model::throttle::Throttle;
use wellhouse_model::{InstanceId, JobId, ProjectId, SnapshotId, VolumeId};

use crate::commands::NodeSpec;
use crate::replication::Peer;

/// What is on a host's disk, whatever its agent believes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Inventory {
    pub nodes: BTreeSet<InstanceId>,
    /// What each was last told. An agent of release 0.1 does not say.
    #[serde(default)]
    pub orders: Option<BTreeMap<InstanceId, Orders>>,
    /// The certificates that the agent trusts.
    #[serde(default)]
    pub authority_pem: String,
    /// Those in its recycle bin.
    #[serde(default)]
    pub recycled: BTreeSet<InstanceId>,
    /// Those whose server has a process.
    pub running: BTreeSet<InstanceId>,
    /// Those that are recorded as asleep.
    #[serde(default)]
    pub asleep: BTreeSet<InstanceId>,
    /// Those that have a [`STAGED_DATA`](crate::commands::STAGED_DATA).
    #[serde(rename = "spares")]
    pub staged: BTreeSet<InstanceId>,
    /// Who may connect to each, as it was last told.
    #[serde(default)]
    pub allowed_cidrs: BTreeMap<InstanceId, Vec<IpNet>>,
    /// The same for its throttle. An agent of release 0.1 sends none, and enforces none.
    #[serde(default)]
    pub throttles: BTreeMap<InstanceId, Throttle>,
    /// Why each could not be given what this release puts into a new server.
    #[serde(default)]
    pub outdated: BTreeMap<InstanceId, String>,
    /// Those that volumes are exported on.
    #[serde(default)]
    pub export_addresses: BTreeSet<Ipv4Addr>,
    pub volumes: BTreeSet<VolumeId>,
    /// Those that should be exported, and are not.
    #[serde(default)]
    pub unexported: BTreeSet<VolumeId>,
    pub snapshots: BTreeSet<SnapshotId>,
}

/// The part of a node's spec that says what it is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Orders {
    pub project: ProjectId,
    pub generation: u64,
    pub restart_generation: u64,
    pub engine: Engine,
    pub volume_gb: u64,
    pub addresses: Vec<Ipv4Addr>,
    pub data: Option<JobId>,
    /// The server that it follows.
    pub upstream: Option<Peer>,
}

impl From<&NodeSpec> for Orders {
    fn from(spec: &NodeSpec) -> Self {
        Self {
            project: spec.project,
            generation: spec.generation,
            restart_generation: spec.restart_generation,
            engine: spec.engine.clone(),
            volume_gb: spec.volume_gb,
            addresses: spec.addresses().into_iter().collect(),
            data: spec.data,
            upstream: spec.upstream().map(|upstream| upstream.peer),
        }
    }
}
