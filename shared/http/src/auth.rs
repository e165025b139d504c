//! Extractors that say who is asking.

use std::net::IpAddr;

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::HeaderMap;
use axum::http::request::Parts;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::Instance;
use wellhouse_model::receipt::ClientToken;
use wellhouse_model::{Error, ErrorKind, RequestId};
use wellhouse_service::{Service, Session, Signature};

use crate::{ErrorReply, Reply};

pub(crate) const TOKEN: &str = "x-auth-token";

/// The client's address as the gateway saw it. No header can change it.
#[derive(Clone, Copy, Debug)]
pub struct SourceAddress(pub Option<IpAddr>);

pub fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default().trim())
}

/// The session of the request's token or, if it has none, of its signature.
pub struct SignedIn(pub Session);

impl FromRequestParts<Service> for SignedIn {
    type Rejection = ErrorReply;

    async fn from_request_parts(parts: &mut Parts, service: &Service) -> Reply<Self> {
        let signature = parts.extensions.get::<Option<Reply<Signature>>>().cloned().flatten();
        Ok(Self(match (header_text(&parts.headers, TOKEN), signature) {
            (Some(token), _) => service.session(token).await?,
            (None, Some(signature)) => service.signed_session(&signature?).await?,
            (None, None) => {
                return Err(Error::new(
                    ErrorKind::Unauthenticated,
                    "The request needs an X-Auth-Token header, or a signature.",
                )
                .into());
            }
        }))
    }
}

/// A caller who may act on the path's `{project}`, or on the token's own if the path names none, and
/// who is within the project's rate of changes.
pub struct Authenticated(pub Caller);

impl FromRequestParts<Service> for Authenticated {
    type Rejection = ErrorReply;

    async fn from_request_parts(parts: &mut Parts, service: &Service) -> Reply<Self> {
        let SignedIn(session) = SignedIn::from_request_parts(parts, service).await?;
        admit(&session, parts, service).await.map(Self)
    }
}

/// An [`Authenticated`] request whose path has an `{instance}`.
pub struct AboutInstance {
    pub caller: Caller,
    /// As the path has it.
    pub reference: String,
    /// Set if it could be read together with the token. If not, it may still exist.
    pub found: Option<Instance>,
}

impl FromRequestParts<Service> for AboutInstance {
    type Rejection = ErrorReply;

    async fn from_request_parts(parts: &mut Parts, service: &Service) -> Reply<Self> {
        let reference = parameter(parts, "instance").await.unwrap_or_default();
        let project = parameter(parts, "project").await.and_then(|project| project.parse().ok());
        let (session, found) = match (header_text(&parts.headers, TOKEN), project, reference.parse()) {
            (Some(token), Some(project), Ok(id)) => service.session_and_instance(token, project, id).await?,
            _ => (SignedIn::from_request_parts(parts, service).await?.0, None),
        };
        Ok(Self { caller: admit(&session, parts, service).await?, reference, found })
    }
}

async fn admit(session: &Session, parts: &mut Parts, service: &Service) -> Reply<Caller> {
    let mut caller = session.caller(parts.extensions.get().copied().unwrap_or_else(RequestId::random))?;
    if let Some(project) = parameter(parts, "project").await {
        caller = caller.on_project(&project)?;
    }
    if !parts.method.is_safe() {
        service.admit_change(session.membership.project.id).await?;
    }
    Ok(caller)
}

async fn parameter(parts: &mut Parts, wanted: &str) -> Option<String> {
    let parameters = RawPathParams::from_request_parts(parts, &()).await.ok()?;
    parameters.iter().find(|(name, _)| *name == wanted).map(|(_, value)| value.to_owned())
}

/// The `X-Client-Token` of a create, if it has one.
pub struct Idempotency(pub Option<ClientToken>);

impl<S: Sync> FromRequestParts<S> for Idempotency {
    type Rejection = ErrorReply;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Reply<Self> {
        let token = parts.headers.get("x-client-token").map(|token| ClientToken::new(token.as_bytes()));
        Ok(Self(token.transpose()?))
    }
}
