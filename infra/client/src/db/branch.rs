use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};
use chrono::{DateTime, Utc};
use serde_json::{Value, json};

use super::create::{Outcome, create_named};
use super::life::Life;
use super::restore::{await_restorable, spelled};
use super::size::Size;
use crate::api::Api;
use crate::dump::{Dialect, Input, Piece};
use crate::engine::Product;
use crate::instance::Instance;
use crate::login::Login;
use crate::moment::moment;
use crate::programs::Programs;
use crate::terminal::{Consent, print, say};

/// More than the service takes, which then says so.
const LARGEST_SCRIPT: u64 = 512 << 10;

#[derive(clap::Args)]
#[command(after_help = "It has its source's size and parameters, and none of its passwords.")]
pub(super) struct Branch {
    source: String,
    name: String,
    /// A time with its zone, or how long ago, as in 15m [default: now]
    #[arg(long, value_name = "TIME", value_parser = moment)]
    at: Option<DateTime<Utc>>,
    /// Leave out all rows
    #[arg(long)]
    schema_only: bool,
    /// SQL that root runs before anyone can connect, and again at each reset. If it fails, there is no branch
    #[arg(long, value_name = "FILE")]
    run: Option<PathBuf>,
    #[command(flatten)]
    size: Size,
    #[command(flatten)]
    life: Life,
    /// How far back it can be restored. 0 makes no backups
    #[arg(long, value_name = "DAYS", default_value_t = 0)]
    backup_days: u16,
    /// If there is a branch of that name, print its URL
    #[arg(long)]
    if_not_exists: bool,
}

/// A request for a plain branch, which has yet to be named.
pub(super) async fn fields(api: &Api, source: &Instance, size: &Size) -> anyhow::Result<Value> {
    Ok(json!({
        "branch_of": {"id": source.id},
        "flavorRef": size.flavor(api).await?,
        "volume": {"gigabytes": size.size},
        "managed_root_password": true,
    }))
}

impl Branch {
    pub(super) async fn run(self, api: &Api, programs: &Programs) -> anyhow::Result<()> {
        let source = api.idle_instance(&self.source).await?;
        let script = match &self.run {
            Some(file) => read_script(file, source.product(), programs)
                .await
                .with_context(|| format!("Cannot use {}", file.display()))?,
            None => Vec::new(),
        };
        if let Some(time) = self.at {
            await_restorable(api, &source.id, time).await?;
        }
        let mut fields = fields(api, &source, &self.size).await?;
        fields["name"] = self.name.clone().into();
        fields["branch_of"] = json!({
            "id": source.id,
            "time": self.at.map(spelled),
            "schema_only": self.schema_only,
            "sql": Vec::from_iter(script.iter().map(|(_, statement)| statement)),
        });
        fields["backup_retention_days"] = self.backup_days.into();
        self.life.apply(&mut fields);
        let login = match create_named(api, fields, self.if_not_exists)
            .await
            .map_err(|error| with_line(error, &script))?
        {
            Outcome::Made(login) => login,
            Outcome::Found(found) => {
                let (name, branch) =
                    (&self.name, found.branch_of.as_ref().filter(|branch| branch.id == source.id));
                let branch = branch.with_context(|| {
                    format!(
                        "'{name}' exists already, and is no branch of '{}'. Choose another name.",
                        source.name
                    )
                })?;
                ensure!(
                    (branch.schema_only, branch.has_sql) == (self.schema_only, self.run.is_some()),
                    "'{name}' exists already, and differs in --schema-only or --run. Delete it first."
                );
                say(format!("'{name}' exists already."));
                Login::of_root(api, found).await?
            }
        };
        Ok(print(login.url(None))?)
    }
}

/// Each statement, with the line on which it begins.
async fn read_script(
    file: &Path,
    product: Product,
    programs: &Programs,
) -> anyhow::Result<Vec<(u64, String)>> {
    let dialect = if product == Product::Postgresql { Dialect::Postgresql } else { Dialect::Mysql };
    let (mut script, mut statements) = (Input::open(file)?.read(dialect, programs)?, Vec::new());
    while let Some(piece) = script.next().await? {
        ensure!(
            script.bytes_read <= LARGEST_SCRIPT,
            "It must fit in 256 KB. `wellhouse db import` loads more afterwards."
        );
        let (Piece::Sql(statement) | Piece::Command(statement)) = &piece else {
            bail!(
                "A branch's script cannot have COPY … FROM stdin. Use INSERT, or `wellhouse db import` afterwards."
            )
        };
        let line = statement.line;
        let text =
            std::str::from_utf8(statement.body()).with_context(|| format!("Line {line} is not UTF-8"))?;
        match (&piece, text.split_once(' ')) {
            (Piece::Command(_), Some(("\\c" | "\\connect", name))) => {
                statements.push((line, format!("\\connect {}", name.trim().trim_matches('"'))))
            }
            // The reader itself obeys DELIMITER.
            (Piece::Command(_), _) => ensure!(
                dialect == Dialect::Mysql,
                "Line {line}: of psql's commands, only \\connect works here."
            ),
            _ => statements.extend((!text.is_empty()).then(|| (line, text.to_owned()))),
        }
    }
    Ok(statements)
}

/// The service knows only a statement's number.
fn with_line(error: anyhow::Error, script: &[(u64, String)]) -> anyhow::Error {
    let message = format!("{error:#}");
    let mut places =
        (1..).zip(script).map(|(number, (line, _))| (format!("Statement {number} of the script"), line));
    match places.find(|(place, _)| message.contains(place)) {
        Some((place, line)) => anyhow!(message.replacen(&place, &format!("Line {line} of the script"), 1)),
        None => error,
    }
}

pub(super) async fn reset(api: &Api, name: &str, consent: Consent) -> anyhow::Result<()> {
    let instance = api.idle_instance(name).await?;
    let name = &instance.name;
    let source = instance.branch_of.as_ref().with_context(|| format!("'{name}' is not a branch."))?;
    let source = api.with_names(&source.id).await;
    consent.ask(format!("This replaces all data and users in '{name}' with those of {source}.")).await?;
    api.act(&instance, json!({"reset_branch": {}}), format!("Resetting '{name}'")).await?;
    say(format!("'{name}' has the present data of {source}."));
    Ok(())
}
