//! A parameter as both an instance and a template show it.

use serde::Serialize;
use utoipa::ToSchema;
use wellhouse_model::instance::InstanceSpec;
use wellhouse_model::parameters::{Configuration, Parameter, Values};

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
    /// For the instance's flavor. A parameter follows it until it is given a value.
    default_value: String,
    is_default: bool,
    /// What the server has, while `value` waits for a restart.
    #[serde(skip_serializing_if = "Option::is_none")]
    running_value: Option<String>,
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
            default_value: parameter.value(&Values::new(), memory_mb),
            is_default: !values.contains_key(parameter.name),
            running_value: None,
        }
    }

    pub(crate) fn of_instance(parameter: &Parameter, spec: &InstanceSpec) -> Self {
        let (Configuration { wanted, running, .. }, memory_mb) = (&spec.configuration, spec.flavor.memory_mb);
        let running_value =
            parameter.differs(wanted, running, memory_mb).then(|| parameter.shown(running, memory_mb));
        Self { running_value, ..Self::new(parameter, wanted, memory_mb, false) }
    }
}
