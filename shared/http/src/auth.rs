//! Extractors that say who is asking.

use std::net::IpAddr;

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::HeaderMap;
use axum::http::request::Parts;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use wellhouse_model::identity::{Caller, Role};
use wellhouse_model::instance::Instance;
use wellhouse_model::receipt::ClientToken;
use wellhouse_model::{Error, ErrorKind, RequestId, Secret};
use wellhouse_service::{Service, Session, Signature, journal};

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
        Ok(Self(identify(match (header_text(&parts.headers, TOKEN), signature) {
            (Some(token), _) => service.session(token).await?,
            (None, Some(signature)) => service.signed_session(&signature?).await?,
            (None, None) => {
                return Err(Error::new(
                    ErrorKind::Unauthenticated,
                    "The request needs an X-Auth-Token header, or a signature.",
                )
                .into());
            }
        })))
    }
}

/// Tells the request's journal who is asking.
fn identify(session: Session) -> Session {
    journal::amend(|draft| (draft.actor, draft.project) = (session.actor(), session.membership.project.id));
    session
}

/// As [`Authenticated`], but it may also give an application credential's id and secret as its user name and password.
/// That is all that Prometheus can do.
pub struct Scraper {
    pub caller: Caller,
    /// Its user's, which an application credential need not have.
    pub users_role: Role,
}

impl FromRequestParts<Service> for Scraper {
    type Rejection = ErrorReply;

    async fn from_request_parts(parts: &mut Parts, service: &Service) -> Reply<Self> {
        let basic = header_text(&parts.headers, "authorization").and_then(|value| {
            let (_, encoded) =
                value.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))?;
            String::from_utf8(BASE64_STANDARD.decode(encoded).ok()?).ok()
        });
        let source = parts.extensions.get().and_then(|SourceAddress(address)| *address);
        let session = match basic.as_ref().and_then(|text| text.split_once(':')) {
            Some((id, secret)) => identify(service.passing_session(id, Secret::new(secret), source).await?),
            None => SignedIn::from_request_parts(parts, service).await?.0,
        };
        Ok(Self { caller: admit(&session, parts, service).await?, users_role: session.users_role() })
    }
}

/// A caller who may act on the path's `{project}`, or on the token's own if the path names none, and
/// who has the role and is within the project's rate for a change.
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
            (Some(token), Some(project), Ok(id)) => {
                let (session, found) = service.session_and_instance(token, project, id).await?;
                (identify(session), found)
            }
            _ => (SignedIn::from_request_parts(parts, service).await?.0, None),
        };
        Ok(Self { caller: admit(&session, parts, service).await?, reference, found })
    }
}

async fn admit(session: &Session, parts: &mut Parts, service: &Service) -> Reply<Caller> {
    let mut caller = session.caller(parts.extensions.get().copied().unwrap_or_else(RequestId::random))?;
    if let Some(project) = parameter(parts, "project").await {
        caller = caller.on_project(&project)?;
        journal::amend(|draft| draft.project = caller.project);
    }
    if !parts.method.is_safe() {
        caller.role.require(Role::Member)?;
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
