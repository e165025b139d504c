use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::{Body, Idempotency, Params, Reply, given};
use wellhouse_model::contents::{
    Comment, Contents, Database, DatabaseName, DatabaseOptions, DatabaseSpec, Encoding, ROOT,
};
use wellhouse_model::engine::DatastoreKind;
use wellhouse_model::{Error, Topic};

use super::{Paging, everything};
use crate::addressed::Addressed;
use crate::words::{SUCCESSFUL, Successful};
use crate::{Routes, rules};

/// A database can be named like one of the other paths, so those can delete it too.
#[expect(clippy::disallowed_methods, reason = "they are cases of the delete that is described")]
pub(super) fn routes() -> Routes {
    let named = |name: &'static str| {
        axum::routing::delete(move |call| delete(call, Path(DatabasePath { database: name.into() })))
    };
    let routes = Routes::default().routes(routes!(create)).routes(routes!(list)).routes(routes!(delete));
    let routes = routes.routes(routes!(set_comment)).routes(routes!(set_owner));
    ["detail", "db_user", "owner", "update"].into_iter().fold(routes, |routes, name| {
        routes.route(&format!("/instances/{{instance}}/database/{name}"), named(name))
    })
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
    /// For PostgreSQL. It is `lc_collate` unless given.
    lc_ctype: Option<String>,
    /// A user, who gets to write it. In PostgreSQL it also owns it.
    owner: Option<String>,
    comment: Option<String>,
    /// `template0` or `template1`, which are alike.
    template: Option<String>,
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
    if given(body.template).is_some_and(|name| !["template0", "template1"].contains(&name.as_str())) {
        return Err(Error::invalid(
            "The field 'template' must be template0 or template1. Copy a database in SQL.",
        )
        .into());
    }
    let character_classes = given(body.lc_ctype);
    if character_classes.is_some() && call.instance.spec.datastore.kind() != DatastoreKind::Postgresql {
        return Err(Error::invalid("The field 'lc_ctype' is only for PostgreSQL.").into());
    }
    let (comment, owner) =
        (given(body.comment).map(Comment::new).transpose()?, given(body.owner).filter(|owner| owner != ROOT));
    let options = DatabaseOptions { comment, owner, character_classes };
    let databases =
        vec![DatabaseSpec { options, ..DatabaseSpec::new(DatabaseName::new(&body.name)?, encoding) }];
    call.server().await?.create(Contents { databases, ..Contents::default() }, token.as_ref()).await?;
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
    comment: String,
    /// In PostgreSQL.
    #[serde(skip_serializing_if = "Option::is_none")]
    owner: Option<String>,
    /// In bytes. PostgreSQL has it for the one database that `db` names.
    #[serde(skip_serializing_if = "Option::is_none")]
    size: Option<u64>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct DatabaseFilter {
    /// A database's name.
    db: Option<String>,
}

/// List databases
#[utoipa::path(get, path = "/instances/{instance}/database/detail", tag = "RDS", params(DatabaseFilter, Paging), responses((status = 200, body = RdsDatabases)))]
async fn list(
    call: Addressed,
    Params(filter): Params<DatabaseFilter>,
    Params(paging): Params<Paging>,
) -> Reply<Json<RdsDatabases>> {
    let view = |Database { name, character_set, collation: collate_set, comment, owner, bytes: size }| {
        RdsDatabase { name, character_set, collate_set, comment, owner, size }
    };
    let server = call.server().await?;
    let found = match filter.db {
        Some(name) => Vec::from_iter(server.find_database(&name).await?),
        None => server.databases(everything()).await?.items,
    };
    let (databases, total_count) = paging.cut(found.into_iter().map(view))?;
    Ok(Json(RdsDatabases { databases, total_count }))
}

#[derive(Deserialize, ToSchema)]
struct DatabaseCommentRequest {
    name: String,
    #[serde(default)]
    comment: String,
}

/// Set or clear a database's comment
#[utoipa::path(post, path = "/instances/{instance}/database/update", tag = "RDS", request_body = DatabaseCommentRequest, responses((status = 200, body = Successful)))]
async fn set_comment(call: Addressed, Body(body): Body<DatabaseCommentRequest>) -> Reply<Json<Successful>> {
    let (name, comment) = (DatabaseName::new(&body.name)?, Comment::new(body.comment)?);
    call.server().await?.comment_on_database(name, comment).await?;
    Ok(SUCCESSFUL)
}

#[derive(Deserialize, ToSchema)]
struct OwnerRequest {
    database: String,
    /// A user, or root. The former owner stays a writer until that is revoked.
    owner: String,
}

/// Give a PostgreSQL database another owner
#[utoipa::path(post, path = "/instances/{instance}/database/owner", tag = "RDS", request_body = OwnerRequest, responses((status = 200, body = Successful)))]
async fn set_owner(call: Addressed, Body(body): Body<OwnerRequest>) -> Reply<Json<Successful>> {
    if call.instance.spec.datastore.kind() != DatastoreKind::Postgresql {
        return Err(Error::invalid("Only PostgreSQL's databases have an owner.").about(Topic::Engine).into());
    }
    call.server().await?.set_owner(DatabaseName::new(&body.database)?, body.owner).await?;
    Ok(SUCCESSFUL)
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
