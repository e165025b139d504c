//! An instance as the Database API shows it: finding one, and waiting for it.

use anyhow::{Context, bail};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::api::{Api, Request, Service};
use crate::engine::Product;
use crate::terminal::say;

/// While it has one of these statuses, a job is changing it.
const BUSY: [&str; 7] = ["UPGRADE", "BUILD", "REBOOT", "RESIZE", "MIGRATE", "PROMOTE", "DETACH"];

#[derive(Clone, Deserialize)]
pub struct Instance {
    pub id: String,
    pub(crate) name: String,
    pub(crate) status: String,
    pub(crate) operating_status: String,
    pub(crate) created: String,
    pub(crate) flavor: Link,
    pub(crate) volume: Volume,
    pub(crate) datastore: Datastore,
    pub(crate) access: Value,
    pub(crate) deletion_protection: bool,
    #[serde(default)]
    pub(crate) protect_contents: bool,
    /// Empty if it was never built.
    #[serde(default)]
    pub hostname: String,
    #[serde(default)]
    pub port: u16,
    #[serde(default)]
    addresses: Vec<Value>,
    pub(crate) availability_zone: Option<String>,
    pub(crate) replica_of: Option<Link>,
    #[serde(default)]
    pub(crate) replicas: Vec<Link>,
    pub(crate) fault: Option<Fault>,
    pub(crate) first_database: Option<String>,
    #[serde(default)]
    pub(crate) stopped: bool,
    #[serde(default)]
    pub(crate) auto_minor_upgrade: bool,
    #[serde(default)]
    pub(crate) asleep: bool,
    pub(crate) sleep_after_seconds: Option<u64>,
    pub(crate) expires: Option<String>,
    pub(crate) branch_of: Option<Branch>,
}

#[derive(Clone, Deserialize)]
pub(crate) struct Branch {
    pub(crate) id: String,
    pub(crate) as_of: String,
    pub(crate) method: String,
    pub(crate) schema_only: bool,
    pub(crate) has_sql: bool,
}

#[derive(Clone, Deserialize)]
pub(crate) struct Link {
    pub(crate) id: String,
}

#[derive(Clone, Deserialize)]
pub(crate) struct Volume {
    pub(crate) size: u64,
    pub(crate) used: Option<f64>,
}

#[derive(Clone, Deserialize)]
pub(crate) struct Datastore {
    #[serde(rename = "type")]
    kind: String,
    pub(crate) version_number: String,
    pub(crate) waiting_version_number: Option<String>,
}

#[derive(Clone, Deserialize)]
pub(crate) struct Fault {
    pub(crate) message: String,
}

impl Instance {
    pub(crate) fn product(&self) -> Product {
        Product::of(&self.datastore.kind, &self.datastore.version_number)
    }

    pub(crate) fn engine(&self) -> String {
        self.product().with_series_of(&self.datastore.version_number)
    }

    pub(crate) fn public_address(&self) -> Option<String> {
        let public = self.addresses.iter().find(|address| address["type"] == "public")?;
        public["address"].as_str().map(str::to_owned)
    }

    /// In either API.
    pub fn path(&self, rest: &str) -> String {
        format!("instances/{}/{rest}", self.id).trim_end_matches('/').to_owned()
    }
}

impl Api {
    pub(crate) async fn instances(&self) -> anyhow::Result<Vec<Instance>> {
        let mut instances: Vec<Instance> =
            self.list(Service::Database, "instances/detail", "instances").await?;
        instances.sort_by(|a, b| (&a.name, &a.created).cmp(&(&b.name, &b.created)));
        for instance in &instances {
            self.know(&instance.id, &instance.name).await;
        }
        Ok(instances)
    }

    /// By its name or its id.
    pub(crate) async fn find_instance(&self, name: &str) -> anyhow::Result<Option<Instance>> {
        let named = |instance: &Instance| instance.name == name || instance.id == name;
        let found = self.instances().await?.into_iter().filter(named).collect();
        at_most_one("instances", name, found, |instance| &instance.id)
    }

    pub(crate) async fn instance(&self, name: &str) -> anyhow::Result<Instance> {
        let missing = || format!("There is no instance '{name}'. `wellhouse db list` shows those there are.");
        self.find_instance(name).await?.with_context(missing)
    }

    /// With no name, the project's only one.
    pub(crate) async fn instance_or_only(&self, name: Option<&str>) -> anyhow::Result<Instance> {
        if let Some(name) = name {
            return self.instance(name).await;
        }
        match <[Instance; 1]>::try_from(self.instances().await?) {
            Ok([only]) => Ok(only),
            Err(all) => {
                bail!("The project has {} instances, so name one. `wellhouse db list` shows them.", all.len())
            }
        }
    }

    /// Once any job that is changing it has ended.
    pub(crate) async fn idle_instance(&self, name: &str) -> anyhow::Result<Instance> {
        self.await_idle(self.instance(name).await?, format!("Waiting for '{name}'")).await
    }

    pub async fn instance_with_id(&self, id: &str) -> anyhow::Result<Option<Instance>> {
        self.get(Service::Database, format!("instances/{id}")).find("instance").await
    }

    pub(crate) async fn await_idle(
        &self,
        mut instance: Instance,
        activity: String,
    ) -> anyhow::Result<Instance> {
        let mut wait = self.wait(activity);
        while BUSY.contains(&instance.status.as_str()) {
            wait.pause().await?;
            instance = self.read_again(&instance).await?;
        }
        Ok(instance)
    }

    /// Waits for the job that has just been started on it, and fails if that does.
    pub async fn await_change(&self, instance: &Instance, activity: String) -> anyhow::Result<Instance> {
        let changed = self.await_idle(self.read_again(instance).await?, activity.clone()).await?;
        match changed.fault.as_ref().filter(|_| changed.status == "ERROR") {
            Some(fault) => bail!("{activity} failed: {}", self.with_names(&fault.message).await),
            None => Ok(changed),
        }
    }

    pub(crate) async fn act(
        &self,
        instance: &Instance,
        action: Value,
        activity: String,
    ) -> anyhow::Result<Instance> {
        self.post(Service::Database, instance.path("action"), action).send().await?;
        self.await_change(instance, activity).await
    }

    pub(crate) async fn restart(&self, instance: &Instance) -> anyhow::Result<()> {
        self.act(instance, json!({"restart": {}}), format!("Restarting '{}'", instance.name)).await?;
        say(format!("Restarted '{}'.", instance.name));
        Ok(())
    }

    /// Sends a request to the RDS API, and waits for the job that it starts.
    pub async fn run_job(&self, request: Request<'_>, activity: String) -> anyhow::Result<()> {
        let path = format!("jobs?id={}", request.read::<String>("job_id").await?);
        let mut wait = self.wait(&activity);
        loop {
            let job: Value = self.get(Service::Rds, &path).read("job").await?;
            match job["status"].as_str() {
                Some("Completed") => return Ok(()),
                Some("Running") => wait.pause_at(job["step"].as_str().unwrap_or_default()).await?,
                _ => bail!(
                    "{activity} failed: {}",
                    self.with_names(job["fail_reason"].as_str().unwrap_or_default()).await
                ),
            }
        }
    }

    /// Returns once it is gone.
    pub(crate) async fn delete_instance(&self, instance: &Instance, purge: bool) -> anyhow::Result<()> {
        self.delete(Service::Database, instance.path("") + if purge { "?purge=true" } else { "" })
            .find::<Value>("")
            .await?;
        let mut wait = self.wait(format!("Deleting '{}'", instance.name));
        while let Some(left) = self.instance_with_id(&instance.id).await? {
            if let Some(fault) = left.fault.filter(|_| left.status == "ERROR") {
                bail!("'{}' was not deleted: {}", left.name, self.with_names(&fault.message).await);
            }
            wait.pause().await?;
        }
        Ok(())
    }

    /// Erases it, even if it is still being built.
    pub async fn discard_instance(&self, instance: &Instance) -> anyhow::Result<()> {
        let reset = self.post(Service::Database, instance.path("action"), json!({"reset_status": {}}));
        reset.repeatable(true).find::<Value>("").await?;
        self.delete_instance(instance, true).await
    }

    async fn read_again(&self, instance: &Instance) -> anyhow::Result<Instance> {
        self.instance_with_id(&instance.id)
            .await?
            .with_context(|| format!("'{}' has been deleted.", instance.name))
    }
}

/// Other clients can give several things one name.
pub(crate) fn at_most_one<T>(
    plural: &str,
    name: &str,
    mut found: Vec<T>,
    id: impl Fn(&T) -> &String,
) -> anyhow::Result<Option<T>> {
    if found.len() > 1 {
        let ids = Vec::from_iter(found.iter().map(|item| id(item).as_str())).join(", ");
        bail!("{} {plural} are named '{name}'. Give one of their ids instead: {ids}.", found.len());
    }
    Ok(found.pop())
}
