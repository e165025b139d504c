//! Configuration groups, which are parameter templates. In this API, a change to one reaches its instances.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::{Method, StatusCode};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Body, Idempotency, ParameterValues, Reply};
use wellhouse_model::instance::Instance;
use wellhouse_model::parameters::{Parameter, Range, Values};
use wellhouse_model::template::Template;
use wellhouse_model::{Error, Result, text};
use wellhouse_service::{NewTemplate, Service, TemplateUpdate};

use crate::Routes;
use crate::addressed::Addressed;
use crate::wire::instance_request::DatastoreChoice;
use crate::wire::instance_view::timestamp;

pub(super) fn routes() -> Routes {
    let groups = Routes::default().routes(routes!(create, list)).routes(routes!(show, update, delete));
    groups.routes(routes!(list_instances)).routes(routes!(of_instance))
}

#[derive(Deserialize)]
struct GroupPath {
    group: String,
}

#[derive(Deserialize, ToSchema)]
struct GroupRequest {
    configuration: GroupFields,
}

#[derive(Deserialize, ToSchema)]
struct GroupFields {
    name: Option<String>,
    description: Option<String>,
    values: Option<ParameterValues>,
    /// Only in a create.
    datastore: Option<DatastoreChoice>,
}

impl GroupFields {
    fn update(self, replace: bool) -> Result<TemplateUpdate> {
        let length = |text: &Option<String>| text.as_ref().map(|text| text.chars().count());
        if length(&self.name).is_some_and(|length| !(1..=64).contains(&length))
            || length(&self.description) > Some(256)
        {
            return Err(Error::invalid(
                "A configuration's 'name' needs 1 to 64 characters, and its 'description' 256 at most.",
            ));
        }
        self.name.iter().try_for_each(|name| text::check_name("configuration's name", name))?;
        self.description.iter().try_for_each(|sent| text::check_description("description", sent))?;
        let replace = replace && self.values.is_some();
        let values = self.values.unwrap_or_default().into();
        Ok(TemplateUpdate {
            needs_unique_name: false,
            name: self.name,
            description: self.description,
            values,
            replace,
        })
    }
}

#[derive(Serialize, ToSchema)]
struct GroupView {
    id: String,
    name: String,
    description: String,
    values: BTreeMap<&'static str, Value>,
    datastore_name: &'static str,
    datastore_version_id: String,
    datastore_version_name: String,
    datastore_version_number: String,
    instance_count: usize,
    created: String,
    updated: String,
}

#[derive(Serialize, ToSchema)]
struct GroupReply {
    configuration: GroupView,
}

#[derive(Serialize, ToSchema)]
struct GroupsReply {
    configurations: Vec<GroupView>,
}

#[derive(Serialize, ToSchema)]
struct MembersReply {
    instances: Vec<Member>,
}

#[derive(Serialize, ToSchema)]
struct Member {
    id: String,
    name: String,
}

#[derive(Serialize, ToSchema)]
struct InstanceValuesReply {
    instance: InstanceValues,
}

#[derive(Serialize, ToSchema)]
struct InstanceValues {
    configuration: BTreeMap<&'static str, Value>,
}

fn typed(parameter: &Parameter, values: &Values, memory_mb: u64) -> (&'static str, Value) {
    let text = parameter.value(values, memory_mb);
    let value = match parameter.range {
        Range::Integer(..) | Range::Float(..) => text.parse().unwrap_or(Value::String(text)),
        Range::Boolean => (text == "ON").into(),
        Range::OneOf(_) | Range::List(_) | Range::Name => parameter.shown(values, memory_mb).into(),
    };
    (parameter.name, value)
}

fn view(template: Template, instances: &[Instance]) -> GroupView {
    let engine = template.datastore.engine.capabilities();
    let set = engine.parameters().filter(|parameter| template.values.contains_key(parameter.name));
    GroupView {
        id: template.id.to_string(),
        values: set.map(|parameter| typed(parameter, &template.values, 0)).collect(),
        instance_count: instances.iter().filter(|instance| instance.has_template(template.id)).count(),
        datastore_name: template.datastore.kind().name(),
        datastore_version_id: template.datastore.version_id().to_string(),
        datastore_version_name: template.datastore.version,
        datastore_version_number: template.datastore.full_version,
        created: timestamp(template.created),
        updated: timestamp(template.updated),
        name: template.name,
        description: template.description,
    }
}

/// Create a configuration group
#[utoipa::path(post, path = "/configurations", tag = "Database", request_body = GroupRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 200, body = GroupReply)))]
async fn create(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Idempotency(token): Idempotency,
    Body(GroupRequest { configuration: mut fields }): Body<GroupRequest>,
) -> Reply<Json<GroupReply>> {
    let (engine, version) = fields.datastore.take().unwrap_or_default().choice()?;
    let TemplateUpdate { name, description, values, .. } = fields.update(true)?;
    let name = name.ok_or_else(|| Error::invalid("The field 'configuration.name' is required."))?;
    let request = NewTemplate {
        name,
        needs_unique_name: false,
        description: description.unwrap_or_default(),
        engine,
        version,
        values,
    };
    Ok(Json(GroupReply {
        configuration: view(service.create_template(&caller, &request, token.as_ref()).await?, &[]),
    }))
}

/// List the project's configuration groups
#[utoipa::path(get, path = "/configurations", tag = "Database", responses((status = 200, body = GroupsReply)))]
async fn list(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
) -> Reply<Json<GroupsReply>> {
    let (templates, instances) =
        (service.templates(&caller).await?, service.project_instances(&caller).await?);
    let own = templates.into_iter().filter(|template| !template.is_default());
    Ok(Json(GroupsReply { configurations: own.map(|template| view(template, &instances)).collect() }))
}

/// Show a configuration group
#[utoipa::path(get, path = "/configurations/{group}", tag = "Database", responses((status = 200, body = GroupReply)))]
async fn show(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<GroupPath>,
) -> Reply<Json<GroupReply>> {
    let template = service.template(&caller, &path.group).await?;
    let instances = service.instances_with(&template).await?;
    Ok(Json(GroupReply { configuration: view(template, &instances) }))
}

/// Replace a group's values (PUT), or add to them (PATCH)
#[utoipa::path(method(put, patch), path = "/configurations/{group}", tag = "Database", request_body = GroupRequest,
    responses((status = 200, description = "For PATCH"), (status = 202, description = "For PUT")))]
async fn update(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    method: Method,
    Path(path): Path<GroupPath>,
    Body(body): Body<GroupRequest>,
) -> Reply<StatusCode> {
    service
        .update_template_and_instances(
            &caller,
            &path.group,
            &body.configuration.update(method == Method::PUT)?,
        )
        .await?;
    Ok(if method == Method::PUT { StatusCode::ACCEPTED } else { StatusCode::OK })
}

/// Delete a configuration group that no instance has
#[utoipa::path(delete, path = "/configurations/{group}", tag = "Database", responses((status = 202)))]
async fn delete(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<GroupPath>,
) -> Reply<StatusCode> {
    service.delete_template(&caller, &path.group).await?;
    Ok(StatusCode::ACCEPTED)
}

/// List the instances that have a configuration group
#[utoipa::path(get, path = "/configurations/{group}/instances", tag = "Database", responses((status = 200, body = MembersReply)))]
async fn list_instances(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<GroupPath>,
) -> Reply<Json<MembersReply>> {
    let instances = service.instances_with(&service.template(&caller, &path.group).await?).await?;
    let member =
        |instance: &Instance| Member { id: instance.id.to_string(), name: instance.name.as_str().to_owned() };
    Ok(Json(MembersReply { instances: instances.iter().map(member).collect() }))
}

/// Show the value of each of an instance's parameters
#[utoipa::path(get, path = "/instances/{instance}/configuration", tag = "Database", responses((status = 200, body = InstanceValuesReply)))]
async fn of_instance(mut call: Addressed) -> Reply<Json<InstanceValuesReply>> {
    let spec = call.read().await?.spec;
    let values = spec.datastore.engine.capabilities().parameters();
    let configuration =
        values.map(|parameter| typed(parameter, &spec.configuration.wanted, spec.flavor.memory_mb)).collect();
    Ok(Json(InstanceValuesReply { instance: InstanceValues { configuration } }))
}
