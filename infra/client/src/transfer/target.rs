//! What an import or an export works with, in either engine.

use anyhow::{Context, bail};

use super::client::Client;
use crate::api::Api;
use crate::dump::Dialect;
use crate::endpoint::Endpoint;
use crate::engine::Product;
use crate::instance::Instance;
use crate::login::Login;
use crate::programs::{Program, Programs, leading_number};
use crate::terminal::{Consent, say};

/// An instance, as root reaches it.
pub(super) struct Server<'a> {
    pub(super) api: &'a Api,
    pub(super) programs: &'a Programs,
    pub(super) instance: Instance,
    pub(super) endpoint: Endpoint,
    pub(super) client: Program,
}

impl<'a> Server<'a> {
    pub(super) async fn find(
        api: &'a Api,
        programs: &'a Programs,
        name: &str,
        database: Option<String>,
    ) -> anyhow::Result<Self> {
        let login = Login::of_root(api, api.instance(name).await?).await?.in_database(database);
        let (instance, client) = (login.instance.clone(), programs.client(login.instance.product())?);
        Ok(Self { api, programs, instance, endpoint: Endpoint::of(api, login).await?, client })
    }

    pub(super) fn connect(&self, database: Option<&str>) -> anyhow::Result<Client> {
        Client::start(&self.endpoint, &self.client, database)
    }

    /// The one that was asked for, or else its first.
    pub(super) fn database(&self) -> anyhow::Result<&str> {
        self.endpoint
            .database
            .as_deref()
            .with_context(|| format!("'{}' has no database, so give --database.", self.instance.name))
    }

    pub(super) fn dialect(&self) -> Dialect {
        if self.instance.product() == Product::Postgresql { Dialect::Postgresql } else { Dialect::Mysql }
    }

    pub(super) fn series(&self) -> u32 {
        leading_number(&self.instance.datastore.version_number).unwrap_or(0)
    }
}

/// How a dump is to be loaded.
pub(super) struct Plan {
    /// The dump's one database goes into the server's chosen one, whatever its name.
    pub(super) renames: bool,
    pub(super) keeps_owners: bool,
    pub(super) consent: Consent,
    /// The database that has been renamed.
    pub(super) renamed: Option<String>,
}

impl Plan {
    /// Where the dump's database of that name goes.
    pub(super) fn destination(&mut self, server: &Server<'_>, named: &str) -> anyhow::Result<String> {
        if !self.renames {
            return Ok(named.to_owned());
        }
        match self.renamed.get_or_insert_with(|| named.to_owned()) {
            first if first == named => Ok(server.database()?.to_owned()),
            first => bail!(
                "The dump has the databases '{first}' and '{named}'. Leave --database out, and each keeps its name."
            ),
        }
    }

    /// It asks once.
    pub(super) async fn allow_loss(&mut self, line: u64, what: &str) -> anyhow::Result<()> {
        self.consent
            .ask(format!("From line {line} on, the dump drops or overwrites what is already in {what}."))
            .await?;
        self.consent.yes = true;
        Ok(())
    }
}

/// A live source's tables, each as SQL names it, with its rows when the dump began.
pub(super) struct RowCounts(pub(super) Vec<(String, u64)>);

impl RowCounts {
    pub(super) async fn of(client: &mut Client, tables: Vec<String>) -> anyhow::Result<Self> {
        let counts = client
            .query(&String::from_iter(tables.iter().map(|table| format!("SELECT count(*) FROM {table};"))))
            .await?;
        Ok(Self(tables.into_iter().zip(counts).collect()))
    }

    /// The tables that have another count there, with the count here and that one.
    pub(super) async fn differences(&self, there: &mut Client) -> anyhow::Result<Vec<(String, u64, u64)>> {
        let found = Self::of(there, self.0.iter().map(|(table, _)| table.clone()).collect()).await?;
        let pairs =
            self.0.iter().zip(found.0).map(|((_, expected), (table, found))| (table, *expected, found));
        Ok(pairs.filter(|(_, expected, found)| expected != found).collect())
    }

    pub(super) fn mismatch((table, expected, found): &(String, u64, u64)) -> anyhow::Error {
        anyhow::anyhow!(
            "The table {} has {expected} rows in the source, and {found} arrived.",
            table.trim_start_matches("ONLY ")
        )
    }

    pub(super) fn tell(&self) {
        let rows: u64 = self.0.iter().map(|(_, rows)| rows).sum();
        say(format!("Checked the row counts against the source: {rows} rows in {} tables.", self.0.len()));
    }
}
