use serde::{Deserialize, Serialize};

use super::Instance;
use crate::{Error, Result, Topic};

/// Why a record that was recovered from a copy of the table cannot be acted on. Until that is settled, its hosts get
/// no order and no lease. So a record that lacks a failover cannot make a second primary.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Doubt {
    /// Not all of its hosts have said what they hold.
    Unconfirmed,
    /// They hold something later. The text says what.
    Behind(String),
}

impl Doubt {
    pub fn explanation(&self) -> &str {
        match self {
            Self::Unconfirmed => "Not all of its hosts have answered since the control plane was recovered.",
            Self::Behind(difference) => difference,
        }
    }
}

impl Instance {
    pub fn require_trusted_record(&self) -> Result<()> {
        let Some(doubt) = &self.doubt else { return Ok(()) };
        let advice = "An operator settles that with `wellhouse admin recovery`.";
        let message = format!(
            "The record of the instance {} may be out of date. {} {advice}",
            self.id,
            doubt.explanation()
        );
        Err(Error::wrong_state(message).about(Topic::Standstill))
    }
}
