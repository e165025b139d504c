//! Deleting an instance, and the recycle bin.

use anyhow::{Context, bail, ensure};
use serde::Deserialize;
use serde_json::json;

use super::show::rds_view;
use crate::api::{Api, Service};
use crate::engine::Product;
use crate::instance::at_most_one;
use crate::table::{Format, row};
use crate::terminal::{Consent, say};

#[derive(clap::Args)]
pub(super) struct Delete {
    name: String,
    /// Succeed if there is no such instance
    #[arg(long)]
    if_exists: bool,
    /// Erase its data at once, so that it cannot be brought back
    #[arg(long)]
    purge: bool,
}

impl Delete {
    pub(super) async fn run(self, api: &Api, consent: Consent) -> anyhow::Result<()> {
        if self.if_exists && api.find_instance(&self.name).await?.is_none() {
            return Ok(());
        }
        let instance = api.instance(&self.name).await?;
        let name = &instance.name;
        ensure!(
            !instance.deletion_protection,
            "'{name}' is protected. Run `wellhouse db set {name} --protected false` first."
        );
        if let Some(replica) = instance.replicas.first() {
            let replica = api.with_names(&replica.id).await;
            bail!(
                "'{name}' has the read replica {replica}. Delete that first, or run `wellhouse db replica detach` on it."
            );
        }
        let afterwards = match rds_view(api, &instance).await?["backup_strategy"]["keep_days"].as_u64() {
            Some(days @ 1..) => format!("Its automatic backups stay for {days} days"),
            _ => "It has no automatic backups".into(),
        };
        consent.ask(format!("This deletes '{name}' and its data. {afterwards}.")).await?;
        let idle = api.await_idle(instance.clone(), format!("Waiting for '{name}'")).await?;
        api.delete_instance(&idle, self.purge).await?;
        say(match deleted(api).await?.iter().find(|kept| kept.id == instance.id) {
            Some(kept) => format!(
                "Deleted '{name}'. `wellhouse db undelete {name}` brings it back until {}Z.",
                kept.retained_until
            ),
            None => format!("Deleted '{name}'."),
        });
        Ok(())
    }
}

#[derive(clap::Args)]
pub(super) struct Undelete {
    /// Its name or its id
    name: String,
    /// Bring it back under this name
    #[arg(long, value_name = "NAME")]
    rename: Option<String>,
    /// Bring a pair back as a single instance
    #[arg(long)]
    without_standby: bool,
}

impl Undelete {
    pub(super) async fn run(self, api: &Api) -> anyhow::Result<()> {
        let Deleted { id, name, .. } = find(api, &self.name).await?;
        let name = self.rename.unwrap_or(name);
        ensure!(
            api.find_instance(&name).await?.is_none(),
            "There is an instance '{name}' already. Give the deleted one another name with --rename."
        );
        let body = json!({"name": name, "without_standby": self.without_standby});
        api.post(Service::Database, format!("recycle-bin/{id}/restore"), body).send().await?;
        let back = api.await_change(&api.instance(&id).await?, format!("Bringing '{name}' back")).await?;
        say(format!("'{name}' is back, at {}:{}.", back.hostname, back.port));
        Ok(())
    }
}

pub(super) async fn purge(api: &Api, name: &str, consent: Consent) -> anyhow::Result<()> {
    let Deleted { id, name, .. } = find(api, name).await?;
    consent.ask(format!("This erases the data of the deleted '{name}', for good.")).await?;
    api.delete(Service::Database, format!("recycle-bin/{id}")).find::<serde_json::Value>("").await?;
    say(format!("Purged '{name}'."));
    Ok(())
}

pub(super) async fn list(api: &Api, format: Format) -> anyhow::Result<()> {
    let view = |deleted: Deleted| {
        row![
            "name" => deleted.name,
            "engine" => Product::of(&deleted.datastore_type, &deleted.version_number).with_series_of(&deleted.version_number),
            "size_gb" => deleted.volume_size,
            "deleted" => format!("{}Z", deleted.deleted),
            "kept_until" => format!("{}Z", deleted.retained_until),
            "id" => deleted.id,
        ]
    };
    format.print(deleted(api).await?.into_iter().map(view).collect(), "The recycle bin is empty.")
}

#[derive(Deserialize)]
struct Deleted {
    id: String,
    name: String,
    datastore_type: String,
    version_number: String,
    volume_size: u64,
    deleted: String,
    retained_until: String,
}

/// The oldest first.
async fn deleted(api: &Api) -> anyhow::Result<Vec<Deleted>> {
    let mut all: Vec<Deleted> = api.list(Service::Database, "recycle-bin", "instances").await?;
    all.sort_by(|a, b| a.deleted.cmp(&b.deleted));
    Ok(all)
}

async fn find(api: &Api, name: &str) -> anyhow::Result<Deleted> {
    let found = deleted(api)
        .await?
        .into_iter()
        .filter(|deleted| deleted.name == name || deleted.id == name)
        .collect();
    at_most_one("deleted instances", name, found, |deleted| &deleted.id)?.with_context(|| {
        format!("The recycle bin has no '{name}'. `wellhouse db list --deleted` shows what it has, and `wellhouse db restore` works from backups.")
    })
}
