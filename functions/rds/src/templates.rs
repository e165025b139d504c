//! Parameter templates. In this API, a change to one reaches an instance only when it is applied again.

use axum::Json;
use axum::extract::{Path, State};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Body, Idempotency, ParameterValues, Reply, given};
use wellhouse_model::template::Template;
use wellhouse_model::{Error, Result};
use wellhouse_service::{NewTemplate, Service, TemplateUpdate};

use crate::instances::RdsDatastoreChoice;
use crate::parameter_view::RdsParameter;
use crate::words::{Nothing, timestamp};
use crate::{Routes, rules};

/// A default that follows the flavor is shown as it is for this much memory.
const SHOWN_FOR_MB: u64 = 1024;

pub(crate) fn routes() -> Routes {
    Routes::default()
        .routes(routes!(create, list))
        .routes(routes!(show, update, delete))
        .routes(routes!(reset))
}

#[derive(Deserialize)]
pub(crate) struct TemplatePath {
    pub(crate) template: String,
}

#[derive(Deserialize, ToSchema)]
struct TemplateRequest {
    name: Option<String>,
    description: Option<String>,
    #[serde(default)]
    values: ParameterValues,
    /// Only in a create.
    datastore: Option<RdsDatastoreChoice>,
}

impl TemplateRequest {
    fn validate(self) -> Result<TemplateUpdate> {
        let name = given(self.name);
        name.iter().try_for_each(|name| rules::word("name", name, 1..=64, "-_."))?;
        self.description.as_deref().into_iter().try_for_each(rules::description)?;
        Ok(TemplateUpdate {
            needs_unique_name: true,
            name,
            description: self.description,
            values: self.values.into(),
            replace: false,
        })
    }
}

#[derive(Serialize, ToSchema)]
struct TemplateView {
    id: String,
    name: String,
    description: String,
    datastore_name: &'static str,
    datastore_version_name: String,
    created: String,
    updated: String,
    user_defined: bool,
    /// Only where one template is shown.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    configuration_parameters: Vec<RdsParameter>,
}

#[derive(Serialize, ToSchema)]
struct TemplateReply {
    configuration: TemplateView,
}

#[derive(Serialize, ToSchema)]
struct TemplatesReply {
    configurations: Vec<TemplateView>,
}

fn view(template: Template) -> TemplateView {
    TemplateView {
        id: template.id.to_string(),
        user_defined: !template.is_default(),
        name: template.name,
        description: template.description,
        datastore_name: template.datastore.kind().name(),
        datastore_version_name: template.datastore.version,
        created: timestamp(template.created),
        updated: timestamp(template.updated),
        configuration_parameters: Vec::new(),
    }
}

/// List the project's parameter templates, and the default ones
#[utoipa::path(get, path = "/configurations", tag = "RDS", responses((status = 200, body = TemplatesReply)))]
async fn list(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
) -> Reply<Json<TemplatesReply>> {
    Ok(Json(TemplatesReply {
        configurations: service.templates(&caller).await?.into_iter().map(view).collect(),
    }))
}

/// Create a parameter template
#[utoipa::path(post, path = "/configurations", tag = "RDS", request_body = TemplateRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 200, body = TemplateReply)))]
async fn create(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Idempotency(token): Idempotency,
    Body(mut body): Body<TemplateRequest>,
) -> Reply<Json<TemplateReply>> {
    let (datastore, TemplateUpdate { name, description, values, .. }) =
        (body.datastore.take(), body.validate()?);
    let (name, datastore) = name
        .zip(datastore)
        .ok_or_else(|| Error::invalid("The fields 'name' and 'datastore' are required."))?;
    let (engine, version) = (datastore.kind.parse()?, Some(datastore.version.0));
    let request = NewTemplate {
        name,
        needs_unique_name: true,
        description: description.unwrap_or_default(),
        engine,
        version,
        values,
    };
    Ok(Json(TemplateReply {
        configuration: view(service.create_template(&caller, &request, token.as_ref()).await?),
    }))
}

/// Show a parameter template, with every parameter
#[utoipa::path(get, path = "/configurations/{template}", tag = "RDS", responses((status = 200, body = TemplateView)))]
async fn show(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<TemplatePath>,
) -> Reply<Json<TemplateView>> {
    let template = service.template(&caller, &path.template).await?;
    let shown =
        |parameter| RdsParameter::new(parameter, &template.values, SHOWN_FOR_MB, template.is_default());
    let parameters = template.datastore.engine.capabilities().parameters().map(shown).collect();
    Ok(Json(TemplateView { configuration_parameters: parameters, ..view(template) }))
}

/// Change a parameter template
#[utoipa::path(put, path = "/configurations/{template}", tag = "RDS", request_body = TemplateRequest, responses((status = 200, body = Nothing)))]
async fn update(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<TemplatePath>,
    Body(body): Body<TemplateRequest>,
) -> Reply<Json<Nothing>> {
    let update = body.validate()?;
    if update.name.is_none() && update.description.is_none() && update.values.is_empty() {
        return Err(Error::invalid("The body needs 'name', 'description' or 'values'.").into());
    }
    service.update_template(&caller, &path.template, &update).await?;
    Ok(Json(Nothing {}))
}

/// Delete a parameter template
#[utoipa::path(delete, path = "/configurations/{template}", tag = "RDS", responses((status = 200, body = Nothing)))]
async fn delete(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<TemplatePath>,
) -> Reply<Json<Nothing>> {
    service.delete_template(&caller, &path.template).await?;
    Ok(Json(Nothing {}))
}

#[derive(Serialize, ToSchema)]
struct TemplateReset {
    config_name: String,
    /// It is always false, since no instance changes until the template is applied again.
    need_restart: bool,
}

/// Give each of a template's parameters its default again
#[utoipa::path(put, path = "/configurations/{template}/reset", tag = "RDS",
    responses((status = 200, body = TemplateReset)))]
async fn reset(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<TemplatePath>,
) -> Reply<Json<TemplateReset>> {
    let update = TemplateUpdate { replace: true, ..TemplateUpdate::default() };
    let template = service.update_template(&caller, &path.template, &update).await?;
    Ok(Json(TemplateReset { config_name: template.name, need_restart: false }))
}
