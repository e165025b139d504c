use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::Reply;
use wellhouse_model::contents::{Password, ROOT};
use wellhouse_service::RootLogin;

use crate::Routes;
use crate::addressed::Addressed;

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(show, renew))
}

#[derive(Serialize, ToSchema)]
struct CredentialsReply {
    credentials: CredentialsView,
}

#[derive(Serialize, ToSchema)]
pub(super) struct CredentialsView {
    user: &'static str,
    #[schema(value_type = String)]
    password: Password,
    /// The instance's first, if it has any.
    #[serde(skip_serializing_if = "Option::is_none")]
    database: Option<String>,
    /// Whether the server has just taken the password. It is false while the server cannot be asked.
    verified: bool,
}

impl From<RootLogin> for CredentialsView {
    fn from(RootLogin { password, database, is_verified }: RootLogin) -> Self {
        Self { user: ROOT, password, database: database.map(|name| name.to_string()), verified: is_verified }
    }
}

/// Show the password that the service has made for root
///
/// It is 404 if the service keeps none, and 422 if the server no longer takes it.
#[utoipa::path(get, path = "/instances/{instance}/credentials", tag = "Database", responses((status = 200, body = CredentialsReply)))]
async fn show(Addressed { service, caller, instance, .. }: Addressed) -> Reply<Json<CredentialsReply>> {
    Ok(Json(CredentialsReply { credentials: service.root_login(&caller, &instance).await?.into() }))
}

/// Give root a new password, which the service keeps
#[utoipa::path(post, path = "/instances/{instance}/credentials", tag = "Database", responses((status = 200, body = CredentialsReply)))]
async fn renew(Addressed { service, caller, instance, .. }: Addressed) -> Reply<Json<CredentialsReply>> {
    Ok(Json(CredentialsReply { credentials: service.renew_root_login(&caller, &instance).await?.into() }))
}
