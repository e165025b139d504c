//! How an instance is shown. What does not apply is left out, never null: clients index into any
//! key that is there.

use serde::Serialize;
use utoipa::ToSchema;
use wellhouse_http::FailoverView;
use wellhouse_model::instance::{CopyMethod, Instance, Status};
use wellhouse_model::{InstanceId, Time};

use super::instance_state::{InstanceState, StandbyState, operating_status, status_word};
use crate::links::{Linker, Links};

const BYTES_PER_GB: f64 = (1u64 << 30) as f64;

#[derive(Serialize, ToSchema)]
pub(crate) struct InstanceView {
    id: String,
    name: String,
    /// `BUILD`, `ACTIVE`, `BACKUP`, `REBOOT`, `RESIZE`, `PROMOTE`, `DETACH`, `MIGRATE`, `UPGRADE`, `RESTART_REQUIRED`, `SHUTDOWN`, `BLOCKED` or `ERROR`.
    status: &'static str,
    /// `HEALTHY` while the server takes logins, even after a failed action. `VOLUME_FULL` when it is out of space.
    operating_status: &'static str,
    state: InstanceState,
    #[serde(skip_serializing_if = "Option::is_none")]
    standby_state: Option<StandbyState>,
    /// A parameter waits for one, whatever the status.
    #[serde(skip_serializing_if = "Option::is_none")]
    restart_required: Option<bool>,
    created: String,
    updated: String,
    tenant_id: String,
    flavor: FlavorLink,
    volume: VolumeView,
    datastore: InstanceDatastore,
    access: AccessView,
    deletion_protection: bool,
    protect_contents: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    auto_minor_upgrade: Option<bool>,
    /// Its owner has stopped it.
    #[serde(skip_serializing_if = "Option::is_none")]
    stopped: Option<bool>,
    /// For an instance that sleeps. It is `ACTIVE` either way.
    #[serde(skip_serializing_if = "Option::is_none")]
    asleep: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sleep_after_seconds: Option<u32>,
    /// When it will be deleted.
    #[serde(skip_serializing_if = "Option::is_none")]
    expires: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    branch_of: Option<BranchView>,
    /// The service keeps a password for root, which its `credentials` show.
    #[serde(skip_serializing_if = "Option::is_none")]
    managed_root_password: Option<bool>,
    /// The one that its `credentials` name.
    #[serde(skip_serializing_if = "Option::is_none")]
    first_database: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    throttle: Option<ThrottleView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    configuration: Option<ConfigurationLink>,
    #[serde(skip_serializing_if = "Option::is_none")]
    replica_of: Option<InstanceLink>,
    #[serde(skip_serializing_if = "Option::is_none")]
    replicas: Option<Vec<InstanceLink>>,
    /// For an instance that was a read replica.
    #[serde(skip_serializing_if = "Option::is_none")]
    detached: Option<FailoverView>,
    #[serde(flatten)]
    #[schema(value_type = Location)]
    location: Option<Location>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fault: Option<FaultView>,
    links: Links,
}

#[derive(Serialize, ToSchema)]
struct FlavorLink {
    id: String,
    links: Links,
}

#[derive(Serialize, ToSchema)]
struct InstanceLink {
    id: String,
    links: Links,
}

#[derive(Serialize, ToSchema)]
struct BranchView {
    /// The source's, which may have been deleted.
    id: String,
    /// It began with every commit from before this.
    as_of: String,
    /// `reflink` if no data was copied, `copy` for a copy on the host, or `restore` for one from a backup.
    method: &'static str,
    schema_only: bool,
    /// Whether it was given `sql`.
    has_sql: bool,
}

#[derive(Serialize, ToSchema)]
struct ConfigurationLink {
    id: String,
    name: String,
}

#[derive(Serialize, ToSchema)]
struct VolumeView {
    size: u64,
    /// In GB.
    #[serde(skip_serializing_if = "Option::is_none")]
    used: Option<f64>,
}

/// How fast the server may read, and how fast it may write. 0 means no limit.
#[derive(Serialize, ToSchema)]
struct ThrottleView {
    disk_iops: u32,
    disk_mb_per_second: u32,
    network_mbit_per_second: u32,
}

#[derive(Serialize, ToSchema)]
struct InstanceDatastore {
    #[serde(rename = "type")]
    kind: &'static str,
    version: String,
    /// What really runs, such as `10.11.19-MariaDB`.
    version_number: String,
    /// A newer build that its host has. A restart brings it in.
    #[serde(skip_serializing_if = "Option::is_none")]
    waiting_version_number: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct AccessView {
    is_public: bool,
    allowed_cidrs: Vec<String>,
}

#[derive(Default, Serialize, ToSchema)]
#[serde(default)] // So that no field is described as required.
struct Location {
    hostname: String,
    port: u16,
    ip: Vec<String>,
    addresses: Vec<Address>,
    availability_zone: String,
    /// The limits that its host cannot hold it to.
    unenforced_limits: Vec<&'static str>,
}

#[derive(Serialize, ToSchema)]
struct Address {
    address: String,
    /// `private` or `public`.
    #[serde(rename = "type")]
    kind: &'static str,
}

#[derive(Serialize, ToSchema)]
struct FaultView {
    code: u16,
    message: String,
    created: String,
}

impl InstanceView {
    pub(crate) fn summary(linker: Linker, instance: &Instance) -> Self {
        let (flavor, needs_restart) = (instance.spec.flavor.id, instance.needs_restart());
        let datastore = &instance.spec.datastore;
        let link = |id: &InstanceId| InstanceLink {
            id: id.to_string(),
            links: linker.with_bookmark(&format!("instances/{id}")),
        };
        Self {
            id: instance.id.to_string(),
            name: instance.name.as_str().to_owned(),
            status: match status_word(instance.status()) {
                "ACTIVE" if needs_restart => "RESTART_REQUIRED",
                word => word,
            },
            operating_status: operating_status(instance),
            state: InstanceState::of(instance),
            restart_required: needs_restart.then_some(true),
            standby_state: instance.standby_status().map(StandbyState::from),
            created: timestamp(instance.created),
            updated: timestamp(instance.updated),
            tenant_id: instance.project.to_string(),
            flavor: FlavorLink {
                id: flavor.to_string(),
                links: linker.with_bookmark(&format!("flavors/{flavor}")),
            },
            volume: VolumeView { size: instance.spec.volume_gb, used: None },
            datastore: InstanceDatastore {
                kind: datastore.kind().name(),
                version: datastore.version.clone(),
                version_number: datastore.full_version.clone(),
                waiting_version_number: instance.waiting_version(),
            },
            access: AccessView {
                is_public: instance.wanted_spec().public_address.is_some(),
                allowed_cidrs: instance.wanted_spec().allowed_cidrs.iter().map(ToString::to_string).collect(),
            },
            deletion_protection: instance.deletion_protection,
            protect_contents: instance.notes.protects_contents,
            auto_minor_upgrade: instance.notes.upgrades_itself.then_some(true),
            stopped: (instance.spec.is_stopped && instance.status() != Status::Deleting).then_some(true),
            asleep: instance.spec.sleep.map(|_| instance.is_asleep()),
            sleep_after_seconds: instance.spec.sleep.map(|sleep| sleep.after_seconds),
            expires: instance.expires.map(timestamp),
            branch_of: instance.branch.as_ref().map(|branch| BranchView {
                id: branch.parent.to_string(),
                as_of: timestamp(branch.as_of),
                method: match branch.method {
                    CopyMethod::Reflink => "reflink",
                    CopyMethod::Copy => "copy",
                    CopyMethod::Restore => "restore",
                },
                schema_only: branch.is_schema_only,
                has_sql: branch.has_script,
            }),
            managed_root_password: instance.managed_root.as_ref().map(|_| true),
            first_database: instance.first_database().map(ToString::to_string),
            throttle: instance.spec.throttle.map(|throttle| ThrottleView {
                disk_iops: throttle.disk_iops,
                disk_mb_per_second: throttle.disk_mb_per_second,
                network_mbit_per_second: throttle.network_mbit_per_second,
            }),
            configuration: instance
                .wanted_spec()
                .configuration
                .template
                .clone()
                .map(|(id, name)| ConfigurationLink { id: id.to_string(), name }),
            replica_of: instance.source.as_ref().map(link),
            replicas: (!instance.replicas.is_empty()).then(|| instance.replicas.iter().map(link).collect()),
            location: location(instance),
            detached: instance.detachment.map(|detachment| FailoverView::of(detachment, timestamp)),
            fault: instance.fault.as_ref().map(|fault| FaultView {
                code: 500,
                message: fault.message.clone(),
                created: timestamp(fault.created),
            }),
            links: linker.with_bookmark(&format!("instances/{}", instance.id)),
        }
    }

    pub(crate) fn detail(linker: Linker, instance: &Instance) -> Self {
        let mut view = Self::summary(linker, instance);
        if !matches!(
            instance.status(),
            Status::Creating | Status::Restarting | Status::Resizing | Status::Failed
        ) {
            view.volume.used = instance.observed.map(|seen| seen.used_bytes as f64 / BYTES_PER_GB);
        }
        view
    }
}

fn location(instance: &Instance) -> Option<Location> {
    let placement = instance.placement.as_ref()?;
    let public = instance.spec.public_address.map(|address| ("public", address));
    let addresses = std::iter::once(("private", instance.spec.address)).chain(public);
    let addresses: Vec<_> =
        addresses.map(|(kind, address)| Address { address: address.to_string(), kind }).collect();
    Some(Location {
        hostname: instance.hostname()?,
        port: instance.spec.port,
        ip: addresses.iter().map(|entry| entry.address.clone()).collect(),
        addresses,
        availability_zone: placement.zone.clone(),
        unenforced_limits: placement.unenforced.iter().map(|limit| limit.name()).collect(),
    })
}

/// UTC, with no zone: gophercloud cannot parse one.
pub(crate) fn timestamp(time: Time) -> String {
    time.format("%Y-%m-%dT%H:%M:%S").to_string()
}
