//! Discovery. Clients ask here first, and send their login to the link that they find.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wellhouse_http::openstack::Link;
use wellhouse_service::Service;

pub(crate) fn routes() -> OpenApiRouter<Service> {
    OpenApiRouter::default().routes(routes!(list)).routes(routes!(show_v3)).routes(routes!(show_v2))
}

#[derive(Serialize, ToSchema)]
struct IdentityVersion {
    id: &'static str,
    status: &'static str,
    updated: &'static str,
    links: [Link; 1],
}

#[derive(Serialize, ToSchema)]
struct IdentityVersionReply {
    version: IdentityVersion,
}

#[derive(Serialize, ToSchema)]
struct IdentityVersionsReply {
    versions: IdentityVersions,
}

#[derive(Serialize, ToSchema)]
struct IdentityVersions {
    values: [IdentityVersion; 2],
}

fn version(service: &Service, id: &'static str, path: &str, updated: &'static str) -> IdentityVersion {
    let link = Link { rel: "self", href: format!("{}/identity/{path}/", service.public_url) };
    IdentityVersion { id, status: "stable", updated, links: [link] }
}

fn v3(service: &Service) -> IdentityVersion {
    version(service, "v3.14", "v3", "2020-04-07T00:00:00Z")
}

fn v2(service: &Service) -> IdentityVersion {
    version(service, "v2.0", "v2.0", "2014-04-17T00:00:00Z")
}

/// List the versions
#[utoipa::path(get, path = "/identity", tag = "Identity", security(()),
    responses((status = 300, body = IdentityVersionsReply)))]
async fn list(State(service): State<Service>) -> (StatusCode, Json<IdentityVersionsReply>) {
    let versions = IdentityVersions { values: [v3(&service), v2(&service)] };
    (StatusCode::MULTIPLE_CHOICES, Json(IdentityVersionsReply { versions }))
}

/// Show version 3
#[utoipa::path(get, path = "/identity/v3", tag = "Identity", security(()),
    responses((status = 200, body = IdentityVersionReply)))]
async fn show_v3(State(service): State<Service>) -> Json<IdentityVersionReply> {
    Json(IdentityVersionReply { version: v3(&service) })
}

/// Show version 2.0
#[utoipa::path(get, path = "/identity/v2.0", tag = "Identity", security(()),
    responses((status = 200, body = IdentityVersionReply)))]
async fn show_v2(State(service): State<Service>) -> Json<IdentityVersionReply> {
    Json(IdentityVersionReply { version: v2(&service) })
}
