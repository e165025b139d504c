use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::openstack::Link;
use wellhouse_http::{Body, Idempotency, Params, Reply};
use wellhouse_model::Error;
use wellhouse_model::contents::DatabaseName;

use crate::Routes;
use crate::addressed::{Addressed, DatabasePath};
use crate::links::Linker;
use crate::paging::{PageLinks, Paging};
use crate::wire::contents::{DatabaseView, Named, NewDatabase, contents};

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(create, list)).routes(routes!(show, delete))
}

#[derive(Deserialize, ToSchema)]
struct DatabasesRequest {
    #[serde(alias = "database")]
    databases: Vec<NewDatabase>,
}

#[derive(Serialize, ToSchema)]
struct DatabasesReply {
    databases: Vec<Named>,
    #[serde(skip_serializing_if = "Option::is_none")]
    links: Option<[Link; 1]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    databases_links: Option<[Link; 1]>,
}

#[derive(Serialize, ToSchema)]
struct DatabaseReply {
    database: DatabaseView,
}

/// Create databases
#[utoipa::path(post, path = "/instances/{instance}/databases", tag = "Database", request_body = DatabasesRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 202)))]
async fn create(
    request: Addressed,
    Idempotency(token): Idempotency,
    Body(body): Body<DatabasesRequest>,
) -> Reply<StatusCode> {
    if body.databases.is_empty() {
        return Err(Error::invalid("The field 'databases' needs at least one database.").into());
    }
    let contents = contents(body.databases, vec![])?;
    request.server().await?.create(contents, token.as_ref()).await?;
    Ok(StatusCode::ACCEPTED)
}

/// List an instance's databases
#[utoipa::path(get, path = "/instances/{instance}/databases", tag = "Database", params(Paging),
    responses((status = 200, body = DatabasesReply)))]
async fn list(request: Addressed, Params(paging): Params<Paging>) -> Reply<Json<DatabasesReply>> {
    let (window, server) = (paging.window(&request.service)?, request.server().await?);
    let page = server.databases(window.clone()).await?;
    let instance = server.instance();
    let url =
        Linker::v1_0(&request.service, instance.project).url(&format!("instances/{}/databases", instance.id));
    let links = PageLinks::new(&url, &window, &page, |database| database.name.clone()).next_only();
    let databases = page.map(|database| Named { name: database.name }).items;
    Ok(Json(DatabasesReply { databases, databases_links: links.clone(), links }))
}

/// Show a database
#[utoipa::path(get, path = "/instances/{instance}/databases/{database}", tag = "Database",
    responses((status = 200, body = DatabaseReply)))]
async fn show(request: Addressed, Path(path): Path<DatabasePath>) -> Reply<Json<DatabaseReply>> {
    Ok(Json(DatabaseReply { database: request.server().await?.database(&path.database).await?.into() }))
}

/// Delete a database and its data
#[utoipa::path(delete, path = "/instances/{instance}/databases/{database}", tag = "Database",
    responses((status = 202)))]
async fn delete(request: Addressed, Path(path): Path<DatabasePath>) -> Reply<StatusCode> {
    request.server().await?.drop_database(&DatabaseName::new(&path.database)?).await?;
    Ok(StatusCode::ACCEPTED)
}
