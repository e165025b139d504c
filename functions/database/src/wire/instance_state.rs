//! Words for an instance's status. Trove's are few, so `state` says exactly what they stand for.

use serde::Serialize;
use utoipa::ToSchema;
use wellhouse_model::instance::{Health, Instance, StandbyStatus, Status};

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum InstanceState {
    Creating,
    Active,
    Asleep,
    Restarting,
    Resizing,
    Configuring,
    BackingUp,
    Restoring,
    Upgrading,
    AddingStandby,
    MovingStandby,
    Moving,
    SwitchingOver,
    FailingOver,
    Detaching,
    Deleting,
    Stopping,
    Stopped,
    Starting,
    /// Its server should be running, and is not.
    Down,
    StorageFull,
    NotAnswering,
    /// Its host has stopped reporting. The server may well be serving.
    NotReporting,
    /// Its creation has failed for good.
    Failed,
}

impl InstanceState {
    /// A change that has failed is told by `fault`. What counts here is how the server is.
    pub(super) fn of(instance: &Instance) -> Self {
        match instance.status() {
            Status::Creating => Self::Creating,
            Status::Restarting | Status::ChangingPort => Self::Restarting,
            Status::Resizing => Self::Resizing,
            Status::Configuring => Self::Configuring,
            Status::BackingUp => Self::BackingUp,
            Status::Restoring => Self::Restoring,
            Status::Upgrading => Self::Upgrading,
            Status::AddingStandby => Self::AddingStandby,
            Status::MovingStandby => Self::MovingStandby,
            Status::Moving => Self::Moving,
            Status::Switching if instance.switch().is_some_and(|switch| switch.is_planned) => {
                Self::SwitchingOver
            }
            Status::Switching => Self::FailingOver,
            Status::Detaching => Self::Detaching,
            Status::Deleting => Self::Deleting,
            Status::Stopping => Self::Stopping,
            Status::Starting => Self::Starting,
            Status::Full => Self::StorageFull,
            Status::Active | Status::Stopped | Status::Down | Status::Unreachable | Status::Failed => {
                Self::at_rest(instance)
            }
        }
    }

    fn at_rest(instance: &Instance) -> Self {
        match instance.health() {
            _ if instance.placement.is_none() => Self::Failed,
            _ if instance.spec.is_stopped => Self::Stopped,
            _ if instance.host_silent => Self::NotReporting,
            Health::Serving if instance.is_asleep() => Self::Asleep,
            Health::Serving => Self::Active,
            Health::Unresponsive => Self::NotAnswering,
            Health::Stopped => Self::Down,
        }
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum StandbyState {
    Building,
    Down,
    /// It can take over, once it has applied its log.
    Behind,
    Ready,
    /// Only a primary that serves can tell.
    Unknown,
}

impl From<StandbyStatus> for StandbyState {
    fn from(status: StandbyStatus) -> Self {
        match status {
            StandbyStatus::Building => Self::Building,
            StandbyStatus::Down => Self::Down,
            StandbyStatus::Behind => Self::Behind,
            StandbyStatus::Ready => Self::Ready,
            StandbyStatus::Unknown => Self::Unknown,
        }
    }
}

pub(super) fn status_word(status: Status) -> &'static str {
    match status {
        Status::BackingUp => "BACKUP",
        Status::Creating | Status::Restoring => "BUILD",
        Status::Active | Status::Configuring => "ACTIVE",
        Status::Restarting | Status::ChangingPort | Status::Stopping | Status::Starting => "REBOOT",
        Status::Resizing | Status::AddingStandby => "RESIZE",
        Status::Upgrading => "UPGRADE",
        Status::MovingStandby | Status::Moving => "MIGRATE",
        Status::Switching => "PROMOTE",
        Status::Detaching => "DETACH",
        Status::Deleting | Status::Stopped | Status::Down => "SHUTDOWN",
        Status::Unreachable | Status::Full => "BLOCKED",
        Status::Failed => "ERROR",
    }
}

pub(super) fn operating_status(instance: &Instance) -> &'static str {
    match (instance.status(), instance.health()) {
        (Status::Active | Status::Configuring | Status::BackingUp | Status::Failed, Health::Serving) => {
            "HEALTHY"
        }
        (Status::Full, _) => "VOLUME_FULL",
        (status, _) => status_word(status),
    }
}
