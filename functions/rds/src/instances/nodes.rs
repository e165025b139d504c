//! The part of an instance's view that shows its servers, and the instances that it replicates with.

use serde::Serialize;
use utoipa::ToSchema;
use wellhouse_http::FailoverView;
use wellhouse_model::instance::{Instance, Placement, StandbyStatus, Status};

use crate::words;

#[derive(Serialize, ToSchema)]
pub(super) struct Topology {
    nodes: Vec<RdsNode>,
    related_instance: Vec<RelatedInstance>,
    switch_strategy: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    ha: Option<HaView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    last_failover: Option<FailoverView>,
    /// For an instance that was a read replica.
    #[serde(skip_serializing_if = "Option::is_none")]
    detached: Option<FailoverView>,
}

#[derive(Serialize, ToSchema)]
struct RdsNode {
    id: String,
    name: String,
    /// `master`, `slave` or `readreplica`.
    role: &'static str,
    /// A standby is `BUILD` until it is eligible, `FAILED` while it is down, and `ABNORMAL` while it is far behind in applying the log or its primary does not serve.
    status: &'static str,
    availability_zone: String,
}

#[derive(Serialize, ToSchema)]
struct RelatedInstance {
    id: String,
    /// `replica_of` or `replica`.
    #[serde(rename = "type")]
    kind: &'static str,
}

#[derive(Serialize, ToSchema)]
struct HaView {
    mode: &'static str,
    replication_mode: &'static str,
}

pub(super) fn topology(instance: &Instance) -> Topology {
    let (pair, status) = (instance.lasting_pair(), words::status(instance));
    let node = |placement: &Placement, role, status| {
        let id = instance.node_id(placement.host);
        let name = format!("{}_node{:08x}", instance.name.as_str(), id.number());
        RdsNode { id: id.to_string(), name, role, status, availability_zone: placement.zone.clone() }
    };
    let role = if instance.source.is_some() { "readreplica" } else { "master" };
    let main = instance.placement.iter().map(|placement| node(placement, role, status));
    let shares_status =
        instance.spec.is_stopped || instance.activity.is_some() && instance.status() != Status::Configuring;
    let standby = pair.zip(instance.standby_status()).map(|(pair, own)| {
        let word = match own {
            StandbyStatus::Down if !instance.spec.is_stopped => "FAILED",
            _ if shares_status => status,
            StandbyStatus::Building | StandbyStatus::Down => "BUILD",
            StandbyStatus::Behind | StandbyStatus::Unknown => "ABNORMAL",
            StandbyStatus::Ready => "ACTIVE",
        };
        node(&pair.standby.placement, "slave", word)
    });
    let related = instance
        .source
        .iter()
        .map(|id| (id, "replica_of"))
        .chain(instance.replicas.iter().map(|id| (id, "replica")));
    let engine = instance.spec.datastore.kind();
    let view = |failover| FailoverView::of(failover, words::timestamp);
    Topology {
        nodes: main.chain(standby).collect(),
        related_instance: related.map(|(id, kind)| RelatedInstance { id: id.to_string(), kind }).collect(),
        switch_strategy: words::strategy(pair.map(|pair| pair.strategy).unwrap_or_default()),
        ha: pair.map(|pair| HaView {
            mode: "Ha",
            replication_mode: words::replication_mode(engine, pair.is_synchronous),
        }),
        last_failover: pair.and_then(|pair| pair.last_failover).map(view),
        detached: instance.detachment.map(view),
    }
}
