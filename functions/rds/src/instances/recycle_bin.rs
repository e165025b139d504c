use std::cmp::Reverse;

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Body, Params, Reply, Scalar};
use wellhouse_model::Error;
use wellhouse_model::instance::Recycled;
use wellhouse_service::Service;

use crate::{Routes, rules, words};

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(list)).routes(routes!(policy, set_policy))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Slice {
    offset: Option<u32>,
    limit: Option<u32>,
}

#[derive(Serialize, ToSchema)]
struct RecycleInstances {
    total_count: usize,
    instances: Vec<RecycleInstance>,
}

#[derive(Serialize, ToSchema)]
struct RecycleInstance {
    id: String,
    name: String,
    ha_mode: &'static str,
    engine_name: String,
    engine_version: String,
    /// 0 is by use.
    pay_model: &'static str,
    created_at: String,
    deleted_at: String,
    volume_type: &'static str,
    volume_size: u64,
    data_vip: String,
    enterprise_project_id: String,
    retained_until: String,
    recycle_status: &'static str,
}

fn view(Recycled { instance, deleted, until, .. }: &Recycled) -> RecycleInstance {
    RecycleInstance {
        id: instance.id.to_string(),
        name: instance.name.as_str().to_owned(),
        ha_mode: words::kind(instance.kind()),
        engine_name: instance.spec.datastore.kind().to_string(),
        engine_version: instance.spec.datastore.version.clone(),
        pay_model: "0",
        created_at: words::timestamp(instance.created),
        deleted_at: words::timestamp(*deleted),
        volume_type: rules::VOLUME_TYPE,
        volume_size: instance.spec.volume_gb,
        data_vip: instance.spec.address.to_string(),
        enterprise_project_id: instance.notes.enterprise_project_id.clone().unwrap_or_else(|| "0".into()),
        retained_until: words::timestamp(*until),
        recycle_status: "COMPLETED",
    }
}

/// List the deleted instances that can be brought back, the latest first
#[utoipa::path(get, path = "/recycle-instances", tag = "RDS", params(Slice), responses((status = 200, body = RecycleInstances)))]
async fn list(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Params(slice): Params<Slice>,
) -> Reply<Json<RecycleInstances>> {
    let limit = rules::within("limit", slice.limit.unwrap_or(50), 1..=50)?;
    let mut all = service.recycle_bin(&caller).await?;
    all.sort_by_key(|recycled| Reverse((recycled.deleted, recycled.instance.id)));
    let page = all.iter().skip(slice.offset.unwrap_or(0) as usize).take(limit as usize);
    Ok(Json(RecycleInstances { instances: page.map(view).collect(), total_count: all.len() }))
}

#[derive(Serialize, ToSchema)]
struct RecyclePolicy {
    /// Whole days.
    retention_period_in_days: i64,
}

/// Show how long a deleted instance is kept
#[utoipa::path(get, path = "/instances/recycle-policy", tag = "RDS", responses((status = 200, body = RecyclePolicy)))]
async fn policy(State(service): State<Service>, _: Authenticated) -> Json<RecyclePolicy> {
    Json(RecyclePolicy { retention_period_in_days: service.settings.recycle_bin().num_days() })
}

#[derive(Deserialize, ToSchema)]
struct RecyclePolicyRequest {
    recycle_policy: AskedRetention,
}

#[derive(Deserialize, ToSchema)]
struct AskedRetention {
    retention_period_in_days: Scalar,
}

#[derive(Serialize, ToSchema)]
struct RecyclePolicyResult {
    result: &'static str,
}

/// Confirm how long a deleted instance is kept. Only the operator can change that
#[utoipa::path(put, path = "/instances/recycle-policy", tag = "RDS", request_body = RecyclePolicyRequest, responses((status = 200, body = RecyclePolicyResult)))]
async fn set_policy(
    State(service): State<Service>,
    _: Authenticated,
    Body(body): Body<RecyclePolicyRequest>,
) -> Reply<Json<RecyclePolicyResult>> {
    let (Scalar(asked), days) =
        (body.recycle_policy.retention_period_in_days, service.settings.recycle_bin().num_days());
    if asked != days.to_string() {
        let message = format!(
            "'retention_period_in_days' is {days} for all projects. Only the operator can change it."
        );
        return Err(Error::invalid(message).into());
    }
    Ok(Json(RecyclePolicyResult { result: "success" }))
}
