use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Body, Reply};
use wellhouse_model::instance::{GrowthPolicy, Instance};
use wellhouse_model::{Error, Result, Topic};

use crate::addressed::Addressed;
use crate::words::Nothing;
use crate::{Routes, rules};

const USUAL_STEP_PERCENT: i64 = 20;

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(show, set))
}

#[derive(Deserialize, Serialize, ToSchema)]
struct AutoExpansion {
    switch_option: bool,
    /// In GB.
    #[serde(skip_serializing_if = "Option::is_none")]
    limit_size: Option<i64>,
    /// The volume grows when no more than this percentage of it is free.
    #[serde(skip_serializing_if = "Option::is_none")]
    trigger_threshold: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    step_percent: Option<i64>,
}

/// Show whether an instance's volume grows by itself
#[utoipa::path(get, path = "/instances/{instance}/disk-auto-expansion", tag = "RDS", responses((status = 200, body = AutoExpansion)))]
async fn show(call: Addressed) -> Reply<Json<AutoExpansion>> {
    let policy = call.service.growth_policy(&call.instance).await?;
    Ok(Json(AutoExpansion {
        switch_option: policy.is_some(),
        limit_size: policy.map(|policy| policy.limit_gb.cast_signed()),
        trigger_threshold: policy.map(|policy| policy.free_percent.cast_signed()),
        step_percent: policy.map(|policy| policy.step_percent.cast_signed()),
    }))
}

/// Have an instance's volume grow by itself, or stop that
#[utoipa::path(put, path = "/instances/{instance}/disk-auto-expansion", tag = "RDS", request_body = AutoExpansion, responses((status = 200, body = Nothing)))]
async fn set(call: Addressed, Body(body): Body<AutoExpansion>) -> Reply<Json<Nothing>> {
    let AutoExpansion { switch_option: option, limit_size, trigger_threshold, step_percent } = body;
    let asked =
        GrowthRequest { option, limit_size, trigger_available_percent: trigger_threshold, step_percent };
    let growth = asked.validate(call.instance.wanted_spec().volume_gb)?;
    call.service.set_growth_policy(&call.instance, growth.map(|growth| growth.of(&call.instance))).await?;
    Ok(Json(Nothing {}))
}

/// The same, as a create spells it.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct GrowthRequest {
    #[serde(default)]
    option: bool,
    limit_size: Option<i64>,
    trigger_available_percent: Option<i64>,
    step_percent: Option<i64>,
}

pub(super) struct Growth {
    limit_gb: u64,
    free_percent: u64,
    step_percent: u64,
}

impl GrowthRequest {
    pub(super) fn validate(self, volume_gb: u64) -> Result<Option<Growth>> {
        if !self.option {
            return Ok(None);
        }
        let number = |field: &str, value: Option<i64>, range| {
            let value = value
                .ok_or_else(|| Error::invalid(format!("With 'switch_option', the body needs '{field}'.")));
            value
                .and_then(|value| rules::within(field, value, range))
                .map(i64::unsigned_abs)
                .map_err(|error| error.about(Topic::Growth))
        };
        let limit_gb = number("limit_size", self.limit_size, 1..=4000)?;
        if limit_gb < volume_gb {
            let message = format!("The limit of {limit_gb} GB is below the volume's {volume_gb} GB.");
            return Err(Error::invalid(message).about(Topic::Growth));
        }
        Ok(Some(Growth {
            limit_gb,
            free_percent: number("trigger_threshold", self.trigger_available_percent, 5..=90)?,
            step_percent: number("step_percent", self.step_percent.or(Some(USUAL_STEP_PERCENT)), 5..=50)?,
        }))
    }
}

impl Growth {
    pub(super) fn of(self, instance: &Instance) -> GrowthPolicy {
        let Self { limit_gb, free_percent, step_percent } = self;
        GrowthPolicy {
            is_due: true,
            project: instance.project,
            instance: instance.id,
            limit_gb,
            free_percent,
            step_percent,
        }
    }
}
