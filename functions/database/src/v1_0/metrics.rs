//! What Prometheus scrapes. It can give an application credential's id and secret by basic authentication.

use axum::extract::State;
use axum::response::IntoResponse;
use utoipa_axum::routes;
use wellhouse_http::{Reply, Scraper};
use wellhouse_model::identity::Role;
use wellhouse_service::Service;

use crate::Routes;

const HEADERS: [(&str, &str); 1] = [("content-type", "text/plain; version=0.0.4; charset=utf-8")];

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(project)).routes(routes!(deployment))
}

/// Show the project's instances in Prometheus's text format
#[utoipa::path(get, path = "/metrics", tag = "Database", responses((status = 200, body = String, content_type = "text/plain")))]
async fn project(
    State(service): State<Service>,
    Scraper { caller, .. }: Scraper,
) -> Reply<impl IntoResponse> {
    Ok((HEADERS, service.project_metrics(&caller).await?))
}

/// Show hosts, capacity, jobs and requests in Prometheus's text format (admin)
///
/// An operator's application credential can read this even if it has only the role `reader`.
#[utoipa::path(get, path = "/mgmt/metrics", tag = "Database", responses((status = 200, body = String, content_type = "text/plain")))]
async fn deployment(
    State(service): State<Service>,
    Scraper { users_role, .. }: Scraper,
) -> Reply<impl IntoResponse> {
    users_role.require(Role::Operator)?;
    Ok((HEADERS, service.deployment_metrics().await?))
}
