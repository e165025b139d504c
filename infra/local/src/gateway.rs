//! Stands in for API Gateway: turns each request into an event for the function that owns its path.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use aws_lambda_events::encodings::Body as EventBody;
use axum::extract::{ConnectInfo, Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::serve::ListenerExt;
use axum::{Json, Router};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use tokio::net::TcpListener;
use tokio::time::timeout;
use wellhouse_http::{Event, EventResponse};
use wellhouse_model::{Error, ErrorKind};

use crate::Functions;
use crate::routes::{self, Function};

/// These two are API Gateway's own limits, in front of Lambda.
const LARGEST_BODY: usize = 6 << 20;
const LONGEST_REQUEST: Duration = Duration::from_secs(30);

pub struct Gateway {
    functions: Functions,
    routes: Vec<(String, Function)>,
    open: AtomicBool,
}

impl Gateway {
    pub fn new(functions: Functions) -> Arc<Self> {
        Arc::new(Self { functions, routes: routes::gateway_routes(), open: AtomicBool::new(false) })
    }

    /// Until this is called only hosts are served, because the table still shows the last run's hosts
    /// as reporting.
    pub fn open(&self) {
        self.open.store(true, Ordering::Release);
    }

    pub async fn serve(self: Arc<Self>, listener: TcpListener) -> anyhow::Result<()> {
        let router = Router::new().fallback(handle).with_state(self);
        let listener = listener.tap_io(crate::services::send_at_once);
        Ok(axum::serve(listener, router.into_make_service_with_connect_info::<SocketAddr>()).await?)
    }
}

async fn handle(
    State(gateway): State<Arc<Gateway>>,
    ConnectInfo(client): ConnectInfo<SocketAddr>,
    request: Request,
) -> Response {
    let (parts, body) = request.into_parts();
    let function = routes::function_for(&gateway.routes, parts.uri.path());
    if !gateway.open.load(Ordering::Acquire) && !parts.uri.path().starts_with("/fleet/") {
        return unavailable("Wellhouse is starting.");
    }
    let body = match timeout(LONGEST_REQUEST, axum::body::to_bytes(body, LARGEST_BODY)).await {
        Ok(Ok(body)) => body,
        Ok(Err(_)) => {
            return fault(ErrorKind::OverLimit, "The body is too large, or cut short.");
        }
        Err(_) => return fault(ErrorKind::Invalid, "The body did not arrive in time."),
    };
    let mut event = Event::default();
    event.version = Some("2.0".into());
    event.route_key = Some("$default".into());
    event.raw_path = Some(parts.uri.path().to_owned());
    event.raw_query_string = parts.uri.query().map(str::to_owned);
    event.request_context.http.method = parts.method;
    event.request_context.http.source_ip = Some(client.ip().to_string());
    event.headers = parts.headers;
    event.body = Some(BASE64_STANDARD.encode(body));
    event.is_base64_encoded = true;

    // As in Lambda, the function goes on when its client hangs up.
    let invocation = tokio::spawn(async move { gateway.functions.serve(function, event).await });
    let answer = async { into_response(timeout(LONGEST_REQUEST, invocation).await???) };
    answer.await.unwrap_or_else(|error| {
        tracing::error!(function = function.binary(), error = format!("{error:#}"), "an invocation failed");
        unavailable("The service did not answer.")
    })
}

fn into_response(answer: EventResponse) -> anyhow::Result<Response> {
    let body = match answer.body {
        Some(EventBody::Text(text)) if answer.is_base64_encoded => BASE64_STANDARD.decode(text)?,
        Some(body) => body.to_vec(),
        None => Vec::new(),
    };
    let mut response = Response::new(body.into());
    *response.status_mut() = StatusCode::from_u16(answer.status_code.try_into()?)?;
    *response.headers_mut() = answer.headers;
    Ok(response)
}

fn unavailable(message: &str) -> Response {
    ([("retry-after", "1")], fault(ErrorKind::Unavailable, message)).into_response()
}

fn fault(kind: ErrorKind, message: &str) -> Response {
    let (status, body) = wellhouse_http::openstack::fault(&Error::new(kind, message));
    (status, Json(body)).into_response()
}
