//! A parameter as both an instance and a template show it.

use serde::Serialize;
use utoipa::ToSchema;
use wellhouse_model::engine::Capabilities;
use wellhouse_model::parameters::{Parameter, Values};

#[derive(Serialize, ToSchema)]
pub(crate) struct RdsParameter {
    name: &'static str,
    value: String,
    restart_required: bool,
    readonly: bool,
    value_range: String,
    #[serde(rename = "type")]
    kind: &'static str,
    description: &'static str,
}

impl RdsParameter {
    pub(crate) fn new(parameter: &Parameter, values: &Values, memory_mb: u64, readonly: bool) -> Self {
        Self {
            name: parameter.name,
            value: parameter.shown(values, memory_mb),
            restart_required: parameter.needs_restart,
            readonly,
            value_range: parameter.range.describe(),
            kind: parameter.range.type_name(),
            description: parameter.description,
        }
    }
}

pub(crate) fn parameter_views(
    engine: &Capabilities,
    values: &Values,
    memory_mb: u64,
    readonly: bool,
) -> Vec<RdsParameter> {
    engine.parameters().map(|parameter| RdsParameter::new(parameter, values, memory_mb, readonly)).collect()
}
