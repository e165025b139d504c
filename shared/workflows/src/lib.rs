//! The work that outlasts a request. Each kind is one module, which reads top to bottom: how it starts, its deadline,
//! its steps, and what it writes when it succeeds or fails.
//!
//! A step is safe to run twice, and makes a few calls to hosts at most. Most workflows have one, because a host
//! converges on a wanted state by itself.

mod analyze_instance;
mod instance_change;
mod new_data;
mod runner;
mod steps;
mod upgrade_log;
mod volume_change;
mod workflow;

pub mod build_standby;
pub mod check_upgrade;
pub mod converge_instance;
pub mod create_instance;
pub mod create_volume;
pub mod delete_backup;
pub mod delete_instance;
pub mod delete_snapshot;
pub mod delete_volume;
pub mod detach_replica;
mod discard_data;
pub mod drop_database;
pub mod export_volume;
pub mod extend_volume;
pub mod modify_instance;
pub mod move_instance;
pub mod move_volume;
pub mod rebuild_instance;
pub mod rebuild_standby;
pub mod remove_server;
pub mod reset_branch;
pub mod resize_instance;
pub mod restart_instance;
pub mod restore_instance;
pub mod restore_tables;
pub mod spread_group;
pub mod start_spare;
pub mod stop_instance;
pub mod switch_primary;
pub mod take_backup;
pub mod take_snapshot;
pub mod trim_logs;
pub mod undelete_instance;
pub mod upgrade_instance;
pub mod verify_backup;

pub use self::runner::{JobLease, JobSummary, cancel, expire, is_overtaken, restart_clock, write_off};
pub use self::workflow::{JobClass, JobHeader, Step};

// The names are stored in jobs, so they never change.
workflow::register! {
    analyze_instance::AnalyzeInstance => "analyze",
    build_standby::BuildStandby => "build_standby",
    check_upgrade::CheckUpgrade => "check_upgrade",
    converge_instance::ConvergeInstance => "converge",
    create_instance::CreateInstance => "create",
    create_volume::CreateVolume => "create",
    delete_backup::DeleteBackup => "delete",
    delete_instance::DeleteInstance => "delete" | "recycle",
    delete_snapshot::DeleteSnapshot => "delete",
    delete_snapshot::RemoveSnapshotData => "remove_leftovers",
    delete_volume::DeleteVolume => "delete",
    delete_volume::RemoveVolumeData => "remove_leftovers",
    detach_replica::DetachReplica => "detach",
    discard_data::DiscardData => "discard_data",
    drop_database::DropDatabase => "drop_database",
    export_volume::ExportVolume => "export",
    extend_volume::ExtendVolume => "extend",
    modify_instance::ModifyInstance => "reshape",
    move_instance::MoveInstance => "move",
    move_volume::ClearVolume => "clear",
    move_volume::MoveVolume => "move",
    rebuild_instance::RebuildInstance => "rebuild",
    rebuild_standby::RebuildStandby => "mend",
    remove_server::RemoveServer => "remove_leftovers",
    reset_branch::ResetBranch => "reset_branch",
    restart_instance::RestartInstance => "restart",
    restore_instance::RestoreInstance => "restore",
    restore_tables::RestoreTables => "restore_tables",
    spread_group::SpreadGroup => "spread_group",
    start_spare::StartSpare => "start_spare",
    stop_instance::StopInstance => "stop",
    switch_primary::SwitchPrimary => "switch",
    take_backup::TakeBackup => "take" | "taken",
    take_snapshot::TakeSnapshot => "create",
    trim_logs::TrimLogs => "trim_logs",
    undelete_instance::UndeleteInstance => "undelete",
    upgrade_instance::UpgradeInstance => "upgrade",
    verify_backup::VerifyBackup => "verify" | "verified",
}
