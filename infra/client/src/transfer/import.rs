use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, anyhow, ensure};

use super::changes::Changes;
use super::target::{Plan, Server};
use super::{mysql, postgresql};
use crate::api::Api;
use crate::child::Interruptions;
use crate::dump::{Dialect, Dump, Input, Piece};
use crate::endpoint::Endpoint;
use crate::programs::Programs;
use crate::terminal::{Consent, Wait, say};

#[derive(clap::Args)]
#[command(
    after_help = "Put a live server's password in PGPASSWORD or MYSQL_PWD, since others can read a command line."
)]
pub(crate) struct Import {
    name: String,
    /// SQL, also in gzip or zstd; an archive of pg_dump's; - for standard input; or a postgresql:// or mysql:// URL
    #[arg(value_name = "FILE|URL")]
    source: String,
    /// Where it goes [default: the databases that an SQL dump names, or else the instance's first]
    #[arg(long)]
    database: Option<String>,
    /// In PostgreSQL, leave out the dump's owners and grants, so that every writer has every table
    #[arg(long)]
    no_owner: bool,
}

/// A load in progress. Until it has been committed, it can be undone.
#[allow(clippy::large_enum_variant, reason = "one exists at a time")]
enum Load<'a> {
    Postgresql(postgresql::Load<'a>, Option<postgresql::Source>),
    Mysql(mysql::Load<'a>, Option<mysql::Source>),
}

impl Import {
    pub(crate) async fn run(self, api: &Api, programs: &Programs, consent: Consent) -> anyhow::Result<()> {
        let server = Server::find(api, programs, &self.name, self.database.clone()).await?;
        let name = &server.instance.name;
        ensure!(server.instance.replica_of.is_none(), "'{name}' is a read replica. Import into its source.");
        ensure!(
            !self.no_owner || server.dialect() == Dialect::Postgresql,
            "--no-owner is only for PostgreSQL."
        );
        let (mut load, mut dump) = self.begin(&server, consent).await?;

        let (mut changes, mut interruptions) = (Changes::default(), Interruptions::catch()?);
        if let Err(failure) = interruptions.or_fail(load.feed(&mut dump, &mut changes)).await {
            let advice = match format!("{failure:#}").contains("already exists") {
                true => " Give another --database, or delete the one that is in the way.",
                false => "",
            };
            return Err(match interruptions.or_fail(load.undo()).await {
                Ok(()) => anyhow!("{failure:#}\nNothing was imported, and '{name}' is as it was.{advice}"),
                Err(error) => anyhow!("{failure:#}\nNot all of the import could be undone: {error:#}"),
            });
        }
        let databases = load.commit().await?;
        changes.tell();
        let places = if databases.is_empty() {
            String::new()
        } else {
            format!(", in {}", Vec::from_iter(databases.clone()).join(", "))
        };
        say(format!("Imported {} into '{name}'{places}.", amount_of(&dump)));
        if let Some(other) =
            databases.iter().find(|database| Some(*database) != server.instance.first_database.as_ref())
        {
            say(format!("`wellhouse db url {name} --database {other}` prints the URL of that one."));
        }
        Ok(())
    }

    async fn begin<'a>(&self, server: &'a Server<'a>, consent: Consent) -> anyhow::Result<(Load<'a>, Dump)> {
        let plan = |names_one: bool| Plan {
            renames: names_one || self.database.is_some(),
            keeps_owners: !self.no_owner,
            consent,
            renamed: None,
        };
        let require = |dialect: Option<Dialect>| {
            let (name, own) = (&server.instance.name, server.instance.product());
            let (other, engine) = if dialect == Some(Dialect::Mysql) {
                ("MySQL or MariaDB", "mysql")
            } else {
                ("PostgreSQL", "postgresql")
            };
            ensure!(
                dialect.is_none_or(|dialect| dialect == server.dialect()),
                "That is from {other}, and '{name}' is {own}. Create an instance with --engine {engine}."
            );
            Ok(())
        };
        if !self.source.contains("://") {
            let input = Input::open(Path::new(&self.source))
                .with_context(|| format!("Cannot import {}", self.source))?;
            require(input.dialect())?;
            let plan = plan(matches!(input, Input::Archive(..)));
            let load = match server.dialect() {
                Dialect::Postgresql => Load::Postgresql(postgresql::Load::begin(server, plan).await?, None),
                Dialect::Mysql => Load::Mysql(mysql::Load::begin(server, plan).await?, None),
            };
            return Ok((load, input.read(server.dialect(), server.programs)?));
        }
        let endpoint = Endpoint::at_url(&self.source)?;
        require(Some(if endpoint.is_foreign_postgresql() { Dialect::Postgresql } else { Dialect::Mysql }))?;
        const UNREADABLE: &str = "Cannot read the source";
        Ok(match server.dialect() {
            Dialect::Postgresql => {
                let (source, dump) = postgresql::Source::open(&endpoint, server).await.context(UNREADABLE)?;
                (Load::Postgresql(postgresql::Load::begin(server, plan(true)).await?, Some(source)), dump)
            }
            Dialect::Mysql => {
                let (source, dump) = mysql::Source::open(endpoint, server).await.context(UNREADABLE)?;
                (Load::Mysql(mysql::Load::begin(server, plan(true)).await?, Some(source)), dump)
            }
        })
    }
}

impl Load<'_> {
    /// Returns once the server has run all of it, and the row counts agree.
    async fn feed(&mut self, dump: &mut Dump, changes: &mut Changes) -> anyhow::Result<()> {
        let mut progress = Wait::new("Importing");
        while let Some(piece) = dump.next().await? {
            self.take(&piece, changes).await?;
            progress.report(|| amount_of(dump));
        }
        match self {
            Self::Postgresql(load, source) => load.finish(source.as_ref()).await,
            Self::Mysql(load, source) => load.finish(source.as_ref()).await,
        }
    }

    async fn take(&mut self, piece: &Piece, changes: &mut Changes) -> anyhow::Result<()> {
        match self {
            Self::Postgresql(load, _) => load.take(piece, changes).await,
            Self::Mysql(load, _) => load.take(piece, changes).await,
        }
    }

    /// Returns the databases that it has filled.
    async fn commit(self) -> anyhow::Result<BTreeSet<String>> {
        match self {
            Self::Postgresql(load, _) => load.commit().await,
            Self::Mysql(load, _) => load.commit().await,
        }
    }

    async fn undo(self) -> anyhow::Result<()> {
        match self {
            Self::Postgresql(load, _) => load.undo().await,
            Self::Mysql(load, _) => load.undo().await,
        }
    }
}

fn amount_of(dump: &Dump) -> String {
    match dump.bytes_read {
        bytes @ ..1_000_000 => format!("{} KB of SQL", bytes.div_ceil(1000)),
        bytes => format!("{:.1} MB of SQL", bytes as f64 / 1e6),
    }
}
