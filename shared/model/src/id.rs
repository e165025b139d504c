//! Identifiers. Each has a type of its own, so that one cannot be passed for another.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use uuid::Uuid;

use crate::Error;

macro_rules! id {
    ($(#[$doc:meta])* $name:ident, $noun:literal, $style:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(Uuid);

        impl $name {
            pub fn random() -> Self {
                Self(Uuid::new_v4())
            }

            /// The id of something that is built in, which is the same in every deployment.
            pub fn named(name: &str) -> Self {
                Self(Uuid::new_v5(&Uuid::NAMESPACE_URL, format!("wellhouse:{name}").as_bytes()))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.$style().fmt(formatter)
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self, Error> {
                let refusal = |_| Error::invalid(format!("'{text}' is not a valid {} id.", $noun));
                text.parse().map(Self).map_err(refusal)
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Uuid::deserialize(deserializer).map(Self)
            }
        }
    };
}

id!(InstanceId, "instance", hyphenated);
id!(
    /// One of an instance's servers, as the RDS API names it.
    NodeId, "node", hyphenated
);
id!(VolumeId, "volume", hyphenated);
id!(SnapshotId, "snapshot", hyphenated);
id!(VolumeTypeId, "volume type", hyphenated);
id!(AttachmentId, "attachment", hyphenated);
id!(TemplateId, "parameter template", hyphenated);
id!(BackupId, "backup", hyphenated);
id!(WebhookId, "webhook", hyphenated);
id!(JobId, "job", hyphenated);
id!(HostId, "host", hyphenated);
id!(
    /// Names a change to a server's contents, so that a host applies it once however often it is sent.
    TaskId, "task", hyphenated
);
id!(
    /// Follows a request into the jobs that it starts.
    RequestId, "request", hyphenated
);
// Keystone writes these two without hyphens.
id!(ProjectId, "project", simple);
id!(UserId, "user", simple);

impl From<JobId> for TaskId {
    fn from(job: JobId) -> Self {
        Self(job.0)
    }
}

impl NodeId {
    /// The server's number in replication: the id's first 32 bits, and never 0.
    pub fn number(self) -> u32 {
        self.0.as_fields().0.max(1)
    }
}

impl ProjectId {
    /// For a job or an event that belongs to no project.
    pub const NONE: Self = Self(Uuid::nil());
}

impl HostId {
    /// For a job that involves no host.
    pub const NONE: Self = Self(Uuid::nil());
}
