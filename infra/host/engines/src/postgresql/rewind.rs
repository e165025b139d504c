//! Rewinds an old primary with `pg_rewind`, which copies only the pages that have changed since the two parted.
//!
//! The tool would also copy all the WAL that its source keeps, which grows with the volume. So it is given a database
//! of its own, in which the function that lists files leaves those out. The server then streams what it needs.

use std::process::Stdio;

use anyhow::Context;
use async_trait::async_trait;
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::Result;
use wellhouse_sys::files;
use wellhouse_sys::sandbox::{CONF, Cell, DATA, Sandbox};
use wellhouse_sys::tool::Running;

use super::sql::REWIND;
use super::{Postgresql, config};
use crate::replication::REPLICA;
use crate::{Engine, Rejoining, Rewound, ServerHome, words};

const SEGMENT_NAME_LENGTH: usize = 24;

#[async_trait]
impl Rejoining for Postgresql {
    async fn offer_rewind(&self, home: &ServerHome) -> Result<()> {
        let session = self.session(home).await?;
        session.drop_own_database(REWIND).await?;
        session.execute(&format!("CREATE DATABASE \"{REWIND}\" TEMPLATE template0")).await?;
        let statements = format!(
            "ALTER FUNCTION pg_ls_dir(text, bool, bool) RENAME TO wellhouse_ls_dir;
            CREATE FUNCTION pg_catalog.pg_ls_dir(text, bool, bool) RETURNS SETOF text LANGUAGE sql AS $$
                SELECT name FROM wellhouse_ls_dir($1, $2, $3) name WHERE $1 <> 'pg_wal' OR length(name) <> {SEGMENT_NAME_LENGTH} $$;
            GRANT EXECUTE ON FUNCTION wellhouse_ls_dir, pg_stat_file(text, bool), pg_read_binary_file(text),
                pg_read_binary_file(text, bigint, bigint, bool) TO \"{REPLICA}\""
        );
        session.enter(REWIND).await?.execute(&statements).await?;
        // Until then its control file names the old timeline, and the tool would find nothing to do.
        session.execute("CHECKPOINT").await
    }

    async fn rewind(
        &self,
        home: &ServerHome,
        spec: &NodeSpec,
        networked: &Sandbox,
    ) -> anyhow::Result<Rewound> {
        // The tool needs a clean shutdown, and the WAL back to the last checkpoint that the two have in common.
        let recovery = words("-B 4096 --wal-level=logical --wal-keep-size=2000000000");
        let limits = self.control(home).await?.arguments_for_recovery()?;
        let server = self.alone(home.place(), &[DATA], [recovery, limits].concat())?;
        Running::to_end("PostgreSQL", server, Stdio::null()).await?;
        self.clear_up(home).await?;

        let upstream = spec.upstream().context("It has no upstream")?;
        let source = format!("--source-server={}", config::connection_to(upstream, REWIND));
        let cell = Cell {
            root: home.directory.clone(),
            writable: vec![DATA.into()],
            readable: [CONF, "/etc/passwd", "/etc/nsswitch.conf"].map(Into::into).into(),
            upstream_port: Some(upstream.port),
            ..Cell::default()
        };
        let arguments = [words("--target-pgdata=. --no-ensure-shutdown"), vec![source]].concat();
        let tool = networked.tool(cell, (self.build.program("pg_rewind")?, arguments))?;
        Running::to_end("pg_rewind", tool, Stdio::null()).await?;

        // A recovery would read on in its own, past the point at which the two parted.
        let log = home.data().join(self.log_directory());
        files::blocking(move || {
            anyhow::ensure!(log.symlink_metadata()?.is_dir(), "Its WAL is not where it should be");
            for name in files::ids_in::<String>(&log)?.iter().filter(|name| name.len() == SEGMENT_NAME_LENGTH)
            {
                std::fs::remove_file(log.join(name))?;
            }
            std::fs::File::open(&log)?.sync_all()?;
            Ok(Rewound::Fits)
        })
        .await
    }
}
