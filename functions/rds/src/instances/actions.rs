use axum::Json;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Body, Reply, even_if_null};
use wellhouse_model::Error;
use wellhouse_service::{Disposal, NewStandby, SpecChange};

use crate::addressed::Addressed;
use crate::unserved::{AT_ONCE, NO_STORAGE_POOLS, Unserved};
use crate::words::{Started, started};
use crate::{Routes, rules, spec_code};

pub(super) fn routes() -> Routes {
    Routes::default()
        .routes(routes!(act))
        .routes(routes!(stop))
        .routes(routes!(start))
        .routes(routes!(delete))
}

/// It needs exactly one of these.
#[derive(Deserialize, ToSchema)]
struct RdsAction {
    resize_flavor: Option<ResizeFlavor>,
    enlarge_volume: Option<EnlargeVolume>,
    #[serde(default, deserialize_with = "even_if_null")]
    #[schema(value_type = Option<Object>)]
    restart: Option<Option<Unserved>>,
    single_to_ha: Option<SingleToHa>,
}

#[derive(Deserialize, ToSchema)]
struct SingleToHa {
    /// Without it, the service chooses.
    #[serde(alias = "$bare")]
    az_code_new_node: Option<String>,
    #[serde(default)]
    #[schema(ignore)]
    dsspool_id: Unserved,
}

#[derive(Deserialize, ToSchema)]
struct ResizeFlavor {
    #[serde(alias = "$bare")]
    spec_code: String,
    #[serde(default)]
    #[schema(ignore)]
    is_delay: Unserved,
}

#[derive(Deserialize, ToSchema)]
struct EnlargeVolume {
    size: i64,
}

/// Change an instance's flavor, enlarge its volume, restart it, or give it a standby
#[utoipa::path(post, path = "/instances/{instance}/action", tag = "RDS", request_body = RdsAction, responses((status = 202, body = Started)))]
async fn act(call: Addressed, Body(action): Body<RdsAction>) -> Reply<(StatusCode, Json<Started>)> {
    let job = match (action.resize_flavor, action.enlarge_volume, action.restart, action.single_to_ha) {
        (Some(ResizeFlavor { spec_code, is_delay }), None, None, None) => {
            is_delay.refuse("is_delay", AT_ONCE)?;
            let flavor =
                spec_code::flavor(call.instance.spec.datastore.kind(), call.instance.kind(), &spec_code)?;
            call.require_serving()?;
            call.modify(SpecChange { flavor: Some(flavor), ..SpecChange::default() }).await
        }
        (None, Some(EnlargeVolume { size }), None, None) => {
            if !call.instance.is_volume_full() {
                call.require_serving()?;
            }
            call.modify(SpecChange { volume_gb: Some(rules::volume_size(size)?), ..SpecChange::default() })
                .await
        }
        (None, None, Some(options), None) => {
            let options = options.unwrap_or_default();
            options.member("delay").refuse("delay", AT_ONCE)?;
            options.member("restart_policy").refuse("restart_policy", AT_ONCE)?;
            options
                .member("restart_server")
                .refuse("restart_server", "a host is shared with other instances")?;
            call.service.restart_instance(&call.caller, &call.id()).await
        }
        (None, None, None, Some(SingleToHa { az_code_new_node: zone, dsspool_id })) => {
            dsspool_id.refuse("dsspool_id", NO_STORAGE_POOLS)?;
            call.service
                .add_standby(&call.caller, &call.id(), &NewStandby { zone, is_synchronous: true })
                .await
        }
        _ => Err(Error::invalid(
            "The body needs exactly one of 'resize_flavor', 'enlarge_volume', 'restart' and 'single_to_ha'.",
        )),
    };
    Ok((StatusCode::ACCEPTED, started(job?)))
}

/// Stop an instance, and any standby
#[utoipa::path(post, path = "/instances/{instance}/action/shutdown", tag = "RDS", responses((status = 200, body = Started)))]
async fn stop(call: Addressed) -> Reply<Json<Started>> {
    Ok(started(call.service.stop_instance(&call.caller, &call.id()).await?))
}

/// Start an instance that is stopped
#[utoipa::path(post, path = "/instances/{instance}/action/startup", tag = "RDS", responses((status = 200, body = Started)))]
async fn start(call: Addressed) -> Reply<Json<Started>> {
    Ok(started(call.service.start_instance(&call.caller, &call.id()).await?))
}

/// Delete an instance
#[utoipa::path(delete, path = "/instances/{instance}", tag = "RDS", responses((status = 202, body = Started)))]
async fn delete(call: Addressed) -> Reply<(StatusCode, Json<Started>)> {
    Ok((
        StatusCode::ACCEPTED,
        started(call.service.delete_instance(&call.caller, &call.id(), Disposal::Recycle).await?),
    ))
}
