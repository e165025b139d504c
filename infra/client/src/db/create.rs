use anyhow::{Context, anyhow, bail};
use serde_json::{Value, json};

use super::life::Life;
use super::size::Size;
use crate::api::{Api, Service, field};
use crate::engine::EngineChoice;
use crate::instance::Instance;
use crate::login::{Credentials, Login};
use crate::terminal::{Wait, print, say};

pub(super) const SMALLEST_FLAVOR: &str = "1";
const USUAL_SIZE_GB: u64 = 10;
/// The name of the first database, if the instance's own will not do.
const PLAIN_DATABASE: &str = "app";

/// What an empty instance is like.
#[derive(clap::Args)]
pub(super) struct Blueprint {
    /// postgresql, mysql or mariadb, and perhaps a series, as in postgresql:17 [default: postgresql]
    #[arg(long, value_name = "ENGINE[:SERIES]")]
    engine: Option<EngineChoice>,
    #[command(flatten)]
    pub(super) size: Size,
    /// The first database's name [default: the instance's]
    #[arg(long, value_name = "NAME")]
    database: Option<String>,
    /// How that database sorts text, as in en_US.UTF-8 or utf8mb4_bin
    #[arg(long)]
    collation: Option<String>,
    /// The availability zone
    #[arg(long)]
    zone: Option<String>,
}

#[derive(clap::Args)]
#[command(after_help = "Unless you say otherwise, it has 512MB of memory and a volume of 10 GB.")]
pub(super) struct Create {
    name: String,
    #[command(flatten)]
    blueprint: Blueprint,
    #[command(flatten)]
    safety: Safety,
    #[command(flatten)]
    life: Life,
    /// If there is an instance of that name, print its URL
    #[arg(long)]
    if_not_exists: bool,
}

#[derive(clap::Args)]
pub(super) struct Safety {
    /// Add a standby on another host, which takes over if the first server fails
    #[arg(long)]
    ha: bool,
    /// How far back it can be restored. 0 makes no backups
    #[arg(long, value_name = "DAYS", default_value_t = 7)]
    backup_days: u16,
}

impl Safety {
    pub(super) fn apply(&self, fields: &mut Value) {
        fields["backup_retention_days"] = self.backup_days.into();
        if self.ha {
            fields["standby"] = json!({});
        }
    }
}

impl Blueprint {
    pub(super) async fn fields(&self, api: &Api, name: &str) -> anyhow::Result<Value> {
        let database = self.database.as_deref().unwrap_or(database_for(name));
        let engine = self.engine.clone().unwrap_or_default();
        Ok(json!({
            "name": name,
            "datastore": engine.datastore(api).await?,
            "flavorRef": self.size.flavor(api).await?.unwrap_or(SMALLEST_FLAVOR.into()),
            "volume": {"gigabytes": self.size.size.unwrap_or(USUAL_SIZE_GB)},
            "availability_zone": self.zone,
            "databases": [super::databases::new_database(engine.product, database, self.collation.as_deref())],
            "managed_root_password": true,
        }))
    }
}

fn database_for(instance: &str) -> &str {
    const RESERVED: [&str; 7] =
        ["information_schema", "mysql", "performance_schema", "postgres", "sys", "template0", "template1"];
    let is_plain =
        instance.chars().all(|character| character.is_ascii_alphanumeric() || "-_".contains(character));
    let is_reserved = RESERVED.iter().any(|name| name.eq_ignore_ascii_case(instance));
    if is_plain && (1..=32).contains(&instance.len()) && !is_reserved { instance } else { PLAIN_DATABASE }
}

impl Create {
    pub(super) async fn run(self, api: &Api) -> anyhow::Result<()> {
        let mut fields = self.blueprint.fields(api, &self.name).await?;
        self.safety.apply(&mut fields);
        self.life.apply(&mut fields);
        let login = match create_named(api, fields, self.if_not_exists).await? {
            Outcome::Made(login) => login,
            Outcome::Found(existing) => self.adopt(api, existing).await?,
        };
        Ok(print(login.url(None))?)
    }

    async fn adopt(&self, api: &Api, existing: Instance) -> anyhow::Result<Login> {
        let is_met =
            |asked: &EngineChoice| asked.is_met_by(existing.product(), &existing.datastore.version_number);
        if !self.blueprint.engine.as_ref().is_none_or(is_met) {
            bail!(
                "'{}' exists already, and its engine is {}. Give that as --engine, or choose another name.",
                self.name,
                existing.engine()
            );
        }
        say(format!("'{}' exists already.", self.name));
        Ok(Login::of_root(api, existing).await?.in_database(self.blueprint.database.clone()))
    }
}

pub(super) enum Outcome {
    Made(Login),
    Found(Instance),
}

/// An instance that has the name already is an error, unless it `may_exist`.
pub(super) async fn create_named(api: &Api, fields: Value, may_exist: bool) -> anyhow::Result<Outcome> {
    let name = fields["name"].as_str().unwrap_or_default();
    let mut wait = Wait::new(format!("Waiting for the former '{name}' to go"));
    loop {
        let refusal = match Accepted::request(api, fields.clone()).await {
            Ok(accepted) => return accepted.built(api).await.map(Outcome::Made),
            Err(refusal) if may_exist && is_taken(&refusal) => refusal,
            Err(refusal) if is_taken(&refusal) => {
                bail!("{refusal} Choose another name, or add --if-not-exists to get its URL.")
            }
            Err(refusal) => return Err(refusal),
        };
        // It may be being deleted, or have gone since.
        match api.find_instance(name).await?.filter(|found| found.status != "SHUTDOWN" || found.stopped) {
            Some(existing) => return Ok(Outcome::Found(existing)),
            None => wait.pause_within(std::time::Duration::from_secs(120), "").await.context(refusal)?,
        }
    }
}

fn is_taken(refusal: &anyhow::Error) -> bool {
    crate::api::Refusal::is(refusal, reqwest::StatusCode::CONFLICT)
}

/// An instance that is being built.
pub(super) struct Accepted {
    pub(super) instance: Instance,
    pub(super) credentials: Option<Credentials>,
}

impl Accepted {
    pub(super) async fn request(api: &Api, mut fields: Value) -> anyhow::Result<Self> {
        fields["unique_name"] = true.into();
        // Only the server can say which database copied data begins with.
        let is_copy = fields.get("restorePoint").or(fields.get("branch_of")).is_some();
        let mut reply =
            api.create(Service::Database, "instances", json!({"instance": fields})).send().await?;
        let instance: Instance = field(&mut reply, "instance")?;
        api.know(&instance.id, &instance.name).await;
        Ok(Self {
            instance,
            credentials: field::<Option<_>>(&mut reply, "credentials")?.filter(|_| !is_copy),
        })
    }

    /// One that fails to build is deleted, so that its name is free for another try.
    pub(super) async fn built(&self, api: &Api) -> anyhow::Result<Login> {
        match self.await_built(api).await {
            Ok(login) => Ok(login),
            Err(failure) => match api.instance_with_id(&self.instance.id).await {
                Ok(Some(left)) if left.hostname.is_empty() => match api.delete_instance(&left, true).await {
                    Ok(()) => Err(failure),
                    Err(error) => Err(anyhow!("{failure:#} Its record is left over: {error:#}")),
                },
                _ => Err(failure),
            },
        }
    }

    pub(super) async fn await_built(&self, api: &Api) -> anyhow::Result<Login> {
        let instance = api.await_change(&self.instance, format!("Creating '{}'", self.instance.name)).await?;
        match self.credentials.clone().filter(|credentials| credentials.database.is_some()) {
            Some(credentials) => Ok(Login { instance, credentials }),
            None => Login::of_root(api, instance).await,
        }
    }
}

#[test]
fn the_first_database_is_named_like_its_instance_where_every_engine_takes_that() {
    let names = ["shop", "pr-12", "feature/cart", "Postgres", "größe", &"x".repeat(33)];
    assert_eq!(names.map(database_for), ["shop", "pr-12", "app", "app", "app", "app"]);
}
