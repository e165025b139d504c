use chrono::NaiveTime;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wellhouse_model::contents::ROOT;
use wellhouse_model::engine::DatastoreKind;
use wellhouse_model::instance::{Instance, InstanceSpec, Notes};

use super::labels::{Tag, tags_of};
use super::nodes::{Topology, topology};
use crate::backups::backup_window;
use crate::{rules, spec_code, spelling, words};

pub(super) const CHARGE_MODE: &str = "postPaid";

#[derive(Serialize, ToSchema)]
pub(super) struct RdsInstance<Port> {
    id: String,
    name: String,
    alias: String,
    status: &'static str,
    #[serde(rename = "type")]
    kind: &'static str,
    datastore: RdsDatastore,
    flavor_ref: String,
    cpu: String,
    /// In GB.
    mem: String,
    volume: RdsVolume,
    region: String,
    availability_zone: String,
    private_ips: Vec<String>,
    private_dns_names: Vec<String>,
    public_ips: Vec<String>,
    port: Port,
    enable_ssl: bool,
    db_user_name: &'static str,
    vpc_id: String,
    subnet_id: String,
    security_group_id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    configuration_id: Option<String>,
    backup_strategy: BackupStrategy,
    maintenance_window: String,
    time_zone: String,
    /// 0 or 1, in MySQL and MariaDB.
    #[serde(skip_serializing_if = "Option::is_none")]
    lower_case_table_names: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    enterprise_project_id: Option<String>,
    charge_info: ChargeInfo,
    tags: Vec<Tag>,
    #[serde(flatten)]
    topology: Topology,
    created: String,
    updated: String,
    /// Why the last change failed, if it did.
    #[serde(skip_serializing_if = "Option::is_none")]
    fault: Option<String>,
    /// Its log cannot be sent to the bucket, so the times that can be restored are falling behind.
    archive_failing: bool,
    /// What its host does not hold it to. `allowed_cidrs` includes the security group.
    unenforced_limits: Vec<&'static str>,
}

#[derive(Serialize, ToSchema)]
struct RdsDatastore {
    #[serde(rename = "type")]
    kind: &'static str,
    version: String,
    complete_version: String,
    /// A newer build that its host has. A restart brings it in.
    #[serde(skip_serializing_if = "Option::is_none")]
    waiting_version: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct RdsVolume {
    #[serde(rename = "type")]
    kind: &'static str,
    size: u64,
}

#[derive(Serialize, ToSchema)]
struct BackupStrategy {
    start_time: String,
    keep_days: u16,
}

#[derive(Deserialize, Serialize, ToSchema)]
pub(super) struct ChargeInfo {
    pub(super) charge_mode: String,
}

pub(super) fn view<Port>(instance: &Instance, region: &str, port: Port) -> RdsInstance<Port> {
    let Instance { id, name, spec: InstanceSpec { datastore, .. }, placement, .. } = instance;
    let InstanceSpec { flavor, volume_gb, address, public_address, backup_policy, .. } = instance.spec;
    let Notes { alias, vpc_id, subnet_id, enterprise_project_id, .. } = instance.notes.clone();
    let time_zone = instance.spec.time_zone;
    let placements =
        placement.iter().chain(instance.lasting_pair().into_iter().map(|pair| &pair.standby.placement));
    RdsInstance {
        id: id.to_string(),
        name: name.as_str().to_owned(),
        alias: alias.unwrap_or_default(),
        status: words::status(instance),
        kind: words::kind(instance.kind()),
        datastore: RdsDatastore {
            kind: datastore.kind().title(),
            version: spelling::sent(instance, spelling::VERSION, |sent| sent == datastore.full_version)
                .unwrap_or_else(|| datastore.version.clone()),
            complete_version: datastore.full_version.clone(),
            waiting_version: instance.waiting_version(),
        },
        flavor_ref: spec_code::of(datastore.kind(), instance.kind(), flavor),
        cpu: flavor.vcpus.to_string(),
        mem: (flavor.memory_mb as f64 / 1024.0).to_string(),
        volume: RdsVolume { kind: rules::VOLUME_TYPE, size: volume_gb },
        region: region.to_owned(),
        availability_zone: Vec::from_iter(placements.map(|placement| placement.zone.as_str())).join(","),
        private_ips: placement.iter().map(|_| address.to_string()).collect(),
        private_dns_names: placement
            .iter()
            .filter_map(|placement| Some(placement.dns.clone()?.name))
            .collect(),
        public_ips: public_address.iter().map(ToString::to_string).collect(),
        port,
        enable_ssl: instance.spec.requires_tls,
        db_user_name: ROOT,
        vpc_id: vpc_id.unwrap_or_default(),
        subnet_id: subnet_id.unwrap_or_default(),
        security_group_id: instance.spec.security_group.clone().unwrap_or_default(),
        configuration_id: instance.spec.configuration.template.as_ref().map(|(id, _)| id.to_string()),
        backup_strategy: BackupStrategy {
            start_time: backup_window(instance).unwrap_or_else(|| words::hour_from(NaiveTime::MIN)),
            keep_days: backup_policy.map_or(0, |policy| policy.keep_days),
        },
        maintenance_window: spelling::sent(instance, spelling::MAINTENANCE, |_| true)
            .unwrap_or_else(|| words::window(instance.notes.maintenance_hours())),
        time_zone: spelling::sent(instance, spelling::TIME_ZONE, |_| true)
            .unwrap_or_else(|| words::time_zone(time_zone)),
        lower_case_table_names: (datastore.kind() != DatastoreKind::Postgresql)
            .then(|| u8::from(instance.spec.lower_case_names).to_string()),
        enterprise_project_id,
        charge_info: ChargeInfo { charge_mode: CHARGE_MODE.into() },
        tags: tags_of(instance),
        topology: topology(instance),
        created: words::timestamp(instance.created),
        updated: words::timestamp(instance.updated),
        fault: instance.fault.as_ref().map(|fault| fault.message.clone()),
        archive_failing: instance.observed.is_some_and(|seen| seen.is_archive_failing),
        unenforced_limits: placement
            .iter()
            .flat_map(|placement| &placement.unenforced)
            .map(|limit| limit.name())
            .collect(),
    }
}
