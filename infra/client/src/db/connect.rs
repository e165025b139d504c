//! Ways in, as root.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use serde_json::json;

use crate::api::{Api, Service};
use crate::child::Interruptions;
use crate::endpoint::Endpoint;
use crate::engine::Product;
use crate::login::Login;
use crate::programs::Programs;
use crate::terminal::{Consent, print};

#[derive(clap::Args)]
struct Place {
    /// It can be left out if the project has one instance
    name: Option<String>,
    /// [default: the first that it had]
    #[arg(long)]
    database: Option<String>,
}

impl Place {
    async fn login(self, api: &Api) -> anyhow::Result<Login> {
        let login = Login::of_root(api, api.instance_or_only(self.name.as_deref()).await?).await?;
        if let Some(database) = self.database.as_ref().filter(|name| *name != "postgres") {
            api.require_database(&login.instance, database).await?;
        }
        Ok(login.in_database(self.database))
    }
}

#[derive(clap::Args)]
pub(super) struct Url {
    #[command(flatten)]
    place: Place,
    /// Write the deployment's certificate there, and print a URL that checks the server against it
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// Use its public address
    #[arg(long)]
    public: bool,
}

impl Url {
    pub(super) async fn run(self, api: &Api) -> anyhow::Result<()> {
        let mut login = self.place.login(api).await?;
        if self.public {
            let name = &login.instance.name;
            let public = login.instance.public_address();
            login.instance.hostname = public.with_context(|| {
                format!(
                    "'{name}' has no public address. `wellhouse db set {name} --public true` gives it one."
                )
            })?;
        }
        let file = self.ca_file.map(std::path::absolute).transpose()?;
        if let Some(file) = &file {
            std::fs::write(file, api.authority().await?)
                .with_context(|| format!("Cannot write {}", file.display()))?;
        }
        Ok(print(login.url(file.as_deref()))?)
    }
}

#[derive(clap::Args)]
pub(super) struct Shell {
    #[command(flatten)]
    place: Place,
    /// Passed on to psql, mysql or mariadb
    #[arg(last = true)]
    arguments: Vec<OsString>,
}

impl Shell {
    pub(super) async fn run(self, api: &Api, programs: &Programs) -> anyhow::Result<ExitCode> {
        let login = self.place.login(api).await?;
        let client = programs.client(login.instance.product())?;
        let endpoint = Endpoint::of(api, login).await?;
        let mut command = endpoint.command(&client, endpoint.database.as_deref());
        if client.product != Product::Postgresql {
            command.args(endpoint.database.as_ref().map(|name| format!("--database={name}")));
        }
        command.args(self.arguments);
        Interruptions::catch()?.run(command).await
    }
}

#[derive(clap::Args)]
pub(super) struct ResetPassword {
    name: String,
}

impl ResetPassword {
    pub(super) async fn run(self, api: &Api, consent: Consent) -> anyhow::Result<()> {
        let instance = api.idle_instance(&self.name).await?;
        consent
            .ask(format!("Whatever logs in to '{}' as root will need the new URL.", instance.name))
            .await?;
        let renew = api.post(Service::Database, instance.path("credentials"), json!({})).repeatable(true);
        Ok(print(Login { credentials: renew.read("credentials").await?, instance }.url(None))?)
    }
}
