//! Fields that would change what a server does, and that this service cannot obey.

use serde::Deserialize;
use serde_json::Value;
use wellhouse_http::is_blank;
use wellhouse_model::{Error, Result};

/// It needs `#[serde(default)]`.
#[derive(Default, Deserialize)]
#[serde(transparent)]
pub(crate) struct Unserved(Value);

impl Unserved {
    pub(crate) fn member(&self, name: &str) -> Self {
        Self(self.0[name].clone())
    }

    /// Clients send an empty value, `false` or 0 for what they do not ask for. `reason` completes "…, since".
    pub(crate) fn refuse(&self, field: &str, reason: &str) -> Result<()> {
        let is_off = is_blank(&self.0) || ["false", "0"].contains(&self.0.to_string().trim_matches('"'));
        is_off
            .then_some(())
            .ok_or_else(|| Error::invalid(format!("The field '{field}' cannot be obeyed, since {reason}.")))
    }
}

pub(crate) const AT_ONCE: &str = "every change is made at once";
pub(crate) const NO_STORAGE_POOLS: &str = "there are no dedicated storage pools";
pub(crate) const WHOLE_SERVERS: &str = "a backup holds a whole server";
