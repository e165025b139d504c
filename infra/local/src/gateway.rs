//! Stands in for API Gateway's REST API: turns each request into an event for the function that owns its path.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use aws_lambda_events::apigw::ApiGatewayProxyRequest;
use axum::body::Bytes;
use axum::extract::{ConnectInfo, State};
use axum::http::header::HOST;
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Uri};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use reqwest::Url;
use tokio::net::TcpListener;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use wellhouse_listener::ListenerLimits;
use wellhouse_model::{Error, Result};

use crate::Functions;
use crate::routes::{self, Function};

/// API Gateway's own limit, in front of Lambda.
const LONGEST_REQUEST: Duration = Duration::from_secs(30);
/// Escaped once more, this still fits in the 64 KiB of a URI. API Gateway allows 10 KiB.
const LONGEST_URL: usize = 16 << 10;

const LIMITS: ListenerLimits = ListenerLimits {
    share_of_files: 4,
    largest_body: wellhouse_http::LARGEST_BODY,
    refuse: |uri, error| refuse(uri.path(), error),
};

static ROUTES: LazyLock<Vec<(String, Function)>> = LazyLock::new(routes::gateway_routes);

pub struct Gateway {
    functions: Functions,
    /// The path of the public URL. It is taken off a request that has it, as a stage is.
    stage: String,
    open: AtomicBool,
}

impl Gateway {
    pub fn new(functions: Functions, public_url: &str) -> anyhow::Result<Arc<Self>> {
        let stage = Url::parse(public_url)?.path().trim_end_matches('/').to_owned();
        Ok(Arc::new(Self { functions, stage, open: AtomicBool::new(false) }))
    }

    /// Until this is called only hosts are served, because the table still shows the last run's hosts
    /// as reporting.
    pub fn open(&self) {
        self.open.store(true, Ordering::Release);
    }

    pub async fn serve(self: Arc<Self>, listener: TcpListener) -> Infallible {
        wellhouse_listener::serve(listener, LIMITS, Router::new().fallback(handle).with_state(self)).await
    }

    pub async fn serve_tls(self: Arc<Self>, listener: TcpListener, tls: TlsAcceptor) -> Infallible {
        let router = Router::new().fallback(handle).with_state(self);
        let greet = |stream| {
            let (handshake, router) = (tls.accept(stream), router.clone());
            async move { Ok((handshake.await?, router)) }
        };
        wellhouse_listener::serve_with(listener, LIMITS, greet).await
    }

    fn without_stage<'a>(&self, path: &'a str) -> &'a str {
        match path.strip_prefix(&self.stage) {
            Some("") => "/",
            Some(rest) if rest.starts_with('/') => rest,
            _ => path,
        }
    }
}

async fn handle(
    State(gateway): State<Arc<Gateway>>,
    ConnectInfo(client): ConnectInfo<SocketAddr>,
    parts: Parts,
    body: Bytes,
) -> Response {
    let path = gateway.without_stage(parts.uri.path()).to_owned();
    let function = routes::function_for(&ROUTES, &path);
    if !gateway.open.load(Ordering::Acquire) && !path.starts_with("/fleet/") {
        return refuse(&path, &Error::unavailable("Wellhouse is starting."));
    }
    if let Err(error) = check_url(&parts) {
        return refuse(&path, &error);
    }
    let event = event(parts, &path, client, &body);

    // As in Lambda, the function goes on when its client hangs up.
    let invocation = tokio::spawn(async move { gateway.functions.serve(function, event).await });
    let answer = async { timeout(LONGEST_REQUEST, invocation).await?? };
    answer.await.unwrap_or_else(|error: anyhow::Error| {
        tracing::error!(function = function.binary(), error = format!("{error:#}"), "an invocation failed");
        refuse(&path, &Error::unavailable("The service did not answer."))
    })
}

/// `lambda_http` panics if it cannot make a URL of the host, the path and the query. On AWS no such request gets through.
fn check_url(parts: &Parts) -> Result<()> {
    let is_host = |host: &str| {
        let is_whole = host.parse::<Authority>().is_ok() && !host.contains('@') && host.len() <= 260;
        is_whole && Url::parse(&format!("http://{host}")).is_ok_and(|url| url.as_str().parse::<Uri>().is_ok())
    };
    if !parts.headers.get_all(HOST).iter().all(|host| host.to_str().is_ok_and(is_host)) {
        return Err(Error::invalid(
            "The Host header is not a host name or an address, with or without a port.",
        ));
    }
    match parts.uri.path_and_query().map(|rest| rest.as_str()) {
        Some(rest) if rest.len() > LONGEST_URL => Err(Error::invalid("The URL is longer than 16 KiB.")),
        Some(rest) if rest.starts_with('/') => Ok(()),
        _ => Err(Error::invalid("The path does not begin with a slash.")),
    }
}

fn event(parts: Parts, path: &str, client: SocketAddr, body: &[u8]) -> ApiGatewayProxyRequest {
    let mut event = ApiGatewayProxyRequest::default();
    let Ok(query) = parts.uri.query().unwrap_or_default().parse();
    (event.path, event.multi_value_query_string_parameters) = (Some(path.to_owned()), query);
    (event.http_method, event.multi_value_headers) = (parts.method, parts.headers);
    event.multi_value_headers.insert("x-forwarded-proto", HeaderValue::from_static("http"));
    event.headers = event.multi_value_headers.clone();
    (event.body, event.is_base64_encoded) = (Some(BASE64_STANDARD.encode(body)), true);
    event.request_context.http_method = event.http_method.clone();
    event.request_context.path = Some(parts.uri.path().to_owned());
    event.request_context.identity.source_ip = Some(client.ip().to_string());
    event
}

fn refuse(path: &str, error: &Error) -> Response {
    let (status, body) = match routes::function_for(&ROUTES, path) {
        Function::Rds => wellhouse_rds::fault(error),
        _ => wellhouse_http::openstack::fault(error),
    };
    (status, error.is_transient().then_some([("retry-after", "1")]), Json(body)).into_response()
}
