use axum::Json;
use axum::http::{StatusCode, Uri};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::openapi::at;
use wellhouse_http::openstack::Link;
use wellhouse_http::openstack::not_implemented;
use wellhouse_http::{Body, Idempotency, Params, Present, Reply, given};
use wellhouse_model::Error;
use wellhouse_model::storage::{LabelChanges, Labels, Metadata, Snapshot};
use wellhouse_service::NewSnapshot;

use crate::labels::{Common, Item};
use crate::listing::{Query, matches};
use crate::volumes::source_id;
use crate::{Call, Routes};

pub(crate) fn routes() -> Routes {
    let routes = Routes::default()
        .routes(routes!(create, list))
        .routes(routes!(show, update, delete))
        .routes(routes!(act));
    routes.routes(at("/snapshots/detail", routes!(list))).routes(at("/snapshots/details", routes!(list)))
}

#[derive(Deserialize, ToSchema)]
struct SnapshotRequest {
    snapshot: SnapshotFields,
}

/// An update takes `name`, `description` and `metadata`.
#[derive(Deserialize, ToSchema)]
struct SnapshotFields {
    /// Also `display_name`.
    name: Option<String>,
    /// Also `display_description`.
    description: Option<String>,
    #[schema(value_type = Option<BTreeMap<String, String>>)]
    metadata: Option<Metadata>,
    volume_id: Option<String>,
    /// Needed while the volume is in use.
    force: Option<bool>,

    #[schema(ignore)]
    display_name: Option<String>,
    #[schema(ignore)]
    display_description: Option<String>,
}

impl SnapshotFields {
    fn label_changes(self) -> LabelChanges {
        let (name, description) =
            (self.display_name.or(self.name), self.display_description.or(self.description));
        LabelChanges { name, description, replace: self.metadata, ..LabelChanges::default() }
    }
}

#[derive(Deserialize, ToSchema)]
struct SnapshotAction {
    #[serde(default, rename = "os-force_delete")]
    force_delete: Present,
    #[serde(default, rename = "os-reset_status", alias = "os-update_snapshot_status", alias = "os-unmanage")]
    #[schema(ignore)]
    unimplemented: Present,
}

#[derive(Serialize, ToSchema)]
struct SnapshotView {
    #[serde(flatten)]
    common: Common,
    volume_id: String,
    #[serde(rename = "os-extended-snapshot-attributes:project_id")]
    project: String,
}

#[derive(Serialize, ToSchema)]
struct SnapshotReply {
    snapshot: SnapshotView,
}

#[derive(Serialize, ToSchema)]
struct SnapshotsReply {
    snapshots: Vec<SnapshotView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    snapshots_links: Option<[Link; 1]>,
}

fn item(snapshot: &Snapshot) -> Item<'_> {
    let Snapshot { labels, life, size_gb, created, .. } = snapshot;
    Item {
        id: snapshot.id.to_string(),
        labels,
        life,
        at_rest: "available",
        size_gb: *size_gb,
        created: *created,
    }
}

fn view(call: &Call, snapshot: &Snapshot) -> SnapshotView {
    let (volume_id, project) = (snapshot.volume.to_string(), snapshot.project.to_string());
    SnapshotView { common: item(snapshot).view(call.version), volume_id, project }
}

fn reply(call: &Call, snapshot: &Snapshot) -> Json<SnapshotReply> {
    Json(SnapshotReply { snapshot: view(call, snapshot) })
}

/// Take a snapshot of a volume
#[utoipa::path(post, path = "/snapshots", tag = "Block Storage", request_body = SnapshotRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 202, body = SnapshotReply)))]
async fn create(
    call: Call,
    Idempotency(token): Idempotency,
    Body(SnapshotRequest { snapshot: mut fields }): Body<SnapshotRequest>,
) -> Reply<(StatusCode, Json<SnapshotReply>)> {
    let volume = given(fields.volume_id.take())
        .ok_or_else(|| Error::invalid("The field 'snapshot.volume_id' is required."))?;
    let (volume, force) = (source_id("volume", &volume)?, fields.force.unwrap_or(false));
    let request = NewSnapshot { labels: Labels::new(&fields.label_changes())?, volume, force };
    Ok((
        StatusCode::ACCEPTED,
        reply(&call, &call.service.create_snapshot(&call.caller, &request, token.as_ref()).await?),
    ))
}

/// List snapshots
#[utoipa::path(get, path = "/snapshots", tag = "Block Storage", params(Query), responses((status = 200, body = SnapshotsReply)))]
async fn list(call: Call, uri: Uri, Params(query): Params<Query>) -> Reply<Json<SnapshotsReply>> {
    let all = call.service.snapshots(&call.caller, query.scope()).await?;
    let (page, snapshots_links) = query.page((&call, &uri), all, item, |snapshot| {
        matches(&query.volume_id, snapshot.volume.to_string())
            && matches(&query.project_id, snapshot.project.to_string())
    })?;
    Ok(Json(SnapshotsReply {
        snapshots: page.iter().map(|snapshot| view(&call, snapshot)).collect(),
        snapshots_links,
    }))
}

/// Show a snapshot
#[utoipa::path(get, path = "/snapshots/{id}", tag = "Block Storage", responses((status = 200, body = SnapshotReply)))]
async fn show(call: Call) -> Reply<Json<SnapshotReply>> {
    Ok(reply(&call, &call.service.snapshot(&call.caller, &call.id).await?))
}

/// Change a snapshot's name, description or metadata
#[utoipa::path(put, path = "/snapshots/{id}", tag = "Block Storage", request_body = SnapshotRequest,
    responses((status = 200, body = SnapshotReply)))]
async fn update(call: Call, Body(body): Body<SnapshotRequest>) -> Reply<Json<SnapshotReply>> {
    Ok(reply(
        &call,
        &call.service.label_snapshot(&call.caller, &call.id, &body.snapshot.label_changes()).await?,
    ))
}

/// Delete a snapshot
#[utoipa::path(delete, path = "/snapshots/{id}", tag = "Block Storage", responses((status = 202)))]
async fn delete(call: Call) -> Reply<StatusCode> {
    call.service.delete_snapshot(&call.caller, &call.id, false).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Delete a snapshot even if its host is silent (admin)
#[utoipa::path(post, path = "/snapshots/{id}/action", tag = "Block Storage", request_body = SnapshotAction,
    responses((status = 202)))]
async fn act(call: Call, Body(action): Body<SnapshotAction>) -> Reply<StatusCode> {
    if action.unimplemented.0 {
        return Err(not_implemented("any action on a snapshot but 'os-force_delete'").into());
    }
    if !action.force_delete.0 {
        return Err(Error::invalid("The body needs the action 'os-force_delete'.").into());
    }
    call.service.delete_snapshot(&call.caller, &call.id, true).await?;
    Ok(StatusCode::ACCEPTED)
}
