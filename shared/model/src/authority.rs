//! The deployment's certificate authority, as it is stored.

use serde::{Deserialize, Serialize};

use crate::Sealed;

/// The deployment's certificate authority, which signs for hosts, functions and servers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Authority {
    pub certificate_pem: String,
    pub key_pem: Sealed,
    /// How many it has had before it.
    #[serde(default)]
    pub number: u32,
    /// What replication secrets are derived from, once that is no longer `key_pem`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub root_secret: Option<Sealed>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replacement: Option<Replacement>,
    /// Hosts and servers may not have its present certificates yet.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_spreading: bool,
}

/// While an authority is being replaced, the other one is trusted too.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Replacement {
    Prepared { certificate_pem: String, key_pem: Sealed },
    Activated { previous_pem: String },
}

impl Authority {
    /// All that are trusted, the one that signs first.
    pub fn trusted_pem(&self) -> String {
        let other = match &self.replacement {
            Some(
                Replacement::Prepared { certificate_pem: other, .. }
                | Replacement::Activated { previous_pem: other },
            ) => other,
            None => "",
        };
        format!("{}{other}", self.certificate_pem)
    }

    pub fn secrets_mut(&mut self) -> impl Iterator<Item = &mut Sealed> {
        let next = self.replacement.iter_mut().filter_map(|replacement| match replacement {
            Replacement::Prepared { key_pem, .. } => Some(key_pem),
            Replacement::Activated { .. } => None,
        });
        next.chain([&mut self.key_pem]).chain(&mut self.root_secret)
    }
}
