//! `wellhouse smoke`: an instance's life at any endpoint, through its public APIs alone.

use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use mysql_async::prelude::Queryable;
use mysql_async::{Conn, OptsBuilder};
use serde_json::{Value, json};
use wellhouse_client::{Api, Instance, Service};
use wellhouse_model::Secret;
use wellhouse_service::random_secret;

use crate::first_instance;

const NAME: &str = "smoke";
const TIME_TO_ARCHIVE: Duration = Duration::from_secs(600);
const TIME_TO_VERIFY: Duration = Duration::from_secs(120);
const TIME_FOR_SQL: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
#[command(after_help = "The password is read from OS_PASSWORD. Run this where the servers can be reached.")]
pub(crate) struct Options {
    /// The deployment's URL
    #[arg(long)]
    url: String,
    #[arg(long, env = "OS_USERNAME")]
    user: String,
    #[arg(long, env = "OS_PROJECT_NAME")]
    project: String,
    /// Create the instance in this availability zone
    #[arg(long)]
    zone: Option<String>,
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let own_password = Secret::new(std::env::var("OS_PASSWORD").context("Set OS_PASSWORD")?);
    let api = first_instance::api(&options.url, &options.user, own_password, &options.project);
    let (password, started) = (random_secret(24)?, Instant::now());
    let accepted = first_instance::create(&api, NAME, &password, options.zone.as_deref())
        .await
        .context("Cannot create an instance")?;
    let id = &accepted.id;

    let used = async {
        let instance = api.await_change(&accepted, "Creating an instance".into()).await?;
        println!("Created {id} in {:.2} s.", started.elapsed().as_secs_f64());
        let trial = Trial { api: &api, instance, password };
        trial.write_and_read().await?;
        trial.set_growth().await.context("Cannot set auto-growth")?;
        trial.back_up().await.context("Cannot make a backup")?;
        trial.restore().await.context("Cannot restore to a time")
    }
    .await;
    match clean_up(&api, &accepted).await {
        Ok(()) => println!("Deleted it."),
        Err(error) if used.is_err() => {
            eprintln!("wellhouse: The instance {id} or its backups are left over: {error:#}")
        }
        Err(error) => return Err(error),
    }
    used
}

/// Backups outlive their instance, so they are deleted too.
async fn clean_up(api: &Api, instance: &Instance) -> anyhow::Result<()> {
    api.discard_instance(instance).await?;
    let started = Instant::now();
    loop {
        let Err(error) = delete_backups(api, &instance.id).await else { return Ok(()) };
        // One cannot be deleted while it is being verified.
        ensure!(started.elapsed() < TIME_TO_VERIFY, error);
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

async fn delete_backups(api: &Api, instance: &str) -> anyhow::Result<()> {
    for backup in api.list::<Value>(Service::Database, "backups", "backups").await? {
        if let Some(id) = backup["id"].as_str().filter(|_| backup["instance_id"] == instance) {
            api.delete(Service::Database, format!("backups/{id}")).send().await?;
        }
    }
    Ok(())
}

struct Trial<'a> {
    api: &'a Api,
    instance: Instance,
    password: Secret,
}

impl Trial<'_> {
    async fn write_and_read(&self) -> anyhow::Result<()> {
        self.sql("CREATE TABLE smoke (n INT PRIMARY KEY)").await?;
        self.sql("INSERT INTO smoke VALUES (1)").await?;
        self.expect_rows(&[1]).await?;
        println!("Wrote and read a row on {}:{}.", self.instance.hostname, self.instance.port);
        Ok(())
    }

    async fn set_growth(&self) -> anyhow::Result<()> {
        let policy =
            json!({"switch_option": true, "limit_size": 2, "trigger_threshold": 10, "step_percent": 50});
        let path = self.instance.path("disk-auto-expansion");
        self.api.put(Service::Rds, &path, policy.clone()).send().await?;
        let shown = self.api.get(Service::Rds, &path).send().await?;
        ensure!(shown == policy, "It reads back as {shown}");
        println!("Set auto-growth.");
        Ok(())
    }

    /// A new policy makes its first backup at once, and has the log archived from then on.
    async fn back_up(&self) -> anyhow::Result<()> {
        let policy = json!({"backup_policy": {"keep_days": 1, "start_time": "00:00-01:00", "period": "1"}});
        self.api.put(Service::Rds, self.instance.path("backups/policy"), policy).send().await?;
        let ended =
            |list: &Value| list["backups"].get(0).filter(|backup| backup["status"] != "BUILDING").cloned();
        let backup = self.await_rds(&format!("backups?instance_id={}", self.instance.id), ended).await?;
        ensure!(backup["status"] == "COMPLETED", "It ended as {backup}");
        println!("Made a backup.");
        Ok(())
    }

    async fn restore(&self) -> anyhow::Result<()> {
        self.sql("INSERT INTO smoke VALUES (2)").await?;
        // By the server's clock, and more than a second from both commits.
        let now = self.sql("SELECT UNIX_TIMESTAMP()").await?.pop().context("The server gave no time")?;
        let moment = (now + 2) * 1000;
        self.sql("DO SLEEP(3.5)").await?;
        self.sql("INSERT INTO smoke VALUES (3)").await?;

        let covers = |window: &Value| {
            window["start_time"]
                .as_i64()
                .zip(window["end_time"].as_i64())
                .is_some_and(|(from, to)| (from..=to).contains(&moment))
        };
        let listed = |list: &Value| list["restore_time"].as_array()?.iter().any(covers).then_some(());
        self.await_rds(&self.instance.path("restore-time"), listed)
            .await
            .context("The log was not archived")?;

        let id = &self.instance.id;
        let source = json!({"instance_id": id, "type": "timestamp", "restore_time": moment});
        let recovery = json!({"source": source, "target": {"instance_id": id}});
        self.api
            .run_job(self.api.post(Service::Rds, "instances/recovery", recovery), "Restoring".into())
            .await?;
        self.expect_rows(&[1, 2]).await?;
        println!("Restored it to a time between two rows.");
        Ok(())
    }

    async fn expect_rows(&self, expected: &[i64]) -> anyhow::Result<()> {
        let rows = self.sql("SELECT n FROM smoke ORDER BY n").await?;
        ensure!(rows == expected, "The server has the rows {rows:?}, and should have {expected:?}");
        Ok(())
    }

    /// Reads `path` of the RDS API until `find` finds something in it.
    async fn await_rds<T>(&self, path: &str, find: impl Fn(&Value) -> Option<T>) -> anyhow::Result<T> {
        let mut wait = self.api.wait("Waiting for the bucket");
        loop {
            if let Some(found) = find(&self.api.get(Service::Rds, path).send().await?) {
                return Ok(found);
            }
            wait.pause_within(TIME_TO_ARCHIVE, "").await?;
        }
    }

    async fn sql(&self, statement: &str) -> anyhow::Result<Vec<i64>> {
        let Instance { hostname, port, .. } = &self.instance;
        let server = OptsBuilder::default().ip_or_hostname(hostname).tcp_port(*port).prefer_socket(false);
        let run = async {
            let login = server.user(Some(NAME)).pass(Some(self.password.expose())).db_name(Some(NAME));
            let mut connection = Conn::new(login).await?;
            let rows = connection.query(statement).await?;
            connection.disconnect().await?;
            anyhow::Ok(rows)
        };
        let outcome = tokio::time::timeout(TIME_FOR_SQL, run).await;
        outcome
            .unwrap_or_else(|late| Err(late.into()))
            .with_context(|| format!("Cannot run SQL on {hostname}:{port}"))
    }
}
