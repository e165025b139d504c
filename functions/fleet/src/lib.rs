//! Where hosts join and report, and where anyone can ask whether the service is up.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::routing::post;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use wellhouse_host_api::archive::{ARCHIVE, ArchiveReply};
use wellhouse_host_api::replication::PAIR;
use wellhouse_host_api::reports::{self, Acknowledgement, EngineStanding, Join, Welcome};
use wellhouse_http::{Api, Body, Dialect, RawBody, Reply, header_text};
use wellhouse_model::{Error, ErrorKind};
use wellhouse_service::Service;

pub fn api(service: Service) -> Api {
    // The agents' routes are a private protocol, and stay out of the description.
    let (public, _) = routes().split_for_parts();
    let router = public
        .route(reports::JOIN, post(join))
        .route(reports::HEARTBEAT, post(heartbeat))
        .route(reports::ENGINE, post(engine))
        .route(reports::EVICTION, post(eviction))
        .route(reports::SUPERSEDED, post(superseded))
        .route(reports::CERTIFICATE, post(certificate))
        .route(PAIR, post(pair))
        .route(ARCHIVE, post(archive));
    Api::new(router.with_state(service), Dialect { fault, xml: |_| None, ends_with_name: |_| false })
}

pub fn openapi() -> utoipa::openapi::OpenApi {
    wellhouse_http::openapi::complete::<FleetFault>(routes().into_openapi())
}

fn routes() -> OpenApiRouter<Service> {
    OpenApiRouter::default().routes(routes!(health)).routes(routes!(authority))
}

#[derive(Serialize, ToSchema)]
struct Health {
    status: &'static str,
}

/// Whether an instance can be created
#[utoipa::path(get, path = "/healthz", tag = "Service", security(()), responses((status = 200, body = Health)))]
async fn health(State(service): State<Service>) -> Reply<Json<Health>> {
    service.check_health().await?;
    Ok(Json(Health { status: "ok" }))
}

/// The certificate that signs every server's own, and a second one while it is being replaced
#[utoipa::path(get, path = "/ca.pem", tag = "Service", security(()), responses((status = 200, body = String, content_type = "application/x-pem-file")))]
async fn authority(State(service): State<Service>) -> Reply<impl IntoResponse> {
    // Without the second header `lambda_http` sends it as base64, which a REST API decodes only for some clients.
    let headers = [("content-type", "application/x-pem-file"), ("x-lambda-http-content-encoding", "text")];
    Ok((headers, service.authority_certificate().await?))
}

async fn join(State(service): State<Service>, Body(join): Body<Join>) -> Reply<Json<Welcome>> {
    Ok(Json(service.join(&join).await?))
}

async fn heartbeat(
    State(service): State<Service>,
    headers: HeaderMap,
    RawBody(body): RawBody,
) -> Reply<Json<Acknowledgement>> {
    Ok(Json(service.heartbeat(&body, &signature(&headers)).await?))
}

async fn engine(
    State(service): State<Service>,
    headers: HeaderMap,
    RawBody(body): RawBody,
) -> Reply<Json<EngineStanding>> {
    Ok(Json(service.answer_engine_call(&body, &signature(&headers)).await?))
}

async fn eviction(
    State(service): State<Service>,
    headers: HeaderMap,
    RawBody(body): RawBody,
) -> Reply<Json<()>> {
    Ok(Json(service.answer_eviction(&body, &signature(&headers)).await?))
}

async fn superseded(
    State(service): State<Service>,
    headers: HeaderMap,
    RawBody(body): RawBody,
) -> Reply<impl IntoResponse> {
    Ok(Json(service.answer_superseded_call(&body, &signature(&headers)).await?))
}

async fn certificate(
    State(service): State<Service>,
    headers: HeaderMap,
    RawBody(body): RawBody,
) -> Reply<Json<Welcome>> {
    Ok(Json(service.renew_host_certificate(&body, &signature(&headers)).await?))
}

async fn archive(
    State(service): State<Service>,
    headers: HeaderMap,
    RawBody(body): RawBody,
) -> Reply<Json<ArchiveReply>> {
    Ok(Json(service.answer_archive_call(&body, &signature(&headers)).await?))
}

async fn pair(
    State(service): State<Service>,
    headers: HeaderMap,
    RawBody(body): RawBody,
) -> Reply<Json<Option<Duration>>> {
    Ok(Json(service.answer_pair_call(&body, &signature(&headers)).await?))
}

fn signature(headers: &HeaderMap) -> Vec<u8> {
    header_text(headers, reports::SIGNATURE_HEADER)
        .and_then(|text| hex::decode(text).ok())
        .unwrap_or_default()
}

#[derive(Serialize, ToSchema)]
struct FleetFault<'a> {
    #[schema(value_type = String)]
    kind: ErrorKind,
    message: &'a str,
}

fn fault(error: &Error) -> (StatusCode, serde_json::Value) {
    (
        wellhouse_http::usual_status(error.kind),
        serde_json::json!(FleetFault { kind: error.kind, message: &error.message }),
    )
}
