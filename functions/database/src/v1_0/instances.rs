use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use axum::http::{Method, StatusCode};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::openstack::Link;
use wellhouse_http::{Authenticated, Body, Idempotency, Params, Reply, TwoReadings};
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::Instance;
use wellhouse_service::{Disposal, InstanceUpdate, ParameterChange, Service, SpecChange};

use super::credentials::CredentialsView;
use crate::Routes;
use crate::addressed::Addressed;
use crate::links::Linker;
use crate::paging::{PageLinks, Paging};
use crate::wire::instance_request::{InstanceRequest, as_bad_request};
use crate::wire::instance_view::InstanceView;

pub(super) fn routes() -> Routes {
    Routes::default()
        .routes(routes!(create, list))
        .routes(routes!(list_detail))
        .routes(routes!(show, update, delete))
}

pub(super) fn bookmark() -> Routes {
    Routes::default().routes(routes!(show))
}

#[derive(Serialize, ToSchema)]
struct InstanceReply {
    instance: InstanceView,
}

#[derive(Serialize, ToSchema)]
struct CreatedReply {
    instance: InstanceView,
    /// If the service keeps root's password.
    #[serde(skip_serializing_if = "Option::is_none")]
    credentials: Option<CredentialsView>,
}

#[derive(Serialize, ToSchema)]
struct InstancesReply {
    instances: Vec<InstanceView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    links: Option<[Link; 1]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    instances_links: Option<[Link; 1]>,
}

fn reply(service: &Service, instance: &Instance) -> Json<InstanceReply> {
    Json(InstanceReply { instance: InstanceView::detail(Linker::v1_0(service, instance.project), instance) })
}

/// Create an instance
#[utoipa::path(post, path = "/instances", tag = "Database", request_body = InstanceRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 200, body = CreatedReply)))]
async fn create(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Idempotency(token): Idempotency,
    Body(request): Body<InstanceRequest>,
) -> Reply<Json<CreatedReply>> {
    let origin = request.instance.origin(&service, &caller).await?;
    let request = request.instance.into_new(&service, origin).map_err(as_bad_request)?;
    let instance = service.create_instance(&caller, &request, token.as_ref()).await?;
    let credentials = service.first_root_login(&instance).await?.map(CredentialsView::from);
    Ok(Json(CreatedReply { instance: reply(&service, &instance).0.instance, credentials }))
}

/// List instances
#[utoipa::path(get, path = "/instances", tag = "Database", params(Paging),
    responses((status = 200, body = InstancesReply)))]
async fn list(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Params(paging): Params<Paging>,
) -> Reply<Json<InstancesReply>> {
    page(&service, &caller, paging, "instances", InstanceView::summary).await
}

/// List instances, with the space that they use
#[utoipa::path(get, path = "/instances/detail", tag = "Database", params(Paging),
    responses((status = 200, body = InstancesReply)))]
async fn list_detail(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Params(paging): Params<Paging>,
) -> Reply<Json<InstancesReply>> {
    page(&service, &caller, paging, "instances/detail", InstanceView::detail).await
}

async fn page(
    service: &Service,
    caller: &Caller,
    paging: Paging,
    path: &str,
    view: fn(Linker, &Instance) -> InstanceView,
) -> Reply<Json<InstancesReply>> {
    let (window, linker) = (paging.window(service)?, Linker::v1_0(service, caller.project));
    let page = service.instances(caller, &window).await?;
    let links =
        PageLinks::new(&linker.url(path), &window, &page, |instance| instance.id.to_string()).next_only();
    let instances = page.items.iter().map(|instance| view(linker, instance)).collect();
    Ok(Json(InstancesReply { instances, instances_links: links.clone(), links }))
}

/// Show an instance
#[utoipa::path(get, path = "/instances/{instance}", tag = "Database", responses((status = 200, body = InstanceReply)))]
async fn show(mut call: Addressed) -> Reply<Json<InstanceReply>> {
    let instance = call.read().await?;
    Ok(reply(&call.service, &instance))
}

/// Change an instance's name, access, configuration, deletion protection, expiry or sleep, or upgrade it
///
/// A `PUT` with an empty `instance` detaches its configuration group.
#[utoipa::path(method(put, patch), path = "/instances/{instance}", tag = "Database", request_body = InstanceRequest,
    responses((status = 202)))]
async fn update(
    method: Method,
    Addressed { service, caller, instance, .. }: Addressed,
    TwoReadings(request, sent): TwoReadings<InstanceRequest, FieldNames>,
) -> Reply<StatusCode> {
    if let Some(version) = request.instance.upgrade_to().filter(|_| sent.instance.len() == 1) {
        service.upgrade_instance(&caller, &instance, &version).await?;
        return Ok(StatusCode::ACCEPTED);
    }
    let update = match method == Method::PUT && sent.instance.is_empty() {
        true => {
            let spec = SpecChange { parameters: Some(ParameterChange::Detach), ..SpecChange::default() };
            InstanceUpdate { spec, ..InstanceUpdate::default() }
        }
        false => request.instance.into_update().map_err(as_bad_request)?,
    };
    service.update_instance(&caller, &instance, &update).await?;
    Ok(StatusCode::ACCEPTED)
}

/// A misspelled field must not detach anything.
#[derive(Deserialize)]
struct FieldNames {
    instance: BTreeMap<String, IgnoredAny>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Deletion {
    /// Erase its data at once, without a stay in the recycle bin.
    purge: Option<bool>,
}

/// Delete an instance
#[utoipa::path(delete, path = "/instances/{instance}", tag = "Database", params(Deletion), responses((status = 202)))]
async fn delete(
    Addressed { service, caller, instance, .. }: Addressed,
    Params(deletion): Params<Deletion>,
) -> Reply<StatusCode> {
    let disposal = if deletion.purge == Some(true) { Disposal::Erase } else { Disposal::Recycle };
    service.delete_instance(&caller, &instance, disposal).await?;
    Ok(StatusCode::ACCEPTED)
}
