//! What a request may say about an instance.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;
use wellhouse_http::{Scalar, even_if_null, given, is_blank};
use wellhouse_model::engine::DatastoreKind;
use wellhouse_model::flavor::Flavor;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::InstanceName;
use wellhouse_model::{Error, ErrorKind, Result};
use wellhouse_service::{
    InstanceUpdate, NewInstance, NewStandby, ParameterChange, PublicAddress, Service, SpecChange,
};

use super::contents::{NewDatabase, NewUser, contents};
use super::origin::{BranchChoice, Origin, PointChoice};
use crate::rules;
use wellhouse_http::openstack::not_implemented;

const MOST_CIDRS: usize = 100;

#[derive(Deserialize, ToSchema)]
pub(crate) struct InstanceRequest {
    pub(crate) instance: InstanceFields,
}

/// The fields of a create, or of an update. `nics`, `locality` and `volume.type` are accepted and
/// have no effect.
#[derive(Deserialize, ToSchema)]
pub(crate) struct InstanceFields {
    /// Refused in v1, where the service assigns it.
    pub(crate) id: Option<Scalar>,
    pub(crate) name: Option<String>,
    /// Refuses the `name` with 409 if another instance of the project has it.
    #[serde(default)]
    unique_name: bool,
    /// A flavor's id or URL.
    #[serde(rename = "flavorRef")]
    flavor_ref: Option<Scalar>,
    /// The same as `flavorRef`.
    flavor: Option<FlavorChoice>,
    volume: Option<VolumeChoice>,
    /// The same as `volume.size`.
    size: Option<Scalar>,
    access: Option<AccessChoice>,
    /// While this is on, no API deletes the instance.
    deletion_protection: Option<bool>,
    /// Has `deletion_protection` also refuse to drop a database, restore in place, or reset a branch.
    protect_contents: Option<bool>,
    /// Restarts it in its maintenance window when its host has a newer build of its series.
    auto_minor_upgrade: Option<bool>,
    /// In an update that has nothing else, the name or id of a later version to upgrade to.
    datastore_version: Option<Scalar>,

    /// It is deleted that many seconds from now. In an update, 0 clears that.
    ttl_seconds: Option<u32>,
    /// Its server stops after that many seconds with no client, and the next connection wakes it. In an update, 0 turns
    /// that off. To turn it on or off restarts the server.
    sleep_after_seconds: Option<u32>,

    /// The id of a configuration group. In an update, null detaches it.
    #[serde(default, deserialize_with = "even_if_null")]
    #[schema(value_type = Option<String>)]
    configuration: Option<Option<String>>,

    datastore: Option<DatastoreChoice>,
    availability_zone: Option<String>,
    region_name: Option<String>,
    #[serde(default)]
    pub(crate) databases: Vec<NewDatabase>,
    #[serde(default)]
    pub(crate) users: Vec<NewUser>,

    /// Enables root, with a password that the service makes and keeps. See the instance's `credentials`.
    #[serde(default)]
    managed_root_password: bool,
    /// How far back it can be restored, up to 732. With 0 or none, it has no automatic backups.
    backup_retention_days: Option<u16>,
    /// Gives it a synchronous standby.
    standby: Option<StandbyChoice>,

    #[serde(rename = "restorePoint")]
    restore_point: Option<PointChoice>,
    branch_of: Option<BranchChoice>,

    /// The id or name of an instance to be a read replica of. In an update, null or an empty text detaches it.
    #[serde(default, alias = "slave_of", deserialize_with = "even_if_null")]
    #[schema(value_type = Option<String>)]
    replica_of: Option<Option<String>>,
    /// Only 1.
    replica_count: Option<Scalar>,

    #[schema(ignore)]
    #[serde(default)]
    modules: Value,
}

#[derive(Deserialize, ToSchema)]
struct StandbyChoice {
    /// Without it, the service chooses.
    availability_zone: Option<String>,
}

#[derive(Deserialize, ToSchema)]
struct FlavorChoice {
    id: Scalar,
}

#[derive(Deserialize, ToSchema)]
struct VolumeChoice {
    /// In GB, from 1 to 50.
    #[serde(alias = "$bare")]
    size: Option<Scalar>,
    /// The same as `size`, which the specification limits. This goes up to 4,000.
    gigabytes: Option<Scalar>,
}

#[derive(Default, Deserialize, ToSchema)]
struct AccessChoice {
    /// Whether it also gets an address from its host's public pool.
    is_public: Option<bool>,
    allowed_cidrs: Option<Vec<String>>,
}

#[derive(Default, Deserialize, ToSchema)]
pub(crate) struct DatastoreChoice {
    #[serde(rename = "type")]
    kind: Option<String>,
    version: Option<Scalar>,
    version_number: Option<Scalar>,
}

impl DatastoreChoice {
    /// The datastore `mysql` unless given, and the version if there is one.
    pub(crate) fn choice(self) -> Result<(DatastoreKind, Option<String>)> {
        let version = |version: Option<Scalar>| given(version.map(|Scalar(text)| text));
        let engine = given(self.kind).map_or(Ok(DatastoreKind::Mysql), |kind| kind.parse())?;
        Ok((engine, version(self.version).or(version(self.version_number))))
    }
}

impl InstanceFields {
    pub(crate) async fn origin(&self, service: &Service, caller: &Caller) -> Result<Origin> {
        match (&self.restore_point, given(self.replica_of.clone().flatten()), &self.branch_of) {
            (None, None, None) => Ok(Origin::Nothing),
            (Some(point), None, None) => point.find(service, caller).await.map(Origin::Backup),
            (None, Some(source), None) => service.instance(caller, &source).await.map(Origin::Source),
            (None, None, Some(branch)) => branch.find(service, caller).await,
            (Some(_), Some(_), None) => Err(Error::invalid("Give 'restorePoint' or 'replica_of', not both.")),
            (.., Some(_)) => Err(Error::invalid("A branch cannot also have 'restorePoint' or 'replica_of'.")),
        }
    }

    pub(crate) fn into_new(mut self, service: &Service, origin: Origin) -> Result<NewInstance> {
        let region = &service.region;
        self.name = given(self.name);
        let chosen = self.take_choices()?;
        let required = |field| Error::invalid(format!("The field 'instance.{field}' is required."));
        if let Some(other) = given(self.region_name).filter(|asked| asked != region) {
            return Err(Error::invalid(format!(
                "'region_name' is '{other}', and this is the region '{region}'."
            )));
        }
        let (inherited, restore, like) = match &origin {
            Origin::Nothing => (None, None, None),
            Origin::Backup((point, base)) => (Some(&base.datastore), Some(point.clone()), None),
            Origin::Source(source) => {
                (Some(&source.spec.datastore), None, Some(NewInstance::replica_of(source)))
            }
            Origin::Parent(parent, branch) => {
                (Some(&parent.spec.datastore), None, Some(NewInstance::branch_of(parent, branch.clone())))
            }
        };
        let is_replica = matches!(origin, Origin::Source(_));
        let contents = contents(self.databases, self.users)?;
        if is_replica && !contents.is_empty() {
            return Err(Error::invalid(
                "A replica has its source's databases and users, and none of its own.",
            ));
        }
        let is_follower_or_branch = matches!(origin, Origin::Source(_) | Origin::Parent(..));
        let usual_days = if is_follower_or_branch { 0 } else { service.settings.backup_days };
        let backup_policy = rules::backup_policy(self.backup_retention_days.unwrap_or(usual_days))?;
        if is_replica && (backup_policy.is_some() || self.standby.is_some() || self.managed_root_password) {
            return Err(Error::invalid(
                "A replica has no backups and no standby, and has its source's root.",
            ));
        }
        if is_replica && self.replica_count.is_some_and(|Scalar(count)| count != "1") {
            return Err(Error::invalid("'replica_count' must be 1. Send one request for each replica."));
        }
        let mut datastore = self.datastore.unwrap_or_default();
        datastore.kind = given(datastore.kind).or(inherited.map(|inherited| inherited.kind().to_string()));
        let (engine, version) = datastore.choice()?;
        let its_own = inherited.and_then(|inherited| inherited.under(engine));
        let spec = chosen.spec;
        let flavor =
            spec.flavor.or(like.as_ref().map(|like| like.flavor)).ok_or_else(|| required("flavorRef"))?;
        let volume_gb = spec
            .volume_gb
            .or(like.as_ref().map(|like| like.volume_gb))
            .ok_or_else(|| required("volume.size"))?;
        let mut like = like.unwrap_or_else(|| NewInstance::new(engine, flavor, volume_gb));
        like.notes.upgrades_itself = chosen.upgrades_itself.unwrap_or(false);
        like.notes.protects_contents = chosen.protects_contents.unwrap_or(false);
        Ok(NewInstance {
            name: chosen.name,
            needs_unique_name: chosen.needs_unique_name,
            manages_root: self.managed_root_password,
            backup_policy,
            standby: self
                .standby
                .map(|asked| NewStandby { zone: given(asked.availability_zone), is_synchronous: true }),
            engine,
            version: version.or(its_own.map(|inherited| inherited.version)),
            flavor,
            volume_gb,
            zone: given(self.availability_zone),
            public: spec.public == Some(PublicAddress::Any),
            allowed_cidrs: spec.allowed_cidrs.unwrap_or_default(),
            template: given(self.configuration.flatten()),
            deletion_protection: chosen.deletion_protection.unwrap_or(false),
            ttl_seconds: chosen.ttl_seconds.flatten(),
            sleep_after_seconds: spec.sleep_after_seconds.flatten(),
            restore,
            contents,
            ..like
        })
    }

    pub(crate) fn upgrade_to(&self) -> Option<String> {
        given(self.datastore_version.clone().map(|Scalar(version)| version))
    }

    pub(crate) fn into_update(mut self) -> Result<InstanceUpdate> {
        let update = InstanceUpdate { detach: self.replica_of.is_some(), ..self.take_choices()? };
        let fixed = [
            ("branch_of", self.branch_of.is_some()),
            ("datastore", self.datastore.is_some()),
            ("availability_zone", self.availability_zone.is_some()),
            ("backup_retention_days", self.backup_retention_days.is_some()),
            ("managed_root_password", self.managed_root_password),
            ("standby", self.standby.is_some()),
            ("databases", !self.databases.is_empty()),
            ("replica_of", given(self.replica_of.flatten()).is_some()),
            ("restorePoint", self.restore_point.is_some()),
            ("users", !self.users.is_empty()),
        ];
        if let Some((field, _)) = fixed.into_iter().find(|(_, is_given)| *is_given) {
            return Err(Error::invalid(format!(
                "The field '{field}' can only be given when an instance is created."
            )));
        }
        if update == InstanceUpdate::default() {
            return Err(Error::invalid(
                "Nothing to change: give 'name', 'access', 'auto_minor_upgrade', 'configuration', 'datastore_version', 'deletion_protection', 'flavorRef', 'protect_contents', 'sleep_after_seconds', 'ttl_seconds' or 'volume'.",
            ));
        }
        Ok(update)
    }

    pub(crate) fn into_resize(self) -> Result<SpecChange> {
        let resize =
            SpecChange { flavor: self.flavor()?, volume_gb: self.volume_gb()?, ..SpecChange::default() };
        if resize == SpecChange::default() {
            return Err(Error::invalid("A resize needs 'flavorRef' or 'volume.size'."));
        }
        if self.into_update()? != (InstanceUpdate { spec: resize.clone(), ..InstanceUpdate::default() }) {
            return Err(Error::invalid("A resize takes only 'flavorRef' and 'volume.size'."));
        }
        Ok(resize)
    }

    /// What can be both chosen at the start and changed later.
    fn take_choices(&mut self) -> Result<InstanceUpdate> {
        self.refuse_misplaced()?;
        let access = self.access.take().unwrap_or_default();
        let spec = SpecChange {
            allowed_cidrs: access.allowed_cidrs.as_deref().map(networks).transpose()?,
            public: access
                .is_public
                .map(|is_public| if is_public { PublicAddress::Any } else { PublicAddress::None }),
            flavor: self.flavor()?,
            volume_gb: self.volume_gb()?,
            parameters: self
                .configuration
                .clone()
                .map(|id| given(id).map_or(ParameterChange::Detach, ParameterChange::Apply)),
            sleep_after_seconds: self.sleep_after_seconds.map(unless_zero),
            ..SpecChange::default()
        };
        let name = self.name.take().map(InstanceName::new).transpose()?;
        Ok(InstanceUpdate {
            needs_unique_name: self.unique_name && name.is_some(),
            name,
            deletion_protection: self.deletion_protection,
            protects_contents: self.protect_contents,
            upgrades_itself: self.auto_minor_upgrade,
            ttl_seconds: self.ttl_seconds.map(unless_zero),
            spec,
            ..InstanceUpdate::default()
        })
    }

    fn flavor(&self) -> Result<Option<Flavor>> {
        let references = self.flavor_ref.iter().chain(self.flavor.as_ref().map(|flavor| &flavor.id));
        agreed(references.map(|Scalar(reference)| rules::flavor(reference)), "'flavorRef' and 'flavor'")
    }

    fn volume_gb(&self) -> Result<Option<u64>> {
        let sizes = self.volume.iter().flat_map(|volume| &volume.size).chain(&self.size);
        let large = self.volume.iter().flat_map(|volume| &volume.gigabytes).map(rules::large_volume_gb);
        agreed(sizes.map(rules::volume_gb).chain(large), "'volume.size' and 'size'")
    }

    /// Ignoring one of these would hand out something other than what was asked for.
    fn refuse_misplaced(&self) -> Result<()> {
        if self.upgrade_to().is_some() {
            return Err(Error::invalid(
                "'datastore_version' upgrades an instance, in an update that has no other field.",
            ));
        }
        is_blank(&self.modules).then_some(()).ok_or_else(|| not_implemented("modules"))
    }
}

/// v1 answers 404 for a flavor that a body names and that does not exist. v1.0 answers 400.
pub(crate) fn as_bad_request(mut error: Error) -> Error {
    if error.kind == ErrorKind::NotFound {
        error.kind = ErrorKind::Invalid;
    }
    error
}

fn unless_zero(seconds: u32) -> Option<u32> {
    (seconds > 0).then_some(seconds)
}

fn agreed<T: PartialEq>(values: impl Iterator<Item = Result<T>>, fields: &str) -> Result<Option<T>> {
    let mut values = values.collect::<Result<Vec<_>>>()?;
    values.dedup();
    if values.len() > 1 {
        Err(Error::invalid(format!("{fields} disagree. Give one.")))
    } else {
        Ok(values.pop())
    }
}

fn networks(cidrs: &[String]) -> Result<Vec<IpNet>> {
    if cidrs.len() > MOST_CIDRS {
        return Err(Error::invalid(format!("'allowed_cidrs' can have {MOST_CIDRS} entries at most.")));
    }
    let network = |cidr: &String| {
        let parsed = cidr.trim().parse().or_else(|_| cidr.trim().parse::<IpAddr>().map(IpNet::from));
        parsed.map_err(|_| {
            Error::invalid(format!("'{cidr}' in 'allowed_cidrs' is not a network like 10.0.0.0/8."))
        })
    };
    cidrs.iter().map(network).collect()
}
