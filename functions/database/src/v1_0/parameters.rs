//! The parameters that a configuration group can set.

use axum::Json;
use axum::extract::{Path, State};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::openapi::at;
use wellhouse_http::{Authenticated, Reply};
use wellhouse_model::Error;
use wellhouse_model::engine::Datastore;
use wellhouse_model::parameters::{Parameter, Range};
use wellhouse_service::Service;

use super::datastores::DatastorePath;
use crate::Routes;

pub(super) fn routes() -> Routes {
    Routes::default()
        .routes(routes!(list))
        .routes(routes!(show))
        .routes(at("/datastores/versions/{version}/parameters", routes!(list)))
        .routes(at("/datastores/versions/{version}/parameters/{parameter}", routes!(show)))
}

#[derive(Deserialize)]
struct ParameterPath {
    parameter: String,
}

#[derive(Serialize, ToSchema)]
struct ParameterView {
    name: &'static str,
    #[serde(rename = "type")]
    kind: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    min: Option<serde_json::Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max: Option<serde_json::Value>,
    restart_required: bool,
    datastore_version_id: String,
}

#[derive(Serialize, ToSchema)]
struct ParametersReply {
    #[serde(rename = "configuration-parameters")]
    parameters: Vec<ParameterView>,
}

fn view(datastore: &Datastore, parameter: &Parameter) -> ParameterView {
    let (min, max) = match parameter.range {
        Range::Integer(least, most) => Some((least.into(), most.into())),
        Range::Float(least, most) => Some((least.into(), most.into())),
        Range::Boolean | Range::OneOf(_) | Range::List(_) | Range::Name => None,
    }
    .unzip();
    // Trove has no lists.
    let kind = if matches!(parameter.range, Range::List(_)) { "string" } else { parameter.range.type_name() };
    let datastore_version_id = datastore.version_id().to_string();
    ParameterView {
        name: parameter.name,
        kind,
        min,
        max,
        restart_required: parameter.needs_restart,
        datastore_version_id,
    }
}

/// List the parameters of a datastore version
#[utoipa::path(get, path = "/datastores/{datastore}/versions/{version}/parameters", tag = "Database",
    responses((status = 200, body = ParametersReply)))]
async fn list(
    State(service): State<Service>,
    _: Authenticated,
    Path(path): Path<DatastorePath>,
) -> Reply<Json<ParametersReply>> {
    let (datastore, _) = path.find(&service).await?;
    let parameters =
        datastore.engine.capabilities().parameters().map(|parameter| view(&datastore, parameter)).collect();
    Ok(Json(ParametersReply { parameters }))
}

/// Show a parameter
#[utoipa::path(get, path = "/datastores/{datastore}/versions/{version}/parameters/{parameter}", tag = "Database",
    responses((status = 200, body = ParameterView)))]
async fn show(
    State(service): State<Service>,
    _: Authenticated,
    Path(path): Path<DatastorePath>,
    Path(ParameterPath { parameter }): Path<ParameterPath>,
) -> Reply<Json<ParameterView>> {
    let (datastore, _) = path.find(&service).await?;
    let parameter = datastore
        .engine
        .capabilities()
        .parameter(&parameter)
        .map_err(|error| Error::not_found(error.message))?;
    Ok(Json(view(&datastore, parameter)))
}
