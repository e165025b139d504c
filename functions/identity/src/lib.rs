//! As much of Keystone v2.0 and v3 as clients need in order to log in, find the other APIs, and manage
//! users, roles and application credentials.

mod catalog;
mod credentials;
mod domain;
mod links;
mod projects;
mod roles;
mod users;
mod v2;
mod v3;
mod versions;

use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use wellhouse_http::{Api, Dialect, XmlStyle};
use wellhouse_model::Error;
use wellhouse_service::Service;

const V2_XML: XmlStyle = XmlStyle {
    namespace: "http://docs.openstack.org/identity/api/v2.0",
    members: &[("serviceCatalog", "service")],
    bare_lists: &["endpoints"],
    ..XmlStyle::PLAIN
};

pub fn api(service: Service) -> Api {
    let xml = |path: &[String]| path.iter().take(2).any(|segment| segment == "v2.0").then_some(&V2_XML);
    let (router, _) = routes().split_for_parts();
    Api::recorded("identity", router, service, Dialect { fault, xml, ends_with_name: |_| false })
}

pub fn openapi() -> utoipa::openapi::OpenApi {
    wellhouse_http::openapi::complete::<IdentityFault>(routes().into_openapi())
}

/// The token and project calls are also at the root, where clients that drop a path prefix look.
fn routes() -> OpenApiRouter<Service> {
    let calls = || v2::routes().merge(v3::routes()).merge(projects::routes()).merge(domain::routes());
    let management =
        users::routes().merge(roles::routes()).merge(credentials::routes()).merge(domain::lookups());
    versions::routes().nest("/identity", calls().merge(management)).merge(calls())
}

#[derive(Serialize, ToSchema)]
struct IdentityFault<'a> {
    error: IdentityError<'a>,
}

#[derive(Serialize, ToSchema)]
struct IdentityError<'a> {
    code: u16,
    title: &'a str,
    message: &'a str,
}

fn fault(error: &Error) -> (StatusCode, serde_json::Value) {
    let status = wellhouse_http::usual_status(error.kind);
    let title = status.canonical_reason().unwrap_or_default();
    let error = IdentityError { code: status.as_u16(), title, message: &error.message };
    (status, serde_json::json!(IdentityFault { error }))
}
