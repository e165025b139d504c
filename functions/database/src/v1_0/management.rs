//! An admin's view of every project's instances.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::openstack::Link;
use wellhouse_http::{Authenticated, Body, Params, Reply};
use wellhouse_model::instance::Instance;
use wellhouse_service::Service;

use super::actions::{self, ActionRequest};
use crate::Routes;
use crate::addressed::Addressed;
use crate::links::Linker;
use crate::paging::{PageLinks, Paging};
use crate::wire::instance_view::InstanceView;

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(list)).routes(routes!(show)).routes(routes!(act))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ProjectFilter {
    project_id: Option<String>,
    /// No record is kept of a deleted instance, so `true` lists none.
    deleted: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct ManagedInstance {
    #[serde(flatten)]
    instance: InstanceView,
    /// The id of its host.
    #[serde(skip_serializing_if = "Option::is_none")]
    server_id: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct ManagedInstanceReply {
    instance: ManagedInstance,
}

#[derive(Default, Serialize, ToSchema)]
struct ManagedInstancesReply {
    instances: Vec<ManagedInstance>,
    #[serde(skip_serializing_if = "Option::is_none")]
    links: Option<[Link; 1]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    instances_links: Option<[Link; 1]>,
}

fn view(service: &Service, instance: &Instance) -> ManagedInstance {
    ManagedInstance {
        instance: InstanceView::detail(Linker::v1_0(service, instance.project), instance),
        server_id: instance.placement.as_ref().map(|placement| placement.host.to_string()),
    }
}

/// List the instances of all projects (admin)
#[utoipa::path(get, path = "/mgmt/instances", tag = "Database", params(Paging, ProjectFilter),
    responses((status = 200, body = ManagedInstancesReply)))]
async fn list(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Params(paging): Params<Paging>,
    Params(filter): Params<ProjectFilter>,
) -> Reply<Json<ManagedInstancesReply>> {
    caller.require_operator()?;
    let window = paging.window(&service)?;
    let mut url = Linker::v1_0(&service, caller.project).url("mgmt/instances");
    let page = match filter {
        ProjectFilter { deleted: Some(true), .. } => return Ok(Json::default()),
        ProjectFilter { project_id: None, .. } => service.instances_of_all_projects(&caller, &window).await?,
        ProjectFilter { project_id: Some(project), .. } => {
            let caller = caller.on_project(&project)?;
            url += &format!("?project_id={}", caller.project);
            service.instances(&caller, &window).await?
        }
    };
    let links = PageLinks::new(&url, &window, &page, |instance| instance.id.to_string()).next_only();
    let instances = page.items.iter().map(|instance| view(&service, instance)).collect();
    Ok(Json(ManagedInstancesReply { instances, instances_links: links.clone(), links }))
}

/// Show any project's instance (admin)
#[utoipa::path(get, path = "/mgmt/instances/{instance}", tag = "Database",
    responses((status = 200, body = ManagedInstanceReply)))]
async fn show(mut call: Addressed) -> Reply<Json<ManagedInstanceReply>> {
    call.caller.require_operator()?;
    let instance = call.read().await?;
    Ok(Json(ManagedInstanceReply { instance: view(&call.service, &instance) }))
}

/// Act on any project's instance (admin)
///
/// `reboot` restarts the server, since an instance has no machine of its own.
#[utoipa::path(post, path = "/mgmt/instances/{instance}/action", tag = "Database", request_body = ActionRequest,
    responses((status = 202)))]
async fn act(request: Addressed, body: Body<ActionRequest>) -> Reply<StatusCode> {
    request.caller.require_operator()?;
    actions::act(request, body).await
}
