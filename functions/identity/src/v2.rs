//! Tokens in Keystone v2.0, in JSON and XML.

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use chrono::SecondsFormat;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wellhouse_http::{Body, Reply, SignedIn, SourceAddress};
use wellhouse_model::{Error, ErrorKind, Result, Secret};
use wellhouse_service::{Credential, Reference, Service, Session, TokenScope};

use crate::catalog;
use crate::domain::reference;
use crate::v3::PresentedToken;

pub(crate) fn routes() -> OpenApiRouter<Service> {
    OpenApiRouter::default().routes(routes!(log_in)).routes(routes!(validate, revoke))
}

#[derive(Deserialize, ToSchema)]
struct V2Login {
    auth: V2Auth,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct V2Auth {
    password_credentials: Option<PasswordCredentials>,
    #[serde(alias = "RAX-KSKEY:apiKeyCredentials")]
    api_key_credentials: Option<ApiKeyCredentials>,
    token: Option<PresentedToken>,
    tenant_id: Option<String>,
    tenant_name: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct PasswordCredentials {
    username: Option<String>,
    user_id: Option<String>,
    #[schema(value_type = String)]
    password: Secret,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ApiKeyCredentials {
    username: String,
    /// The secret half of one of the user's access keys.
    #[schema(value_type = String)]
    api_key: Secret,
}

impl V2Auth {
    fn credential(self) -> Result<Credential> {
        match (self.password_credentials, self.api_key_credentials, self.token) {
            (Some(given), None, None) => {
                let missing = || Error::invalid("The field 'auth.passwordCredentials.username' is required.");
                let user = reference(given.user_id, given.username).ok_or_else(missing)?;
                Ok(Credential::Password { user, password: given.password })
            }
            (None, Some(given), None) => {
                Ok(Credential::ApiKey { user: Reference::Name(given.username), key: given.api_key })
            }
            (None, None, Some(token)) => Ok(Credential::Token(token.id)),
            _ => Err(Error::invalid(
                "'auth' needs one of 'passwordCredentials', 'apiKeyCredentials' and 'token'.",
            )),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct AccessReply {
    access: V2Access,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct V2Access {
    token: V2Token,
    user: V2User,
    service_catalog: Vec<V2Service>,
}

#[derive(Serialize, ToSchema)]
struct V2Token {
    #[schema(value_type = String)]
    id: Secret,
    issued_at: String,
    expires: String,
    tenant: Tenant,
}

#[derive(Serialize, ToSchema)]
struct Tenant {
    id: String,
    name: String,
    enabled: bool,
}

#[derive(Serialize, ToSchema)]
struct V2User {
    id: String,
    name: String,
    username: String,
    roles: Vec<V2Role>,
}

#[derive(Serialize, ToSchema)]
struct V2Role {
    id: &'static str,
    name: &'static str,
}

#[derive(Serialize, ToSchema)]
struct V2Service {
    #[serde(rename = "type")]
    kind: &'static str,
    name: &'static str,
    endpoints: [V2Endpoint; 1],
}

#[derive(Serialize, ToSchema)]
struct V2Endpoint {
    region: String,
    #[serde(rename = "publicURL")]
    public_url: String,
    #[serde(rename = "internalURL")]
    internal_url: String,
    #[serde(rename = "adminURL")]
    admin_url: String,
}

fn reply(service: &Service, id: Secret, session: Session) -> Json<AccessReply> {
    let Session { user, membership, token, .. } = session;
    let services = catalog::entries(service, token.project).into_iter().map(|entry| {
        let (region, url) = (service.region.clone(), entry.url);
        let endpoint =
            V2Endpoint { region, public_url: url.clone(), internal_url: url.clone(), admin_url: url };
        V2Service { kind: entry.kind, name: entry.name, endpoints: [endpoint] }
    });
    let roles = membership.role.names().iter().map(|name| V2Role { id: name, name }).collect();
    let access = V2Access {
        service_catalog: services.collect(),
        token: V2Token {
            id,
            issued_at: token.issued.to_rfc3339_opts(SecondsFormat::Secs, true),
            expires: token.expires.to_rfc3339_opts(SecondsFormat::Secs, true),
            tenant: Tenant { id: token.project.to_string(), name: membership.project.name, enabled: true },
        },
        user: V2User { id: user.id.to_string(), name: user.name.clone(), username: user.name, roles },
    };
    Json(AccessReply { access })
}

/// Log in with a password, an API key or another token
#[utoipa::path(post, path = "/v2.0/tokens", tag = "Identity", security(()), request_body = V2Login,
    responses((status = 200, body = AccessReply)))]
async fn log_in(
    State(service): State<Service>,
    Extension(SourceAddress(source)): Extension<SourceAddress>,
    Body(V2Login { mut auth }): Body<V2Login>,
) -> Reply<Json<AccessReply>> {
    let project = reference(auth.tenant_id.take(), auth.tenant_name.take());
    let (token, session) = service.log_in(auth.credential()?, TokenScope::Project(project), source).await?;
    Ok(reply(&service, token, session))
}

/// Validate a token
#[utoipa::path(get, path = "/v2.0/tokens/{token}", tag = "Identity", responses((status = 200, body = AccessReply)))]
async fn validate(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Path(token): Path<Secret>,
) -> Reply<Json<AccessReply>> {
    let session = service.inspect_token(&asker, token.expose()).await?;
    if session.token.is_for_domain {
        return Err(Error::new(
            ErrorKind::Unauthenticated,
            "A token for a domain can be validated only in v3.",
        )
        .into());
    }
    Ok(reply(&service, token, session))
}

/// Revoke a token
#[utoipa::path(delete, path = "/v2.0/tokens/{token}", tag = "Identity", responses((status = 204)))]
async fn revoke(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    Path(token): Path<Secret>,
) -> Reply<StatusCode> {
    service.revoke_token(&asker, token.expose()).await?;
    Ok(StatusCode::NO_CONTENT)
}
