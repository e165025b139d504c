//! What can be asked of an instance that has a standby.

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Body, Reply};
use wellhouse_model::Error;
use wellhouse_model::instance::Strategy;
use wellhouse_service::PairUpdate;

use crate::addressed::Addressed;
use crate::words::{self, Nothing, Started, started};
use crate::{Routes, rules};

pub(super) fn routes() -> Routes {
    let settings = Routes::default().routes(routes!(set_strategy)).routes(routes!(set_mode));
    settings.routes(routes!(switch_over)).routes(routes!(migrate)).routes(routes!(replication_status))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SwitchStarted {
    #[serde(flatten)]
    started: Started,
    instance_id: String,
    /// The node that becomes the primary.
    node_id: String,
}

/// Make the standby the primary. If that fails, the old primary goes on
#[utoipa::path(put, path = "/instances/{instance}/failover", tag = "RDS", responses((status = 200, body = SwitchStarted)))]
async fn switch_over(call: Addressed) -> Reply<Json<SwitchStarted>> {
    let node_id = call.instance.node_id(call.instance.require_pair()?.standby.placement.host).to_string();
    let Json(started) = started(call.service.switch_over(&call.caller, &call.id()).await?);
    Ok(Json(SwitchStarted { started, instance_id: call.id(), node_id }))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct StrategyRequest {
    /// `reliability` or `availability`.
    repair_strategy: String,
}

/// Choose whether a standby that may lack writes is promoted
#[utoipa::path(put, path = "/instances/{instance}/failover/strategy", tag = "RDS", request_body = StrategyRequest, responses((status = 200, body = Nothing)))]
async fn set_strategy(call: Addressed, Body(body): Body<StrategyRequest>) -> Reply<Json<Nothing>> {
    let known = [Strategy::Reliability, Strategy::Availability];
    let strategy = known.into_iter().find(|strategy| words::strategy(*strategy) == body.repair_strategy);
    let strategy = strategy
        .ok_or_else(|| Error::invalid("The field 'repairStrategy' must be reliability or availability."))?;
    call.service.update_pair(&call.caller, &call.id(), PairUpdate::Strategy(strategy)).await?;
    Ok(Json(Nothing {}))
}

#[derive(Deserialize, ToSchema)]
struct ModeRequest {
    /// `async`, or `semisync` for MySQL and `sync` for PostgreSQL.
    mode: String,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ModeChanged {
    #[serde(flatten)]
    started: Started,
    instance_id: String,
    replication_mode: String,
}

/// Choose whether a commit waits for the standby
#[utoipa::path(put, path = "/instances/{instance}/failover/mode", tag = "RDS", request_body = ModeRequest, responses((status = 200, body = ModeChanged)))]
async fn set_mode(
    call: Addressed,
    Body(ModeRequest { mode }): Body<ModeRequest>,
) -> Reply<Json<ModeChanged>> {
    let update =
        PairUpdate::Synchronous(rules::replication_mode(call.instance.spec.datastore.kind(), &mode)?);
    let Json(started) = started(call.service.update_pair(&call.caller, &call.id(), update).await?);
    Ok(Json(ModeChanged { started, instance_id: call.id(), replication_mode: mode }))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct MigrationRequest {
    /// The standby's.
    node_id: String,
    az_code: String,
}

/// Build the standby anew in another zone
#[utoipa::path(post, path = "/instances/{instance}/migrateslave", tag = "RDS", request_body = MigrationRequest, responses((status = 200, body = Started)))]
async fn migrate(call: Addressed, Body(body): Body<MigrationRequest>) -> Reply<Json<Started>> {
    Ok(started(call.service.move_standby(&call.caller, &call.id(), &body.node_id, &body.az_code).await?))
}

#[derive(Serialize, ToSchema)]
struct ReplicationStatus {
    /// `normal` or `abnormal`.
    replication_status: &'static str,
    abnormal_reason: String,
    /// How far its data trails the primary's, while that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    lag_seconds: Option<f64>,
}

/// Show how a read replica, or a standby, is keeping up
#[utoipa::path(get, path = "/instances/{instance}/replication/status", tag = "RDS", responses((status = 200, body = ReplicationStatus)))]
async fn replication_status(call: Addressed) -> Reply<Json<ReplicationStatus>> {
    let (trouble, lag_seconds) = match call.service.replication_status(&call.caller, &call.instance).await {
        Ok(status) => (status.trouble(), status.lag_seconds.filter(|_| status.is_streaming)),
        Err(error) if error.is_transient() => (Some(error.message), None),
        Err(error) => return Err(error.into()),
    };
    let replication_status = if trouble.is_some() { "abnormal" } else { "normal" };
    Ok(Json(ReplicationStatus {
        replication_status,
        abnormal_reason: trouble.unwrap_or_default(),
        lag_seconds,
    }))
}
