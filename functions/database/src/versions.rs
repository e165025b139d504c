use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::openstack::Link;
use wellhouse_service::Service;

use crate::Routes;

pub(crate) fn routes() -> Routes {
    Routes::default().routes(routes!(list)).routes(routes!(show_v1_0)).routes(routes!(show_v1))
}

#[derive(Serialize, ToSchema)]
struct ApiVersion {
    id: &'static str,
    status: &'static str,
    updated: &'static str,
    links: [Link; 1],
}

#[derive(Serialize, ToSchema)]
struct ApiVersionsReply {
    versions: [ApiVersion; 2],
}

#[derive(Serialize, ToSchema)]
struct ApiVersionReply {
    version: ApiVersion,
}

fn version(service: &Service, id: &'static str) -> ApiVersion {
    // Clients take the current one, and every one of them speaks v1.0.
    let status = if id == "v1.0" { "CURRENT" } else { "SUPPORTED" };
    let link = Link { rel: "self", href: format!("{}/{id}/", service.public_url) };
    ApiVersion { id, status, updated: "2012-01-01T00:00:00Z", links: [link] }
}

/// List the versions
#[utoipa::path(get, path = "/", tag = "Database", security(()), responses((status = 200, body = ApiVersionsReply)))]
async fn list(State(service): State<Service>) -> Json<ApiVersionsReply> {
    Json(ApiVersionsReply { versions: ["v1.0", "v1"].map(|id| version(&service, id)) })
}

/// Show version 1.0
#[utoipa::path(get, path = "/v1.0", tag = "Database", security(()), responses((status = 200, body = ApiVersionReply)))]
async fn show_v1_0(State(service): State<Service>) -> Json<ApiVersionReply> {
    Json(ApiVersionReply { version: version(&service, "v1.0") })
}

/// Show version 1
#[utoipa::path(get, path = "/v1", tag = "Database v1", security(()), responses((status = 200, body = ApiVersionReply)))]
async fn show_v1(State(service): State<Service>) -> Json<ApiVersionReply> {
    Json(ApiVersionReply { version: version(&service, "v1") })
}
