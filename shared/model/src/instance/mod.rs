//! A database instance and its state machine.
//!
//! Status is not stored. It follows from the change in progress, the last fault and what the host
//! observes, and so cannot disagree with them.

mod branch;
mod growth;
mod holding;
mod lease;
mod lifetime;
mod managed_root;
mod moving;
mod notes;
mod pair;
mod recycled;
mod replication;
mod spec;
mod stored;
mod upgrade;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

pub use self::branch::{Branch, BranchScript, CopyMethod};
pub use self::growth::GrowthPolicy;
pub use self::lease::{FENCING_WAIT, GrantedLease, HeldLease, LEASE, MARGIN};
pub use self::lifetime::{Expiry, Sleep};
pub use self::managed_root::ManagedRoot;
pub use self::moving::{Destination, Move};
pub use self::notes::Notes;
pub use self::pair::{Failover, Floating, Pair, Phase, Proof, StandbyPlacement, Strategy, Switch};
pub use self::recycled::Recycled;
pub use self::replication::{Kind, ReplicationStatus};
pub use self::spec::{InstanceSpec, SecurityGroup};
pub use self::upgrade::{Maintenance, Rehearsal, UpgradeAttempt, Upgrades};
use crate::contents::DatabaseName;
use crate::engine::{Datastore, Version};
use crate::host::{Description, Host, Limit};
use crate::{Error, HostId, InstanceId, JobId, ProjectId, Result, TemplateId, Time, Topic};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub struct Instance {
    pub id: InstanceId,
    pub project: ProjectId,
    pub name: InstanceName,
    pub created: Time,
    pub updated: Time,
    /// What it was created with. The specs that release 0.1 stored name no engine, and take this one.
    #[serde(rename = "datastore")]
    pub first_datastore: Datastore,
    #[serde(rename = "shape")]
    pub spec: InstanceSpec,
    /// `None` once its creation has failed: there is no server, and never will be.
    pub placement: Option<Placement>,
    pub pair: Option<Pair>,
    /// The host whose addresses it has kept on leaving. A floating pair has its own word for that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lender: Option<HostId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub moving: Option<Box<Move>>,
    /// The instance that it is a read replica of.
    pub source: Option<InstanceId>,
    pub replicas: BTreeSet<InstanceId>,
    /// How it stopped being a read replica, if it was one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detachment: Option<Failover>,
    /// Advances with every change to what the host should run. The host refuses an older one.
    pub generation: u64,
    /// The generation that last asked for a restart.
    pub restart_generation: u64,
    /// The generation in which a job last ended well.
    pub served_generation: u64,
    pub activity: Option<Activity>,
    pub fault: Option<Fault>,
    /// Names that stay reserved until their drop has ended, so that a retry cannot hit a new database.
    pub dropping: BTreeMap<DatabaseName, JobId>,
    /// The job of a backup that a user asked for. An automatic one gives way to any change.
    pub backing_up: Option<JobId>,
    pub deletion_protection: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub managed_root: Option<ManagedRoot>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub branch: Option<Branch>,
    /// When it is to be deleted. An [`Expiry`] is stored with it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires: Option<Time>,
    pub notes: Notes,
    /// Stored beside the record, so that a host's report never conflicts with a user's change.
    #[serde(skip)]
    pub observed: Option<Observation>,
    #[serde(skip)]
    pub host_silent: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct InstanceName(String);

impl InstanceName {
    pub fn new(name: String) -> Result<Self> {
        match name.chars().count() {
            1..=255 => crate::text::check_name("instance name", &name).map(|()| Self(name)),
            length => {
                Err(Error::invalid(format!("An instance name needs 1 to 255 characters, not {length}.")))
            }
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<InstanceId> for InstanceName {
    fn from(id: InstanceId) -> Self {
        Self(id.to_string())
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Placement {
    pub host: HostId,
    pub zone: String,
    pub unenforced: BTreeSet<Limit>,
    /// Where the deployment had a DNS zone when the instance was created.
    pub dns: Option<DnsName>,
}

impl Placement {
    pub fn on(host: &Host) -> Self {
        let Description { zone, unenforced, .. } = &host.description;
        Self { host: host.id, zone: zone.clone(), unenforced: unenforced.clone(), dns: None }
    }
}

/// A name in a Route 53 zone: in lower case, with no final dot.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DnsName {
    pub zone_id: String,
    pub name: String,
}

/// The one status-changing job that an instance may have.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Activity {
    pub job: JobId,
    pub change: Change,
}

/// What users and hosts see of a running job: the status, and any spec that the instance is moving to. A workflow
/// picks one when it starts, and several may pick the same.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Create,
    /// Into a spec with the parameters that were waiting for it.
    Restart(Box<InstanceSpec>),
    #[serde(rename = "reshape")]
    Modify(Box<InstanceSpec>),
    Restore(Box<InstanceSpec>),
    /// To a later series. The spec is what the server runs under meanwhile.
    Upgrade(Box<InstanceSpec>),
    AddStandby,
    MoveStandby,
    /// Its data is being copied to another host. A switch follows.
    Move,
    Switch(Switch),
    /// A read replica becomes an instance of its own.
    Detach,
    Delete,
}

impl Change {
    fn target_mut(&mut self) -> Option<&mut InstanceSpec> {
        match self {
            Self::Restart(target) | Self::Modify(target) | Self::Restore(target) | Self::Upgrade(target) => {
                Some(target)
            }
            _ => None,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fault {
    pub message: String,
    pub created: Time,
    /// It is over once the server is serving in this generation, or in a later one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub passes_in: Option<u64>,
}

impl Fault {
    pub fn new(message: String, created: Time) -> Self {
        Self { message, created, passes_in: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Observation {
    pub generation: u64,
    pub health: Health,
    pub used_bytes: u64,
    /// Its log is waiting on the host, because it could not be sent.
    pub is_archive_failing: bool,
    /// Only a host that enforces the volume's size says so.
    pub is_volume_full: bool,
    /// Its standby [is far behind](ReplicationStatus::is_far_behind).
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_standby_behind: bool,
    /// It has no process. It counts as serving all the same, since a login succeeds.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_asleep: bool,
    /// Of the build that runs, or that would for a server at rest. An agent of release 0.1 does not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<Version>,
    /// Of a newer build that its host has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waiting_version: Option<Version>,
}

impl Observation {
    pub fn stopped(generation: u64) -> Self {
        Self {
            generation,
            health: Health::Stopped,
            used_bytes: 0,
            is_archive_failing: false,
            is_volume_full: false,
            is_standby_behind: false,
            is_asleep: false,
            version: None,
            waiting_version: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Health {
    Serving,
    /// The process runs and does not answer.
    Unresponsive,
    Stopped,
}

/// What an instance is doing. Each API has its own words for these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Creating,
    Active,
    Restarting,
    Resizing,
    ChangingPort,
    /// Settings are being changed while the server runs. It takes a moment.
    Configuring,
    BackingUp,
    Restoring,
    Upgrading,
    AddingStandby,
    MovingStandby,
    Moving,
    Switching,
    Detaching,
    Deleting,
    Stopping,
    /// Its owner has stopped it.
    Stopped,
    Starting,
    /// Its server should be running, and is not.
    Down,
    /// Its volume has no room left. The server may still be serving reads.
    Full,
    Unreachable,
    Failed,
}

impl Instance {
    pub fn status(&self) -> Status {
        match (self.change(), &self.fault) {
            (Some(Change::Create), _) => Status::Creating,
            _ if self.moving.as_ref().is_some_and(|moving| moving.is_resize) => Status::Resizing,
            (Some(Change::Move), _) => Status::Moving,
            (Some(Change::Switch(_)), _) if self.moving.is_some() => Status::Moving,
            (Some(Change::Restart(_)), _) => Status::Restarting,
            (Some(Change::Modify(target)), _) => self.spec.status_on_the_way_to(target),
            (Some(Change::Restore(_)), _) => Status::Restoring,
            (Some(Change::Upgrade(_)), _) => Status::Upgrading,
            (Some(Change::AddStandby), _) => Status::AddingStandby,
            (Some(Change::MoveStandby), _) => Status::MovingStandby,
            (Some(Change::Switch(_)), _) => Status::Switching,
            (Some(Change::Detach), _) => Status::Detaching,
            (Some(Change::Delete), _) => Status::Deleting,
            (None, _) if self.is_volume_full() && !self.spec.is_stopped => Status::Full,
            (None, Some(_)) => Status::Failed,
            (None, None) if self.spec.is_stopped => Status::Stopped,
            (None, None) => match self.health() {
                Health::Serving if self.backing_up.is_some() => Status::BackingUp,
                Health::Serving => Status::Active,
                Health::Unresponsive => Status::Unreachable,
                Health::Stopped => Status::Down,
            },
        }
    }

    pub fn health(&self) -> Health {
        match self.current_observation() {
            _ if self.placement.is_none() || self.spec.is_stopped => Health::Stopped,
            _ if self.host_silent => Health::Unresponsive,
            seen => seen.map_or(Health::Serving, |seen| seen.health),
        }
    }

    pub fn is_volume_full(&self) -> bool {
        self.current_observation().is_some_and(|seen| seen.is_volume_full)
    }

    pub fn is_standby_behind(&self) -> bool {
        self.current_observation().is_some_and(|seen| seen.is_standby_behind)
    }

    pub fn forget_passed_fault(&mut self) {
        let serving_in = self.current_observation().filter(|seen| seen.health == Health::Serving);
        if let Some(seen) = serving_in {
            self.fault
                .take_if(|fault| fault.passes_in.is_some_and(|generation| generation <= seen.generation));
        }
    }

    /// A job ends well only once the server answers, so a report from before it says nothing.
    fn current_observation(&self) -> Option<Observation> {
        let is_current =
            |seen: &Observation| seen.generation >= self.served_generation || self.fault.is_some();
        self.observed.filter(|seen| self.placement.is_some() && !self.host_silent && is_current(seen))
    }

    pub fn change(&self) -> Option<&Change> {
        self.activity.as_ref().map(|activity| &activity.change)
    }

    /// The spec that the host should converge on.
    pub fn wanted_spec(&self) -> &InstanceSpec {
        match self.change() {
            Some(
                Change::Restart(target)
                | Change::Modify(target)
                | Change::Restore(target)
                | Change::Upgrade(target),
            ) => target,
            _ => &self.spec,
        }
    }

    pub fn hostname(&self) -> Option<String> {
        let dns = self.placement.as_ref()?.dns.as_ref();
        Some(dns.map_or_else(|| self.spec.address.to_string(), |dns| dns.name.clone()))
    }

    pub fn first_database(&self) -> Option<&DatabaseName> {
        self.managed_root.as_ref()?.database.as_ref()
    }

    pub fn has_template(&self, template: TemplateId) -> bool {
        self.wanted_spec().configuration.template.as_ref().is_some_and(|(id, _)| *id == template)
    }

    /// Some parameter has a value that waits for a restart.
    pub fn needs_restart(&self) -> bool {
        let InstanceSpec { configuration, flavor, .. } = self.wanted_spec();
        self.spec.datastore.engine.capabilities().parameters().any(|parameter| {
            parameter.value(&configuration.wanted, flavor.memory_mb)
                != parameter.value(&configuration.running, flavor.memory_mb)
        })
    }

    /// Where its server is, provided that it has one and no job is changing it.
    pub fn idle_placement(&self) -> Result<&Placement> {
        self.require_idle()?;
        self.placement.as_ref().ok_or_else(|| {
            Error::wrong_state(format!("The instance {} was never built, and can only be deleted.", self.id))
                .about(Topic::Standstill)
        })
    }

    /// As [`Self::idle_placement`], provided also that it is not stopped, and that its host is in touch.
    pub fn reachable_placement(&self) -> Result<&Placement> {
        let placement = self.attended_placement()?;
        if self.spec.is_stopped {
            let message = format!("The instance {} is stopped. Start it first.", self.id);
            return Err(Error::wrong_state(message).about(Topic::Standstill));
        }
        Ok(placement)
    }

    /// As [`Self::idle_placement`], provided also that its host is in touch.
    pub fn attended_placement(&self) -> Result<&Placement> {
        let placement = self.idle_placement()?;
        if self.host_silent {
            return Err(Error::wrong_state(format!(
                "The host of the instance {} is not responding.",
                self.id
            )));
        }
        Ok(placement)
    }

    pub fn require_idle(&self) -> Result<()> {
        let doing = match self.change() {
            None => return Ok(()),
            Some(Change::Create) => "being built",
            Some(Change::Restart(_)) => "restarting",
            Some(Change::Modify(_)) => "being changed",
            Some(Change::Restore(_)) => "being restored",
            Some(Change::Upgrade(_)) => "being upgraded",
            Some(Change::AddStandby | Change::MoveStandby) => "getting a standby",
            Some(Change::Move) => "moving to another host",
            Some(Change::Switch(_)) => "switching its primary",
            Some(Change::Detach) => "being detached",
            Some(Change::Delete) => "being deleted",
        };
        Err(Error::wrong_state(format!("The instance {} is {doing}. Wait until that has ended.", self.id)))
    }

    pub fn require_no_backup(&self) -> Result<()> {
        let busy = || {
            Error::wrong_state(format!(
                "The instance {} is being backed up. Wait until that has ended.",
                self.id
            ))
        };
        self.backing_up.map_or(Ok(()), |_| Err(busy().about(Topic::Backup)))
    }

    pub fn require_no_drop(&self) -> Result<()> {
        let busy =
            || Error::wrong_state("A database of the instance is being dropped. Wait until that has ended.");
        self.dropping.is_empty().then_some(()).ok_or_else(busy)
    }

    pub fn require_deletable(&self) -> Result<()> {
        if self.deletion_protection {
            return Err(Error::wrong_state(format!(
                "The instance {} has deletion_protection on. Turn it off first.",
                self.id
            ))
            .about(Topic::Standstill));
        }
        if let Some(replica) = self.replicas.first() {
            let message = format!(
                "The instance {} has the read replica {replica}. Delete or detach that first.",
                self.id
            );
            return Err(Error::wrong_state(message).about(Topic::Standstill));
        }
        self.require_idle()
    }

    pub fn begin(&mut self, activity: Activity) {
        self.generation += 1;
        if matches!(activity.change, Change::Restart(_)) {
            self.restart_generation = self.generation;
        }
        self.activity = Some(activity);
        self.fault = None;
    }

    pub fn is_run_by(&self, job: JobId) -> bool {
        self.activity.as_ref().is_some_and(|activity| activity.job == job)
    }

    pub fn complete(&mut self) {
        self.spec = self.wanted_spec().clone();
        self.served_generation = self.generation;
        self.activity = None;
    }

    /// Takes back the change in progress. The new generation overrides whatever the host got of it.
    pub fn withdraw_change(&mut self) {
        self.generation += 1;
        self.activity = None;
    }

    /// Gives up the change in progress, and shows why.
    pub fn abandon(&mut self, fault: Fault) {
        self.withdraw_change();
        self.fault = Some(fault);
    }

    /// Gives up a change that leaves nothing undone once the server serves.
    pub fn abandon_until_served(&mut self, fault: Fault) {
        self.abandon(Fault { passes_in: Some(self.generation + 1), ..fault });
    }

    /// Leaves a record with no server, which can only be deleted.
    pub fn abandon_creation(&mut self, fault: Fault) {
        (self.placement, self.pair, self.source) = (None, None, None);
        self.spec.public_address = None;
        self.abandon(fault);
    }
}

#[cfg(test)]
mod tests;
