//! Serves the commands about volumes and snapshots.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::routing::put;
use axum::{Json, Router};
use wellhouse_host_api::commands::Progress;
use wellhouse_host_api::storage::{
    ClearMoved, EnsureVolume, ImportVolume, Manifest, OfferVolume, SNAPSHOT, TRANSFER, TakeSnapshot, VOLUME,
};
use wellhouse_model::{ProjectId, SnapshotId, VolumeId};
use wellhouse_volumes::VolumeStore;

use super::reply::Reply;

pub(super) fn routes<S>(storage: Arc<VolumeStore>) -> Router<S> {
    Router::new()
        .route(VOLUME, put(ensure_volume).delete(remove_volume))
        .route(TRANSFER, put(import).post(offer).delete(clear_moved))
        .route(SNAPSHOT, put(take_snapshot).delete(remove_snapshot))
        .with_state(storage)
}

async fn ensure_volume(
    State(storage): State<Arc<VolumeStore>>,
    Path((project, id)): Path<(ProjectId, VolumeId)>,
    Json(command): Json<EnsureVolume>,
) -> Reply<Progress> {
    let name = format!("{id} {}", command.generation);
    Ok(Json(
        storage
            .run(project, name, move |store| async move { store.ensure_volume(id, command).await })
            .await?,
    ))
}

async fn remove_volume(
    State(storage): State<Arc<VolumeStore>>,
    Path((project, id)): Path<(ProjectId, VolumeId)>,
) -> Reply<Progress> {
    Ok(Json(
        storage
            .run(project, format!("remove {id}"), move |store| async move { store.remove_volume(id).await })
            .await?,
    ))
}

async fn take_snapshot(
    State(storage): State<Arc<VolumeStore>>,
    Path((project, id)): Path<(ProjectId, SnapshotId)>,
    Json(TakeSnapshot { volume }): Json<TakeSnapshot>,
) -> Reply<Progress> {
    Ok(Json(
        storage
            .run(project, id.to_string(), move |store| async move { store.take_snapshot(id, volume).await })
            .await?,
    ))
}

async fn remove_snapshot(
    State(storage): State<Arc<VolumeStore>>,
    Path((project, id)): Path<(ProjectId, SnapshotId)>,
) -> Reply<Progress> {
    Ok(Json(
        storage
            .run(project, format!("remove {id}"), move |store| async move { store.remove_snapshot(id).await })
            .await?,
    ))
}

async fn offer(
    State(storage): State<Arc<VolumeStore>>,
    Path(volume): Path<(ProjectId, VolumeId)>,
    Json(command): Json<OfferVolume>,
) -> Reply<Manifest> {
    Ok(Json(storage.offer(volume, command).await?))
}

async fn import(
    State(storage): State<Arc<VolumeStore>>,
    Path((project, id)): Path<(ProjectId, VolumeId)>,
    Json(command): Json<ImportVolume>,
) -> Reply<Progress> {
    let name = format!("import {id} {}", command.manifest.generation);
    Ok(Json(
        storage
            .run(project, name, move |store| async move { store.import((project, id), command).await })
            .await?,
    ))
}

async fn clear_moved(
    State(storage): State<Arc<VolumeStore>>,
    Path((project, id)): Path<(ProjectId, VolumeId)>,
    Json(command): Json<ClearMoved>,
) -> Reply<Progress> {
    let name = format!("clear {id} {}", command.up_to);
    Ok(Json(
        storage.run(project, name, move |store| async move { store.clear_moved(id, command).await }).await?,
    ))
}
