use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::openapi::at;
use wellhouse_http::openstack::Link;
use wellhouse_service::Service;

use crate::{Call, Routes};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Version {
    V1,
    V3,
}

pub(crate) fn routes() -> Routes {
    Routes::default().routes(routes!(list)).routes(at("/volume", routes!(list)))
}

impl Call {
    /// `path` is below the project, and already escaped.
    pub(crate) fn url(&self, path: &str) -> String {
        let root = if self.version == Version::V1 { "v1" } else { "volume/v3" };
        format!("{}/{root}/{}/{path}", self.service.public_url, self.caller.project)
    }
}

#[derive(Serialize, ToSchema)]
struct StorageVersion {
    id: &'static str,
    status: &'static str,
    /// The microversions: there is only the first.
    min_version: &'static str,
    version: &'static str,
    links: [Link; 1],
}

#[derive(Serialize, ToSchema)]
struct StorageVersionsReply {
    versions: [StorageVersion; 1],
}

/// List the versions, for today's clients
#[utoipa::path(get, path = "/volume/v3", tag = "Block Storage", security(()),
    responses((status = 200, body = StorageVersionsReply)))]
async fn list(State(service): State<Service>) -> Json<StorageVersionsReply> {
    let links = [Link { rel: "self", href: format!("{}/volume/v3/", service.public_url) }];
    let version = StorageVersion { id: "v3.0", status: "CURRENT", min_version: "3.0", version: "3.0", links };
    Json(StorageVersionsReply { versions: [version] })
}
