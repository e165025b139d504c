//! Guards against API Gateway's HTTP APIs, which decode a path twice and cut it at `%3F`.
//!
//! A function that gets `databases/a` from one cannot tell whether the client named `a`, `a?b` or `%61`. So through an
//! HTTP API a path can hold ids and the service's own words, but no name that a user chose.

use axum::extract::{FromRequestParts, RawPathParams, Request};
use axum::middleware::Next;
use axum::response::Response;
use wellhouse_model::{Error, InstanceId};

use crate::Reply;

/// The path parameters whose values never come from a user.
const NEVER_NAMES: [&str; 16] = [
    "project",
    "tenant",
    "token",
    "flavor",
    "datastore",
    "engine",
    "version",
    "parameter",
    "view",
    "file",
    "rest",
    "part",
    "domain",
    "role",
    "session",
    "credential",
];
/// Those that take an id, and may also take a name. Any other is taken to be a name.
const IDS: [&str; 7] = ["instance", "backup", "group", "template", "job", "webhook", "id"];

/// Marks a request whose path may not be the one that was sent.
#[derive(Clone, Copy)]
pub(crate) struct ThroughHttpApi {
    /// A name that begins with `?`, or begins or ends with `/`, leaves one.
    pub(crate) has_empty_segment: bool,
}

impl ThroughHttpApi {
    pub(crate) fn new(path: &str) -> Self {
        Self { has_empty_segment: path.ends_with('/') || path.contains("//") }
    }

    fn may_have_changed(self, parameter: &str, value: &str) -> bool {
        let is_sure_id =
            IDS.contains(&parameter) && value.parse::<InstanceId>().is_ok() && !self.has_empty_segment;
        !is_sure_id && !NEVER_NAMES.contains(&parameter)
    }
}

pub(crate) async fn refuse_names(request: Request, next: Next) -> Reply<Response> {
    let (mut parts, body) = request.into_parts();
    if let Some(gateway) = parts.extensions.get::<ThroughHttpApi>().copied()
        && let Ok(parameters) = RawPathParams::from_request_parts(&mut parts, &()).await
        && parameters.iter().any(|(parameter, value)| gateway.may_have_changed(parameter, value))
    {
        let advice = "The gateway at this URL can change a name in a path, so the request might reach another object \
            than you meant. Send it to the URL in your token's catalog.";
        return Err(Error::invalid(advice).into());
    }
    Ok(next.run(Request::from_parts(parts, body)).await)
}
