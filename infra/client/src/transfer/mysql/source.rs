//! Servers that are dumped: a live source, and an instance that is exported.

use std::process::Command;

use super::sql::{dump_command, identifier};
use crate::dump::{Dialect, Dump};
use crate::endpoint::Endpoint;
use crate::engine::Product;
use crate::programs::Program;
use crate::terminal::say;
use crate::transfer::client::Client;
use crate::transfer::target::{RowCounts, Server};

const WHOLE: [&str; 3] = ["--routines", "--triggers", "--events"];

pub(in crate::transfer) fn export_command(server: &Server<'_>) -> anyhow::Result<Command> {
    let mut command = dump_command(&server.endpoint, &server.programs.mysqldump(server.instance.product())?);
    command.args(WHOLE).args(["--", server.database()?]);
    Ok(command)
}

pub(in crate::transfer) struct Source {
    endpoint: Endpoint,
    client: Program,
    counts: RowCounts,
}

impl Source {
    pub(in crate::transfer) async fn open(
        endpoint: Endpoint,
        target: &Server<'_>,
    ) -> anyhow::Result<(Self, Dump)> {
        let mut session = Client::start(&endpoint, &target.client, endpoint.database.as_deref())?;
        let product = Product::of("mysql", &session.one::<String>("SELECT JSON_QUOTE(VERSION())").await?);
        let mut command = dump_command(&endpoint, &target.programs.mysqldump(product)?);
        command.args(WHOLE).args(["--databases", "--"]).args(&endpoint.database);
        let tables = "SELECT JSON_QUOTE(table_name) FROM information_schema.tables WHERE table_schema = DATABASE() AND table_type IN ('BASE TABLE', 'SYSTEM VERSIONED')";
        let tables = session.query::<String>(tables).await?.iter().map(|table| identifier(table)).collect();
        let counts = RowCounts::of(&mut session, tables).await?;
        session.close().await?;
        Ok((
            Self { endpoint, client: target.client.clone(), counts },
            Dump::from_program(command, Dialect::Mysql)?,
        ))
    }

    /// No other session can have the dump's snapshot. So a count must agree only if it is the same before and after.
    pub(super) async fn check(&self, target: &mut Client) -> anyhow::Result<()> {
        let mut source = Client::start(&self.endpoint, &self.client, self.endpoint.database.as_deref())?;
        let (differences, changed) =
            tokio::try_join!(self.counts.differences(target), self.counts.differences(&mut source))?;
        source.close().await?;
        let is_unexplained =
            |(table, ..): &&(String, u64, u64)| changed.iter().all(|(other, ..)| other != table);
        differences.iter().find(is_unexplained).map(RowCounts::mismatch).map_or(Ok(()), Err)?;
        for (table, before, after) in &changed {
            say(format!(
                "Warning: the source's {table} went from {before} to {after} rows meanwhile. The copy lacks what came after its start."
            ));
        }
        self.counts.tell();
        Ok(())
    }
}
