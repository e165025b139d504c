use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::openstack::{not_implemented, volume_size};
use wellhouse_http::{Body, Present, Reply, Scalar, given};
use wellhouse_model::storage::{Connection, Volume};
use wellhouse_model::{Error, Result, Secret};
use wellhouse_service::{NewAttachment, VolumeAccess, VolumeAction};

use crate::{Call, Routes};

pub(crate) fn routes() -> Routes {
    Routes::default().routes(routes!(act))
}

/// Exactly one of these.
#[derive(Deserialize, ToSchema)]
struct VolumeActionRequest {
    #[serde(default, rename = "os-reserve")]
    reserve: Present,
    #[serde(default, rename = "os-unreserve")]
    unreserve: Present,
    #[serde(default, rename = "os-initialize_connection", deserialize_with = "empty_if_null")]
    connect: Option<ConnectorFields>,
    #[serde(default, rename = "os-terminate_connection", deserialize_with = "empty_if_null")]
    disconnect: Option<ConnectorFields>,
    #[serde(rename = "os-attach")]
    attach: Option<AttachFields>,
    #[serde(default, rename = "os-begin_detaching")]
    begin_detaching: Present,
    #[serde(default, rename = "os-roll_detaching")]
    roll_detaching: Present,
    #[serde(default, rename = "os-detach", deserialize_with = "empty_if_null")]
    detach: Option<DetachFields>,
    #[serde(rename = "os-extend")]
    extend: Option<ExtendFields>,
    #[serde(rename = "os-set_bootable")]
    set_bootable: Option<BootableFields>,
    #[serde(rename = "os-update_readonly_flag")]
    set_read_only: Option<ReadOnlyFields>,
    /// For admins, as are `os-force_detach` and `os-force_delete`.
    #[serde(rename = "os-reset_status")]
    reset_status: Option<ResetFields>,
    #[serde(default, rename = "os-force_detach")]
    force_detach: Present,
    #[serde(default, rename = "os-force_delete")]
    force_delete: Present,
    #[serde(
        default,
        rename = "os-retype",
        alias = "os-migrate_volume",
        alias = "os-volume_upload_image",
        alias = "revert"
    )]
    #[serde(
        alias = "os-set_image_metadata",
        alias = "os-unset_image_metadata",
        alias = "os-unmanage",
        alias = "os-reimage"
    )]
    #[schema(ignore)]
    unimplemented: Present,
}

fn empty_if_null<'de, D: serde::Deserializer<'de>, T: Deserialize<'de> + Default>(
    value: D,
) -> Result<Option<T>, D::Error> {
    Ok(Some(Option::deserialize(value)?.unwrap_or_default()))
}

#[derive(Default, Deserialize, ToSchema)]
struct ConnectorFields {
    connector: Option<Connector>,
}

/// The client's machine. Asking again under the same name gives the same connection.
#[derive(Deserialize, ToSchema)]
struct Connector {
    host: Option<String>,
    /// In place of `host`.
    ip: Option<String>,
}

#[derive(Deserialize, ToSchema)]
struct AttachFields {
    /// This or `host_name` is needed.
    instance_uuid: Option<String>,
    host_name: Option<String>,
    mountpoint: Option<String>,
    mode: Option<Mode>,
}

#[derive(PartialEq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Mode {
    Rw,
    Ro,
}

#[derive(Default, Deserialize, ToSchema)]
struct DetachFields {
    attachment_id: Option<String>,
}

#[derive(Deserialize, ToSchema)]
struct ExtendFields {
    new_size: Scalar,
}

#[derive(Deserialize, ToSchema)]
struct BootableFields {
    bootable: bool,
}

#[derive(Deserialize, ToSchema)]
struct ReadOnlyFields {
    readonly: bool,
}

#[derive(Deserialize, ToSchema)]
struct ResetFields {
    /// Only `available`.
    status: Option<String>,
    /// Only `detached`.
    attach_status: Option<String>,
}

enum Action {
    Change(VolumeAction),
    Connect(Option<String>),
    Extend(u64),
    ForceDelete,
}

impl VolumeActionRequest {
    fn action(self) -> Result<Action> {
        if self.unimplemented.0 {
            return Err(not_implemented("that action"));
        }
        let bare = |Present(is_there), action| is_there.then_some(Ok(action));
        let changes = [
            bare(self.reserve, VolumeAction::Reserve),
            bare(self.unreserve, VolumeAction::Unreserve),
            bare(self.begin_detaching, VolumeAction::BeginDetaching),
            bare(self.roll_detaching, VolumeAction::RollDetaching),
            bare(self.force_detach, VolumeAction::Reset),
            self.disconnect.map(|fields| fields.client().map(VolumeAction::Disconnect)),
            self.attach.map(AttachFields::action),
            self.detach.map(|fields| {
                given(fields.attachment_id).map(|id| id.parse()).transpose().map(VolumeAction::Detach)
            }),
            self.set_bootable.map(|fields| Ok(VolumeAction::SetBootable(fields.bootable))),
            self.set_read_only.map(|fields| Ok(VolumeAction::SetReadOnly(fields.readonly))),
            self.reset_status.map(ResetFields::action),
        ];
        let others = [
            self.connect.map(|fields| fields.client().map(Action::Connect)),
            self.extend.map(|fields| {
                volume_size("new_size", &fields.new_size, Volume::LARGEST_GB).map(Action::Extend)
            }),
            self.force_delete.0.then_some(Ok(Action::ForceDelete)),
        ];
        let changes = changes.into_iter().flatten().map(|change| change.map(Action::Change));
        let mut asked = changes.chain(others.into_iter().flatten());
        match (asked.next(), asked.next()) {
            (Some(action), None) => action,
            _ => {
                Err(Error::invalid("The body needs exactly one action, such as 'os-extend' or 'os-attach'."))
            }
        }
    }
}

impl ConnectorFields {
    fn client(self) -> Result<Option<String>> {
        short("connector.host", self.connector.and_then(|connector| given(connector.host).or(connector.ip)))
    }
}

impl AttachFields {
    fn action(self) -> Result<VolumeAction> {
        let (server, host_name) =
            (short("instance_uuid", self.instance_uuid)?, short("host_name", self.host_name)?);
        if server.is_none() && host_name.is_none() {
            return Err(Error::invalid("'os-attach' needs an 'instance_uuid' or a 'host_name'."));
        }
        let (device, read_only) =
            (short("mountpoint", self.mountpoint)?, self.mode.map(|mode| mode == Mode::Ro));
        Ok(VolumeAction::Attach(NewAttachment { server, host_name, device, read_only }))
    }
}

impl ResetFields {
    /// A status is never set by decree: it would no longer say what is on the host.
    fn action(self) -> Result<VolumeAction> {
        match (given(self.status).as_deref(), given(self.attach_status).as_deref()) {
            (Some("available"), None | Some("detached")) | (None, Some("detached")) => {
                Ok(VolumeAction::Reset)
            }
            _ => Err(Error::invalid(
                "A volume can only be reset to the status 'available', which detaches it.",
            )),
        }
    }
}

fn short(field: &str, text: Option<String>) -> Result<Option<String>> {
    match given(text) {
        Some(text) if text.chars().count() > 255 => {
            Err(Error::invalid(format!("'{field}' can have 255 characters at most.")))
        }
        text => Ok(text),
    }
}

#[derive(Serialize, ToSchema)]
struct ConnectionReply {
    connection_info: ConnectionInfo,
}

#[derive(Serialize, ToSchema)]
struct ConnectionInfo {
    /// Always `nbd`.
    driver_volume_type: &'static str,
    data: ConnectionData,
}

#[derive(Serialize, ToSchema)]
struct ConnectionData {
    uri: String,
    host: String,
    port: u16,
    export_name: String,
    tls_psk_identity: &'static str,
    /// In hex. It works until the connection is terminated or the volume detached.
    #[schema(value_type = String)]
    tls_psk: Secret,
    access_mode: Mode,
}

fn connection_reply(VolumeAccess { volume, address, key }: VolumeAccess) -> Json<ConnectionReply> {
    let data = ConnectionData {
        uri: format!("nbds://{}@{address}/{}", Connection::IDENTITY, volume.id),
        host: address.ip().to_string(),
        port: address.port(),
        export_name: volume.id.to_string(),
        tls_psk_identity: Connection::IDENTITY,
        tls_psk: key,
        access_mode: if volume.is_served_read_only() { Mode::Ro } else { Mode::Rw },
    };
    Json(ConnectionReply { connection_info: ConnectionInfo { driver_volume_type: "nbd", data } })
}

/// Attach, detach, extend or flag a volume
#[utoipa::path(post, path = "/volumes/{id}/action", tag = "Block Storage", request_body = VolumeActionRequest,
    responses((status = 202), (status = 200, description = "For `os-initialize_connection`", body = ConnectionReply)))]
async fn act(
    Call { service, caller, id, .. }: Call,
    Body(request): Body<VolumeActionRequest>,
) -> Reply<Response> {
    let mut status = StatusCode::ACCEPTED;
    match request.action()? {
        Action::Connect(client) => {
            return Ok(connection_reply(service.connect_volume(&caller, &id, client.as_deref()).await?)
                .into_response());
        }
        Action::Extend(size_gb) => service.extend_volume(&caller, &id, size_gb).await?,
        Action::ForceDelete => service.delete_volume(&caller, &id, true).await?,
        Action::Change(action) => {
            service.act_on_volume(&caller, &id, &action).await?;
            if matches!(action, VolumeAction::SetBootable(_)) {
                status = StatusCode::OK;
            }
        }
    }
    Ok(status.into_response())
}
