use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::{Body, Params, Reply};
use wellhouse_model::contents::{DatabaseName, Extension};
use wellhouse_service::ExtensionChange;

use crate::addressed::Addressed;
use crate::words::Nothing;
use crate::{Routes, rules};

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(list, create, update, delete))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ExtensionQuery {
    database_name: String,
    offset: Option<u32>,
    /// Up to 100, which is the default.
    limit: Option<u32>,
}

#[derive(Serialize, ToSchema)]
struct RdsExtensions {
    extensions: Vec<RdsExtension>,
    total_count: usize,
}

#[derive(Serialize, ToSchema)]
struct RdsExtension {
    name: String,
    database_name: String,
    version: String,
    /// The newest that the host has.
    version_update: String,
    shared_preload_libraries: String,
    created: bool,
    enable_install: bool,
    description: String,
}

/// List the extensions that a PostgreSQL database has or can have
#[utoipa::path(get, path = "/instances/{instance}/extensions", tag = "RDS", params(ExtensionQuery),
    responses((status = 200, body = RdsExtensions)))]
async fn list(call: Addressed, Params(query): Params<ExtensionQuery>) -> Reply<Json<RdsExtensions>> {
    let (offset, limit) =
        (query.offset.unwrap_or(0), rules::within("limit", query.limit.unwrap_or(100), 1..=100)?);
    let all = call.server().await?.extensions(&DatabaseName::new(&query.database_name)?).await?;
    let view = |Extension { name, installed, newest, library, description }| RdsExtension {
        name,
        database_name: query.database_name.clone(),
        created: installed.is_some(),
        version: installed.unwrap_or_else(|| newest.clone()),
        version_update: newest,
        shared_preload_libraries: library.unwrap_or_default(),
        enable_install: true,
        description,
    };
    let total_count = all.len();
    let extensions = all.into_iter().skip(offset as usize).take(limit as usize).map(view).collect();
    Ok(Json(RdsExtensions { extensions, total_count }))
}

#[derive(Deserialize, ToSchema)]
struct ExtensionRequest {
    database_name: String,
    extension_name: String,
}

impl ExtensionRequest {
    async fn apply(self, call: Addressed, change: ExtensionChange) -> Reply<Json<Nothing>> {
        let database = DatabaseName::new(&self.database_name)?;
        call.server().await?.change_extension(database, self.extension_name, change).await?;
        Ok(Json(Nothing {}))
    }
}

/// Create an extension in a database, with those that it needs
#[utoipa::path(post, path = "/instances/{instance}/extensions", tag = "RDS", request_body = ExtensionRequest,
    responses((status = 200, body = Nothing)))]
async fn create(call: Addressed, Body(body): Body<ExtensionRequest>) -> Reply<Json<Nothing>> {
    body.apply(call, ExtensionChange::Create).await
}

/// Update an extension to its newest version
#[utoipa::path(put, path = "/instances/{instance}/extensions", tag = "RDS", request_body = ExtensionRequest,
    responses((status = 200, body = Nothing)))]
async fn update(call: Addressed, Body(body): Body<ExtensionRequest>) -> Reply<Json<Nothing>> {
    body.apply(call, ExtensionChange::Update).await
}

/// Drop an extension that nothing uses
#[utoipa::path(delete, path = "/instances/{instance}/extensions", tag = "RDS", request_body = ExtensionRequest,
    responses((status = 200, body = Nothing)))]
async fn delete(call: Addressed, Body(body): Body<ExtensionRequest>) -> Reply<Json<Nothing>> {
    body.apply(call, ExtensionChange::Drop).await
}
