//! The project's quota, and the zones that it can use. Only gigabytes are limited.

use std::collections::BTreeMap;

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::openstack::{given_limit, not_implemented, shown_limit};
use wellhouse_http::{Body, Params, Reply};
use wellhouse_model::quota::Limits;

use crate::{Call, Routes};

pub(crate) fn routes() -> Routes {
    let quotas = Routes::default().routes(routes!(show_quota, set_quota)).routes(routes!(show_defaults));
    quotas.routes(routes!(show_limits)).routes(routes!(list_zones))
}

#[derive(Serialize, ToSchema)]
struct StorageLimitsReply {
    limits: StorageLimits,
}

#[derive(Serialize, ToSchema)]
struct StorageLimits {
    rate: [String; 0],
    absolute: BTreeMap<&'static str, i64>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct QuotaQuery {
    /// Show each quota with its use.
    usage: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
struct QuotaSetRequest {
    quota_set: QuotaSetFields,
}

#[derive(Deserialize, ToSchema)]
struct QuotaSetFields {
    /// -1 is no limit.
    gigabytes: Option<i64>,
    #[schema(ignore)]
    volumes: Option<i64>,
    #[schema(ignore)]
    snapshots: Option<i64>,
    #[schema(ignore)]
    per_volume_gigabytes: Option<i64>,
}

#[derive(Serialize, ToSchema)]
struct QuotaSetReply {
    quota_set: QuotaSet,
}

#[derive(Serialize, ToSchema)]
struct QuotaSet {
    id: String,
    gigabytes: QuotaEntry,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum QuotaEntry {
    Limit(i64),
    Usage { limit: i64, in_use: u64, reserved: u64 },
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ZonesReply {
    availability_zone_info: Vec<Zone>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Zone {
    zone_name: String,
    zone_state: ZoneState,
}

#[derive(Serialize, ToSchema)]
struct ZoneState {
    available: bool,
}

fn reply(call: Call, gigabytes: QuotaEntry) -> Reply<Json<QuotaSetReply>> {
    Ok(Json(QuotaSetReply { quota_set: QuotaSet { id: call.id, gigabytes } }))
}

/// Show the project's limits
#[utoipa::path(get, path = "/limits", tag = "Block Storage", responses((status = 200, body = StorageLimitsReply)))]
async fn show_limits(call: Call) -> Reply<Json<StorageLimitsReply>> {
    let quota = call.service.quota(call.caller.project).await?;
    let absolute = BTreeMap::from([
        ("maxTotalVolumeGigabytes", shown_limit(quota.limit.block_gigabytes)),
        ("totalGigabytesUsed", shown_limit(quota.used.block_gigabytes)),
        ("maxTotalVolumes", shown_limit(Limits::UNLIMITED)),
        ("maxTotalSnapshots", shown_limit(Limits::UNLIMITED)),
    ]);
    Ok(Json(StorageLimitsReply { limits: StorageLimits { rate: [], absolute } }))
}

/// Show a project's quota
#[utoipa::path(get, path = "/os-quota-sets/{id}", tag = "Block Storage", params(QuotaQuery),
    responses((status = 200, body = QuotaSetReply)))]
async fn show_quota(call: Call, Params(query): Params<QuotaQuery>) -> Reply<Json<QuotaSetReply>> {
    let quota = call.service.quota(call.caller.on_project(&call.id)?.project).await?;
    let (limit, in_use) = (shown_limit(quota.limit.block_gigabytes), quota.used.block_gigabytes);
    reply(
        call,
        if query.usage == Some(true) {
            QuotaEntry::Usage { limit, in_use, reserved: 0 }
        } else {
            QuotaEntry::Limit(limit)
        },
    )
}

/// Show the quota of a project that has none of its own
#[utoipa::path(get, path = "/os-quota-sets/{id}/defaults", tag = "Block Storage", responses((status = 200, body = QuotaSetReply)))]
async fn show_defaults(call: Call) -> Reply<Json<QuotaSetReply>> {
    call.caller.on_project(&call.id)?;
    let limit = shown_limit(call.service.settings.default_quota().block_gigabytes);
    reply(call, QuotaEntry::Limit(limit))
}

/// Change a project's quota (admin)
#[utoipa::path(put, path = "/os-quota-sets/{id}", tag = "Block Storage", request_body = QuotaSetRequest,
    responses((status = 200, body = QuotaSetReply)))]
async fn set_quota(
    call: Call,
    Body(QuotaSetRequest { quota_set }): Body<QuotaSetRequest>,
) -> Reply<Json<QuotaSetReply>> {
    call.caller.require_operator()?;
    if [quota_set.volumes, quota_set.snapshots, quota_set.per_volume_gigabytes]
        .into_iter()
        .flatten()
        .any(|limit| limit != -1)
    {
        return Err(
            not_implemented("a quota on the number of volumes or snapshots, or on the size of each").into()
        );
    }
    let block_gigabytes = quota_set.gigabytes.map(|limit| given_limit("gigabytes", limit)).transpose()?;
    let project = call.caller.on_project(&call.id)?.project;
    let quota = call.service.set_quota(project, Limits { block_gigabytes, ..Limits::default() }).await?;
    reply(call, QuotaEntry::Limit(shown_limit(quota.limit.block_gigabytes)))
}

/// List availability zones
#[utoipa::path(get, path = "/os-availability-zone", tag = "Block Storage", responses((status = 200, body = ZonesReply)))]
async fn list_zones(call: Call) -> Reply<Json<ZonesReply>> {
    let mut zones = BTreeMap::<_, bool>::new();
    for summary in call.service.fleet().await? {
        let is_open = summary.reporting && !summary.host.draining && summary.host.description.serves_volumes;
        *zones.entry(summary.host.description.zone).or_default() |= is_open;
    }
    let zone = |(zone_name, available)| Zone { zone_name, zone_state: ZoneState { available } };
    Ok(Json(ZonesReply { availability_zone_info: zones.into_iter().map(zone).collect() }))
}
