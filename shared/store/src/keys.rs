//! Where each kind of record lives. This file is the table's whole layout, and a stored format.

use std::fmt::Display;
use std::str::FromStr;

use chrono::SecondsFormat;
use serde::{Deserialize, Serialize};
use wellhouse_model::authority::Authority;
use wellhouse_model::backup::{
    Backup, BackupList, FailingArchive, HostWatermarks, LogSegment, Schedule, Series, SeriesId,
};
use wellhouse_model::engine::DefaultVersions;
use wellhouse_model::event::{Event, Subject};
use wellhouse_model::host::{Host, HostAllocations, JoinToken, LastHeartbeat, Superseded};
use wellhouse_model::identity::{LoginFailures, Project, Token, User};
use wellhouse_model::instance::{
    BranchScript, Expiry, GrowthPolicy, Instance, Maintenance, Recycled, SecurityGroup, Upgrades,
};
use wellhouse_model::job::Job;
use wellhouse_model::metrics::{HostSample, Sample};
use wellhouse_model::quota::Quota;
use wellhouse_model::receipt::{ClientToken, Receipt};
use wellhouse_model::shortlist::Shortlist;
use wellhouse_model::storage::{Snapshot, Volume, VolumeTypes};
use wellhouse_model::template::Template;
use wellhouse_model::webhook::Webhook;
use wellhouse_model::{
    BackupId, HostId, InstanceId, JobId, ProjectId, Result, SnapshotId, TemplateId, Time, UserId, VolumeId,
    WebhookId,
};

use crate::document::Item;
use crate::schema::{BY_HOST, DIRECTORY};
use crate::{Document, Key, KeyRange, observations};

const FLEET: &str = "FLEET";
const ALL_USERS: &str = "USERS";
const SCHEDULES: &str = "SCHEDULES";
const DUE_GROWTH: &str = "DUE_GROWTH";
const EXPIRIES: &str = "EXPIRIES";
const MAINTENANCE: &str = "MAINTENANCE";
const RECYCLE_BIN: &str = "RECYCLE_BIN";
const OPEN_JOBS: &str = "OPEN_JOBS";
const FAILED_JOBS: &str = "FAILED_JOBS";

fn project_partition(project: ProjectId) -> String {
    format!("PROJECT#{project}")
}

/// A resource in its project's partition, which is also listed across projects.
pub trait Owned: Document + Clone {
    type Id: Copy + Display + FromStr + Send + Sync;
    /// Begins its sort key.
    const KIND: &'static str;

    fn of(project: ProjectId) -> KeyRange<Self> {
        KeyRange::new(None, project_partition(project), Self::KIND)
    }

    fn at(project: ProjectId, id: Self::Id) -> Key<Self> {
        Self::of(project).key(id)
    }

    fn everywhere() -> KeyRange<Self> {
        KeyRange::new(Some(DIRECTORY), Self::KIND, Self::KIND)
    }
}

/// Implements [`Owned`], and [`Document`] with any further methods that are given.
macro_rules! owned {
    ($resource:ty, $id:ty, $kind:literal, $($method:item)*) => {
        impl Owned for $resource {
            type Id = $id;
            const KIND: &'static str = $kind;
        }

        impl Document for $resource {
            fn key(&self) -> Key<Self> {
                Self::at(self.project, self.id)
            }

            fn directory_entry(&self) -> Option<(&'static str, String)> {
                Some(($kind, Self::everywhere().position(self.id)))
            }

            $($method)*
        }
    };
}

owned! {
    Instance, InstanceId, "INSTANCE",

    fn host(&self) -> Option<HostId> {
        self.placement.as_ref().map(|placement| placement.host)
    }

    fn absorb(&mut self, item: &Item) -> Result<()> {
        observations::absorb(self, item)
    }

    fn subject(&self) -> Option<Subject> {
        Some(self.into())
    }
}

owned! {
    Volume, VolumeId, "VOLUME",

    fn host(&self) -> Option<HostId> {
        Some(self.host)
    }

    fn subject(&self) -> Option<Subject> {
        Some(Subject::new(Some(self.project), "volume", self.id, self.labels.name.as_deref()))
    }
}

owned! {
    Snapshot, SnapshotId, "SNAPSHOT",

    fn subject(&self) -> Option<Subject> {
        Some(Subject::new(Some(self.project), "snapshot", self.id, self.labels.name.as_deref()))
    }
}

owned! {
    Template, TemplateId, "TEMPLATE",

    fn subject(&self) -> Option<Subject> {
        Some(Subject::new(Some(self.project), "template", self.id, Some(&self.name)))
    }
}

owned! {
    Backup, BackupId, "BACKUP",

    /// Its events are part of its instance's history.
    fn subject(&self) -> Option<Subject> {
        let name = self.original.as_ref().map(|original| original.name.as_str());
        Some(Subject::new(Some(self.project), "instance", self.instance, name))
    }
}

owned! {
    Webhook, WebhookId, "WEBHOOK",

    fn subject(&self) -> Option<Subject> {
        Some(Subject::new(Some(self.log()), "webhook", self.id, Some(&self.name)))
    }
}

/// Sorted by time, as are the next two.
pub fn events(project: ProjectId) -> KeyRange<Event> {
    KeyRange::new(None, format!("EVENTS#{project}"), "EVENT")
}

pub fn events_about(project: ProjectId, resource: &str) -> KeyRange<Event> {
    KeyRange::new(Some(DIRECTORY), format!("EVENTS#{project}#{resource}"), "EVENT")
}

pub fn events_by(project: ProjectId, actor: &str) -> KeyRange<Event> {
    KeyRange::new(Some(BY_HOST), format!("EVENTS#{project}#{actor}"), "EVENT")
}

impl Document for Event {
    fn key(&self) -> Key<Self> {
        events(self.project).key(&self.id)
    }

    fn index_keys(&self) -> (Option<(String, String)>, Option<String>) {
        let known = self.resource.as_ref().filter(|resource| !resource.id.is_empty());
        let about = known.map(|resource| events_about(self.project, &resource.id));
        let entry = about.map(|range| (range.partition.clone(), range.position(&self.id)));
        (entry, Some(events_by(self.project, &self.actor.name).partition))
    }

    fn expires(&self) -> Option<Time> {
        Some(self.expires)
    }
}

/// The instances whose primary is on that host.
pub fn instances_on(host: HostId) -> KeyRange<Instance> {
    KeyRange::new(Some(BY_HOST), host.to_string(), Instance::KIND)
}

pub fn volumes_on(host: HostId) -> KeyRange<Volume> {
    KeyRange::new(Some(BY_HOST), host.to_string(), Volume::KIND)
}

fn archive_partition(instance: InstanceId) -> String {
    format!("ARCHIVE#{instance}")
}

pub fn backup_list(instance: InstanceId) -> Key<BackupList> {
    Key::new(archive_partition(instance), "BACKUPS")
}

impl Document for BackupList {
    fn key(&self) -> Key<Self> {
        backup_list(self.instance)
    }
}

pub fn schedule(instance: InstanceId) -> Key<Schedule> {
    Key::new(archive_partition(instance), "SCHEDULE")
}

/// Sorted by their due time.
pub fn schedules() -> KeyRange<Schedule> {
    KeyRange::new(Some(DIRECTORY), SCHEDULES, "DUE")
}

impl Document for Schedule {
    fn key(&self) -> Key<Self> {
        schedule(self.instance)
    }

    fn directory_entry(&self) -> Option<(&'static str, String)> {
        Some((SCHEDULES, schedules().position(sortable_time(self.due))))
    }
}

pub fn growth_policy(instance: InstanceId) -> Key<GrowthPolicy> {
    Key::new("GROWTH", format!("POLICY#{instance}"))
}

pub fn due_growth_policies() -> KeyRange<GrowthPolicy> {
    KeyRange::new(Some(DIRECTORY), DUE_GROWTH, "POLICY")
}

impl Document for GrowthPolicy {
    fn key(&self) -> Key<Self> {
        growth_policy(self.instance)
    }

    fn subject_alone(&self) -> Option<Subject> {
        Some(Subject::new(Some(self.project), "instance", self.instance, None))
    }

    fn directory_entry(&self) -> Option<(&'static str, String)> {
        self.is_due.then(|| (DUE_GROWTH, due_growth_policies().position(self.instance)))
    }
}

pub fn expiry(project: ProjectId, instance: InstanceId) -> Key<Expiry> {
    Key::new(project_partition(project), format!("EXPIRY#{instance}"))
}

/// Sorted by their due time.
pub fn expiries() -> KeyRange<Expiry> {
    KeyRange::new(Some(DIRECTORY), EXPIRIES, "DUE")
}

impl Document for Expiry {
    fn key(&self) -> Key<Self> {
        expiry(self.project, self.instance)
    }

    fn directory_entry(&self) -> Option<(&'static str, String)> {
        Some((EXPIRIES, expiries().position(sortable_time(self.due))))
    }
}

pub fn branch_script(project: ProjectId, instance: InstanceId) -> Key<BranchScript> {
    Key::new(project_partition(project), format!("SCRIPT#{instance}"))
}

impl Document for BranchScript {
    fn key(&self) -> Key<Self> {
        branch_script(self.project, self.instance)
    }
}

pub fn upgrades(project: ProjectId, instance: InstanceId) -> Key<Upgrades> {
    Key::new(project_partition(project), format!("UPGRADES#{instance}"))
}

impl Document for Upgrades {
    fn key(&self) -> Key<Self> {
        upgrades(self.project, self.instance)
    }
}

pub fn maintenance(project: ProjectId, instance: InstanceId) -> Key<Maintenance> {
    Key::new(project_partition(project), format!("MAINTENANCE#{instance}"))
}

/// Sorted by their due time.
pub fn all_maintenance() -> KeyRange<Maintenance> {
    KeyRange::new(Some(DIRECTORY), MAINTENANCE, "DUE")
}

impl Document for Maintenance {
    fn key(&self) -> Key<Self> {
        maintenance(self.project, self.instance)
    }

    fn directory_entry(&self) -> Option<(&'static str, String)> {
        Some((MAINTENANCE, all_maintenance().position(sortable_time(self.due))))
    }
}

pub fn recycle_bin(project: ProjectId) -> KeyRange<Recycled> {
    KeyRange::new(None, project_partition(project), "RECYCLED")
}

pub fn recycled(project: ProjectId, instance: InstanceId) -> Key<Recycled> {
    recycle_bin(project).key(instance)
}

/// Sorted by the time until which they are kept.
pub fn all_recycled() -> KeyRange<Recycled> {
    KeyRange::new(Some(DIRECTORY), RECYCLE_BIN, "DUE")
}

impl Document for Recycled {
    fn key(&self) -> Key<Self> {
        recycled(self.instance.project, self.instance.id)
    }

    fn subject(&self) -> Option<Subject> {
        Some(Subject::from(&self.instance))
    }

    fn directory_entry(&self) -> Option<(&'static str, String)> {
        Some((RECYCLE_BIN, all_recycled().position(sortable_time(self.until))))
    }
}

pub fn all_series(instance: InstanceId) -> KeyRange<Series> {
    KeyRange::new(None, archive_partition(instance), "SERIES")
}

pub fn series(instance: InstanceId, id: SeriesId) -> Key<Series> {
    all_series(instance).key(format!("{id:016}"))
}

impl Document for Series {
    fn key(&self) -> Key<Self> {
        series(self.instance, self.id)
    }
}

pub fn watermarks(host: HostId) -> Key<HostWatermarks> {
    Key::new(format!("REACHES#{host}"), "REACHES")
}

impl Document for HostWatermarks {
    fn key(&self) -> Key<Self> {
        watermarks(self.host)
    }
}

pub fn failing_archives() -> KeyRange<FailingArchive> {
    KeyRange::new(None, "ARCHIVE#FAILING", "INSTANCE")
}

impl Document for FailingArchive {
    fn key(&self) -> Key<Self> {
        failing_archives().key(self.instance)
    }
}

/// Sorted by [`segment_position`].
pub fn segments(instance: InstanceId) -> KeyRange<LogSegment> {
    KeyRange::new(None, archive_partition(instance), "LOG")
}

pub fn segment_position(series: SeriesId, number: u64) -> String {
    format!("{series:016}#{number:020}")
}

impl Document for LogSegment {
    fn key(&self) -> Key<Self> {
        segments(self.instance).key(segment_position(self.position.series, self.position.number))
    }
}

pub fn security_groups() -> KeyRange<SecurityGroup> {
    KeyRange::new(None, "SECURITY_GROUPS", "GROUP")
}

pub fn security_group(name: &str) -> Key<SecurityGroup> {
    security_groups().key(name)
}

impl Document for SecurityGroup {
    fn key(&self) -> Key<Self> {
        security_group(&self.name)
    }

    fn subject(&self) -> Option<Subject> {
        Some(Subject::new(Some(ProjectId::NONE), "security_group", &self.name, None))
    }
}

/// Sorted by [`sortable_time`]. With the host in the key, no host can write another's.
pub fn samples(instance: InstanceId, host: HostId) -> KeyRange<HostSample> {
    KeyRange::new(None, format!("METRICS#{instance}#{host}"), "SAMPLE")
}

impl Document for HostSample {
    fn key(&self) -> Key<Self> {
        let Self(host, sample) = self;
        samples(sample.instance, *host).key(sortable_time(sample.time))
    }

    fn expires(&self) -> Option<Time> {
        self.1.time.checked_add_signed(Sample::KEPT_FOR)
    }
}

pub fn volume_types() -> Key<VolumeTypes> {
    Key::new("VOLUME_TYPES", "VOLUME_TYPES")
}

impl Document for VolumeTypes {
    fn key(&self) -> Key<Self> {
        volume_types()
    }

    fn subject(&self) -> Option<Subject> {
        Some(Subject::new(Some(ProjectId::NONE), "setting", "volume_types", None))
    }
}

pub fn job(id: JobId) -> Key<Job> {
    Key::new(format!("JOB#{id}"), format!("JOB#{id}"))
}

/// Sorted by their due time.
pub fn open_jobs() -> KeyRange<Job> {
    KeyRange::new(Some(DIRECTORY), OPEN_JOBS, "JOB")
}

pub fn failed_jobs() -> KeyRange<Job> {
    KeyRange::new(Some(DIRECTORY), FAILED_JOBS, "JOB")
}

pub fn open_jobs_on(host: HostId) -> KeyRange<Job> {
    KeyRange::new(Some(BY_HOST), host.to_string(), "JOB")
}

/// A time as text that sorts in time's order.
pub fn sortable_time(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Millis, true)
}

impl Document for Job {
    fn key(&self) -> Key<Self> {
        job(self.id)
    }

    fn directory_entry(&self) -> Option<(&'static str, String)> {
        match self.end {
            None => Some((OPEN_JOBS, open_jobs().position(sortable_time(self.due)))),
            Some(end) if end.succeeded => None,
            Some(end) => Some((FAILED_JOBS, failed_jobs().position(sortable_time(end.at)))),
        }
    }

    fn host(&self) -> Option<HostId> {
        self.end.is_none().then_some(self.host)
    }

    /// A failed clean-up still has something to clean up, and waits for an operator.
    fn expires(&self) -> Option<Time> {
        let end = self.end.filter(|end| !end.awaits_retry)?;
        Some(end.at + chrono::TimeDelta::days(30))
    }
}

pub fn quota(project: ProjectId) -> Key<Quota> {
    Key::new(project_partition(project), "QUOTA")
}

impl Document for Quota {
    fn key(&self) -> Key<Self> {
        quota(self.project)
    }

    fn subject_alone(&self) -> Option<Subject> {
        Some(Subject::new(Some(self.project), "project", self.project, None))
    }
}

pub fn receipt(project: ProjectId, token: &ClientToken) -> Key<Receipt> {
    Key::new(project_partition(project), format!("RECEIPT#{}", token.as_str()))
}

impl Document for Receipt {
    fn key(&self) -> Key<Self> {
        receipt(self.project, &self.token)
    }

    fn expires(&self) -> Option<Time> {
        Some(self.expires)
    }
}

/// Counts a project's changes in the minute that has this number.
pub fn change_counter(project: ProjectId, minute: i64) -> Key<u64> {
    Key::new(format!("RATE#{project}"), format!("MINUTE#{minute}"))
}

/// Counts the refusals that a project's events tell of in that minute.
pub fn refusal_counter(project: ProjectId, minute: i64, of_logins: bool) -> Key<u64> {
    Key::new(format!("RATE#{project}"), format!("{}#{minute}", if of_logins { "LOGINS" } else { "REFUSED" }))
}

/// The sums of all requests to the APIs.
pub fn request_counters() -> Key<u64> {
    Key::new("RATE#REQUESTS", "REQUESTS")
}

/// Counts one kind of request to Route 53 in the second that has this number.
pub fn dns_counter(kind: &str, second: i64) -> Key<u64> {
    Key::new("RATE#DNS", format!("{kind}#{second}"))
}

pub fn projects() -> KeyRange<Project> {
    KeyRange::new(None, "PROJECTS", "PROJECT")
}

pub fn project(id: ProjectId) -> Key<Project> {
    projects().key(id)
}

impl Document for Project {
    fn key(&self) -> Key<Self> {
        project(self.id)
    }

    fn subject(&self) -> Option<Subject> {
        Some(Subject::new(Some(ProjectId::NONE), "project", self.id, Some(&self.name)))
    }
}

pub fn user(id: UserId) -> Key<User> {
    Key::new(format!("USER#{id}"), "USER")
}

pub fn all_users() -> KeyRange<User> {
    KeyRange::new(Some(DIRECTORY), ALL_USERS, "USER")
}

impl Document for User {
    fn key(&self) -> Key<Self> {
        user(self.id)
    }

    fn subject(&self) -> Option<Subject> {
        Some(Subject::new(None, "user", self.id, Some(&self.name)))
    }

    fn directory_entry(&self) -> Option<(&'static str, String)> {
        Some((ALL_USERS, all_users().position(&self.name)))
    }
}

/// Keeps a name unique, and finds what has it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Name {
    pub space: Namespace,
    pub name: String,
    pub owner: String,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Namespace {
    Project,
    User,
    AccessKey,
}

pub fn name(space: Namespace, name: &str) -> Key<Name> {
    let space = match space {
        Namespace::Project => "PROJECT",
        Namespace::User => "USER",
        Namespace::AccessKey => "ACCESS_KEY",
    };
    Key::new(format!("NAME#{space}#{name}"), "NAME")
}

impl Document for Name {
    fn key(&self) -> Key<Self> {
        name(self.space, &self.name)
    }
}

pub fn token(user: UserId, digest: &str) -> Key<Token> {
    Key::new(format!("USER#{user}"), format!("TOKEN#{digest}"))
}

impl Document for Token {
    fn key(&self) -> Key<Self> {
        token(self.user, &self.digest)
    }

    fn expires(&self) -> Option<Time> {
        Some(self.expires)
    }
}

pub fn login_failures(subject: &str) -> Key<LoginFailures> {
    Key::new(format!("LOGIN#{subject}"), "FAILURES")
}

impl Document for LoginFailures {
    fn key(&self) -> Key<Self> {
        login_failures(&self.subject)
    }

    fn expires(&self) -> Option<Time> {
        Some(self.last + Self::REMEMBERED_FOR)
    }
}

pub fn hosts() -> KeyRange<Host> {
    KeyRange::new(None, FLEET, "HOST")
}

pub fn host(id: HostId) -> Key<Host> {
    hosts().key(id)
}

impl Document for Host {
    fn key(&self) -> Key<Self> {
        host(self.id)
    }

    fn subject(&self) -> Option<Subject> {
        Some(Subject::new(Some(ProjectId::NONE), "host", self.id, None))
    }
}

pub fn shortlist() -> Key<Shortlist> {
    Key::new("SHORTLIST", "SHORTLIST")
}

impl Document for Shortlist {
    fn key(&self) -> Key<Self> {
        shortlist()
    }
}

pub fn superseded(host: HostId) -> Key<Superseded> {
    Key::new(FLEET, format!("SUPERSEDED#{host}"))
}

impl Document for Superseded {
    fn key(&self) -> Key<Self> {
        superseded(self.host)
    }
}

pub fn default_versions() -> Key<DefaultVersions> {
    Key::new(FLEET, "DEFAULT_VERSIONS")
}

impl Document for DefaultVersions {
    fn key(&self) -> Key<Self> {
        default_versions()
    }

    fn subject_alone(&self) -> Option<Subject> {
        Some(Subject::new(Some(ProjectId::NONE), "setting", "default_versions", None))
    }
}

pub fn all_allocations() -> KeyRange<HostAllocations> {
    KeyRange::new(None, FLEET, "LEDGER")
}

pub fn allocations(host: HostId) -> Key<HostAllocations> {
    all_allocations().key(host)
}

impl Document for HostAllocations {
    fn key(&self) -> Key<Self> {
        allocations(self.host)
    }
}

pub fn last_heartbeats() -> KeyRange<LastHeartbeat> {
    KeyRange::new(None, "PULSES", "HOST")
}

pub fn last_heartbeat(host: HostId) -> Key<LastHeartbeat> {
    last_heartbeats().key(host)
}

impl Document for LastHeartbeat {
    fn key(&self) -> Key<Self> {
        last_heartbeat(self.host)
    }
}

pub fn join_tokens() -> KeyRange<JoinToken> {
    KeyRange::new(None, FLEET, "JOIN_TOKEN")
}

pub fn join_token(name: &str) -> Key<JoinToken> {
    join_tokens().key(name)
}

impl Document for JoinToken {
    fn key(&self) -> Key<Self> {
        join_token(&self.name)
    }

    fn subject(&self) -> Option<Subject> {
        Some(Subject::new(Some(ProjectId::NONE), "join_token", &self.name, None))
    }
}

pub fn authority() -> Key<Authority> {
    Key::new(FLEET, "AUTHORITY")
}

impl Document for Authority {
    fn key(&self) -> Key<Self> {
        authority()
    }
}
