use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Body, Idempotency, Params, Reply, Scalar, url_escape};
use wellhouse_model::Error;
use wellhouse_model::contents::{Contents, Database, DatabaseName, DatabaseSpec};
use wellhouse_service::ServerContents;

use super::{check_id, created, deleted};
use crate::Routes;
use crate::addressed::{Addressed, DatabasePath};
use crate::links::{Linker, Links};
use crate::paging::{PageLinks, Paging};
use crate::wire::contents::{DatabaseView, NewDatabase, encoding};

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(create, list)).routes(routes!(show, update, delete))
}

#[derive(Deserialize, ToSchema)]
struct NewDatabaseRequest {
    database: NewDatabase,
}

#[derive(Deserialize, ToSchema)]
struct DatabasePatch {
    database: DatabaseChanges,
}

/// These set the default for new tables.
#[derive(Deserialize, ToSchema)]
struct DatabaseChanges {
    id: Option<Scalar>,
    name: Option<String>,
    character_set: Option<String>,
    collate: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct DatabaseEntity {
    /// Its name.
    id: String,
    #[serde(flatten)]
    database: DatabaseView,
    links: Links,
}

#[derive(Serialize, ToSchema)]
struct DatabaseEntityReply {
    database: DatabaseEntity,
}

#[derive(Serialize, ToSchema)]
struct DatabaseCollection {
    databases: Vec<DatabaseEntity>,
    links: PageLinks,
}

fn collection_url(request: &Addressed, server: &ServerContents) -> String {
    Linker::v1(&request.service).url(&format!("instances/{}/databases", server.instance().id))
}

fn entity(collection: &str, database: Database) -> DatabaseEntity {
    let links = Links::Object { own: format!("{collection}/{}", url_escape(&database.name)), bookmark: None };
    DatabaseEntity { id: database.name.clone(), database: database.into(), links }
}

async fn read(request: &Addressed, server: &ServerContents<'_>, name: &str) -> Reply<DatabaseEntityReply> {
    Ok(DatabaseEntityReply {
        database: entity(&collection_url(request, server), server.database(name).await?),
    })
}

/// Create a database
#[utoipa::path(post, path = "/instances/{instance}/databases", tag = "Database v1", request_body = NewDatabaseRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 201, body = DatabaseEntityReply)))]
async fn create(
    request: Addressed,
    Idempotency(token): Idempotency,
    Body(body): Body<NewDatabaseRequest>,
) -> Reply<impl IntoResponse> {
    check_id(body.database.id.as_ref(), None)?;
    let database = body.database.validate()?;
    let (name, server) = (database.name.to_string(), request.server().await?);
    server.create(Contents { databases: vec![database], ..Contents::default() }, token.as_ref()).await?;
    let url = format!("{}/{}", collection_url(&request, &server), url_escape(&name));
    Ok(created(url, read(&request, &server, &name).await?))
}

/// List an instance's databases
#[utoipa::path(get, path = "/instances/{instance}/databases", tag = "Database v1", params(Paging),
    responses((status = 200, body = DatabaseCollection)))]
async fn list(request: Addressed, Params(paging): Params<Paging>) -> Reply<Json<DatabaseCollection>> {
    let (window, server) = (paging.window(&request.service)?, request.server().await?);
    let (page, url) = (server.databases(window.clone()).await?, collection_url(&request, &server));
    let links = PageLinks::new(&url, &window, &page, |database| database.name.clone());
    Ok(Json(DatabaseCollection { databases: page.map(|database| entity(&url, database)).items, links }))
}

/// Show a database
#[utoipa::path(get, path = "/instances/{instance}/databases/{database}", tag = "Database v1",
    responses((status = 200, body = DatabaseEntityReply)))]
async fn show(request: Addressed, Path(path): Path<DatabasePath>) -> Reply<Json<DatabaseEntityReply>> {
    read(&request, &request.server().await?, &path.database).await.map(Json)
}

/// Change a database's character set or collation
#[utoipa::path(patch, path = "/instances/{instance}/databases/{database}", tag = "Database v1",
    request_body = DatabasePatch, responses((status = 200, body = DatabaseEntityReply)))]
async fn update(
    request: Addressed,
    Path(DatabasePath { database: name }): Path<DatabasePath>,
    Body(DatabasePatch { database: changes }): Body<DatabasePatch>,
) -> Reply<Json<DatabaseEntityReply>> {
    check_id(changes.id.as_ref(), Some(&name))?;
    if changes.name.is_some_and(|new| new != name) {
        return Err(Error::invalid("A database cannot be renamed.").into());
    }
    let encoding = encoding(changes.character_set, changes.collate);
    if encoding.character_set.is_none() && encoding.collation.is_none() {
        return Err(Error::invalid("'database' needs a 'character_set' or a 'collate' to change.").into());
    }
    let server = request.server().await?;
    server.alter_database(DatabaseSpec::new(DatabaseName::new(&name)?, encoding)).await?;
    read(&request, &server, &name).await.map(Json)
}

/// Delete a database and its data
#[utoipa::path(delete, path = "/instances/{instance}/databases/{database}", tag = "Database v1",
    responses((status = 204), (status = 202, description = "It is still being dropped")))]
async fn delete(request: Addressed, Path(path): Path<DatabasePath>) -> Reply<StatusCode> {
    let job = request.server().await?.drop_database(&DatabaseName::new(&path.database)?).await?;
    Ok(deleted(&request.service, job).await?)
}
