use axum::Json;
use axum::http::{StatusCode, Uri};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::openapi::at;
use wellhouse_http::openstack::Link;
use wellhouse_http::openstack::{not_implemented, volume_size};
use wellhouse_http::{Body, Idempotency, Params, Reply, Scalar, given};
use wellhouse_model::storage::{LabelChanges, Labels, Metadata, Origin, Usage, Volume};
use wellhouse_model::{Error, Result};
use wellhouse_service::NewVolume;

use crate::labels::{Common, Item, timestamp};
use crate::listing::{Query, matches};
use crate::versions::Version;
use crate::{Call, Routes};

pub(crate) fn routes() -> Routes {
    let routes = Routes::default().routes(routes!(create, list)).routes(routes!(show, update, delete));
    routes.routes(at("/volumes/detail", routes!(list))).routes(at("/volumes/details", routes!(list)))
}

#[derive(Deserialize, ToSchema)]
struct VolumeRequest {
    volume: VolumeFields,
}

/// An update takes `name`, `description` and `metadata`.
#[derive(Deserialize, ToSchema)]
struct VolumeFields {
    /// Also `display_name`.
    name: Option<String>,
    /// Also `display_description`.
    description: Option<String>,
    #[schema(value_type = Option<BTreeMap<String, String>>)]
    metadata: Option<Metadata>,
    /// In GB. A copy has its source's size unless this is larger.
    size: Option<Scalar>,
    /// A type's name or id.
    volume_type: Option<String>,
    availability_zone: Option<String>,
    snapshot_id: Option<String>,
    source_volid: Option<String>,

    #[schema(ignore)]
    display_name: Option<String>,
    #[schema(ignore)]
    display_description: Option<String>,
    #[schema(ignore)]
    #[serde(rename = "imageRef")]
    image: Option<String>,
    #[schema(ignore)]
    image_id: Option<String>,
    #[schema(ignore)]
    backup_id: Option<String>,
}

impl VolumeFields {
    fn label_changes(&mut self) -> LabelChanges {
        LabelChanges {
            name: self.display_name.take().or(self.name.take()),
            description: self.display_description.take().or(self.description.take()),
            replace: self.metadata.take(),
            ..LabelChanges::default()
        }
    }

    fn into_new(mut self) -> Result<NewVolume> {
        let labels = Labels::new(&self.label_changes())?;
        // Ignoring one of these would hand out an empty volume where a copy was asked for.
        if [self.image, self.image_id, self.backup_id].into_iter().any(|source| given(source).is_some()) {
            return Err(not_implemented("volumes from images or backups"));
        }
        let origin = match (given(self.snapshot_id), given(self.source_volid)) {
            (None, None) => Origin::Blank,
            (Some(snapshot), None) => Origin::Snapshot(source_id("snapshot", &snapshot)?),
            (None, Some(volume)) => Origin::Volume(source_id("volume", &volume)?),
            (Some(_), Some(_)) => {
                return Err(Error::invalid("Give 'snapshot_id' or 'source_volid', not both."));
            }
        };
        let size_gb = self.size.map(|size| volume_size("size", &size, Volume::LARGEST_GB)).transpose()?;
        // v1 shows a volume with no type as "None", and clients send that back.
        let kind = given(self.volume_type).filter(|kind| kind != "None");
        Ok(NewVolume { labels, size_gb, kind, zone: given(self.availability_zone), origin })
    }
}

pub(crate) fn source_id<Id: std::str::FromStr>(noun: &str, id: &str) -> Result<Id> {
    id.parse().map_err(|_| Error::not_found(format!("There is no {noun} '{id}'.")))
}

#[derive(Serialize, ToSchema)]
struct BlockVolume {
    #[serde(flatten)]
    common: Common,
    attachments: Vec<AttachmentView>,
    availability_zone: String,
    /// "true" or "false".
    bootable: String,
    readonly: bool,
    /// Its host has stopped reporting, so it may be out of reach, and no change to it will succeed. Only when it is read.
    #[serde(skip_serializing_if = "Option::is_none")]
    host_silent: Option<bool>,
    snapshot_id: Option<String>,
    source_volid: Option<String>,
    /// Its type's name. With none, it is "None" in v1 and null in v3.
    volume_type: Option<String>,
    #[serde(rename = "os-vol-tenant-attr:tenant_id")]
    project: String,
    /// Shown to admins.
    #[serde(rename = "os-vol-host-attr:host", skip_serializing_if = "Option::is_none")]
    host: Option<String>,
    #[serde(flatten)]
    #[schema(value_type = V3Fields)]
    v3: Option<V3Fields>,
}

#[derive(Default, Serialize, ToSchema)]
#[serde(default)] // So that no field is described as required.
struct V3Fields {
    encrypted: bool,
    multiattach: bool,
    links: Vec<Link>,
}

#[derive(Serialize, ToSchema)]
struct AttachmentView {
    /// The volume's id, as in Cinder.
    id: String,
    attachment_id: String,
    volume_id: String,
    server_id: Option<String>,
    host_name: Option<String>,
    device: Option<String>,
    attached_at: String,
}

#[derive(Serialize, ToSchema)]
struct VolumeReply {
    volume: BlockVolume,
}

#[derive(Serialize, ToSchema)]
struct VolumesReply {
    volumes: Vec<BlockVolume>,
    #[serde(skip_serializing_if = "Option::is_none")]
    volumes_links: Option<[Link; 1]>,
}

fn item(volume: &Volume) -> Item<'_> {
    let at_rest = match volume.usage {
        Usage::Free => "available",
        Usage::Reserved => "attaching",
        Usage::Attached(_) => "in-use",
        Usage::Detaching(_) => "detaching",
    };
    let Volume { labels, life, size_gb, created, .. } = volume;
    Item { id: volume.id.to_string(), labels, life, at_rest, size_gb: *size_gb, created: *created }
}

fn view(call: &Call, volume: &Volume) -> BlockVolume {
    let (id, is_v1) = (volume.id.to_string(), call.version == Version::V1);
    let attachment = volume.attachment().cloned().map(|attachment| AttachmentView {
        id: id.clone(),
        attachment_id: attachment.id.to_string(),
        volume_id: id.clone(),
        server_id: attachment.server,
        host_name: attachment.host_name,
        device: attachment.device,
        attached_at: timestamp(attachment.since),
    });
    let links = vec![Link { rel: "self", href: call.url(&format!("volumes/{id}")) }];
    BlockVolume {
        common: item(volume).view(call.version),
        attachments: attachment.into_iter().collect(),
        availability_zone: volume.zone.clone(),
        bootable: volume.bootable.to_string(),
        readonly: volume.read_only,
        host_silent: None,
        snapshot_id: if let Origin::Snapshot(source) = volume.origin {
            Some(source.to_string())
        } else {
            None
        },
        source_volid: if let Origin::Volume(source) = volume.origin {
            Some(source.to_string())
        } else {
            None
        },
        volume_type: volume.kind.clone().map(|(_, name)| name).or(is_v1.then(|| "None".into())),
        project: volume.project.to_string(),
        host: call.caller.is_operator().then(|| volume.host.to_string()),
        v3: (!is_v1).then_some(V3Fields { encrypted: false, multiattach: false, links }),
    }
}

async fn current_views(call: &Call, volumes: &[Volume]) -> Result<Vec<BlockVolume>> {
    let silent = call.service.silent_among(volumes.iter().map(|volume| volume.host).collect()).await?;
    let current = |volume: &Volume| BlockVolume {
        host_silent: silent.contains(&volume.host).then_some(true),
        ..view(call, volume)
    };
    Ok(volumes.iter().map(current).collect())
}

fn reply(call: &Call, volume: &Volume) -> Json<VolumeReply> {
    Json(VolumeReply { volume: view(call, volume) })
}

/// Create a volume: empty, from a snapshot, or as a clone
#[utoipa::path(post, path = "/volumes", tag = "Block Storage", request_body = VolumeRequest,
    params(("X-Client-Token" = Option<String>, Header)),
    responses((status = 200, description = "In v1", body = VolumeReply), (status = 202, description = "In v3", body = VolumeReply)))]
async fn create(
    call: Call,
    Idempotency(token): Idempotency,
    Body(body): Body<VolumeRequest>,
) -> Reply<(StatusCode, Json<VolumeReply>)> {
    let volume = call.service.create_volume(&call.caller, &body.volume.into_new()?, token.as_ref()).await?;
    Ok((
        if call.version == Version::V1 { StatusCode::OK } else { StatusCode::ACCEPTED },
        reply(&call, &volume),
    ))
}

/// List volumes
#[utoipa::path(get, path = "/volumes", tag = "Block Storage", params(Query), responses((status = 200, body = VolumesReply)))]
async fn list(call: Call, uri: Uri, Params(query): Params<Query>) -> Reply<Json<VolumesReply>> {
    let all = call.service.volumes(&call.caller, query.scope()).await?;
    let (page, volumes_links) = query.page((&call, &uri), all, item, |volume| {
        matches(&query.availability_zone, volume.zone.clone())
            && matches(&query.bootable, volume.bootable)
            && matches(&query.project_id, volume.project.to_string())
    })?;
    Ok(Json(VolumesReply { volumes: current_views(&call, &page).await?, volumes_links }))
}

/// Show a volume
#[utoipa::path(get, path = "/volumes/{id}", tag = "Block Storage", responses((status = 200, body = VolumeReply)))]
async fn show(call: Call) -> Reply<Json<VolumeReply>> {
    let volume = call.service.volume(&call.caller, &call.id).await?;
    Ok(Json(VolumeReply { volume: current_views(&call, &[volume]).await?.remove(0) }))
}

/// Change a volume's name, description or metadata
#[utoipa::path(put, path = "/volumes/{id}", tag = "Block Storage", request_body = VolumeRequest,
    responses((status = 200, body = VolumeReply)))]
async fn update(call: Call, Body(mut body): Body<VolumeRequest>) -> Reply<Json<VolumeReply>> {
    if let Some(size) = &body.volume.size
        && volume_size("size", size, Volume::LARGEST_GB)?
            != call.service.volume(&call.caller, &call.id).await?.size_gb
    {
        return Err(Error::invalid("An update cannot change 'size'. Use the action 'os-extend'.").into());
    }
    Ok(reply(&call, &call.service.label_volume(&call.caller, &call.id, &body.volume.label_changes()).await?))
}

/// Delete a volume and its data
#[utoipa::path(delete, path = "/volumes/{id}", tag = "Block Storage", responses((status = 202)))]
async fn delete(call: Call) -> Reply<StatusCode> {
    call.service.delete_volume(&call.caller, &call.id, false).await?;
    Ok(StatusCode::ACCEPTED)
}
