use std::io::BufRead;

use anyhow::{Context, bail};
use serde_json::{Value, json};
use wellhouse_model::Secret;

use crate::api::{Api, Service, escape};
use crate::instance::Instance;
use crate::login::{Credentials, Login};
use crate::table::{Format, row};
use crate::terminal::{Consent, print, say};

#[derive(clap::Subcommand)]
pub(super) enum Verb {
    /// List an instance's users, and what each can write or read
    List {
        instance: String,
        #[command(flatten)]
        format: Format,
    },
    /// Create a user, and print its URL. The service does not keep the password
    Create {
        #[command(flatten)]
        grant: Grant,
        #[command(flatten)]
        password: Password,
    },
    /// Let a user write a database, or only read it
    Grant(Grant),
    /// Take a database away from a user
    Revoke {
        instance: String,
        user: String,
        /// [default: the instance's first]
        #[arg(long)]
        database: Vec<String>,
    },
    /// Give a user a new password, and print the new URL
    ResetPassword {
        instance: String,
        user: String,
        #[command(flatten)]
        password: Password,
    },
    /// Delete a user. Its tables stay
    Delete { instance: String, user: String },
}

#[derive(clap::Args)]
pub(super) struct Grant {
    instance: String,
    user: String,
    /// It can be repeated [default: the instance's first]
    #[arg(long)]
    database: Vec<String>,
    #[arg(long)]
    read_only: bool,
}

#[derive(clap::Args)]
pub(super) struct Password {
    /// Read the password from standard input, instead of making one
    #[arg(long)]
    password_stdin: bool,
}

impl Password {
    fn get(&self) -> anyhow::Result<Secret> {
        if self.password_stdin {
            let line = std::io::Read::take(std::io::stdin().lock(), 1024).lines().next();
            return Ok(Secret::new(line.context("Standard input has no password.")??));
        }
        let mut bytes = [0; 14];
        aws_lc_rs::rand::fill(&mut bytes).ok().context("Cannot get random bytes.")?;
        // The API wants three kinds of characters.
        Ok(Secret::new(format!("Wh1{}", hex::encode(bytes))))
    }
}

impl Verb {
    pub(super) async fn run(self, api: &Api, consent: Consent) -> anyhow::Result<()> {
        match self {
            Self::List { instance, format } => {
                let view = |user: Value| row!["name" => user["name"], "writes" => databases_of(&user, false), "reads" => databases_of(&user, true), "hosts" => user["hosts"]];
                let users = api.users(&api.idle_instance(&instance).await?).await?;
                format.print(users.into_iter().map(view).collect(), "It has no users but root.")
            }
            Self::Create { grant, password } => {
                let (instance, password) = (api.idle_instance(&grant.instance).await?, password.get()?);
                let databases = chosen(api, &instance, grant.database).await?;
                let grants = Vec::from_iter(
                    databases.iter().map(|name| json!({"name": name, "readonly": grant.read_only})),
                );
                let body = json!({"name": grant.user, "password": password, "databases": grants});
                api.create(Service::Rds, instance.path("db_user"), body).send().await?;
                print_url(instance, grant.user, password, databases.into_iter().next())
            }
            Self::Grant(Grant { instance, user, database, read_only }) => {
                let instance = api.idle_instance(&instance).await?;
                for database in chosen(api, &instance, database).await? {
                    api.grant(&instance, &database, json!({"name": user, "readonly": read_only})).await?;
                    say(format!(
                        "'{user}' can {} '{database}'.",
                        if read_only { "only read" } else { "write" }
                    ));
                }
                Ok(())
            }
            Self::Revoke { instance, user, database } => {
                let instance = api.idle_instance(&instance).await?;
                for database in chosen(api, &instance, database).await? {
                    let body = json!({"db_name": database, "users": [{"name": user}]});
                    api.delete(Service::Rds, instance.path("db_privilege")).with(body).send().await?;
                    say(format!("'{user}' can no longer use '{database}'."));
                }
                Ok(())
            }
            Self::ResetPassword { instance, user, password } => {
                let instance = api.idle_instance(&instance).await?;
                let found = require(api, &instance, &user).await?;
                consent
                    .ask(format!(
                        "Whatever logs in to '{}' as '{user}' will need the new URL.",
                        instance.name
                    ))
                    .await?;
                let password = password.get()?;
                let reset = api.post(
                    Service::Rds,
                    instance.path("db_user/resetpwd"),
                    json!({"name": user, "password": password}),
                );
                reset.repeatable(true).send().await?;
                let first = first_database(api, &instance).await.ok();
                let own = [false, true].map(|is_reader| databases_of(&found, is_reader)).concat();
                let database =
                    first.filter(|first| own.is_empty() || own.contains(first)).or(own.into_iter().next());
                print_url(instance, user, password, database)
            }
            Self::Delete { instance, user } => {
                let instance = api.idle_instance(&instance).await?;
                require(api, &instance, &user).await?;
                consent
                    .ask(format!(
                        "This deletes the user '{user}' in '{}', and ends its sessions.",
                        instance.name
                    ))
                    .await?;
                api.delete(Service::Rds, instance.path(&format!("db_user/{}", escape(&user)))).send().await?;
                say(format!("Deleted '{user}'."));
                Ok(())
            }
        }
    }
}

async fn require(api: &Api, instance: &Instance, user: &str) -> anyhow::Result<Value> {
    let name = &instance.name;
    let missing = || match user {
        "root" => format!(
            "Root is the service's own. `wellhouse db reset-password {name}` gives it a new password."
        ),
        _ => format!("'{name}' has no user '{user}'. `wellhouse db user list {name}` shows those it has."),
    };
    api.users(instance).await?.into_iter().find(|found| found["name"] == user).with_context(missing)
}

fn databases_of(user: &Value, is_reader: bool) -> Vec<String> {
    let grants =
        user["databases"].as_array().into_iter().flatten().filter(|grant| grant["readonly"] == is_reader);
    grants.filter_map(|grant| grant["name"].as_str().map(str::to_owned)).collect()
}

/// MySQL would take a grant on a misspelled name.
async fn chosen(api: &Api, instance: &Instance, named: Vec<String>) -> anyhow::Result<Vec<String>> {
    let databases = if named.is_empty() { vec![first_database(api, instance).await?] } else { named };
    for database in &databases {
        api.require_database(instance, database).await?;
    }
    Ok(databases)
}

async fn first_database(api: &Api, instance: &Instance) -> anyhow::Result<String> {
    match (&instance.first_database, &api.databases(instance).await?[..]) {
        (Some(first), _) => Ok(first.clone()),
        (None, [only]) => Ok(only["name"].as_str().unwrap_or_default().to_owned()),
        (None, all) => bail!("'{}' has {} databases, so give --database.", instance.name, all.len()),
    }
}

fn print_url(
    instance: Instance,
    user: String,
    password: Secret,
    database: Option<String>,
) -> anyhow::Result<()> {
    Ok(print(
        Login { instance, credentials: Credentials { user, password, database, verified: true } }.url(None),
    )?)
}
