use serde::{Deserialize, Serialize};

use crate::contents::DatabaseName;
use crate::{InstanceId, Sealed};

/// A password that the service has made for root, and keeps. Root can have changed it since.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ManagedRoot {
    pub password: Sealed,
    /// The one that a URL names.
    pub database: Option<DatabaseName>,
}

impl ManagedRoot {
    pub fn seal_context(instance: InstanceId) -> String {
        format!("root of {instance}")
    }
}
