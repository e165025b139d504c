use std::convert::Infallible;
use std::ffi::OsString;
use std::process::ExitCode;
use std::time::Duration;

use serde_json::json;

use super::branch;
use super::create::{Accepted, Blueprint};
use super::life::seconds;
use crate::api::{Api, Service};
use crate::child::{self, Interruptions};
use crate::instance::Instance;
use crate::terminal::say;

#[derive(clap::Args)]
#[command(after_help = "It exits as the command did. The instance has no backups.")]
pub(super) struct Run {
    #[command(flatten)]
    blueprint: Blueprint,
    /// Give the command a branch of this instance, and not an empty one
    #[arg(long, value_name = "SOURCE", conflicts_with_all = ["engine", "database", "collation", "zone"])]
    branch_of: Option<String>,
    /// How long the instance stays, should this program be killed
    #[arg(long, value_name = "DURATION", value_parser = seconds, default_value = "1h")]
    ttl: u32,
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

impl Run {
    pub(super) async fn run(self, api: &Api) -> anyhow::Result<ExitCode> {
        let mut fields = match &self.branch_of {
            Some(source) => {
                branch::fields(api, &api.idle_instance(source).await?, &self.blueprint.size).await?
            }
            None => self.blueprint.fields(api, "app").await?,
        };
        fields["ttl_seconds"] = self.ttl.into();
        fields["backup_retention_days"] = 0.into();
        fields["name"] = format!("run-{:08x}", uuid::Uuid::new_v4().as_fields().0).into();
        let mut interruptions = Interruptions::catch()?;
        // Nothing cuts the request short, since only its reply says what there is to delete.
        let accepted = Accepted::request(api, fields).await?;
        let built = tokio::select! {
            biased;
            signal = interruptions.next() => Err(signal),
            built = accepted.await_built(api) => Ok(built),
        };
        let outcome = match built {
            Err(signal) => Ok(child::ended_by(signal.as_raw())),
            Ok(Err(failure)) => Err(failure),
            Ok(Ok(login)) => {
                let mut command = child::command(&self.command);
                command.env("DATABASE_URL", login.url(None));
                tokio::select! {
                    outcome = interruptions.run(command) => outcome,
                    never = keep_alive(api, &accepted.instance, self.ttl) => match never {},
                }
            }
        };
        let Err(error) = api.discard_instance(&accepted.instance).await else { return outcome };
        let name = &accepted.instance.name;
        say(format!(
            "wellhouse: '{name}' is left over: {error:#} Delete it with `wellhouse db delete {name}`."
        ));
        outcome.map(|code| if code == ExitCode::SUCCESS { ExitCode::FAILURE } else { code })
    }
}

/// Puts the instance's expiry off for as long as the command runs.
async fn keep_alive(api: &Api, instance: &Instance, ttl: u32) -> Infallible {
    if ttl == 0 {
        return std::future::pending().await;
    }
    loop {
        tokio::time::sleep(Duration::from_secs(ttl.into()) / 4).await;
        let extend = api.put(Service::Database, instance.path(""), json!({"instance": {"ttl_seconds": ttl}}));
        if let Err(error) = extend.send().await {
            say(format!("wellhouse: the expiry of '{}' could not be put off: {error:#}", instance.name));
        }
    }
}
