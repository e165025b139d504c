//! How this API spells what all its replies share.

use axum::Json;
use chrono::{NaiveTime, TimeDelta};
use serde::Serialize;
use utoipa::ToSchema;
use wellhouse_model::engine::DatastoreKind;
use wellhouse_model::instance::{Health, Instance, Kind, Status, Strategy};
use wellhouse_model::{JobId, Time};

#[derive(Serialize, ToSchema)]
pub(crate) struct Nothing {}

#[derive(Serialize, ToSchema)]
pub(crate) struct Successful {
    resp: &'static str,
}

pub(crate) const SUCCESSFUL: Json<Successful> = Json(Successful { resp: "successful" });

#[derive(Serialize, ToSchema)]
pub(crate) struct Started {
    job_id: String,
    /// The same id, under the name that some operations give it.
    #[serde(rename = "workflowId")]
    workflow_id: String,
}

pub(crate) fn started(job: JobId) -> Json<Started> {
    Json(Started { job_id: job.to_string(), workflow_id: job.to_string() })
}

/// A change that failed is the job's to report. What counts here is whether the server serves.
pub(crate) fn status(instance: &Instance) -> &'static str {
    match instance.status() {
        Status::Creating => "BUILD",
        Status::Restarting => "REBOOTING",
        Status::Resizing | Status::Detaching | Status::Upgrading => "MODIFYING",
        Status::ChangingPort => "MODIFYING DATABASE PORT",
        Status::BackingUp => "BACKING UP",
        Status::Restoring => "RESTORING",
        Status::AddingStandby => "MODIFYING INSTANCE TYPE",
        Status::MovingStandby | Status::Moving => "MIGRATING",
        Status::Switching => "SWITCHOVER",
        Status::Deleting => "DELETING",
        Status::Stopping => "STOPPING",
        Status::Starting => "STARTING",
        _ if instance.spec.is_stopped => "SHUTDOWN",
        Status::Full => "STORAGE FULL",
        _ if instance.health() == Health::Serving => "ACTIVE",
        _ => "FAILED",
    }
}

pub(crate) fn kind(kind: Kind) -> &'static str {
    match kind {
        Kind::Single => "Single",
        Kind::Pair => "Ha",
        Kind::Replica => "Replica",
    }
}

pub(crate) fn replication_mode(engine: DatastoreKind, is_synchronous: bool) -> &'static str {
    match (is_synchronous, engine) {
        (false, _) => "async",
        (true, DatastoreKind::Mysql | DatastoreKind::Mariadb) => "semisync",
        (true, DatastoreKind::Postgresql) => "sync",
    }
}

pub(crate) fn strategy(strategy: Strategy) -> &'static str {
    match strategy {
        Strategy::Reliability => "reliability",
        Strategy::Availability => "availability",
    }
}

pub(crate) fn timestamp(time: Time) -> String {
    time.format("%Y-%m-%dT%H:%M:%S+0000").to_string()
}

pub(crate) fn window((start, end): (NaiveTime, NaiveTime)) -> String {
    format!("{}-{}", start.format("%H:%M"), end.format("%H:%M"))
}

pub(crate) fn hour_from(start: NaiveTime) -> String {
    window((start, start + TimeDelta::hours(1)))
}

pub(crate) fn time_zone(hours: i8) -> String {
    if hours == 0 { "UTC".into() } else { format!("UTC{hours:+03}:00") }
}
