use std::collections::BTreeMap;

use axum::Json;
use axum::extract::{Path, State};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Body, Reply};
use wellhouse_model::quota::Limits;
use wellhouse_model::{Error, Result};
use wellhouse_service::Service;

use crate::Routes;
use wellhouse_http::openstack::{given_limit, not_implemented, shown_limit};

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(limits)).routes(routes!(show, update))
}

#[derive(Deserialize)]
struct QuotaPath {
    tenant: String,
}

#[derive(Serialize, ToSchema)]
struct LimitsReply {
    limits: Vec<LimitView>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum LimitView {
    Absolute {
        verb: &'static str,
        max_instances: i64,
        max_volumes: i64,
    },
    /// All methods that change something share one allowance.
    Rate {
        verb: &'static str,
        uri: &'static str,
        regex: &'static str,
        unit: &'static str,
        value: u64,
        remaining: u64,
    },
}

#[derive(Serialize, ToSchema)]
struct QuotasReply {
    quotas: [QuotaView; 2],
}

#[derive(Serialize, ToSchema)]
struct QuotaView {
    resource: &'static str,
    in_use: u64,
    /// Always 0: what a job reserves counts as in use from the start.
    reserved: u64,
    limit: i64,
}

/// Limits by resource: `instances`, or `volumes` in GB. -1 is no limit.
#[derive(Deserialize, Serialize, ToSchema)]
struct QuotaLimits {
    quotas: BTreeMap<String, i64>,
}

impl QuotaLimits {
    fn validate(&self) -> Result<Limits> {
        let mut limits = Limits::default();
        for (resource, limit) in &self.quotas {
            let slot = match resource.as_str() {
                "instances" => &mut limits.instances,
                "volumes" => &mut limits.gigabytes,
                "backups" | "ram" => return Err(not_implemented(&format!("a quota on '{resource}'"))),
                _ => return Err(Error::invalid(format!("There is no quota on '{resource}'."))),
            };
            *slot = Some(given_limit(resource, *limit)?);
        }
        Ok(limits)
    }
}

/// Show the project's limits
#[utoipa::path(get, path = "/limits", tag = "Database", responses((status = 200, body = LimitsReply)))]
async fn limits(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
) -> Reply<Json<LimitsReply>> {
    let limit = service.quota(caller.project).await?.limit;
    let absolute = LimitView::Absolute {
        verb: "ABSOLUTE",
        max_instances: shown_limit(limit.instances),
        max_volumes: shown_limit(limit.gigabytes),
    };
    let (value, remaining) =
        (service.settings.changes_per_minute, service.changes_left_this_minute(caller.project).await?);
    let rate = |verb| LimitView::Rate { verb, uri: "*", regex: ".*", unit: "MINUTE", value, remaining };
    let rates = ["POST", "PUT", "PATCH", "DELETE"].map(rate);
    Ok(Json(LimitsReply { limits: std::iter::once(absolute).chain(rates).collect() }))
}

/// Show a project's quotas and their use
#[utoipa::path(get, path = "/mgmt/quotas/{tenant}", tag = "Database", responses((status = 200, body = QuotasReply)))]
async fn show(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<QuotaPath>,
) -> Reply<Json<QuotasReply>> {
    let quota = service.quota(caller.on_project(&path.tenant)?.project).await?;
    let view =
        |resource, in_use, limit| QuotaView { resource, in_use, reserved: 0, limit: shown_limit(limit) };
    let instances = view("instances", quota.used.instances, quota.limit.instances);
    Ok(Json(QuotasReply {
        quotas: [instances, view("volumes", quota.used.gigabytes, quota.limit.gigabytes)],
    }))
}

/// Change a project's quotas (admin)
#[utoipa::path(put, path = "/mgmt/quotas/{tenant}", tag = "Database", request_body = QuotaLimits,
    responses((status = 200, body = QuotaLimits)))]
async fn update(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<QuotaPath>,
    Body(body): Body<QuotaLimits>,
) -> Reply<Json<QuotaLimits>> {
    caller.require_operator()?;
    service.set_quota(caller.on_project(&path.tenant)?.project, body.validate()?).await?;
    Ok(Json(body))
}
