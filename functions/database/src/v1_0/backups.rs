use axum::Json;
use axum::extract::{Path, State};
use axum::http::{StatusCode, Uri};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::backups::VerificationView;
use wellhouse_http::openstack::Link;
use wellhouse_http::openstack::not_implemented;
use wellhouse_http::{Authenticated, Body, Idempotency, Params, Reply, given};
use wellhouse_model::backup::Backup;
use wellhouse_model::identity::Caller;
use wellhouse_model::page::{Page, Window};
use wellhouse_model::{Error, text};
use wellhouse_service::{NewBackup, Scope, Service};

use crate::Routes;
use crate::addressed::Addressed;
use crate::links::Linker;
use crate::paging::{PageLinks, Paging};
use crate::wire::instance_view::timestamp;

pub(super) fn routes() -> Routes {
    Routes::default()
        .routes(routes!(create, list))
        .routes(routes!(show, delete))
        .routes(routes!(verify))
        .routes(routes!(of_instance))
}

#[derive(Deserialize)]
struct BackupPath {
    backup: String,
}

#[derive(Deserialize, ToSchema)]
struct BackupRequest {
    backup: BackupFields,
}

/// `incremental`, `storage_driver` and `swift_container` are accepted and have no effect.
#[derive(Deserialize, ToSchema)]
struct BackupFields {
    name: String,
    /// An id or a name.
    instance: Option<String>,
    #[serde(default)]
    description: String,
    /// It is recorded. The backup is a full one all the same.
    parent_id: Option<String>,
    #[schema(ignore)]
    restore_from: Option<serde_json::Value>,
}

#[derive(Serialize, ToSchema)]
struct BackupView {
    id: String,
    name: String,
    description: String,
    instance_id: String,
    /// This and `flavor_id` are what the instance had at the time. Release 0.1 did not note them.
    #[serde(skip_serializing_if = "Option::is_none")]
    instance_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    flavor_id: Option<String>,
    /// The instance's, in GB.
    volume_size: u64,
    project_id: String,
    parent_id: Option<String>,
    /// Made by its instance's policy. It can be deleted only after the instance.
    automatic: bool,
    /// `BUILDING`, `COMPLETED`, `FAILED` or `DELETING`.
    status: &'static str,
    /// In GB.
    size: f64,
    size_bytes: u64,
    /// Its folder in the bucket.
    #[serde(rename = "locationRef")]
    location: String,
    datastore: BackupVersion,
    created: String,
    updated: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    fail_reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    verification: Option<VerificationView>,
}

#[derive(Serialize, ToSchema)]
struct BackupVersion {
    #[serde(rename = "type")]
    kind: &'static str,
    version: String,
    version_id: String,
}

#[derive(Serialize, ToSchema)]
struct BackupReply {
    backup: BackupView,
}

#[derive(Serialize, ToSchema)]
struct BackupsReply {
    backups: Vec<BackupView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    links: Option<[Link; 1]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    backups_links: Option<[Link; 1]>,
}

fn view(backup: Backup) -> BackupView {
    let (status, fail_reason) = wellhouse_http::backups::status(&backup);
    let Backup { id, instance, datastore, .. } = &backup;
    BackupView {
        id: id.to_string(),
        instance_id: instance.to_string(),
        instance_name: backup.original.as_ref().map(|original| original.name.clone()),
        flavor_id: backup.original.as_ref().map(|original| original.flavor.id.to_string()),
        volume_size: backup.volume_gb,
        project_id: backup.project.to_string(),
        automatic: backup.is_automatic,
        parent_id: backup.parent.map(|parent| parent.to_string()),
        status,
        size_bytes: backup.stored_bytes(),
        size: (backup.stored_bytes() * 100).div_ceil(1 << 30) as f64 / 100.0,
        location: Backup::folder(*instance, *id),
        datastore: BackupVersion {
            kind: datastore.kind().name(),
            version: datastore.version.clone(),
            version_id: datastore.version_id().to_string(),
        },
        created: timestamp(backup.started),
        updated: timestamp(backup.taken().map_or(backup.started, |taken| taken.finished)),
        fail_reason,
        verification: VerificationView::of(&backup, timestamp),
        name: backup.name,
        description: backup.description,
    }
}

/// Back an instance up
#[utoipa::path(post, path = "/backups", tag = "Database", request_body = BackupRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 202, body = BackupReply)))]
async fn create(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Idempotency(token): Idempotency,
    Body(BackupRequest { backup: fields }): Body<BackupRequest>,
) -> Reply<(StatusCode, Json<BackupReply>)> {
    let BackupFields { name, instance, description, parent_id, restore_from } = fields;
    if restore_from.is_some() {
        return Err(not_implemented("importing a backup").into());
    }
    if !(1..=255).contains(&name.chars().count()) || description.chars().count() > 512 {
        return Err(Error::invalid(
            "A backup's 'name' needs 1 to 255 characters, and its 'description' 512 at most.",
        )
        .into());
    }
    text::check_name("backup's name", &name)?;
    text::check_description("description", &description)?;
    let instance =
        given(instance).ok_or_else(|| Error::invalid("The field 'backup.instance' is required."))?;
    let request =
        NewBackup { instance, name, description, needs_unique_name: false, parent: given(parent_id) };
    Ok((
        StatusCode::ACCEPTED,
        Json(BackupReply { backup: view(service.create_backup(&caller, &request, token.as_ref()).await?) }),
    ))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct BackupFilter {
    /// Its name or id.
    datastore: Option<String>,
    instance_id: Option<String>,
    /// For an admin, as is `project_id`.
    all_projects: Option<bool>,
    project_id: Option<String>,
}

/// List backups
#[utoipa::path(get, path = "/backups", tag = "Database", params(BackupFilter, Paging), responses((status = 200, body = BackupsReply)))]
async fn list(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    uri: Uri,
    Params(filter): Params<BackupFilter>,
    Params(paging): Params<Paging>,
) -> Reply<Json<BackupsReply>> {
    let engine = filter.datastore.map(|datastore| datastore.parse()).transpose()?;
    let scope = if filter.all_projects == Some(true) || filter.project_id.is_some() {
        Scope::AllProjects
    } else {
        Scope::Project
    };
    let is_wanted = |backup: &Backup| {
        engine.is_none_or(|engine| backup.datastore.kind() == engine)
            && filter.instance_id.as_ref().is_none_or(|id| *id == backup.instance.to_string())
            && filter.project_id.as_ref().is_none_or(|id| *id == backup.project.to_string())
    };
    let window = paging.large_by_default().window(&service)?;
    let found = match filter
        .instance_id
        .as_ref()
        .and_then(|id| id.parse().ok())
        .filter(|_| scope == Scope::Project)
    {
        Some(instance) => {
            let backups = service.backups_of(&caller, instance).await?;
            window.cut(backups.into_iter().filter(is_wanted).collect(), id_of)
        }
        None => service.backups(&caller, scope, &window, is_wanted).await?,
    };
    let is_filter = |pair: &&str| {
        ["datastore=", "instance_id=", "all_projects=", "project_id="]
            .iter()
            .any(|name| pair.starts_with(name))
    };
    let filters = Vec::from_iter(uri.query().unwrap_or_default().split('&').filter(is_filter)).join("&");
    Ok(reply(&service, &caller, format!("backups?{filters}").trim_end_matches('?'), &window, found))
}

/// List an instance's backups
#[utoipa::path(get, path = "/instances/{instance}/backups", tag = "Database", params(Paging), responses((status = 200, body = BackupsReply)))]
async fn of_instance(mut call: Addressed, Params(paging): Params<Paging>) -> Reply<Json<BackupsReply>> {
    let (instance, Addressed { service, caller, .. }) = (call.read().await?, call);
    let owner = Caller { project: instance.project, ..caller };
    let window = paging.window(&service)?;
    let page = window.cut(service.backups_of(&owner, instance.id).await?, id_of);
    Ok(reply(&service, &owner, &format!("instances/{}/backups", instance.id), &window, page))
}

fn id_of(backup: &Backup) -> String {
    backup.id.to_string()
}

fn reply(
    service: &Service,
    caller: &Caller,
    path: &str,
    window: &Window,
    page: Page<Backup>,
) -> Json<BackupsReply> {
    let links =
        PageLinks::new(&Linker::v1_0(service, caller.project).url(path), window, &page, id_of).next_only();
    Json(BackupsReply { backups: page.map(view).items, backups_links: links.clone(), links })
}

/// Show a backup
#[utoipa::path(get, path = "/backups/{backup}", tag = "Database", responses((status = 200, body = BackupReply)))]
async fn show(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<BackupPath>,
) -> Reply<Json<BackupReply>> {
    Ok(Json(BackupReply { backup: view(service.backup(&caller, &path.backup).await?) }))
}

/// Delete a backup
#[utoipa::path(delete, path = "/backups/{backup}", tag = "Database", responses((status = 202)))]
async fn delete(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<BackupPath>,
) -> Reply<StatusCode> {
    service.delete_backup(&caller, &path.backup).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Restore a backup into a scratch server, and check that
#[utoipa::path(post, path = "/backups/{backup}/verify", tag = "Database", responses((status = 202)))]
async fn verify(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<BackupPath>,
) -> Reply<StatusCode> {
    service.verify_backup(&caller, &path.backup).await?;
    Ok(StatusCode::ACCEPTED)
}
