use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use chrono::{DateTime, NaiveDateTime};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wellhouse_http::{Body, Params, Reply, SignedIn, given, is_blank};
use wellhouse_model::identity::{ApplicationCredential, Role};
use wellhouse_model::{Error, Result, Secret, Time};
use wellhouse_service::{NewCredential, Service, random_secret};

use crate::domain::Label;
use crate::links::{IdentityLinks, links};
use crate::roles::label;

const TIME: &str = "%Y-%m-%dT%H:%M:%S%.6f";

pub(crate) fn routes() -> OpenApiRouter<Service> {
    OpenApiRouter::default().routes(routes!(list, create)).routes(routes!(show, delete))
}

#[derive(Deserialize, ToSchema)]
struct CredentialRequest {
    application_credential: CredentialFields,
}

#[derive(Deserialize, ToSchema)]
struct CredentialFields {
    name: String,
    description: Option<String>,
    /// Without one, the service makes one.
    #[schema(value_type = Option<String>)]
    secret: Option<Secret>,
    /// A time with no zone is in UTC.
    expires_at: Option<String>,
    /// Without any, it has its user's.
    roles: Option<Vec<RoleChoice>>,
    /// Only false.
    unrestricted: Option<bool>,
    #[schema(ignore)]
    #[serde(default)]
    access_rules: Value,
}

#[derive(Deserialize, ToSchema)]
struct RoleChoice {
    id: Option<String>,
    name: Option<String>,
}

impl CredentialFields {
    fn validate(self) -> Result<NewCredential> {
        if self.unrestricted == Some(true) || !is_blank(&self.access_rules) {
            return Err(Error::invalid(
                "Wellhouse has neither 'unrestricted' credentials nor 'access_rules'.",
            ));
        }
        let roles = self
            .roles
            .into_iter()
            .flatten()
            .map(|role| Role::named(&role.id.or(role.name).unwrap_or_default()));
        Ok(NewCredential {
            name: self.name,
            description: self.description,
            role: roles.collect::<Result<Vec<_>>>()?.into_iter().max(),
            expires: given(self.expires_at).as_deref().map(expiry).transpose()?,
            secret: self.secret.map_or_else(|| random_secret(48), Ok)?,
        })
    }
}

fn expiry(text: &str) -> Result<Time> {
    let zoned = DateTime::parse_from_rfc3339(text).map(|time| time.to_utc());
    let time = zoned.or_else(|_| text.parse::<NaiveDateTime>().map(|time| time.and_utc()));
    time.map_err(|_| Error::invalid("'expires_at' must be a time, as in 2030-01-31T12:00:00Z."))
}

#[derive(Serialize, ToSchema)]
struct CredentialReply {
    application_credential: CredentialView,
}

#[derive(Serialize, ToSchema)]
struct CredentialListReply {
    application_credentials: Vec<CredentialView>,
    links: IdentityLinks,
}

#[derive(Serialize, ToSchema)]
struct CredentialView {
    id: String,
    name: String,
    description: Option<String>,
    user_id: String,
    project_id: String,
    roles: [Label; 1],
    expires_at: Option<String>,
    unrestricted: bool,
    /// Only in the reply to a create.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    secret: Option<Secret>,
    links: IdentityLinks,
}

fn view(service: &Service, user: &str, (id, credential): (String, ApplicationCredential)) -> CredentialView {
    CredentialView {
        links: links(service, format_args!("users/{user}/application_credentials/{id}")),
        id,
        name: credential.name,
        description: credential.description,
        user_id: user.to_owned(),
        project_id: credential.project.to_string(),
        roles: [label(credential.role)],
        expires_at: credential.expires.map(|time| time.format(TIME).to_string()),
        unrestricted: false,
        secret: None,
    }
}

/// Create an application credential of one's own, for the token's project
#[utoipa::path(post, path = "/v3/users/{id}/application_credentials", tag = "Identity", request_body = CredentialRequest,
    responses((status = 201, body = CredentialReply)))]
async fn create(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Path(user): Path<String>,
    Body(request): Body<CredentialRequest>,
) -> Reply<(StatusCode, Json<CredentialReply>)> {
    let new = request.application_credential.validate()?;
    let made = view(&service, &user, service.create_credential(&asker, &user, &new).await?);
    Ok((
        StatusCode::CREATED,
        Json(CredentialReply { application_credential: CredentialView { secret: Some(new.secret), ..made } }),
    ))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    name: Option<String>,
}

/// List a user's application credentials
#[utoipa::path(get, path = "/v3/users/{id}/application_credentials", tag = "Identity", params(Filter),
    responses((status = 200, body = CredentialListReply)))]
async fn list(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Path(user): Path<String>,
    Params(filter): Params<Filter>,
) -> Reply<Json<CredentialListReply>> {
    let mut all = service.credentials(&asker, &user).await?;
    all.retain(|(_, credential)| filter.name.as_ref().is_none_or(|name| *name == credential.name));
    Ok(Json(CredentialListReply {
        application_credentials: all
            .into_iter()
            .map(|credential| view(&service, &user, credential))
            .collect(),
        links: links(&service, format_args!("users/{user}/application_credentials")),
    }))
}

/// Show an application credential
#[utoipa::path(get, path = "/v3/users/{id}/application_credentials/{credential}", tag = "Identity",
    responses((status = 200, body = CredentialReply)))]
async fn show(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Path((user, id)): Path<(String, String)>,
) -> Reply<Json<CredentialReply>> {
    let found = service.credentials(&asker, &user).await?.into_iter().find(|(own, _)| *own == id);
    let found =
        found.ok_or_else(|| Error::not_found(format!("There is no application credential '{id}'.")))?;
    Ok(Json(CredentialReply { application_credential: view(&service, &user, found) }))
}

/// Delete an application credential, which voids its tokens
#[utoipa::path(delete, path = "/v3/users/{id}/application_credentials/{credential}", tag = "Identity", responses((status = 204)))]
async fn delete(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Path((user, id)): Path<(String, String)>,
) -> Reply<StatusCode> {
    service.delete_credential(&asker, &user, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
