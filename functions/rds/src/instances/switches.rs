//! What Huawei's Terraform provider reads of every instance, besides its entry in the list.

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Body, Reply};
use wellhouse_model::parameters::DEFAULT;
use wellhouse_service::{ParameterChange, SpecChange};

use crate::Routes;
use crate::addressed::Addressed;
use crate::unserved::Unserved;
use crate::words::{SUCCESSFUL, Successful};

const RETENTION: &str = "binlog_retention_hours";

pub(super) fn routes() -> Routes {
    let fixed = Routes::default().routes(routes!(sampling, set_sampling));
    fixed.routes(routes!(used_space)).routes(routes!(retention, set_retention))
}

#[derive(Serialize, ToSchema)]
struct UsedSpace {
    node_id: String,
    /// In GB, as its host last reported it.
    used: String,
}

/// Show how much of its volume an instance uses
#[utoipa::path(get, path = "/instances/{instance}/storage-used-space", tag = "RDS", responses((status = 200, body = UsedSpace)))]
async fn used_space(Addressed { instance, .. }: Addressed) -> Json<UsedSpace> {
    let node = instance.placement.as_ref().map(|placement| instance.node_id(placement.host).to_string());
    let bytes = instance.observed.map_or(0, |seen| seen.used_bytes);
    Json(UsedSpace {
        node_id: node.unwrap_or_default(),
        used: format!("{:.2}", bytes as f64 / f64::from(1 << 30)),
    })
}

#[derive(Deserialize, Serialize, ToSchema)]
struct Retention {
    /// With 0, the parameter of this name has its default.
    binlog_retention_hours: u32,
}

/// Show how long the binary log is kept for change streams
#[utoipa::path(get, path = "/instances/{instance}/binlog/clear-policy", tag = "RDS", responses((status = 200, body = Retention)))]
async fn retention(Addressed { instance, .. }: Addressed) -> Reply<Json<Retention>> {
    let (engine, values) =
        (instance.spec.datastore.engine.capabilities(), &instance.spec.configuration.wanted);
    let hours = engine.for_server(values).remove(engine.parameter(RETENTION)?.name);
    Ok(Json(Retention { binlog_retention_hours: hours.and_then(|hours| hours.parse().ok()).unwrap_or(0) }))
}

/// Set how long the binary log is kept for change streams
#[utoipa::path(put, path = "/instances/{instance}/binlog/clear-policy", tag = "RDS", request_body = Retention, responses((status = 200, body = Successful)))]
async fn set_retention(call: Addressed, Body(body): Body<Retention>) -> Reply<Json<Successful>> {
    let value = match body.binlog_retention_hours {
        0 => DEFAULT.to_owned(),
        hours => hours.to_string(),
    };
    let parameters = Some(ParameterChange::Set([(RETENTION.to_owned(), value)].into()));
    call.modify(SpecChange { parameters, ..SpecChange::default() }).await?;
    Ok(SUCCESSFUL)
}

#[derive(Serialize, ToSchema)]
struct Switch {
    switch_option: bool,
}

const OFF: Json<Switch> = Json(Switch { switch_option: false });

#[derive(Deserialize, ToSchema)]
struct SwitchRequest {
    /// Only false.
    #[schema(value_type = bool)]
    switch_option: Unserved,
}

/// Show that the server has no sampling interval of its own
#[utoipa::path(get, path = "/instances/{instance}/second-level-monitor", tag = "RDS", responses((status = 200, body = Switch)))]
async fn sampling(_: Addressed) -> Json<Switch> {
    OFF
}

/// Leave sampling by the second off
#[utoipa::path(put, path = "/instances/{instance}/second-level-monitor", tag = "RDS", request_body = SwitchRequest, responses((status = 200, body = Successful)))]
async fn set_sampling(_: Addressed, Body(body): Body<SwitchRequest>) -> Reply<Json<Successful>> {
    let reason = "the operator sets one interval for all servers";
    Ok(body.switch_option.refuse("switch_option", reason).map(|()| SUCCESSFUL)?)
}
