//! Deleted instances that can be brought back. Trove has no such routes.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::openstack::Link;
use wellhouse_http::{Authenticated, Body, Params, Reply};
use wellhouse_model::instance::{InstanceName, Recycled};
use wellhouse_service::{Service, Undeletion};

use crate::Routes;
use crate::addressed::Addressed;
use crate::links::Linker;
use crate::paging::{PageLinks, Paging};
use crate::wire::instance_view::timestamp;

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(list)).routes(routes!(undelete)).routes(routes!(purge))
}

#[derive(Serialize, ToSchema)]
struct RecycleBin {
    instances: Vec<DeletedInstance>,
    #[serde(skip_serializing_if = "Option::is_none")]
    instances_links: Option<[Link; 1]>,
}

#[derive(Serialize, ToSchema)]
struct DeletedInstance {
    id: String,
    name: String,
    datastore_type: String,
    version_number: String,
    /// In GB.
    volume_size: u64,
    deleted: String,
    /// A host that runs short of room gives it up earlier.
    retained_until: String,
}

impl From<&Recycled> for DeletedInstance {
    fn from(Recycled { instance, deleted, until, .. }: &Recycled) -> Self {
        Self {
            id: instance.id.to_string(),
            name: instance.name.as_str().to_owned(),
            datastore_type: instance.spec.datastore.kind().to_string(),
            version_number: instance.spec.datastore.full_version.clone(),
            volume_size: instance.spec.volume_gb,
            deleted: timestamp(*deleted),
            retained_until: timestamp(*until),
        }
    }
}

/// List the deleted instances that can be brought back
#[utoipa::path(get, path = "/recycle-bin", tag = "Database", params(Paging), responses((status = 200, body = RecycleBin)))]
async fn list(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Params(paging): Params<Paging>,
) -> Reply<Json<RecycleBin>> {
    let (window, url) = (paging.window(&service)?, Linker::v1_0(&service, caller.project).url("recycle-bin"));
    let page = service.recycle_bin_page(&caller, &window).await?;
    Ok(Json(RecycleBin {
        instances: page.items.iter().map(DeletedInstance::from).collect(),
        instances_links: PageLinks::new(&url, &window, &page, |recycled| recycled.instance.id.to_string())
            .next_only(),
    }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UndeleteRequest {
    /// In place of the one that it had. No other instance may have it.
    name: Option<String>,
    /// A pair comes back as a single instance.
    #[serde(default)]
    without_standby: bool,
}

/// Bring a deleted instance back, under its id
#[utoipa::path(post, path = "/recycle-bin/{instance}/restore", tag = "Database", request_body = UndeleteRequest, responses((status = 202)))]
async fn undelete(
    Addressed { service, caller, instance, .. }: Addressed,
    Body(UndeleteRequest { name, without_standby }): Body<UndeleteRequest>,
) -> Reply<StatusCode> {
    let asked = Undeletion { name: name.map(InstanceName::new).transpose()?, drops_standby: without_standby };
    service.undelete_instance(&caller, &instance, &asked).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Erase a deleted instance's data now. Its backups stay
#[utoipa::path(delete, path = "/recycle-bin/{instance}", tag = "Database", responses((status = 202)))]
async fn purge(Addressed { service, caller, instance, .. }: Addressed) -> Reply<StatusCode> {
    service.purge_instance(&caller, &instance).await?;
    Ok(StatusCode::ACCEPTED)
}
