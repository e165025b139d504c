use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::openapi::at;
use wellhouse_http::openstack::Link;
use wellhouse_http::{Authenticated, Body, Reply};
use wellhouse_model::engine::{Catalog, Datastore, DatastoreKind};
use wellhouse_model::{Error, Result};
use wellhouse_service::Service;

use super::flavors::{self, FlavorsReply};
use crate::Routes;
use crate::links::Linker;

pub(super) fn routes() -> Routes {
    Routes::default()
        .routes(routes!(list))
        .routes(routes!(show))
        .routes(routes!(list_versions))
        .routes(routes!(show_version))
        .routes(routes!(list_flavors))
        .routes(routes!(update_version))
        .routes(at("/datastores/versions/{version}", routes!(show_version)))
}

/// Each is a name or an id.
#[derive(Deserialize)]
pub(super) struct DatastorePath {
    datastore: Option<String>,
    version: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct DatastoreView {
    id: String,
    name: &'static str,
    /// The id of a version. It is left out while no host has that version.
    #[serde(skip_serializing_if = "Option::is_none")]
    default_version: Option<String>,
    versions: Vec<VersionView>,
    links: [Link; 1],
}

#[derive(Serialize, ToSchema)]
struct VersionView {
    id: String,
    name: String,
    /// What really runs, such as `10.11.19-MariaDB`.
    version: String,
    /// The id of its datastore.
    datastore: String,
    links: [Link; 1],
}

#[derive(Serialize, ToSchema)]
struct DatastoresReply {
    datastores: Vec<DatastoreView>,
}

#[derive(Serialize, ToSchema)]
struct DatastoreReply {
    datastore: DatastoreView,
}

#[derive(Serialize, ToSchema)]
struct VersionsReply {
    versions: Vec<VersionView>,
}

#[derive(Serialize, ToSchema)]
struct VersionReply {
    version: VersionView,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct VersionUpdate {
    /// It must be true. To change the default, set it on another version.
    default: bool,
}

impl DatastorePath {
    /// The first of the versions that the path matches, and the catalog that it is from.
    pub(super) async fn find(self, service: &Service) -> Result<(Datastore, Catalog)> {
        let catalog = service.catalog().await?;
        let kind = self.datastore.as_ref().map(|asked| asked.parse::<DatastoreKind>().ok());
        let found = catalog.datastores.iter().find(|datastore| {
            kind.is_none_or(|kind| kind == Some(datastore.kind()))
                && self.version.as_ref().is_none_or(|version| datastore.answers_to(version))
        });
        let asked = Vec::from_iter(self.datastore.into_iter().chain(self.version)).join(" ");
        let first = found.ok_or_else(|| Error::not_found(format!("No host has the datastore '{asked}'.")))?;
        Ok((first.clone(), catalog))
    }
}

fn view(linker: Linker, catalog: &Catalog, kind: DatastoreKind) -> DatastoreView {
    DatastoreView {
        id: kind.id().to_string(),
        name: kind.name(),
        default_version: catalog.choose(kind, None).ok().map(|default| default.version_id().to_string()),
        versions: catalog.versions_of(kind).map(|version| version_view(linker, version)).collect(),
        links: [Link { rel: "self", href: linker.url(&format!("datastores/{}", kind.id())) }],
    }
}

fn version_view(linker: Linker, version: &Datastore) -> VersionView {
    VersionView {
        id: version.version_id().to_string(),
        name: version.version.clone(),
        version: version.full_version.clone(),
        datastore: version.kind().id().to_string(),
        links: [Link {
            rel: "self",
            href: linker.url(&format!("datastores/versions/{}", version.version_id())),
        }],
    }
}

/// List the datastores that hosts have installed
#[utoipa::path(get, path = "/datastores", tag = "Database", responses((status = 200, body = DatastoresReply)))]
async fn list(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
) -> Reply<Json<DatastoresReply>> {
    let (catalog, linker) = (service.catalog().await?, Linker::v1_0(&service, caller.project));
    let mut datastores = Vec::from(DatastoreKind::ALL.map(|kind| view(linker, &catalog, kind)));
    datastores.retain(|datastore| !datastore.versions.is_empty());
    Ok(Json(DatastoresReply { datastores }))
}

/// Show a datastore
#[utoipa::path(get, path = "/datastores/{datastore}", tag = "Database", responses((status = 200, body = DatastoreReply)))]
async fn show(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<DatastorePath>,
) -> Reply<Json<DatastoreReply>> {
    let (first, catalog) = path.find(&service).await?;
    Ok(Json(DatastoreReply {
        datastore: view(Linker::v1_0(&service, caller.project), &catalog, first.kind()),
    }))
}

/// List a datastore's versions
#[utoipa::path(get, path = "/datastores/{datastore}/versions", tag = "Database",
    responses((status = 200, body = VersionsReply)))]
async fn list_versions(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<DatastorePath>,
) -> Reply<Json<VersionsReply>> {
    let (first, catalog) = path.find(&service).await?;
    Ok(Json(VersionsReply {
        versions: view(Linker::v1_0(&service, caller.project), &catalog, first.kind()).versions,
    }))
}

/// Show a datastore version
#[utoipa::path(get, path = "/datastores/{datastore}/versions/{version}", tag = "Database",
    responses((status = 200, body = VersionReply)))]
async fn show_version(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<DatastorePath>,
) -> Reply<Json<VersionReply>> {
    let (version, _) = path.find(&service).await?;
    Ok(Json(VersionReply { version: version_view(Linker::v1_0(&service, caller.project), &version) }))
}

/// List the flavors of a datastore version, which are all of them
#[utoipa::path(get, path = "/datastores/{datastore}/versions/{version}/flavors", tag = "Database",
    responses((status = 200, body = FlavorsReply)))]
async fn list_flavors(
    service: State<Service>,
    caller: Authenticated,
    Path(path): Path<DatastorePath>,
) -> Reply<Json<FlavorsReply>> {
    path.find(&service).await?;
    Ok(flavors::list(service, caller).await)
}

/// Make a version its datastore's default (admin)
#[utoipa::path(patch, path = "/mgmt/datastore-versions/{version}", tag = "Database", request_body = VersionUpdate,
    responses((status = 202)))]
async fn update_version(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<DatastorePath>,
    body: Reply<Body<VersionUpdate>>,
) -> Reply<StatusCode> {
    caller.require_operator()?;
    let Body(update) = body?;
    if !update.default {
        return Err(
            Error::invalid("A datastore always has a default. Make another version the default.").into()
        );
    }
    let (version, _) = path.find(&service).await?;
    service.set_default_version(version.kind(), &version.version).await?;
    Ok(StatusCode::ACCEPTED)
}
