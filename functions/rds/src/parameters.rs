//! An instance's own parameters. A change has reached the server when it is answered, unless it needs a restart.

use std::collections::BTreeSet;

use axum::Json;
use axum::extract::{Path, State};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Body, ParameterValues, Reply, Scalar};
use wellhouse_model::Error;
use wellhouse_model::instance::Instance;
use wellhouse_model::parameters::Values;
use wellhouse_service::{ParameterChange, Service, SpecChange};

use crate::addressed::{Addressed, find};
use crate::parameter_view::RdsParameter;
use crate::templates::TemplatePath;
use crate::words::timestamp;
use crate::{Routes, rules};

pub(crate) fn routes() -> Routes {
    changes().routes(routes!(show)).routes(routes!(show_one, set_one))
}

/// These are the same in v3.1, whose replies have the job that v3's also have here.
pub(crate) fn changes() -> Routes {
    Routes::default().routes(routes!(set)).routes(routes!(apply))
}

#[derive(Serialize, ToSchema)]
struct InstanceParameters {
    datastore_name: &'static str,
    datastore_version_name: String,
    created: String,
    updated: String,
    configuration_parameters: Vec<RdsParameter>,
}

/// Show an instance's parameters, with the values that wait for a restart
#[utoipa::path(get, path = "/instances/{instance}/configurations", tag = "RDS", responses((status = 200, body = InstanceParameters)))]
async fn show(call: Addressed) -> Json<InstanceParameters> {
    let Instance { spec, created, updated, .. } = call.instance;
    let parameters = spec.datastore.engine.capabilities().parameters();
    Json(InstanceParameters {
        datastore_name: spec.datastore.kind().name(),
        configuration_parameters: parameters
            .map(|parameter| RdsParameter::of_instance(parameter, &spec))
            .collect(),
        datastore_version_name: spec.datastore.version,
        created: timestamp(created),
        updated: timestamp(updated),
    })
}

#[derive(Deserialize, ToSchema)]
struct ValuesRequest {
    values: ParameterValues,
}

#[derive(Serialize, ToSchema)]
struct ValuesSet {
    restart_required: bool,
    job_id: String,
}

/// Change some of an instance's parameters
#[utoipa::path(put, path = "/instances/{instance}/configurations", tag = "RDS", request_body = ValuesRequest, responses((status = 200, body = ValuesSet)))]
async fn set(call: Addressed, Body(body): Body<ValuesRequest>) -> Reply<Json<ValuesSet>> {
    let values = Values::from(body.values);
    if values.is_empty() {
        return Err(Error::invalid("The field 'values' needs a parameter.").into());
    }
    change(call, values).await
}

async fn change(call: Addressed, values: Values) -> Reply<Json<ValuesSet>> {
    let change = SpecChange { parameters: Some(ParameterChange::Set(values)), ..SpecChange::default() };
    let (instance, job) = call.service.modify_instance(&call.caller, &call.id(), &change).await?;
    Ok(Json(ValuesSet { restart_required: instance.needs_restart(), job_id: job.to_string() }))
}

#[derive(Deserialize)]
struct ParameterPath {
    parameter: String,
}

#[derive(Deserialize, ToSchema)]
struct ValueRequest {
    /// The word `default` gives it its default again.
    value: Scalar,
}

/// Show one of an instance's parameters
#[utoipa::path(get, path = "/instances/{instance}/parameter/{parameter}", tag = "RDS",
    responses((status = 200, body = RdsParameter)))]
async fn show_one(call: Addressed, Path(path): Path<ParameterPath>) -> Reply<Json<RdsParameter>> {
    let spec = call.instance.spec;
    let parameter = spec.datastore.engine.capabilities().parameter(&path.parameter)?;
    Ok(Json(RdsParameter::of_instance(parameter, &spec)))
}

/// Change one of an instance's parameters
#[utoipa::path(put, path = "/instances/{instance}/parameter/{parameter}", tag = "RDS", request_body = ValueRequest,
    responses((status = 200, body = ValuesSet)))]
async fn set_one(
    call: Addressed,
    Path(path): Path<ParameterPath>,
    Body(body): Body<ValueRequest>,
) -> Reply<Json<ValuesSet>> {
    change(call, [(path.parameter, body.value.0)].into()).await
}

#[derive(Deserialize, ToSchema)]
struct ApplyRequest {
    instance_ids: BTreeSet<String>,
}

#[derive(Serialize, ToSchema)]
struct Applied {
    configuration_id: String,
    configuration_name: String,
    apply_results: Vec<ApplyResult>,
    success: bool,
    /// That of one of the instances.
    #[serde(skip_serializing_if = "Option::is_none")]
    job_id: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct ApplyResult {
    instance_id: String,
    instance_name: String,
    restart_required: bool,
    success: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    error_msg: Option<String>,
}

/// Give instances a template's values, in place of all that they have
#[utoipa::path(put, path = "/configurations/{template}/apply", tag = "RDS", request_body = ApplyRequest, responses((status = 200, body = Applied)))]
async fn apply(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<TemplatePath>,
    Body(body): Body<ApplyRequest>,
) -> Reply<Json<Applied>> {
    rules::within("the number of instance_ids", body.instance_ids.len(), 1..=50)?;
    let template = service.template(&caller, &path.template).await?;
    let instances =
        futures::future::try_join_all(body.instance_ids.iter().map(|id| find(&service, &caller, id))).await?;
    let outcomes = service.apply_template(&caller, &template, &instances).await?;
    let result = |(instance, outcome): (&Instance, &wellhouse_model::Result<(Instance, _)>)| ApplyResult {
        instance_id: instance.id.to_string(),
        instance_name: instance.name.as_str().to_owned(),
        restart_required: outcome.as_ref().is_ok_and(|(changed, _)| changed.needs_restart()),
        success: outcome.is_ok(),
        error_msg: outcome.as_ref().err().map(|error| error.message.clone()),
    };
    Ok(Json(Applied {
        configuration_id: template.id.to_string(),
        configuration_name: template.name,
        apply_results: instances.iter().zip(&outcomes).map(result).collect(),
        success: outcomes.iter().all(Result::is_ok),
        job_id: outcomes.iter().flatten().next().map(|(_, job)| job.to_string()),
    }))
}
