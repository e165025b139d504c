use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Body, Idempotency, Reply};
use wellhouse_model::Topic;
use wellhouse_service::{NewBackup, Service};

use super::list::RdsBackup;
use crate::unserved::{Unserved, WHOLE_SERVERS};
use crate::words::{Nothing, Started, started};
use crate::{Routes, rules};

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(create)).routes(routes!(delete)).routes(routes!(verify))
}

#[derive(Deserialize)]
struct BackupPath {
    backup: String,
}

#[derive(Deserialize, ToSchema)]
struct RdsBackupRequest {
    instance_id: String,
    name: String,
    #[serde(default)]
    description: String,
    #[serde(default)]
    #[schema(ignore)]
    databases: Unserved,
    #[serde(default)]
    #[schema(ignore)]
    backup_database_individually: Unserved,
}

#[derive(Serialize, ToSchema)]
struct RdsBackupReply {
    backup: RdsBackup,
}

/// Back an instance up
#[utoipa::path(post, path = "/backups", tag = "RDS", request_body = RdsBackupRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 200, body = RdsBackupReply)))]
async fn create(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Idempotency(token): Idempotency,
    Body(body): Body<RdsBackupRequest>,
) -> Reply<Json<RdsBackupReply>> {
    body.databases.refuse("databases", WHOLE_SERVERS)?;
    body.backup_database_individually.refuse("backup_database_individually", WHOLE_SERVERS)?;
    let RdsBackupRequest { instance_id, name, description, .. } = body;
    rules::name(&name).map_err(|error| error.about(Topic::BackupName))?;
    rules::description(&description).map_err(|error| error.about(Topic::BackupDescription))?;
    let request = NewBackup {
        instance: rules::instance_id(&instance_id)?.to_string(),
        name,
        description,
        needs_unique_name: true,
        parent: None,
    };
    Ok(Json(RdsBackupReply {
        backup: RdsBackup::full(&service.create_backup(&caller, &request, token.as_ref()).await?),
    }))
}

/// Delete a manual backup
#[utoipa::path(delete, path = "/backups/{backup}", tag = "RDS", responses((status = 200, body = Nothing)))]
async fn delete(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<BackupPath>,
) -> Reply<Json<Nothing>> {
    service.delete_backup(&caller, &path.backup).await?;
    Ok(Json(Nothing {}))
}

/// Restore a backup into a scratch server, and check that
#[utoipa::path(post, path = "/backups/{backup}/verify", tag = "RDS", responses((status = 202, body = Started)))]
async fn verify(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<BackupPath>,
) -> Reply<(StatusCode, Json<Started>)> {
    Ok((StatusCode::ACCEPTED, started(service.verify_backup(&caller, &path.backup).await?)))
}
