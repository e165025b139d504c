use std::cmp::Reverse;

use anyhow::{Context, bail, ensure};
use chrono::{NaiveTime, TimeDelta, Utc};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::api::{Api, Service};
use crate::instance::at_most_one;
use crate::table::{Format, row};
use crate::terminal::{Consent, Wait, print, say};

#[derive(clap::Subcommand)]
pub(super) enum Verb {
    /// List backups, the newest first, also those of deleted instances
    List {
        instance: Option<String>,
        #[command(flatten)]
        format: Format,
    },
    /// Back an instance up, and print the backup's id. It is kept until you delete it
    Create {
        instance: String,
        /// [default: the instance's name and the time]
        #[arg(long)]
        name: Option<String>,
    },
    /// Restore a backup into a scratch server, and check every table
    Verify { backup: String },
    /// List links to a backup's files, which last 15 minutes
    Links {
        backup: String,
        #[command(flatten)]
        format: Format,
    },
    /// Delete a backup
    Delete { backup: String },
    /// Show or change the policy for automatic backups
    Policy(Policy),
}

#[derive(clap::Args)]
pub(super) struct Policy {
    instance: String,
    /// How far back it can be restored. 0 turns automatic backups off
    #[arg(long)]
    days: Option<u16>,
    /// When the hour for a full backup begins, in UTC, as in 02:30
    #[arg(long, value_name = "HH:MM")]
    at: Option<NaiveTime>,
    /// The days with a full backup, where 1 is Monday, as in 1,4
    #[arg(long)]
    weekdays: Option<String>,
    #[command(flatten)]
    format: Format,
}

#[derive(Clone, Deserialize)]
pub(super) struct Backup {
    pub(super) id: String,
    pub(super) name: String,
    pub(super) status: String,
    pub(super) instance_id: String,
    /// These two are missing from a backup of release 0.1.
    pub(super) instance_name: Option<String>,
    pub(super) flavor_id: Option<String>,
    pub(super) volume_size: u64,
    pub(super) automatic: bool,
    size: f64,
    pub(super) created: String,
    fail_reason: Option<String>,
    #[serde(default)]
    verification: Value,
}

impl Backup {
    /// The newest first.
    pub(super) async fn all(api: &Api) -> anyhow::Result<Vec<Self>> {
        let mut backups: Vec<Self> = api.list(Service::Database, "backups", "backups").await?;
        backups.sort_by_key(|backup| Reverse(backup.created.clone()));
        Ok(backups)
    }

    pub(super) async fn among(api: &Api, mut backups: Vec<Self>, name: &str) -> anyhow::Result<Self> {
        backups.retain(|backup| backup.name == name || backup.id == name);
        let missing = || {
            format!("There is no such backup as '{name}'. `wellhouse db backup list` shows those there are.")
        };
        let backup = at_most_one("backups", name, backups, |backup| &backup.id)?.with_context(missing)?;
        api.know(&backup.id, &backup.name).await;
        Ok(backup)
    }

    async fn named(api: &Api, name: &str) -> anyhow::Result<Self> {
        Self::among(api, Self::all(api).await?, name).await
    }

    /// Returns it once `is_running` no longer holds, or `None` once it is gone.
    async fn await_end(
        &self,
        api: &Api,
        activity: &str,
        is_running: fn(&Self) -> bool,
    ) -> anyhow::Result<Option<Self>> {
        let mut wait = Wait::new(format!("{activity} '{}'", self.name));
        loop {
            match api.get(Service::Database, self.path()).find("backup").await? {
                Some(backup) if is_running(&backup) => wait.pause().await?,
                ended => return Ok(ended),
            }
        }
    }

    fn path(&self) -> String {
        format!("backups/{}", self.id)
    }

    fn is_being_verified(&self) -> bool {
        self.verification["status"] == "RUNNING"
    }
}

impl Verb {
    pub(super) async fn run(self, api: &Api, consent: Consent) -> anyhow::Result<()> {
        match self {
            Self::List { instance, format } => list(api, instance, format).await,
            Self::Create { instance, name } => create(api, &instance, name).await,
            Self::Verify { backup } => verify(api, Backup::named(api, &backup).await?).await,
            Self::Links { backup, format } => {
                let links = api.get(
                    Service::Rds,
                    format!("backup-files?backup_id={}", Backup::named(api, &backup).await?.id),
                );
                let view = |file: Value| row!["file" => file["name"], "sha256" => file["sha256"], "link" => file["download_link"]];
                format.print(links.read::<Vec<_>>("files").await?.into_iter().map(view).collect(), "")
            }
            Self::Delete { backup } => delete(api, Backup::named(api, &backup).await?, consent).await,
            Self::Policy(policy) => policy.run(api, consent).await,
        }
    }
}

async fn list(api: &Api, asked: Option<String>, format: Format) -> anyhow::Result<()> {
    let (backups, instances) = tokio::try_join!(Backup::all(api), api.instances())?;
    let mut rows = Vec::new();
    for backup in backups {
        let living = instances.iter().find(|instance| instance.id == backup.instance_id);
        let instance = living
            .map(|instance| &instance.name)
            .or(backup.instance_name.as_ref())
            .unwrap_or(&backup.instance_id);
        if asked.as_ref().is_none_or(|asked| [instance, &backup.instance_id].contains(&asked)) {
            rows.push(row![
                "name" => backup.name,
                "instance" => instance,
                "instance_deleted" => living.is_none(),
                "kind" => if backup.automatic { "automatic" } else { "manual" },
                "status" => backup.status,
                "verification" => backup.verification["status"],
                "size_gb" => backup.size,
                "created" => format!("{}Z", backup.created),
                "id" => backup.id,
            ]);
        }
    }
    if let Some(name) = asked.filter(|_| rows.is_empty()) {
        api.instance(&name).await?;
    }
    format.print(rows, "There are no backups.")
}

async fn create(api: &Api, instance: &str, name: Option<String>) -> anyhow::Result<()> {
    let instance = api.idle_instance(instance).await?;
    let name =
        name.unwrap_or_else(|| format!("{:.200}-{}", instance.name, Utc::now().format("%Y%m%d-%H%M%S")));
    let request =
        api.create(Service::Database, "backups", json!({"backup": {"name": name, "instance": instance.id}}));
    let begun: Backup = request.read("backup").await?;
    let ended = begun.await_end(api, "Making the backup", |backup| backup.status == "BUILDING").await?;
    let ended = ended.with_context(|| format!("The backup '{name}' has been deleted."))?;
    ensure!(
        ended.status == "COMPLETED",
        "The backup '{name}' failed: {}",
        ended.fail_reason.unwrap_or(ended.status)
    );
    say(format!("Made the backup '{name}'."));
    Ok(print(ended.id)?)
}

async fn verify(api: &Api, backup: Backup) -> anyhow::Result<()> {
    let name = &backup.name;
    if !backup.is_being_verified() {
        api.post(Service::Database, format!("{}/verify", backup.path()), json!({})).send().await?;
    }
    let ended = backup.await_end(api, "Verifying", Backup::is_being_verified).await?;
    let verdict = ended.with_context(|| format!("The backup '{name}' has been deleted."))?.verification;
    let reason = verdict["reason"].as_str().unwrap_or_default();
    match verdict["status"].as_str() {
        Some("PASSED") => say(format!("The backup '{name}' is sound.")),
        Some("FAILED") => bail!("The backup '{name}' is damaged: {reason}"),
        _ => bail!("The backup '{name}' could not be checked: {reason}"),
    }
    Ok(())
}

async fn delete(api: &Api, backup: Backup, consent: Consent) -> anyhow::Result<()> {
    let name = &backup.name;
    consent.ask(format!("This deletes the backup '{name}'.")).await?;
    backup.await_end(api, "Waiting for the verification of", Backup::is_being_verified).await?;
    api.delete(Service::Database, backup.path()).send().await?;
    if let Some(left) = backup.await_end(api, "Deleting", |backup| backup.status == "DELETING").await? {
        bail!("The backup '{name}' was not deleted: {}", left.fail_reason.unwrap_or(left.status));
    }
    say(format!("Deleted the backup '{name}'."));
    Ok(())
}

impl Policy {
    async fn run(self, api: &Api, consent: Consent) -> anyhow::Result<()> {
        let instance = api.idle_instance(&self.instance).await?;
        let read = || api.get(Service::Rds, instance.path("backups/policy")).read::<Value>("backup_policy");
        let mut policy = read().await?;
        if self.days.is_some() || self.at.is_some() || self.weekdays.is_some() {
            let present = policy["keep_days"].as_u64().unwrap_or(0);
            let days = self.days.map_or(present, u64::from);
            ensure!(
                days > 0 || self.days.is_some(),
                "'{}' has no automatic backups, so give --days too.",
                instance.name
            );
            if days < present {
                consent
                    .ask(format!(
                        "'{}' can now be restored to any time in {present} days, and then in {days}.",
                        instance.name
                    ))
                    .await?;
            }
            let hour_from = |start: NaiveTime| {
                format!("{}-{}", start.format("%H:%M"), (start + TimeDelta::hours(1)).format("%H:%M"))
            };
            let or_present = |asked: Option<String>, field: &str, usual: &str| {
                asked.unwrap_or_else(|| policy[field].as_str().unwrap_or(usual).to_owned())
            };
            let wanted = json!({
                "keep_days": days,
                "start_time": or_present(self.at.map(hour_from), "start_time", "02:00-03:00"),
                "period": or_present(self.weekdays, "period", "1,2,3,4,5,6,7"),
            });
            let request =
                api.put(Service::Rds, instance.path("backups/policy"), json!({"backup_policy": wanted}));
            api.run_job(request, format!("Changing '{}'", instance.name)).await?;
            policy = read().await?;
        }
        self.format.print_one(row!["days" => policy["keep_days"], "hour_utc" => policy["start_time"], "weekdays" => policy["period"]])
    }
}
