use anyhow::{Context, ensure};
use clap::ArgGroup;
use serde_json::{Value, json};

use super::create::Accepted;
use super::show::{rds_view, standby_of};
use super::size::Size;
use crate::api::{Api, Service};
use crate::engine::Product;
use crate::instance::Instance;
use crate::terminal::{Consent, print, say};

#[derive(clap::Subcommand)]
pub(super) enum StandbyVerb {
    /// Give an instance a standby. Its commits then wait for that
    Add {
        instance: String,
        /// [default: another than the instance's, if there is one]
        #[arg(long)]
        zone: Option<String>,
    },
    /// Make the standby the primary, and the primary the standby. The URL stays the same
    Switch { instance: String },
    /// Build the standby anew in another zone
    Move { instance: String, zone: String },
    /// Remove the standby, so that the instance is a single one again
    Drop { instance: String },
    /// Choose between losing no write and staying available
    #[command(group(ArgGroup::new("change").required(true).multiple(true).args(["synchronous", "strategy"])))]
    Set {
        instance: String,
        /// Whether a commit waits for the standby
        #[arg(long, value_name = "BOOL")]
        synchronous: Option<bool>,
        /// With `availability`, a standby takes over even if it may lack writes
        #[arg(long, value_parser = ["reliability", "availability"])]
        strategy: Option<String>,
    },
}

impl StandbyVerb {
    pub(super) async fn run(self, api: &Api, consent: Consent) -> anyhow::Result<()> {
        let (Self::Add { instance, .. }
        | Self::Switch { instance }
        | Self::Drop { instance }
        | Self::Move { instance, .. }
        | Self::Set { instance, .. }) = &self;
        let instance = api.idle_instance(instance).await?;
        let (name, view) = (&instance.name, rds_view(api, &instance).await?);
        let standby = standby_of(&view).with_context(|| {
            format!("'{name}' has no standby. `wellhouse db standby add {name}` gives it one.")
        });
        match self {
            Self::Add { zone, .. } => {
                ensure!(standby.is_err(), "'{name}' has a standby already.");
                let add = api.post(
                    Service::Rds,
                    instance.path("action"),
                    json!({"single_to_ha": {"az_code_new_node": zone}}),
                );
                api.run_job(add, format!("Building a standby for '{name}'")).await?;
            }
            Self::Switch { .. } => {
                standby?;
                let switch = api.put(Service::Rds, instance.path("failover"), json!({})).repeatable(false);
                api.run_job(switch, format!("Switching '{name}'")).await?;
            }
            Self::Move { zone, .. } => {
                let request = api.post(
                    Service::Rds,
                    instance.path("migrateslave"),
                    json!({"nodeId": standby?["id"], "azCode": zone}),
                );
                api.run_job(request, format!("Moving the standby of '{name}'")).await?;
            }
            Self::Drop { .. } => {
                standby?;
                consent.ask(format!("'{name}' will have no standby to take over.")).await?;
                api.act(&instance, json!({"drop_standby": {}}), format!("Dropping the standby of '{name}'"))
                    .await?;
                say(format!("'{name}' has no standby."));
            }
            Self::Set { synchronous, strategy, .. } => {
                standby?;
                if let Some(is_synchronous) = synchronous {
                    let synchronous =
                        if instance.product() == Product::Postgresql { "sync" } else { "semisync" };
                    let mode = json!({"mode": if is_synchronous { synchronous } else { "async" }});
                    api.run_job(
                        api.put(Service::Rds, instance.path("failover/mode"), mode),
                        format!("Changing '{name}'"),
                    )
                    .await?;
                }
                if let Some(strategy) = strategy {
                    api.put(
                        Service::Rds,
                        instance.path("failover/strategy"),
                        json!({"repairStrategy": strategy}),
                    )
                    .send()
                    .await?;
                }
            }
        }
        let view = rds_view(api, &instance).await?;
        let zones = view["availability_zone"].as_str().and_then(|zones| zones.split_once(','));
        zones.into_iter().for_each(|(primary, standby)| {
            say(format!("'{name}' is in {primary}, and its standby in {standby}."))
        });
        Ok(())
    }
}

#[derive(clap::Subcommand)]
pub(super) enum ReplicaVerb {
    /// Create a read replica, and print its URL. It is an instance of its own, with its source's users
    Create {
        source: String,
        name: String,
        #[command(flatten)]
        size: Size,
        /// The availability zone
        #[arg(long)]
        zone: Option<String>,
    },
    /// Make a replica stop following its source, and take writes
    Detach { replica: String },
    /// Make a replica the source, which the old source and the other replicas then follow
    Promote { replica: String },
}

impl ReplicaVerb {
    pub(super) async fn run(self, api: &Api, consent: Consent) -> anyhow::Result<()> {
        match self {
            Self::Create { source, name, size, zone } => {
                let source = api.idle_instance(&source).await?;
                let fields = json!({
                    "name": name,
                    "replica_of": source.id,
                    "flavorRef": size.flavor(api).await?,
                    "volume": {"gigabytes": size.size},
                    "availability_zone": zone,
                });
                let accepted = Accepted::request(api, fields).await?;
                if accepted.credentials.is_some() {
                    return Ok(print(accepted.built(api).await?.url(None))?);
                }
                let Instance { hostname, port, .. } =
                    api.await_change(&accepted.instance, format!("Creating '{name}'")).await?;
                say(format!(
                    "'{name}' is at {hostname}:{port}. The service keeps no password for '{}', so it has no URL.",
                    source.name
                ));
            }
            Self::Detach { replica } => {
                let (instance, source) = find_replica(api, &replica).await?;
                consent.ask(format!("'{replica}' will stop following {source}, for good.")).await?;
                api.put(
                    Service::Database,
                    instance.path(""),
                    json!({"instance": {"replica_of": Value::Null}}),
                )
                .send()
                .await?;
                api.await_change(&instance, format!("Detaching '{replica}'")).await?;
                say(format!(
                    "'{replica}' takes writes. It has no backups until you run `wellhouse db backup policy {replica} --days 7`."
                ));
            }
            Self::Promote { replica } => {
                let (instance, source) = find_replica(api, &replica).await?;
                consent
                    .ask(format!(
                        "{source} will take no more writes, and '{replica}' will take them at its own URL."
                    ))
                    .await?;
                api.act(
                    &instance,
                    json!({"promote_to_replica_source": {}}),
                    format!("Promoting '{replica}'"),
                )
                .await?;
                say(format!("'{replica}' takes writes, and {source} follows it."));
            }
        }
        Ok(())
    }
}

/// Also returns its source's name, in quotes.
async fn find_replica(api: &Api, name: &str) -> anyhow::Result<(Instance, String)> {
    let instance = api.idle_instance(name).await?;
    let source = instance.replica_of.as_ref().with_context(|| format!("'{name}' is not a read replica."))?;
    let source = api.with_names(&source.id).await;
    Ok((instance, source))
}
