//! What Wellhouse manages, and the rules for changing it. Nothing here does I/O.
//!
//! Most of these types are stored as JSON, so their field and variant names are part of a stored
//! format: add fields with `#[serde(default)]`, and rename nothing.

pub mod authority;
pub mod backup;
pub mod contents;
pub mod engine;
mod error;
pub mod event;
pub mod flavor;
pub mod host;
mod id;
pub mod identity;
pub mod instance;
pub mod job;
pub mod logs;
pub mod metrics;
pub mod outbound;
pub mod page;
pub mod parameters;
pub mod quota;
pub mod receipt;
mod secret;
pub mod shortlist;
pub mod spare;
pub mod storage;
pub mod template;
pub mod text;
pub mod throttle;
pub mod webhook;
pub mod workload;

pub use error::{Context, Error, ErrorKind, Result, Topic};
pub use id::{
    AttachmentId, BackupId, HostId, InstanceId, JobId, NodeId, ProjectId, RequestId, SnapshotId, TaskId,
    TemplateId, UserId, VolumeId, VolumeTypeId, WebhookId,
};
pub use secret::{Sealed, Secret};

pub type Time = chrono::DateTime<chrono::Utc>;
