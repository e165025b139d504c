use serde_json::Value;

use super::life::spelled;
use super::restore::windows;
use super::size::Flavor;
use crate::api::{Api, Service};
use crate::engine::offers;
use crate::instance::Instance;
use crate::table::{Format, Row, row};

pub(super) async fn list(api: &Api, format: Format) -> anyhow::Result<()> {
    let (instances, flavors) = tokio::try_join!(api.instances(), Flavor::all(api))?;
    let rows = instances.iter().map(|instance| summary(instance, &flavors)).collect();
    format.print(rows, "There are no instances. `wellhouse db create NAME` makes one.")
}

fn summary(instance: &Instance, flavors: &[Flavor]) -> Row {
    let is_built = !instance.hostname.is_empty();
    row![
        "name" => instance.name,
        "status" => instance.status,
        "asleep" => instance.asleep,
        "engine" => instance.engine(),
        "flavor" => flavors.iter().find(|flavor| flavor.id == instance.flavor.id).map(Flavor::memory),
        "size_gb" => instance.volume.size,
        "used_gb" => instance.volume.used.map(|used| (used * 100.0).round() / 100.0),
        "host" => is_built.then_some(&instance.hostname),
        "port" => is_built.then_some(instance.port),
        "expires" => instance.expires.as_ref().map(|time| format!("{time}Z")),
        "id" => instance.id,
    ]
}

#[derive(clap::Args)]
pub(super) struct Show {
    /// It can be left out if the project has one instance
    name: Option<String>,
    #[command(flatten)]
    format: Format,
}

impl Show {
    pub(super) async fn run(self, api: &Api) -> anyhow::Result<()> {
        let instance = api.instance_or_only(self.name.as_deref()).await?;
        let (all, flavors, more, growth, windows) = tokio::try_join!(
            api.instances(),
            Flavor::all(api),
            rds_view(api, &instance),
            api.get(Service::Rds, instance.path("disk-auto-expansion")).send(),
            windows(api, &instance.id),
        )?;
        let name_of =
            |id: &String| all.iter().find(|other| other.id == *id).map_or(id, |other| &other.name).clone();
        let standby = standby_of(&more);
        let tags = more["tags"].as_array().into_iter().flatten();
        let tags = tags.map(|tag| (tag["key"].as_str().unwrap_or_default(), tag["value"].clone()));
        let mut details = summary(&instance, &flavors);
        details.extend(row![
            "version" => instance.datastore.version_number,
            "waiting_version" => instance.datastore.waiting_version_number,
            "auto_upgrade" => instance.auto_minor_upgrade,
            "maintenance_window" => more["maintenance_window"],
            "serving" => instance.operating_status == "HEALTHY",
            "fault" => instance.fault.as_ref().map(|fault| &fault.message),
            "created" => format!("{}Z", instance.created),
            "stopped" => instance.stopped,
            "sleeps_after" => instance.sleep_after_seconds.map(spelled),
            "branch_of" => instance.branch_of.as_ref().map(|branch| name_of(&branch.id)),
            "branched" => instance.branch_of.as_ref().map(|branch| format!("{}Z", branch.as_of)),
            "branched_by" => instance.branch_of.as_ref().map(|branch| &branch.method),
            "zone" => instance.availability_zone,
            "grows_to_gb" => growth["limit_size"],
            "protected" => instance.deletion_protection,
            "protect_contents" => instance.protect_contents,
            "requires_tls" => more["enable_ssl"],
            "public_address" => instance.public_address(),
            "allowed" => instance.access["allowed_cidrs"],
            "backup_days" => more["backup_strategy"]["keep_days"],
            "restorable" => Vec::from_iter(windows.iter().map(ToString::to_string)),
            "archive_failing" => more["archive_failing"],
            "standby_zone" => standby.map(|node| &node["availability_zone"]),
            "standby_status" => standby.map(|node| &node["status"]),
            "standby_mode" => more["ha"]["replication_mode"],
            "replica_of" => instance.replica_of.as_ref().map(|source| name_of(&source.id)),
            "replicas" => Vec::from_iter(instance.replicas.iter().map(|replica| name_of(&replica.id))),
            "tags" => Value::from_iter(tags),
        ]);
        if (standby.is_some() || instance.replica_of.is_some()) && !instance.stopped {
            let flow = api.get(Service::Rds, instance.path("replication/status")).send().await?;
            let trouble = flow["abnormal_reason"].as_str().filter(|reason| !reason.is_empty());
            details.extend(row!["replication_trouble" => trouble, "lag_seconds" => flow["lag_seconds"]]);
        }
        self.format.print_one(details)
    }
}

/// The RDS API shows what the other has no fields for.
pub(super) async fn rds_view(api: &Api, instance: &Instance) -> anyhow::Result<Value> {
    let listed = api.get(Service::Rds, format!("instances?id={}", instance.id));
    Ok(listed.read::<Vec<Value>>("instances").await?.pop().unwrap_or_default())
}

pub(super) fn standby_of(rds_view: &Value) -> Option<&Value> {
    rds_view["nodes"].as_array()?.iter().find(|node| node["role"] == "slave")
}

pub(super) async fn engines(api: &Api, format: Format) -> anyhow::Result<()> {
    let offers = offers(api).await?;
    let rows = offers.iter().enumerate().map(|(place, offer)| {
        row![
            "engine" => offer.product.with_series_of(&offer.full_version),
            "version" => offer.full_version,
            "default" => offers[..place].iter().all(|earlier| earlier.product != offer.product),
        ]
    });
    format.print(rows.collect(), "No host has an engine. `wellhouse engine install` adds one.")
}

pub(super) async fn flavors(api: &Api, format: Format) -> anyhow::Result<()> {
    let view = |flavor: Flavor| row!["flavor" => flavor.memory(), "cpus" => flavor.vcpus, "id" => flavor.id];
    format.print(Flavor::all(api).await?.into_iter().map(view).collect(), "")
}
