//! Changes to an instance as a whole.

use clap::ArgGroup;
use serde_json::{Value, json};

use super::life::Life;
use super::parameters::assignment;
use super::size::Size;
use crate::api::{Api, Service};
use crate::terminal::say;

#[derive(clap::Args)]
#[command(
    after_help = "A new flavor, port or public address restarts the server, and so does turning sleep on or off."
)]
#[command(group(ArgGroup::new("change").required(true).multiple(true).args([
    "flavor", "size", "grow_to", "rename", "protected", "require_tls", "public", "allow", "security_group", "port", "tag", "untag",
    "ttl", "sleep_after", "auto_upgrade", "maintenance_window",
])))]
pub(super) struct Set {
    name: String,
    #[command(flatten)]
    size: Size,
    /// Let the volume grow by itself, up to this. 0 stops that
    #[arg(long, value_name = "GB")]
    grow_to: Option<u64>,
    #[arg(long, value_name = "NAME")]
    rename: Option<String>,
    /// Refuse to delete it
    #[arg(long, value_name = "BOOL")]
    protected: Option<bool>,
    /// While it is protected, also refuse to drop a database or restore in place
    #[arg(long, value_name = "BOOL")]
    protect_contents: Option<bool>,
    /// Refuse connections without TLS
    #[arg(long, value_name = "BOOL")]
    require_tls: Option<bool>,
    /// Give it a public address too
    #[arg(long, value_name = "BOOL")]
    public: Option<bool>,
    /// The networks that may connect, besides those of its security group. With none, the list is emptied
    #[arg(long, value_name = "CIDR", value_delimiter = ',', num_args = 0..)]
    allow: Option<Vec<String>>,
    #[arg(long, value_name = "NAME")]
    security_group: Option<String>,
    #[arg(long)]
    port: Option<u16>,
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    tag: Vec<(String, String)>,
    #[arg(long, value_name = "KEY")]
    untag: Vec<String>,
    /// Restart it in its maintenance window when its host has a newer build of its series
    #[arg(long, value_name = "BOOL")]
    auto_upgrade: Option<bool>,
    /// In UTC, as in 02:00-06:00
    #[arg(long, value_name = "FROM-TO", value_parser = window)]
    maintenance_window: Option<Value>,
    #[command(flatten)]
    life: Life,
}

fn window(text: &str) -> Result<Value, &'static str> {
    let (start, end) = text.split_once('-').ok_or("give two times, as in 02:00-06:00")?;
    Ok(json!({"start_time": start, "end_time": end}))
}

impl Set {
    /// The APIs take these in several requests, so a refusal of one leaves those before it made.
    pub(super) async fn run(self, api: &Api) -> anyhow::Result<()> {
        let instance = api.idle_instance(&self.name).await?;
        let activity = || format!("Changing '{}'", instance.name);
        // First, so that automatic upgrades are not turned on in the old window.
        if let Some(window) = self.maintenance_window {
            api.put(Service::Rds, instance.path("ops-window"), window).send().await?;
        }
        let mut fields = json!({
            "auto_minor_upgrade": self.auto_upgrade,
            "flavorRef": self.size.flavor(api).await?,
            "volume": self.size.size.map(|size| json!({"gigabytes": size})),
            "deletion_protection": self.protected,
            "protect_contents": self.protect_contents,
            "name": self.rename,
            "access": (self.public.is_some() || self.allow.is_some()).then(|| json!({"is_public": self.public, "allowed_cidrs": self.allow})),
        });
        self.life.apply(&mut fields);
        if fields.as_object().is_some_and(|fields| !fields.values().all(Value::is_null)) {
            fields["unique_name"] = self.rename.is_some().into();
            api.put(Service::Database, instance.path(""), json!({"instance": fields})).send().await?;
            // A change of labels alone starts no job, and leaves an earlier one's fault.
            if self.size.is_given()
                || self.public.is_some()
                || self.allow.is_some()
                || self.life.sleep_after.is_some()
            {
                api.await_change(&instance, activity()).await?;
            }
        }
        let jobs = [
            ("ssl", self.require_tls.map(|required| json!({"ssl_option": required}))),
            ("security-group", self.security_group.map(|group| json!({"security_group_id": group}))),
            ("port", self.port.filter(|port| *port != instance.port).map(|port| json!({"port": port}))),
        ];
        for (path, body) in jobs.into_iter().filter_map(|(path, body)| Some((path, body?))) {
            api.run_job(api.put(Service::Rds, instance.path(path), body).repeatable(false), activity())
                .await?;
        }
        if let Some(limit) = self.grow_to {
            let policy = json!({"switch_option": limit > 0, "limit_size": limit, "trigger_threshold": 10});
            api.put(Service::Rds, instance.path("disk-auto-expansion"), policy).send().await?;
        }
        let added = Vec::from_iter(self.tag.iter().map(|(key, value)| json!({"key": key, "value": value})));
        let removed = Vec::from_iter(self.untag.iter().map(|key| json!({"key": key})));
        for (action, tags) in
            [("delete", removed), ("create", added)].into_iter().filter(|(_, tags)| !tags.is_empty())
        {
            let change =
                api.post(Service::Rds, instance.path("tags/action"), json!({"action": action, "tags": tags}));
            change.repeatable(true).send().await?;
        }
        say(format!("Changed '{}'.", instance.name));
        Ok(())
    }
}
