use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Body, Idempotency, Params, Reply};
use wellhouse_model::Error;
use wellhouse_model::contents::{Account, AccountSpec, Contents};
use wellhouse_model::instance::Instance;
use wellhouse_service::{Disposal, Service};

use super::{check_id, created, deleted};
use crate::Routes;
use crate::addressed::Addressed;
use crate::links::Linker;
use crate::paging::{PageLinks, Paging};
use crate::wire::contents::{Named, UserView};
use crate::wire::instance_request::InstanceRequest;
use crate::wire::instance_view::InstanceView;

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(create, list)).routes(routes!(show, update, delete))
}

#[derive(Serialize, ToSchema)]
struct InstanceEntity {
    #[serde(flatten)]
    instance: InstanceView,
    #[serde(rename = "flavorRef")]
    flavor_ref: String,
    size: u64,
    /// Only in the reply to a create. From then on they are collections of their own.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    databases: Vec<Named>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    users: Vec<UserView>,
}

#[derive(Serialize, ToSchema)]
struct InstanceEntityReply {
    instance: InstanceEntity,
}

#[derive(Serialize, ToSchema)]
struct InstanceCollection {
    instances: Vec<InstanceEntity>,
    links: PageLinks,
}

fn entity(service: &Service, instance: &Instance, contents: Contents) -> InstanceEntity {
    let linker = Linker::v1(service);
    let user = |AccountSpec { login, databases, .. }| {
        UserView::from(Account {
            login,
            databases: databases.iter().map(ToString::to_string).collect(),
            read_only: vec![],
            comment: String::new(),
            host_place: None,
            role: None,
        })
    };
    InstanceEntity {
        instance: InstanceView::detail(linker, instance),
        flavor_ref: linker.url(&format!("flavors/{}", instance.spec.flavor.id)),
        size: instance.spec.volume_gb,
        databases: contents
            .databases
            .iter()
            .map(|database| Named { name: database.name.to_string() })
            .collect(),
        users: contents.accounts.into_iter().map(user).collect(),
    }
}

fn reply(service: &Service, instance: &Instance) -> Json<InstanceEntityReply> {
    Json(InstanceEntityReply { instance: entity(service, instance, Contents::default()) })
}

/// Create an instance
#[utoipa::path(post, path = "/instances", tag = "Database v1", request_body = InstanceRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 201, body = InstanceEntityReply)))]
async fn create(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Idempotency(token): Idempotency,
    Body(InstanceRequest { instance: fields }): Body<InstanceRequest>,
) -> Reply<impl IntoResponse> {
    let inner_ids =
        fields.databases.iter().map(|database| &database.id).chain(fields.users.iter().map(|user| &user.id));
    check_id(inner_ids.chain([&fields.id]).flatten().next(), None)?;
    let origin = fields.origin(&service, &caller).await?;
    let request = fields.into_new(&service, origin)?;
    if request.name.is_none() {
        return Err(Error::invalid("The field 'instance.name' is required.").into());
    }
    let instance = service.create_instance(&caller, &request, token.as_ref()).await?;
    let url = Linker::v1(&service).url(&format!("instances/{}", instance.id));
    Ok(created(url, InstanceEntityReply { instance: entity(&service, &instance, request.contents) }))
}

/// List instances
#[utoipa::path(get, path = "/instances", tag = "Database v1", params(Paging),
    responses((status = 200, body = InstanceCollection)))]
async fn list(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Params(paging): Params<Paging>,
) -> Reply<Json<InstanceCollection>> {
    let window = paging.window(&service)?;
    let page = service.instances(&caller, &window).await?;
    let links =
        PageLinks::new(&Linker::v1(&service).url("instances"), &window, &page, |item| item.id.to_string());
    let instances = page.map(|instance| entity(&service, &instance, Contents::default())).items;
    Ok(Json(InstanceCollection { instances, links }))
}

/// Show an instance
#[utoipa::path(get, path = "/instances/{instance}", tag = "Database v1",
    responses((status = 200, body = InstanceEntityReply)))]
async fn show(mut call: Addressed) -> Reply<Json<InstanceEntityReply>> {
    let instance = call.read().await?;
    Ok(reply(&call.service, &instance))
}

/// Change an instance
///
/// A new flavor or size starts a resize, and shows once that has ended.
#[utoipa::path(patch, path = "/instances/{instance}", tag = "Database v1", request_body = InstanceRequest,
    responses((status = 200, body = InstanceEntityReply)))]
async fn update(
    mut call: Addressed,
    Body(request): Body<InstanceRequest>,
) -> Reply<Json<InstanceEntityReply>> {
    let (instance, Addressed { service, caller, .. }) = (call.read().await?.id.to_string(), call);
    check_id(request.instance.id.as_ref(), Some(&instance))?;
    Ok(reply(&service, &service.update_instance(&caller, &instance, &request.instance.into_update()?).await?))
}

/// Delete an instance and its data
#[utoipa::path(delete, path = "/instances/{instance}", tag = "Database v1",
    responses((status = 204), (status = 202, description = "It is still being deleted")))]
async fn delete(Addressed { service, caller, instance, .. }: Addressed) -> Reply<StatusCode> {
    let job = service.delete_instance(&caller, &instance, Disposal::Recycle).await?;
    Ok(deleted(&service, job).await?)
}
