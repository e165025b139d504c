use std::net::Ipv4Addr;

use ipnet::IpNet;
use serde::Serialize;
use wellhouse_control::placement::Needs;
use wellhouse_model::backup::{Policy, RestorePoint};
use wellhouse_model::contents::Contents;
use wellhouse_model::engine::{Capabilities, DatastoreKind, EngineOffer, Requirements};
use wellhouse_model::flavor::Flavor;
use wellhouse_model::instance::{Instance, InstanceName, InstanceSpec, Notes, Sleep};
use wellhouse_model::spare::SpareKind;
use wellhouse_model::{Error, InstanceId, Result};

use super::NewBranch;
use crate::NewStandby;
use crate::contents::other_case;

/// Its serialised form is what a receipt fingerprints, so a new field must be left out when unset.
#[derive(Clone, Debug, Serialize)]
pub struct NewInstance {
    pub name: Option<InstanceName>,
    /// No other instance of the project may have that name.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub needs_unique_name: bool,
    pub engine: DatastoreKind,
    /// A version's name or id. `None` is the datastore's default.
    pub version: Option<String>,
    pub flavor: Flavor,
    pub volume_gb: u64,
    pub zone: Option<String>,
    /// These two are the host's to choose, unless given.
    pub address: Option<Ipv4Addr>,
    pub port: Option<u16>,
    pub public: bool,
    pub security_group: Option<String>,
    pub allowed_cidrs: Vec<IpNet>,
    pub time_zone: i8,
    /// With `None`, as its origin has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lower_case_names: Option<bool>,
    /// The id of a parameter template.
    pub template: Option<String>,
    pub deletion_protection: bool,
    pub notes: Notes,
    pub backup_policy: Option<Policy>,
    /// `contents` are then added to what is restored.
    pub restore: Option<RestorePoint>,
    pub contents: Contents,
    /// Root is enabled, with a password that the service makes and keeps. A replica is as its source.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub manages_root: bool,
    pub standby: Option<NewStandby>,
    /// Makes it a read replica of that instance.
    pub source: Option<InstanceId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub branch: Option<NewBranch>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sleep_after_seconds: Option<u32>,
    /// How long from now it is deleted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ttl_seconds: Option<u32>,
}

impl NewInstance {
    pub fn new(engine: DatastoreKind, flavor: Flavor, volume_gb: u64) -> Self {
        Self {
            name: None,
            needs_unique_name: false,
            manages_root: false,
            engine,
            version: None,
            flavor,
            volume_gb,
            zone: None,
            address: None,
            port: None,
            public: false,
            security_group: None,
            allowed_cidrs: Vec::new(),
            time_zone: 0,
            lower_case_names: None,
            template: None,
            deletion_protection: false,
            notes: Notes::default(),
            backup_policy: None,
            restore: None,
            contents: Contents::default(),
            standby: None,
            source: None,
            branch: None,
            sleep_after_seconds: None,
            ttl_seconds: None,
        }
    }

    /// A read replica that is as like its source as can be.
    pub fn replica_of(source: &Instance) -> Self {
        let (notes, spec @ InstanceSpec { datastore, .. }) = (&source.notes, source.wanted_spec());
        Self {
            version: Some(datastore.version.clone()),
            port: Some(spec.port),
            security_group: spec.security_group.clone(),
            time_zone: spec.time_zone,
            notes: Notes {
                vpc_id: notes.vpc_id.clone(),
                subnet_id: notes.subnet_id.clone(),
                ..Notes::default()
            },
            source: Some(source.id),
            ..Self::new(datastore.kind(), spec.flavor, spec.volume_gb)
        }
    }

    /// A branch that is as like its parent as can be.
    pub fn branch_of(parent: &Instance, branch: NewBranch) -> Self {
        Self { source: None, branch: Some(branch), ..Self::replica_of(parent) }
    }

    /// The moment in the past that its data is from, if any.
    pub(super) fn restore_point(&self) -> Option<RestorePoint> {
        let of_branch =
            self.branch.as_ref().and_then(|branch| Some(RestorePoint::Time(branch.parent, branch.time?)));
        self.restore.clone().or(of_branch)
    }

    pub(super) fn needs(&self, requirements: Requirements, sleep: Option<Sleep>) -> Needs<'_> {
        let Self { flavor, volume_gb, address, public, .. } = *self;
        Needs { flavor, sleep, volume_gb, zone: self.zone.as_deref(), address, public, requirements }
    }

    /// The spare that could become this instance on a host with that build. None has a second or a chosen address.
    pub(super) fn spare_kind(&self, offer: &EngineOffer) -> Option<SpareKind> {
        (!self.public && self.address.is_none()).then(|| SpareKind {
            engine: offer.engine.clone(),
            full_version: offer.full_version.clone(),
            flavor: self.flavor,
            volume_gb: self.volume_gb,
            port: self.port.unwrap_or(offer.port),
            time_zone: self.time_zone,
            lower_case_names: self.lower_case_names == Some(true),
            sleeps: self.sleep_after_seconds.is_some(),
        })
    }

    pub(super) fn check(&self) -> Result<()> {
        self.contents.check()?;
        self.notes.check()
    }

    /// `inherited` is what its origin has, if it has one.
    pub(super) fn has_lower_case_names(&self, inherited: Option<bool>) -> Result<bool> {
        match (self.lower_case_names, inherited) {
            (Some(true), _) if self.engine == DatastoreKind::Postgresql => {
                Err(Error::invalid("PostgreSQL has no 'lower_case_table_names'."))
            }
            (Some(asked), Some(own)) if asked != own => Err(other_case(own)),
            (asked, inherited) => Ok(asked.or(inherited).unwrap_or(false)),
        }
    }

    pub(super) fn check_grants(&self, engine: &Capabilities) -> Result<()> {
        let mut granted = self.contents.accounts.iter().flat_map(|account| &account.databases);
        let absent =
            granted.find(|name| self.contents.databases.iter().all(|database| database.name != **name));
        if let Some(name) = absent.filter(|_| !engine.grants_in_advance) {
            return Err(Error::invalid(format!(
                "A user is given the database '{name}', which is not among 'databases'."
            )));
        }
        Ok(())
    }
}
