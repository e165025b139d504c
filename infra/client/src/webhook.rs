//! `wellhouse webhook`.

use std::process::ExitCode;

use anyhow::{Context, bail};
use serde_json::{Value, json};

use crate::Surroundings;
use crate::api::{Api, Service};
use crate::table::Format;
use crate::terminal::{print, say};

#[derive(clap::Subcommand)]
pub enum WebhookCommand {
    /// Have events sent to a URL, and print the secret that signs them
    Create {
        name: String,
        url: String,
        /// Types of events, as in instance.delete, backup.* or * [default: warnings]
        #[arg(long, value_name = "TYPE", value_delimiter = ',')]
        events: Vec<String>,
        /// Send the deployment's events in place of the project's. Only for an operator
        #[arg(long)]
        deployment: bool,
    },
    /// List the project's webhooks, with their last errors
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Send a test event, and wait until it has arrived
    Test { name: String },
    /// Delete a webhook
    Delete { name: String },
}

impl WebhookCommand {
    pub async fn run(self, surroundings: &Surroundings) -> anyhow::Result<ExitCode> {
        let api = &Api::of_user(surroundings.data_dir.as_deref())?;
        match self {
            Self::Create { name, url, events, deployment } => {
                let body = json!({"webhook": {"name": name, "url": url, "events": events, "deployment": deployment}});
                let made: Value = api.post(Service::Database, "webhooks", body).read("webhook").await?;
                say(format!("Created '{name}'. This secret signs its deliveries, and is not shown again."));
                print(made["secret"].as_str().unwrap_or_default())?;
            }
            Self::List { json } => {
                let fields = ["name", "id", "origin", "events", "last_delivery", "last_error"];
                let row = |webhook: &Value| fields.map(|field| (field, webhook[field].clone())).into();
                Format { json }
                    .print(all(api).await?.iter().map(row).collect(), "The project has no webhooks.")?;
            }
            Self::Test { name } => test(api, &name).await?,
            Self::Delete { name } => {
                api.delete(Service::Database, find(api, &name).await?.0).send().await?;
                say(format!("Deleted '{name}'."));
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

async fn all(api: &Api) -> anyhow::Result<Vec<Value>> {
    api.get(Service::Database, "webhooks").read("webhooks").await
}

/// Returns its path too.
async fn find(api: &Api, name: &str) -> anyhow::Result<(String, Value)> {
    let found = all(api).await?.into_iter().find(|webhook| webhook["name"] == name || webhook["id"] == name);
    let found = found.with_context(|| format!("There is no webhook '{name}'."))?;
    Ok((format!("webhooks/{}", found["id"].as_str().unwrap_or_default()), found))
}

async fn test(api: &Api, name: &str) -> anyhow::Result<()> {
    let (path, before) = find(api, name).await?;
    api.post(Service::Database, format!("{path}/test"), json!({})).send().await?;
    let mut wait = api.wait(format!("Sending a test to '{name}'"));
    loop {
        let (_, now) = find(api, name).await?;
        if let Some(error) = now["last_error"].as_str() {
            bail!("{error} The service will go on trying.");
        }
        if now["last_delivery"] != before["last_delivery"] {
            say("The receiver has taken it.");
            return Ok(());
        }
        wait.pause().await?;
    }
}
