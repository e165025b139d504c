use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Body, Idempotency, Reply, Scalar, given};
use wellhouse_model::backup::{Backup, RestorePoint};
use wellhouse_model::contents::Contents;
use wellhouse_model::engine::DatastoreKind;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Instance, Kind, Notes};
use wellhouse_model::{Error, ErrorKind, Result, Secret, Topic};
use wellhouse_service::{NewInstance, NewStandby, Service};

use super::growth::GrowthRequest;
use super::labels::{Tag, tags_to_set};
use super::view::{CHARGE_MODE, ChargeInfo, RdsInstance, view};
use crate::addressed::find;
use crate::backups::{PointRequest, require_volume};
use crate::unserved::{NO_STORAGE_POOLS, Unserved};
use crate::{Routes, rules, spec_code, spelling};

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(create))
}

#[derive(Deserialize, ToSchema)]
struct RdsInstanceRequest {
    name: String,
    datastore: Option<RdsDatastoreChoice>,
    flavor_ref: String,
    volume: RdsVolumeRequest,
    region: Option<String>,
    /// With `ha`, the primary's and the standby's, with a comma between.
    availability_zone: String,
    /// It and the subnet are recorded, and have no effect.
    vpc_id: Option<String>,
    subnet_id: Option<String>,
    security_group_id: Option<String>,
    data_vip: Option<String>,
    port: Option<Scalar>,
    /// Root's. Without it, root cannot log in until its password is set.
    #[schema(value_type = Option<String>)]
    password: Option<Secret>,
    configuration_id: Option<String>,
    backup_strategy: Option<BackupStrategyRequest>,
    charge_info: Option<ChargeInfo>,
    time_zone: Option<String>,
    #[serde(default)]
    tags: Vec<Tag>,
    /// With it, the datastore, the region and the three ids of the network may be left out.
    restore_point: Option<PointRequest>,
    /// Checks the request, and creates nothing.
    #[serde(default)]
    dry_run: bool,
    #[schema(ignore)]
    disk_encryption_id: Option<String>,
    /// Makes a read replica. It has its source's users, VPC and subnet, and no backups, whatever is given for those.
    replica_of_id: Option<String>,
    ha: Option<HaRequest>,
    unchangeable_param: Option<UnchangeableParameters>,
    auto_enlarge_strategy: Option<GrowthRequest>,
    /// It is recorded, and has no effect.
    enterprise_project_id: Option<String>,
    /// Only 1.
    count: Option<u32>,
    #[serde(default)]
    #[schema(ignore)]
    dsspool_id: Unserved,
    #[serde(default)]
    #[schema(ignore)]
    collation: Unserved,
    #[serde(default)]
    #[schema(ignore)]
    serverless_info: Unserved,
    /// Restarts it in its maintenance window when its host has a newer build of its series.
    is_auto_upgrade: Option<bool>,
    #[serde(default)]
    #[schema(ignore)]
    is_flexus: Unserved,
}

#[derive(Deserialize, ToSchema)]
struct UnchangeableParameters {
    /// 0 or 1, for MySQL and MariaDB. A restored copy and a replica have their source's.
    lower_case_table_names: Option<Scalar>,
}

#[derive(Deserialize, ToSchema)]
struct HaRequest {
    /// `Ha`.
    mode: String,
    /// `async`, or `semisync` for MySQL and `sync` for PostgreSQL.
    replication_mode: String,
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct RdsDatastoreChoice {
    #[serde(rename = "type")]
    pub(crate) kind: String,
    pub(crate) version: Scalar,
    /// In a create, it asks for that very build.
    complete_version: Option<String>,
}

#[derive(Deserialize, ToSchema)]
struct RdsVolumeRequest {
    #[serde(rename = "type")]
    kind: String,
    /// A replica may leave it out.
    size: Option<i64>,
    #[serde(default)]
    #[schema(ignore)]
    iops: Unserved,
    #[serde(default)]
    #[schema(ignore)]
    throughput: Unserved,
}

#[derive(Deserialize, ToSchema)]
struct BackupStrategyRequest {
    start_time: String,
    #[serde(default)]
    keep_days: i64,
}

#[derive(Default, Serialize, ToSchema)]
struct RdsCreated {
    #[serde(skip_serializing_if = "Option::is_none")]
    instance: Option<RdsInstance<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    job_id: Option<String>,
}

impl RdsInstanceRequest {
    fn validate(self, region: &str, restore: Option<(RestorePoint, Backup)>) -> Result<NewInstance> {
        self.check_fixed_choices(region, restore.is_some())?;
        let (restore, base) = restore.unzip();
        let (lower_case_names, labels) = (self.lower_case_names()?, self.labels()?);
        let (engine, version) = match (self.datastore, &base) {
            (Some(datastore), _) => datastore.choice()?,
            (None, Some(base)) => (base.datastore.kind(), base.datastore.version.clone()),
            (None, None) => return Err(Error::invalid("The field 'datastore' is required.")),
        };
        let volume_gb = rules::volume_size(
            self.volume.size.ok_or_else(|| Error::invalid("The field 'volume.size' is required."))?,
        )?;
        let (zone, standby) = zones(engine, self.availability_zone, self.ha)?;
        let kind = if standby.is_some() { Kind::Pair } else { Kind::Single };
        base.iter().try_for_each(|base| require_volume(base, volume_gb))?;
        let network = |field, id: Option<String>| match given(id) {
            None if base.is_some() => Ok(None),
            id => rules::foreign_id(field, id).map(Some),
        };
        let password = self.password.filter(|password| !password.expose().is_empty());
        let (days, window) = self
            .backup_strategy
            .map_or((7, "02:00-03:00".into()), |asked| (asked.keep_days, asked.start_time));
        let notes = Notes {
            vpc_id: network("vpc_id", self.vpc_id).map_err(|error| error.about(Topic::Vpc))?,
            subnet_id: network("subnet_id", self.subnet_id).map_err(|error| error.about(Topic::Subnet))?,
            ..labels
        };
        Ok(NewInstance {
            name: Some(rules::instance_name(self.name)?),
            version: Some(version),
            backup_policy: rules::backup_policy(days, Some(&window), None)?,
            restore,
            zone: Some(zone),
            standby,
            address: given(self.data_vip).map(|address| rules::address("data_vip", &address)).transpose()?,
            port: port(engine, self.port)?,
            lower_case_names,
            security_group: network("security_group_id", self.security_group_id)?,
            time_zone: given(self.time_zone).map_or(Ok(0), |zone| rules::time_zone(&zone))?,
            template: given(self.configuration_id),
            contents: Contents {
                root: password.map(|password| rules::root_password("password", password)).transpose()?,
                ..Contents::default()
            },
            notes,
            ..NewInstance::new(engine, spec_code::flavor(engine, kind, &self.flavor_ref)?, volume_gb)
        })
    }

    fn validate_replica(self, region: &str, source: &Instance) -> Result<NewInstance> {
        self.check_fixed_choices(region, true)?;
        if self.ha.is_some() || self.restore_point.is_some() {
            return Err(Error::invalid("A read replica can have neither 'ha' nor a 'restore_point'.")
                .about(Topic::Source));
        }
        let mut replica = NewInstance::replica_of(source);
        let (engine, Notes { vpc_id, subnet_id, .. }) = (replica.engine, replica.notes);
        replica.notes = Notes { vpc_id, subnet_id, ..self.labels()? };
        replica.lower_case_names = self.lower_case_names()?;
        replica.port = port(engine, self.port)?.or(replica.port);
        replica.time_zone =
            given(self.time_zone).map_or(Ok(replica.time_zone), |zone| rules::time_zone(&zone))?;
        if let Some(datastore) = self.datastore {
            let (engine, version) = datastore.choice()?;
            (replica.engine, replica.version) = (engine, Some(version));
        }
        replica.name = Some(rules::instance_name(self.name)?);
        replica.flavor = spec_code::flavor(engine, Kind::Replica, &self.flavor_ref)?;
        replica.volume_gb = self.volume.size.map_or(Ok(replica.volume_gb), rules::volume_size)?;
        replica.zone = Some(self.availability_zone);
        replica.address =
            given(self.data_vip).map(|address| rules::address("data_vip", &address)).transpose()?;
        replica.template = given(self.configuration_id);
        if let Some(group) = given(self.security_group_id) {
            replica.security_group = Some(rules::foreign_id("security_group_id", Some(group))?);
        }
        Ok(replica)
    }

    fn lower_case_names(&self) -> Result<Option<bool>> {
        let asked = self.unchangeable_param.as_ref().and_then(|fixed| fixed.lower_case_table_names.as_ref());
        match asked.map(|Scalar(text)| text.as_str()) {
            None | Some("") => Ok(None),
            Some(digit @ ("0" | "1")) => Ok(Some(digit == "1")),
            Some(_) => Err(Error::invalid("The field 'lower_case_table_names' must be 0 or 1.")),
        }
    }

    fn labels(&self) -> Result<Notes> {
        let project = given(self.enterprise_project_id.clone());
        let spellings = [
            (spelling::VERSION, self.datastore.as_ref().map(|datastore| datastore.version.0.clone())),
            (spelling::TIME_ZONE, given(self.time_zone.clone())),
            (spelling::BACKUP_WINDOW, self.backup_strategy.as_ref().map(|asked| asked.start_time.clone())),
        ];
        Ok(Notes {
            tags: tags_to_set(self.tags.clone())?,
            enterprise_project_id: project
                .map(|id| rules::foreign_id("enterprise_project_id", Some(id)))
                .transpose()?,
            spellings: spelling::noted(spellings),
            upgrades_itself: self.is_auto_upgrade.unwrap_or(false),
            ..Notes::default()
        })
    }

    /// The fields for which there is one choice.
    fn check_fixed_choices(&self, region: &str, has_origin: bool) -> Result<()> {
        self.dsspool_id.refuse("dsspool_id", NO_STORAGE_POOLS)?;
        self.collation.refuse("collation", "it is SQL Server's")?;
        for (field, asked) in [
            ("serverless_info", &self.serverless_info),
            ("is_flexus", &self.is_flexus),
            ("volume.iops", &self.volume.iops),
            ("volume.throughput", &self.volume.throughput),
        ] {
            asked.refuse(field, "a flavor alone says what a server gets")?;
        }
        let is_given = |text: &Option<String>| text.as_ref().is_some_and(|text| !text.is_empty());
        Err(if self.region.as_deref().map_or(!has_origin, |given| given != region) {
            Error::invalid(format!("The field 'region' must be '{region}'.")).about(Topic::Region)
        } else if self.volume.kind != rules::VOLUME_TYPE {
            Error::invalid(format!("The field 'volume.type' must be {}.", rules::VOLUME_TYPE))
                .about(Topic::VolumeType)
        } else if self.charge_info.as_ref().is_some_and(|info| info.charge_mode != CHARGE_MODE) {
            Error::invalid(format!("The field 'charge_info.charge_mode' must be {CHARGE_MODE}."))
        } else if self.count > Some(1) {
            Error::invalid("The field 'count' must be 1. Send one request for each instance.")
        } else if is_given(&self.disk_encryption_id) {
            Error::invalid("There is no key service for 'disk_encryption_id'.").about(Topic::Encryption)
        } else {
            return Ok(());
        })
    }
}

impl RdsDatastoreChoice {
    fn choice(self) -> Result<(DatastoreKind, String)> {
        let (kind, Scalar(version)) = (self.kind.parse()?, self.version);
        match given(self.complete_version) {
            Some(build) if !build.starts_with(&version) => Err(Error::invalid(format!(
                "The 'complete_version' {build} is not of the version {version}."
            ))),
            build => Ok((kind, build.unwrap_or(version))),
        }
    }
}

fn port(engine: DatastoreKind, asked: Option<Scalar>) -> Result<Option<u16>> {
    given(asked.map(|Scalar(port)| port))
        .map(|port| rules::port(engine, port.parse().unwrap_or_default()))
        .transpose()
}

/// The primary's zone, and any standby.
fn zones(
    engine: DatastoreKind,
    zones: String,
    ha: Option<HaRequest>,
) -> Result<(String, Option<NewStandby>)> {
    let Some(ha) = ha else { return Ok((zones, None)) };
    if !ha.mode.eq_ignore_ascii_case("ha") {
        return Err(Error::invalid("The field 'ha.mode' must be Ha."));
    }
    let is_synchronous = rules::replication_mode(engine, &ha.replication_mode)?;
    let one = || {
        Error::invalid("With 'ha', 'availability_zone' needs two zones with a comma between.")
            .about(Topic::Zone)
    };
    let (primary, standby) = zones.split_once(',').ok_or_else(one)?;
    Ok((primary.trim().into(), Some(NewStandby { zone: Some(standby.trim().into()), is_synchronous })))
}

async fn source(service: &Service, caller: &Caller, id: &str) -> Result<Instance> {
    find(service, caller, id).await.map_err(|error| match error.kind {
        ErrorKind::NotFound | ErrorKind::Invalid => {
            Error::invalid(format!("'replica_of_id': {error}")).about(Topic::Source)
        }
        _ => error,
    })
}

/// Create an instance, with or without a standby, or a read replica
#[utoipa::path(post, path = "/instances", tag = "RDS", request_body = RdsInstanceRequest,
    params(("X-Client-Token" = Option<String>, Header)), responses((status = 202, body = RdsCreated)))]
async fn create(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Idempotency(token): Idempotency,
    Body(mut body): Body<RdsInstanceRequest>,
) -> Reply<(StatusCode, Json<RdsCreated>)> {
    let restore = match &body.restore_point {
        Some(point) => Some(point.resolve(&service, &caller).await?),
        None => None,
    };
    let (is_dry_run, growth) = (body.dry_run, body.auto_enlarge_strategy.take());
    let request = match given(body.replica_of_id.clone()) {
        Some(id) => body.validate_replica(&service.region, &source(&service, &caller, &id).await?)?,
        None => body.validate(&service.region, restore)?,
    };
    let growth = growth.map(|asked| asked.validate(request.volume_gb)).transpose()?.flatten();
    if is_dry_run {
        service.rehearse_instance(&caller, &request).await?;
        return Ok((StatusCode::ACCEPTED, Json(RdsCreated::default())));
    }
    let instance = service.create_instance(&caller, &request, token.as_ref()).await?;
    if let Some(growth) = growth {
        service.set_growth_policy(&instance, Some(growth.of(&instance))).await?;
    }
    let job_id = instance.activity.as_ref().map(|activity| activity.job.to_string());
    // Only here is the port a text.
    let instance = Some(view(&instance, &service.region, instance.spec.port.to_string()));
    Ok((StatusCode::ACCEPTED, Json(RdsCreated { instance, job_id })))
}
