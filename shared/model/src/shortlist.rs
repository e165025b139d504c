//! A digest of a large fleet, from which a create picks a few hosts to look at.

use std::collections::BTreeSet;

use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use crate::engine::{Engine, EngineOffer};
use crate::{HostId, Time};

/// It is only a hint. The hosts' own records decide.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Shortlist {
    pub made: Time,
    /// Each build that some host has, with no more of it than a catalog needs.
    pub builds: Vec<EngineOffer>,
    /// Of each kind, the open hosts with the most memory to spare.
    pub groups: Vec<(HostKind, Vec<HostId>)>,
}

/// What hosts that can take the same work have in common.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct HostKind {
    pub zone: String,
    pub shared_network: Option<Ipv4Net>,
    pub engines: BTreeSet<Engine>,
}
