//! The path of a request through an API function, around its handler.

use std::convert::Infallible;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::{MatchedPath, Request};
use axum::http::header::{
    ALLOW, CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE, RETRY_AFTER, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::middleware::{Next, from_fn, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use futures::FutureExt;
use serde_json::Value;
use tower::ServiceExt;
use tracing::Instrument;
use tracing::field::Empty;
use wellhouse_model::{Context, Error, ErrorKind, RequestId, Result};
use wellhouse_service::Service;
use wellhouse_service::metrics::{self, Metric};

use crate::format::Format;
use crate::input::AcceptsXml;
use crate::sent::{self, Sent};
use crate::xml::XmlStyle;
use crate::{http_api, recording};

/// Lambda's limit on a reply.
const LARGEST_REPLY: usize = 6 << 20;
const JSON: &str = "application/json";

pub type Reply<T> = Result<T, ErrorReply>;

/// An error on its way from a handler to the edge, where the API's dialect gives it a body.
#[derive(Clone, Debug)]
pub struct ErrorReply(Arc<Error>);

impl ErrorReply {
    pub(crate) fn error(&self) -> &Error {
        &self.0
    }
}

impl From<Error> for ErrorReply {
    fn from(error: Error) -> Self {
        Self(Arc::new(error))
    }
}

impl IntoResponse for ErrorReply {
    fn into_response(self) -> Response {
        (StatusCode::INTERNAL_SERVER_ERROR, axum::Extension(self)).into_response()
    }
}

/// The status that HTTP itself gives to a kind of error. A dialect may choose others.
pub fn usual_status(kind: ErrorKind) -> StatusCode {
    match kind {
        ErrorKind::Invalid => StatusCode::BAD_REQUEST,
        ErrorKind::Unauthenticated => StatusCode::UNAUTHORIZED,
        ErrorKind::Forbidden => StatusCode::FORBIDDEN,
        ErrorKind::NotFound => StatusCode::NOT_FOUND,
        ErrorKind::AlreadyExists | ErrorKind::WrongState => StatusCode::CONFLICT,
        ErrorKind::OverLimit => StatusCode::PAYLOAD_TOO_LARGE,
        ErrorKind::RateLimited => StatusCode::TOO_MANY_REQUESTS,
        ErrorKind::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
        ErrorKind::WrongMediaType => StatusCode::UNSUPPORTED_MEDIA_TYPE,
        ErrorKind::NotImplemented => StatusCode::NOT_IMPLEMENTED,
        ErrorKind::Contended | ErrorKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        ErrorKind::Internal => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

/// The `.json` or `.xml` that was taken off the end of the path.
#[derive(Clone, Copy, Debug)]
pub struct PathSuffix(pub &'static str);

/// What sets one API's manners apart from another's.
#[derive(Clone, Copy)]
pub struct Dialect {
    pub fault: fn(&Error) -> (StatusCode, Value),
    /// How to write XML at a path, if XML is spoken there.
    pub xml: fn(&[String]) -> Option<&'static XmlStyle>,
    /// Whether a path ends with a name of the user's, of which `.json` could be a part.
    pub ends_with_name: fn(&[String]) -> bool,
}

#[derive(Clone)]
pub struct Api {
    router: Router,
    dialect: Dialect,
}

struct Answer {
    status: StatusCode,
    headers: HeaderMap,
    body: Vec<u8>,
}

impl Api {
    pub fn new(router: Router, dialect: Dialect) -> Self {
        let router = router.layer(from_fn(http_api::refuse_names)).layer(from_fn(log_route));
        Self { router, dialect }
    }

    /// For an API whose callers log in. Its requests are counted under `name`, and its changes become events.
    pub fn recorded(name: &'static str, router: Router<Service>, service: Service, dialect: Dialect) -> Self {
        let recording = from_fn_with_state((service.clone(), name), recording::record);
        Self::new(router.with_state(service).layer(recording), dialect)
    }

    /// Runs as a Lambda function until the runtime ends it.
    pub async fn serve(self) -> Result<(), lambda_http::Error> {
        lambda_http::run(lambda_http::service_fn(|request| self.handle(request).map(Ok::<_, Infallible>)))
            .await
    }

    pub async fn handle(&self, request: lambda_http::Request) -> Response {
        let (id, started) = (RequestId::random(), Instant::now());
        let (method, gateway_id) = (request.method(), sent::gateway_id(&request));
        let span = tracing::error_span!("request", request_id = %id, gateway_id, %method, route = Empty, user = Empty, project = Empty, resource = Empty);
        let Answer { status, mut headers, body } = self.answer(request, id).instrument(span.clone()).await;
        span.in_scope(|| {
            tracing::info!(status = status.as_u16(), ms = started.elapsed().as_millis(), "answered")
        });

        headers.remove(CONTENT_LENGTH);
        headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
        headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        for (name, value) in
            [("x-request-id", id.to_string()), ("x-openstack-request-id", format!("req-{id}"))]
        {
            headers
                .extend(value.parse().ok().map(|value| (axum::http::HeaderName::from_static(name), value)));
        }
        (status, headers, axum::body::Body::from(body)).into_response()
    }

    async fn answer(&self, request: lambda_http::Request, id: RequestId) -> Answer {
        let sent = match Sent::read(request) {
            Ok(sent) => sent,
            Err(error) => return self.refuse(&error, None),
        };
        let mut segments = sent.segments.clone();
        let ending = self.take_ending(&mut segments);
        let style = (self.dialect.xml)(&segments);
        let xml = style.filter(|_| ending.unwrap_or_else(|| Format::for_reply(&sent.headers)) == Format::Xml);
        let route = async {
            let mut request = sent.into_request(&segments)?;
            request.extensions_mut().insert(id);
            request.extensions_mut().insert(AcceptsXml(style.is_some()));
            if let Some(format) = ending {
                request.extensions_mut().insert(PathSuffix(format.ending()));
            }
            let handled = AssertUnwindSafe(self.router.clone().oneshot(request)).catch_unwind().await;
            let Ok(response) = handled.map_err(|_| Error::internal("The request could not be handled."))?;
            self.render(response, xml).await
        };
        route.await.unwrap_or_else(|error| self.refuse(&error, xml))
    }

    fn take_ending(&self, segments: &mut [String]) -> Option<Format> {
        if (self.dialect.ends_with_name)(segments) {
            return None;
        }
        let last = segments.last_mut()?;
        let format = Format::ALL.into_iter().find(|format| last.ends_with(format.ending()))?;
        last.truncate(last.len() - format.ending().len());
        Some(format)
    }

    async fn render(&self, response: Response, xml: Option<&XmlStyle>) -> Result<Answer> {
        let (parts, body) = response.into_parts();
        if let Some(ErrorReply(error)) = parts.extensions.get() {
            return Ok(self.refuse(error, xml));
        }
        let body = axum::body::to_bytes(body, LARGEST_REPLY).await.or_internal("fit the reply in 6 MB")?;
        // No handler sets an error status, so this is the router speaking.
        if parts.status.is_client_error() || parts.status.is_server_error() {
            let mut answer = self.refuse(&routing_error(parts.status, &body), xml);
            answer.headers.extend(parts.headers.get(ALLOW).map(|methods| (ALLOW, methods.clone())));
            return Ok(answer);
        }
        let mut answer = Answer { status: parts.status, headers: parts.headers, body: body.into() };
        let is_json = answer.headers.get(CONTENT_TYPE).is_some_and(|media_type| media_type == JSON);
        if xml.is_some() && is_json && !answer.body.is_empty() {
            answer.write(&serde_json::from_slice(&answer.body).or_internal("map the reply to XML")?, xml);
        }
        Ok(answer)
    }

    fn refuse(&self, error: &Error, xml: Option<&XmlStyle>) -> Answer {
        match error.kind {
            ErrorKind::Internal => {
                tracing::error!(error = error.chain(), "request failed");
                metrics::record(&[(Metric::InternalErrors, 1.0)]);
            }
            _ if error.is_transient() && std::error::Error::source(error).is_some() => {
                tracing::warn!(error = error.chain(), "request failed");
            }
            _ => {}
        }
        let (status, fault) = (self.dialect.fault)(&error.abridged());
        let mut answer = Answer { status, headers: HeaderMap::new(), body: Vec::new() };
        if let Some(wait) = error.retry_after.or(error.is_transient().then_some(Duration::from_secs(2))) {
            answer.headers.insert(RETRY_AFTER, (wait.as_secs() + u64::from(wait.subsec_nanos() > 0)).into());
        }
        answer.write(&fault, xml);
        answer
    }
}

impl Answer {
    fn write(&mut self, document: &Value, xml: Option<&XmlStyle>) {
        let (media_type, text) = match xml {
            Some(style) => ("application/xml", style.write(document)),
            None => (JSON, document.to_string()),
        };
        self.headers.insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
        self.body = text.into_bytes();
    }
}

fn routing_error(status: StatusCode, explanation: &[u8]) -> Error {
    let explanation = String::from_utf8_lossy(explanation).into_owned();
    match status {
        StatusCode::NOT_FOUND => Error::not_found("The resource could not be found."),
        StatusCode::METHOD_NOT_ALLOWED => {
            Error::new(ErrorKind::WrongMethod, "The request method is not allowed for this resource.")
        }
        StatusCode::BAD_REQUEST => Error::invalid(explanation),
        _ => Error::internal("The request could not be routed.").because(explanation),
    }
}

/// The route is logged and not the path, which can hold a token.
async fn log_route(request: Request, next: Next) -> Response {
    if let Some(route) = request.extensions().get::<MatchedPath>() {
        tracing::Span::current().record("route", route.as_str());
    }
    next.run(request).await
}
