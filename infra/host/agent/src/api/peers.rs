//! Serves what other agents ask. A caller shows the secret of its replication or of an offer, and needs no certificate.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Json, Router};
use tokio_util::io::ReaderStream;
use wellhouse_host_api::storage::OFFERED_LAYER;
use wellhouse_model::instance::ReplicationStatus;
use wellhouse_model::{Context, InstanceId, ProjectId, Secret, VolumeId};
use wellhouse_node::{Nodes, PASSWORDS_HEADER, Renewal, SECRET_HEADER, Standing};
use wellhouse_volumes::VolumeStore;

use super::reply::{Refused, Reply};

pub(crate) fn routes(nodes: Arc<Nodes>, storage: Arc<VolumeStore>) -> Router {
    Router::new()
        .route(OFFERED_LAYER, post(layer))
        .with_state(storage)
        .route("/v1/peers/{node}/lease", post(renew))
        .route("/v1/peers/{node}/standing", post(standing))
        .route("/v1/peers/{node}/copy", post(copy))
        .route("/v1/peers/{node}/rewind", post(rewind))
        .with_state(nodes)
}

fn secret(headers: &HeaderMap) -> Secret {
    Secret::new(headers.get(SECRET_HEADER).and_then(|value| value.to_str().ok()).unwrap_or_default())
}

async fn renew(
    State(nodes): State<Arc<Nodes>>,
    Path(id): Path<InstanceId>,
    headers: HeaderMap,
    Json(renewal): Json<Renewal>,
) -> Reply<ReplicationStatus> {
    Ok(Json(nodes.get(id)?.renew_lease(&secret(&headers), renewal)?))
}

async fn standing(
    State(nodes): State<Arc<Nodes>>,
    Path(id): Path<InstanceId>,
    headers: HeaderMap,
) -> Reply<Standing> {
    Ok(Json(nodes.get(id)?.standing(&secret(&headers))?))
}

async fn rewind(
    State(nodes): State<Arc<Nodes>>,
    Path(id): Path<InstanceId>,
    headers: HeaderMap,
) -> Reply<()> {
    Ok(Json(nodes.get(id)?.offer_rewind(&secret(&headers)).await?))
}

async fn copy(
    State(nodes): State<Arc<Nodes>>,
    Path(id): Path<InstanceId>,
    headers: HeaderMap,
) -> Result<Response, Refused> {
    let (passwords, chunks) = nodes.get(id)?.give_copy(&secret(&headers)).await?;
    let passwords = serde_json::to_string(&passwords).or_internal("encode the passwords")?;
    Ok(([(PASSWORDS_HEADER, passwords)], Body::from_stream(chunks)).into_response())
}

async fn layer(
    State(storage): State<Arc<VolumeStore>>,
    Path((project, id, layer)): Path<(ProjectId, VolumeId, u64)>,
    Json(secret): Json<Secret>,
) -> Result<Body, Refused> {
    let file = storage.offered_layer((project, id), layer, &secret).await?;
    Ok(Body::from_stream(ReaderStream::with_capacity(file, 1 << 20)))
}
