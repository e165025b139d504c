use anyhow::{Context, ensure};
use serde_json::{Value, json};

use crate::api::{Api, Service};
use crate::instance::Instance;
use crate::terminal::{print, say};

#[derive(clap::Args)]
#[command(
    after_help = "It keeps its URL. If anything fails, it goes on with the version and the data that it has."
)]
pub(super) struct Upgrade {
    name: String,
    /// As in 17 or 8.4
    series: String,
    /// Only rehearse, and say what would fail or how long writes would stop
    #[arg(long)]
    check: bool,
}

impl Upgrade {
    pub(super) async fn run(self, api: &Api) -> anyhow::Result<()> {
        let instance = api.idle_instance(&self.name).await?;
        let (name, series) = (&instance.name, self.series.rsplit(':').next().unwrap_or_default());
        let body = json!({"target_version": series});
        if self.check {
            return check(api, &instance, body).await;
        }
        // So that a script can be run again.
        if !instance.engine().ends_with(&format!(":{series}")) {
            let request = api.post(Service::Rds, instance.path("major-version/upgrade"), body);
            api.run_job(request, format!("Upgrading '{name}'")).await?;
        }
        say(format!("'{name}' runs {}.", api.instance(&instance.id).await?.datastore.version_number));
        Ok(())
    }
}

async fn check(api: &Api, instance: &Instance, body: Value) -> anyhow::Result<()> {
    let request = api.post(Service::Rds, instance.path("major-version/inspection"), body);
    api.run_job(request, format!("Rehearsing the upgrade of '{}'", instance.name)).await?;
    let listed = api.get(Service::Rds, instance.path("major-version/inspection-histories"));
    let reports: Vec<Value> = listed.read("inspection_reports").await?;
    let report =
        reports.iter().find(|report| report["result"] != "running").context("There is no report.")?;
    ensure!(
        report["result"] == "success",
        "The upgrade would fail. {}",
        report["detail"].as_str().unwrap_or_default()
    );
    Ok(print(format!(
        "The upgrade would succeed, and stop writes for about {} s.",
        report["expected_pause_seconds"]
    ))?)
}
