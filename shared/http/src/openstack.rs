//! What the OpenStack APIs have in common.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use axum::routing::any;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use wellhouse_model::quota::Limits;
use wellhouse_model::{Error, ErrorKind, Topic};
use wellhouse_service::Service;

use crate::{Authenticated, ErrorReply, Scalar};

#[derive(Clone, Serialize, ToSchema)]
pub struct Link {
    pub rel: &'static str,
    pub href: String,
}

/// An error's body. It has one field, named for the kind of fault, such as `itemNotFound`.
#[derive(Serialize, ToSchema)]
pub struct OpenStackFault(BTreeMap<String, FaultDetail>);

#[derive(Serialize, ToSchema)]
struct FaultDetail {
    code: u16,
    message: String,
}

pub fn fault(error: &Error) -> (StatusCode, serde_json::Value) {
    let (status, name) = match error.kind {
        ErrorKind::AlreadyExists if error.topic == Some(Topic::InstanceName) => {
            (StatusCode::CONFLICT, "conflict")
        }
        ErrorKind::Invalid | ErrorKind::AlreadyExists => (StatusCode::BAD_REQUEST, "badRequest"),
        ErrorKind::Unauthenticated => (StatusCode::UNAUTHORIZED, "unauthorized"),
        ErrorKind::Forbidden => (StatusCode::FORBIDDEN, "forbidden"),
        ErrorKind::NotFound => (StatusCode::NOT_FOUND, "itemNotFound"),
        ErrorKind::WrongMethod => (StatusCode::METHOD_NOT_ALLOWED, "badMethod"),
        ErrorKind::OverLimit | ErrorKind::RateLimited => (StatusCode::PAYLOAD_TOO_LARGE, "overLimit"),
        ErrorKind::WrongMediaType => (StatusCode::UNSUPPORTED_MEDIA_TYPE, "badMediaType"),
        ErrorKind::WrongState => (StatusCode::UNPROCESSABLE_ENTITY, "unprocessableEntity"),
        ErrorKind::Internal => (StatusCode::INTERNAL_SERVER_ERROR, "instanceFault"),
        ErrorKind::NotImplemented => (StatusCode::NOT_IMPLEMENTED, "notImplemented"),
        ErrorKind::Contended | ErrorKind::Unavailable => {
            (StatusCode::SERVICE_UNAVAILABLE, "serviceUnavailable")
        }
    };
    let detail = FaultDetail { code: status.as_u16(), message: error.message.clone() };
    (status, serde_json::json!(OpenStackFault([(name.to_owned(), detail)].into())))
}

pub fn not_implemented(what: &str) -> Error {
    Error::new(ErrorKind::NotImplemented, format!("Wellhouse does not implement {what}."))
}

/// Has all that lies under each path answer 501, so that a client does not take it for a missing resource.
#[expect(clippy::disallowed_methods, reason = "what is missing is not described")]
pub fn missing_routes(parts: &[(&str, &'static str)]) -> OpenApiRouter<Service> {
    parts.iter().fold(OpenApiRouter::new(), |routes, &(path, what)| {
        let refuse = move |_: Authenticated| async move { ErrorReply::from(not_implemented(what)) };
        routes.route(path, any(refuse)).route(&format!("{path}/{{*rest}}"), any(refuse))
    })
}

/// A size in GB, with the specifications' own words for a bad one.
pub fn volume_size(field: &str, Scalar(size): &Scalar, largest: u64) -> Result<u64, Error> {
    let rule = match size.parse::<f64>() {
        Ok(size) if size.fract() == 0.0 && (1.0..=largest as f64).contains(&size) => return Ok(size as u64),
        Ok(size) if size.fract() == 0.0 && size > 0.0 => format!("can be {largest} GB at most"),
        _ => "needs to be a positive integer value".to_owned(),
    };
    Err(Error::invalid(format!("Volume '{field}' {rule}, {size} cannot be accepted.")))
}

/// A quota's limit, where -1 is none.
pub fn shown_limit(limit: u64) -> i64 {
    limit.try_into().unwrap_or(-1)
}

pub fn given_limit(resource: &str, limit: i64) -> Result<u64, Error> {
    match u64::try_from(limit) {
        Ok(limit) => Ok(limit),
        Err(_) if limit == -1 => Ok(Limits::UNLIMITED),
        Err(_) => Err(Error::invalid(format!("The quota on '{resource}' must be -1 or more."))),
    }
}
