//! `pg_upgrade` links the data's files into a blank cluster. It carries over what a dump holds, so the service's own
//! setup is then run again, and the rest is put back from what was read beforehand.

mod tool;

use std::fs;

use anyhow::Context;
use async_trait::async_trait;
use wellhouse_sys::sandbox::DRAFT;

use super::session::Connection;
use super::{Postgresql, config, notes};
use crate::{AGENT, Belongings, Build, Engine, ServerHome, Upgrading};

/// From this series on, `pg_upgrade` carries the statistics of columns.
const KEEPS_STATISTICS_FROM: u32 = 18;
const NEW_ROLE_RULES_FROM: u32 = 16;

#[async_trait]
impl Upgrading for Postgresql {
    async fn settle_copy(&self, home: &ServerHome) -> anyhow::Result<()> {
        self.recover_copy(home).await
    }

    async fn belongings(&self, home: &ServerHome) -> anyhow::Result<Vec<Belongings>> {
        let server = self.start_scratch(home, "scram-sha-256").await?;
        let read = async {
            // The data may be a backup of an earlier release's.
            self.bring_up_to_date(home).await?;
            let (session, mut found) = (self.session(home).await?, Vec::new());
            let list = "SELECT datname FROM pg_database WHERE datallowconn AND datconnlimit <> -2";
            for [database] in session.rows(list).await? {
                found.push(belongings_of(&session.enter(&database).await?, database).await?);
            }
            Ok(found)
        };
        server.stop_after(read.await).await
    }

    async fn prepare_upgrade(&self, home: &ServerHome) -> anyhow::Result<()> {
        self.warm_up().await?;
        self.blank_template.ensure(|work| self.build_blank_template(work)).await?;
        self.blank_template.copy_to_draft(home).await?;
        self.run_alone(home.place(), DRAFT, "--fsync=off", &config::agent_password(&home.passwords)).await
    }

    async fn upgrade(
        &self,
        home: &ServerHome,
        from: &Build,
        belongings: Vec<Belongings>,
    ) -> anyhow::Result<()> {
        tool::run(home, from, &self.build).await?;
        fs::remove_dir_all(home.data())?;
        fs::rename(home.directory.join(DRAFT), home.data())?;

        let server = self.start_scratch(home, "scram-sha-256").await?;
        let finish = async {
            let (session, is_from) =
                (self.session(home).await?, |series| self.build.engine.is_at_least(series));
            session.execute(&format!("COMMENT ON ROLE \"{AGENT}\" IS NULL")).await?;
            self.bring_up_to_date(home).await?;
            if is_from(NEW_ROLE_RULES_FROM) && !from.engine.is_at_least(NEW_ROLE_RULES_FROM) {
                session.execute(include_str!("roles.sql")).await?;
            }
            for Belongings { database, size_check, rights_and_notes, statistics } in belongings {
                let inside = session.enter(&database).await?;
                inside.execute(&size_check).await?;
                let failed = || format!("The rights in the database '{database}' could not be kept");
                inside.execute(&rights_and_notes).await.with_context(failed)?;
                if !is_from(KEEPS_STATISTICS_FROM) {
                    inside.execute(&statistics).await.unwrap_or_else(await_analyze);
                }
            }
            Ok(())
        };
        server.stop_after(finish.await).await
    }
}

async fn belongings_of(inside: &Connection, database: String) -> anyhow::Result<Belongings> {
    let statements = async |query| inside.rows::<1>(query).await.map(|rows| rows.concat().concat());
    let mut rights_and_notes = statements(include_str!("rights_and_notes.sql")).await?;
    rights_and_notes += &notes::as_statements(inside).await?;
    let statistics = statements(include_str!("statistics.sql")).await.unwrap_or_else(await_analyze);
    let size_check = statements(include_str!("sizes.sql")).await?;
    Ok(Belongings { database, size_check, rights_and_notes, statistics })
}

/// Statistics are gathered anew once the server serves, so a value that cannot be carried holds nothing up.
fn await_analyze<T: Default>(error: wellhouse_model::Error) -> T {
    tracing::warn!(error = error.chain(), "a database's statistics wait for ANALYZE");
    T::default()
}
