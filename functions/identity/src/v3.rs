//! Tokens in Keystone v3. There is one domain, and a token is scoped to that or to a project.

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use chrono::SecondsFormat;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wellhouse_http::{Body, Reply, SignedIn, SourceAddress, header_text};
use wellhouse_model::identity::{LoginMethod, Role, Token};
use wellhouse_model::{Error, ErrorKind, Result, Secret};
use wellhouse_service::{Credential, Service, Session, TokenScope};

use crate::catalog;
use crate::domain::{DOMAIN, DomainReference, Label, check_domain, reference};

const SUBJECT_HEADER: &str = "x-subject-token";

pub(crate) fn routes() -> OpenApiRouter<Service> {
    OpenApiRouter::default().routes(routes!(log_in, validate, revoke)).routes(routes!(show_catalog))
}

#[derive(Deserialize, ToSchema)]
struct V3Login {
    auth: V3Auth,
}

#[derive(Deserialize, ToSchema)]
struct V3Auth {
    identity: Identity,
    scope: Option<Scope>,
}

#[derive(Deserialize, ToSchema)]
struct Identity {
    #[serde(default)]
    methods: Vec<String>,
    password: Option<PasswordMethod>,
    token: Option<PresentedToken>,
    application_credential: Option<PresentedCredential>,
}

#[derive(Deserialize, ToSchema)]
struct PresentedCredential {
    id: Option<String>,
    /// It needs `user`.
    name: Option<String>,
    user: Option<ProjectReference>,
    #[schema(value_type = String)]
    secret: Secret,
}

#[derive(Deserialize, ToSchema)]
struct PasswordMethod {
    user: PasswordUser,
}

#[derive(Deserialize, ToSchema)]
struct PasswordUser {
    id: Option<String>,
    name: Option<String>,
    domain: Option<DomainReference>,
    #[schema(value_type = String)]
    password: Secret,
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct PresentedToken {
    #[schema(value_type = String)]
    pub(crate) id: Secret,
}

#[derive(Deserialize, ToSchema)]
struct Scope {
    project: Option<ProjectReference>,
    /// Such a token opens no project.
    domain: Option<DomainReference>,
}

#[derive(Deserialize, ToSchema)]
struct ProjectReference {
    id: Option<String>,
    name: Option<String>,
    domain: Option<DomainReference>,
}

impl Identity {
    fn credential(self) -> Result<Credential> {
        if let Some(other) = self
            .methods
            .iter()
            .find(|method| !matches!(method.as_str(), "password" | "token" | "application_credential"))
        {
            let message = format!(
                "The method '{other}' is not supported. Use 'password', 'token' or 'application_credential'."
            );
            return Err(Error::new(ErrorKind::Unauthenticated, message));
        }
        if let Some(PresentedCredential { id, name, user, secret }) = self.application_credential {
            let missing =
                || Error::invalid("'auth.identity.application_credential' needs an 'id' or a 'name'.");
            let user = user.and_then(|user| reference(user.id, user.name));
            return Ok(Credential::Application {
                credential: reference(id, name).ok_or_else(missing)?,
                user,
                secret,
            });
        }
        match (self.password, self.token) {
            (Some(PasswordMethod { user }), _) => {
                check_domain(user.domain)?;
                let missing = || Error::invalid("'auth.identity.password.user' needs an 'id' or a 'name'.");
                let who = reference(user.id, user.name).ok_or_else(missing)?;
                Ok(Credential::Password { user: who, password: user.password })
            }
            (None, Some(token)) => Ok(Credential::Token(token.id)),
            (None, None) => Err(Error::invalid(
                "'auth.identity' needs a 'password', a 'token' or an 'application_credential'.",
            )),
        }
    }
}

impl Scope {
    fn validate(self) -> Result<TokenScope> {
        let missing =
            || Error::invalid("'auth.scope' needs a 'project' or a 'domain', with an 'id' or a 'name'.");
        match (self.project, self.domain) {
            (Some(project), _) => {
                check_domain(project.domain)?;
                Ok(TokenScope::Project(Some(reference(project.id, project.name).ok_or_else(missing)?)))
            }
            (None, Some(domain)) if domain.id.is_some() || domain.name.is_some() => {
                check_domain(Some(domain)).map(|()| TokenScope::Domain)
            }
            (None, _) => Err(missing()),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct TokenReply {
    token: V3Token,
}

#[derive(Serialize, ToSchema)]
struct V3Token {
    methods: [&'static str; 1],
    issued_at: String,
    expires_at: String,
    user: InDomain,
    #[serde(skip_serializing_if = "Option::is_none")]
    project: Option<InDomain>,
    #[serde(skip_serializing_if = "Option::is_none")]
    domain: Option<Label>,
    is_domain: bool,
    /// The token is an operator's, and acts on every project.
    is_admin_project: bool,
    roles: Vec<Label>,
    catalog: Vec<V3Service>,
}

#[derive(Serialize, ToSchema)]
struct InDomain {
    id: String,
    name: String,
    domain: Label,
}

#[derive(Serialize, ToSchema)]
struct CatalogReply {
    catalog: Vec<V3Service>,
}

#[derive(Serialize, ToSchema)]
struct V3Service {
    id: &'static str,
    #[serde(rename = "type")]
    kind: &'static str,
    name: &'static str,
    endpoints: [V3Endpoint; 3],
}

#[derive(Serialize, ToSchema)]
struct V3Endpoint {
    id: String,
    interface: &'static str,
    region: String,
    region_id: String,
    url: String,
}

fn services(service: &Service, token: &Token) -> Vec<V3Service> {
    let describe = |entry: catalog::Entry| {
        let endpoints = ["public", "internal", "admin"].map(|interface| V3Endpoint {
            id: format!("{}-{interface}", entry.kind),
            interface,
            region: service.region.clone(),
            region_id: service.region.clone(),
            url: entry.url.clone(),
        });
        V3Service { id: entry.kind, kind: entry.kind, name: entry.name, endpoints }
    };
    let entries = catalog::entries(service, token.project).into_iter();
    entries.filter(|entry| !token.is_for_domain || entry.kind == "identity").map(describe).collect()
}

fn reply(service: &Service, secret: &str, session: Session) -> impl IntoResponse + use<> {
    let Session { user, membership, token, .. } = session;
    let token = V3Token {
        methods: [match token.method {
            LoginMethod::Token => "token",
            LoginMethod::ApplicationCredential => "application_credential",
            LoginMethod::Password | LoginMethod::ApiKey => "password",
        }],
        issued_at: token.issued.to_rfc3339_opts(SecondsFormat::Micros, true),
        expires_at: token.expires.to_rfc3339_opts(SecondsFormat::Micros, true),
        user: InDomain { id: user.id.to_string(), name: user.name, domain: DOMAIN },
        project: (!token.is_for_domain).then(|| InDomain {
            id: token.project.to_string(),
            name: membership.project.name,
            domain: DOMAIN,
        }),
        domain: token.is_for_domain.then_some(DOMAIN),
        is_domain: false,
        is_admin_project: membership.role == Role::Operator,
        roles: membership.role.names().iter().map(|name| Label { id: name, name }).collect(),
        catalog: services(service, &token),
    };
    ([(SUBJECT_HEADER, secret.to_owned())], Json(TokenReply { token }))
}

fn subject(headers: &HeaderMap) -> Result<&str> {
    header_text(headers, SUBJECT_HEADER)
        .ok_or_else(|| Error::invalid("The request needs an X-Subject-Token header."))
}

/// Log in with a password, an application credential or another token
///
/// The new token is in the reply's `X-Subject-Token` header.
#[utoipa::path(post, path = "/v3/auth/tokens", tag = "Identity", security(()), request_body = V3Login,
    responses((status = 201, body = TokenReply)))]
async fn log_in(
    State(service): State<Service>,
    Extension(SourceAddress(source)): Extension<SourceAddress>,
    Body(V3Login { auth }): Body<V3Login>,
) -> Reply<impl IntoResponse> {
    let scope = auth.scope.map_or(Ok(TokenScope::Project(None)), Scope::validate)?;
    let (token, session) = service.log_in(auth.identity.credential()?, scope, source).await?;
    Ok((StatusCode::CREATED, reply(&service, token.expose(), session)))
}

/// Validate a token
#[utoipa::path(get, path = "/v3/auth/tokens", tag = "Identity", params(("X-Subject-Token" = String, Header)),
    responses((status = 200, body = TokenReply)))]
async fn validate(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    headers: HeaderMap,
) -> Reply<impl IntoResponse> {
    let token = subject(&headers)?;
    Ok(reply(&service, token, service.inspect_token(&asker, token).await?))
}

/// Revoke a token
#[utoipa::path(delete, path = "/v3/auth/tokens", tag = "Identity", params(("X-Subject-Token" = String, Header)),
    responses((status = 204)))]
async fn revoke(
    State(service): State<Service>,
    SignedIn(asker): SignedIn,
    headers: HeaderMap,
) -> Reply<StatusCode> {
    service.revoke_token(&asker, subject(&headers)?).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Show the catalog
#[utoipa::path(get, path = "/v3/auth/catalog", tag = "Identity", responses((status = 200, body = CatalogReply)))]
async fn show_catalog(State(service): State<Service>, SignedIn(session): SignedIn) -> Json<CatalogReply> {
    Json(CatalogReply { catalog: services(&service, &session.token) })
}
