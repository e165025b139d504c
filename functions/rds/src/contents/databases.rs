use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Body, Idempotency, Params, Reply, given};
use wellhouse_model::Error;
use wellhouse_model::contents::{Contents, Database, DatabaseName, DatabaseSpec, Encoding, ROOT};
use wellhouse_model::engine::DatastoreKind;

use super::{Paging, everything};
use crate::addressed::Addressed;
use crate::words::{SUCCESSFUL, Successful};
use crate::{Routes, rules};

/// A database can be named like one of the lists, so their paths can delete it too.
#[expect(clippy::disallowed_methods, reason = "they are cases of the delete that is described")]
pub(super) fn routes() -> Routes {
    let named = |name: &'static str| {
        axum::routing::delete(move |call| delete(call, Path(DatabasePath { database: name.into() })))
    };
    let routes = Routes::default().routes(routes!(create)).routes(routes!(list)).routes(routes!(delete));
    routes
        .route("/instances/{instance}/database/detail", named("detail"))
        .route("/instances/{instance}/database/db_user", named("db_user"))
}

#[derive(Deserialize)]
struct DatabasePath {
    database: String,
}

#[derive(Deserialize, ToSchema)]
struct RdsDatabaseRequest {
    name: String,
    /// MySQL needs it.
    character_set: Option<String>,
    /// For PostgreSQL.
    lc_collate: Option<String>,
    /// A user, who gets to write it.
    owner: Option<String>,
}

/// Create a database
#[utoipa::path(post, path = "/instances/{instance}/database", tag = "RDS", request_body = RdsDatabaseRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 202, body = Successful)))]
async fn create(
    call: Addressed,
    Idempotency(token): Idempotency,
    Body(body): Body<RdsDatabaseRequest>,
) -> Reply<(StatusCode, Json<Successful>)> {
    rules::word("name", &body.name, 1..=64, "-_$")?;
    rules::within("the number of - and $ in name", body.name.matches(['-', '$']).count(), 0..=10)?;
    let encoding = Encoding { character_set: given(body.character_set), collation: given(body.lc_collate) };
    if encoding.character_set.is_none() && call.instance.spec.datastore.kind() != DatastoreKind::Postgresql {
        return Err(Error::invalid("The field 'character_set' is required.").into());
    }
    let (name, server) = (DatabaseName::new(&body.name)?, call.server().await?);
    let owner = given(body.owner).filter(|owner| owner != ROOT);
    if let Some(owner) = &owner {
        server.account(owner).await?;
    }
    let databases = vec![DatabaseSpec { name: name.clone(), encoding }];
    server.create(Contents { databases, ..Contents::default() }, token.as_ref()).await?;
    if let Some(owner) = owner {
        server.grant(owner, vec![name]).await?;
    }
    Ok((StatusCode::ACCEPTED, SUCCESSFUL))
}

#[derive(Serialize, ToSchema)]
struct RdsDatabases {
    databases: Vec<RdsDatabase>,
    total_count: usize,
}

#[derive(Serialize, ToSchema)]
struct RdsDatabase {
    name: String,
    character_set: String,
    collate_set: String,
}

/// List databases
#[utoipa::path(get, path = "/instances/{instance}/database/detail", tag = "RDS", params(Paging), responses((status = 200, body = RdsDatabases)))]
async fn list(call: Addressed, Params(paging): Params<Paging>) -> Reply<Json<RdsDatabases>> {
    let view = |Database { name, character_set, collation }| RdsDatabase {
        name,
        character_set,
        collate_set: collation,
    };
    let (databases, total_count) =
        paging.cut(call.server().await?.databases(everything()).await?.map(view).items)?;
    Ok(Json(RdsDatabases { databases, total_count }))
}

/// Delete a database
#[utoipa::path(delete, path = "/instances/{instance}/database/{database}", tag = "RDS", responses((status = 202, body = Successful)))]
async fn delete(call: Addressed, Path(path): Path<DatabasePath>) -> Reply<(StatusCode, Json<Successful>)> {
    let job = call.server().await?.drop_database(&DatabaseName::new(&path.database)?).await?;
    if !call.service.await_job(job).await? {
        return Err(
            Error::wrong_state("The database is still being dropped. Ask again to go on waiting.").into()
        );
    }
    Ok((StatusCode::ACCEPTED, SUCCESSFUL))
}
