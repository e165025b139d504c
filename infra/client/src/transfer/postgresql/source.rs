//! A live server. Its rows are counted in the very snapshot that is dumped.

use crate::dump::{Dialect, Dump};
use crate::endpoint::Endpoint;
use crate::transfer::client::Client;
use crate::transfer::target::{RowCounts, Server};

/// An extension fills its own tables.
const TABLES: &str = "SELECT to_json(format('ONLY %I.%I', nspname, relname)) FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind = 'r' AND nspname !~ '^(pg_|information_schema$)'
        AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (c.tableoid, c.oid, 'e'))";

pub(in crate::transfer) struct Source {
    pub(super) counts: RowCounts,
    /// The snapshot lasts as long as this.
    _session: Client,
}

impl Source {
    pub(in crate::transfer) async fn open(
        endpoint: &Endpoint,
        target: &Server<'_>,
    ) -> anyhow::Result<(Self, Dump)> {
        let mut session = Client::start(endpoint, &target.client, None)?;
        let series: u32 = session.one("SELECT current_setting('server_version_num')::int / 10000").await?;
        let mut command = endpoint.command(&target.programs.pg_dump(series)?, None);
        let begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL statement_timeout = 0; SET LOCAL row_security = off;
            SET LOCAL idle_in_transaction_session_timeout = 0; SELECT to_json(pg_export_snapshot())";
        let snapshot: String = session.one(begin).await?;
        let tables = session.query(TABLES).await?;
        let counts = RowCounts::of(&mut session, tables).await?;
        command.args(["--create", "--no-password", "--no-subscriptions", &format!("--snapshot={snapshot}")]);
        Ok((Self { counts, _session: session }, Dump::from_program(command, Dialect::Postgresql)?))
    }
}
