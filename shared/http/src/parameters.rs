use std::collections::BTreeMap;

use serde::Deserialize;
use wellhouse_model::parameters::{DEFAULT, Values};

use crate::input::Scalar;

/// By name. A null, or the word `default`, gives a parameter its default again.
#[derive(Default, Deserialize, utoipa::ToSchema)]
#[serde(transparent)]
#[schema(value_type = BTreeMap<String, Option<String>>)]
pub struct ParameterValues(BTreeMap<String, Option<Scalar>>);

impl From<ParameterValues> for Values {
    fn from(ParameterValues(given): ParameterValues) -> Self {
        given.into_iter().map(|(name, value)| (name, value.map_or(DEFAULT.into(), |value| value.0))).collect()
    }
}
