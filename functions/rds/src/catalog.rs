//! What can be ordered, from what the hosts have installed and have room for.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::{Path, State};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Params, Reply};
use wellhouse_model::engine::{Datastore, DatastoreKind};
use wellhouse_model::flavor::Flavor;
use wellhouse_model::instance::Kind;
use wellhouse_model::{Error, Result, Topic};
use wellhouse_service::{HostSummary, Service, Supply};

use crate::rules::{SMALLEST_VOLUME_GB, VOLUME_TYPE};
use crate::{Routes, spec_code, words};

const GROUP: &str = "normal";

pub(crate) fn routes() -> Routes {
    Routes::default()
        .routes(routes!(datastores))
        .routes(routes!(flavors))
        .routes(routes!(storage_types))
        .routes(routes!(collations))
}

#[derive(Deserialize)]
struct EnginePath {
    engine: String,
}

impl EnginePath {
    async fn offered(
        &self,
        service: &Service,
        version: Option<&str>,
    ) -> Result<(DatastoreKind, Vec<Datastore>)> {
        let (engine, catalog) = (self.engine.parse()?, service.catalog().await?);
        let offered = match version {
            Some(_) => vec![
                catalog.choose(engine, version).map_err(|error| error.about(Topic::EngineVersion))?.clone(),
            ],
            None => catalog.versions_of(engine).cloned().collect(),
        };
        Ok((engine, offered))
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    version_name: Option<String>,
    /// For flavors.
    spec_code: Option<String>,
    /// For storage types: `single`, `ha` or `replica`.
    ha_mode: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct RdsDatastores {
    #[serde(rename = "dataStores")]
    datastores: Vec<RdsVersionName>,
}

#[derive(Serialize, ToSchema)]
struct RdsVersionName {
    id: String,
    name: String,
}

#[derive(Serialize, ToSchema)]
struct RdsFlavors {
    flavors: Vec<RdsFlavor>,
}

#[derive(Serialize, ToSchema)]
struct RdsFlavor {
    id: String,
    spec_code: String,
    vcpus: String,
    /// In GB.
    ram: u64,
    version_name: Vec<String>,
    instance_mode: String,
    group_type: &'static str,
    az_status: BTreeMap<String, &'static str>,
}

#[derive(Serialize, ToSchema)]
struct StorageTypes {
    storage_type: Vec<StorageType>,
}

#[derive(Serialize, ToSchema)]
struct StorageType {
    name: &'static str,
    az_status: BTreeMap<String, &'static str>,
    support_compute_group_type: Vec<&'static str>,
}

#[derive(Serialize, ToSchema)]
struct Collations {
    #[serde(rename = "charSets")]
    character_sets: Vec<String>,
}

/// A zone is as good as its best host.
fn zones(fleet: &[HostSummary], offered: &[Datastore], memory_mb: u64) -> BTreeMap<String, &'static str> {
    let mut zones = BTreeMap::new();
    for summary in fleet {
        let best = zones.entry(summary.host.description.zone.clone()).or_insert(Supply::NotInstalled);
        *best = offered
            .iter()
            .map(|datastore| summary.supply(datastore, memory_mb, SMALLEST_VOLUME_GB))
            .fold(*best, Supply::max);
    }
    let word = |supply| match supply {
        Supply::NotInstalled => "unsupported",
        Supply::NoRoom => "sellout",
        Supply::Available => "normal",
    };
    zones.into_iter().map(|(zone, supply)| (zone, word(supply))).collect()
}

/// List an engine's versions
#[utoipa::path(get, path = "/datastores/{engine}", tag = "RDS", responses((status = 200, body = RdsDatastores)))]
async fn datastores(
    State(service): State<Service>,
    _: Authenticated,
    Path(path): Path<EnginePath>,
) -> Reply<Json<RdsDatastores>> {
    let version = |datastore: Datastore| RdsVersionName {
        id: datastore.version_id().to_string(),
        name: datastore.version,
    };
    Ok(Json(RdsDatastores {
        datastores: path.offered(&service, None).await?.1.into_iter().map(version).collect(),
    }))
}

/// List an engine's flavors
#[utoipa::path(get, path = "/flavors/{engine}", tag = "RDS", params(Filter), responses((status = 200, body = RdsFlavors)))]
async fn flavors(
    State(service): State<Service>,
    _: Authenticated,
    Path(path): Path<EnginePath>,
    Params(filter): Params<Filter>,
) -> Reply<Json<RdsFlavors>> {
    let ((engine, offered), fleet) =
        tokio::try_join!(path.offered(&service, filter.version_name.as_deref()), service.fleet())?;
    let view = |(kind, flavor): (Kind, Flavor)| RdsFlavor {
        id: engine.version_id(&spec_code::of(engine, kind, flavor)).to_string(),
        spec_code: spec_code::of(engine, kind, flavor),
        vcpus: flavor.vcpus.to_string(),
        ram: flavor.memory_mb / 1024,
        version_name: offered.iter().map(|datastore| datastore.version.clone()).collect(),
        instance_mode: words::kind(kind).to_lowercase(),
        group_type: GROUP,
        az_status: zones(&fleet, &offered, flavor.memory_mb),
    };
    let is_wanted = |view: &RdsFlavor| {
        !offered.is_empty() && filter.spec_code.as_ref().is_none_or(|code| *code == view.spec_code)
    };
    let all = spec_code::KINDS
        .into_iter()
        .flat_map(|kind| spec_code::orderable().map(move |flavor| (kind, flavor)));
    Ok(Json(RdsFlavors { flavors: all.map(view).filter(is_wanted).collect() }))
}

/// List an engine's storage types
#[utoipa::path(get, path = "/storage-type/{engine}", tag = "RDS", params(Filter), responses((status = 200, body = StorageTypes)))]
async fn storage_types(
    State(service): State<Service>,
    _: Authenticated,
    Path(path): Path<EnginePath>,
    Params(filter): Params<Filter>,
) -> Reply<Json<StorageTypes>> {
    if filter.ha_mode.as_deref().is_some_and(|mode| !["single", "ha", "replica"].contains(&mode)) {
        return Err(Error::invalid("The query parameter 'ha_mode' must be single, ha or replica.").into());
    }
    let ((_, offered), fleet) =
        tokio::try_join!(path.offered(&service, filter.version_name.as_deref()), service.fleet())?;
    let only = StorageType {
        name: VOLUME_TYPE,
        az_status: zones(&fleet, &offered, 0),
        support_compute_group_type: vec![GROUP],
    };
    Ok(Json(StorageTypes { storage_type: vec![only] }))
}

/// List SQL Server's collations, of which there are none
#[utoipa::path(get, path = "/collations", tag = "RDS", responses((status = 200, body = Collations)))]
async fn collations(_: Authenticated) -> Json<Collations> {
    Json(Collations { character_sets: Vec::new() })
}
