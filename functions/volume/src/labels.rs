//! What volumes and snapshots have in common on the wire.

use serde::Serialize;
use utoipa::ToSchema;
use wellhouse_model::Time;
use wellhouse_model::storage::{Labels, Life, Metadata, Operation};

use crate::versions::Version;

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum Naming {
    V1 {
        #[schema(required)]
        display_name: Option<String>,
        display_description: Option<String>,
    },
    V3 {
        #[schema(required)]
        name: Option<String>,
        description: Option<String>,
    },
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Common {
    id: String,
    #[serde(flatten)]
    naming: Naming,
    status: &'static str,
    /// In GB.
    size: u64,
    created_at: String,
    #[schema(value_type = BTreeMap<String, String>)]
    metadata: Metadata,
    /// Why the status is an error.
    #[serde(skip_serializing_if = "Option::is_none")]
    fault: Option<String>,
}

/// A volume or a snapshot.
pub(crate) struct Item<'a> {
    pub(crate) id: String,
    pub(crate) labels: &'a Labels,
    pub(crate) life: &'a Life,
    /// Its status when no job is running or has failed.
    pub(crate) at_rest: &'static str,
    pub(crate) size_gb: u64,
    pub(crate) created: Time,
}

impl Item<'_> {
    pub(crate) fn status(&self) -> &'static str {
        match (self.life.running, &self.life.failed) {
            (Some((_, Operation::Create)), _) => "creating",
            (Some((_, Operation::Extend { .. })), _) => "extending",
            (Some((_, Operation::Move)), _) => "maintenance",
            (Some((_, Operation::Delete)), _) => "deleting",
            (None, Some((Operation::Create, _))) => "error",
            (None, Some((Operation::Extend { .. }, _))) => "error_extending",
            (None, Some((Operation::Delete, _))) => "error_deleting",
            (None, None | Some((Operation::Move, _))) => self.at_rest,
        }
    }

    pub(crate) fn view(self, version: Version) -> Common {
        let Labels { name, description, metadata } = self.labels.clone();
        Common {
            naming: match version {
                Version::V1 => Naming::V1 { display_name: name, display_description: description },
                Version::V3 => Naming::V3 { name, description },
            },
            status: self.status(),
            size: self.size_gb,
            created_at: timestamp(self.created),
            metadata,
            fault: self.life.failed.as_ref().map(|(_, message)| message.clone()),
            id: self.id,
        }
    }
}

/// UTC, with no zone: gophercloud cannot parse one.
pub(crate) fn timestamp(time: Time) -> String {
    time.format("%Y-%m-%dT%H:%M:%S%.6f").to_string()
}
