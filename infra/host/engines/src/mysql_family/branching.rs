//! What is done to a branch's data, in a scratch server. That needs the parent's binary log for its recovery, and then
//! erases it, since it holds rows and passwords' hashes.

use async_trait::async_trait;
use wellhouse_host_api::commands::BranchSetup;
use wellhouse_model::contents::{ANY_HOST, Login, Password, ROOT, is_system_database};
use wellhouse_model::{Error, Result, Secret};

use super::accounts::is_services;
use super::binlog::BinaryLog;
use super::config::{BINLOG, SLOW_LOG};
use super::connection::Connection;
use super::dialect::Dialect;
use super::replication::Replication;
use super::setup::{Setup, bring_up_to_date};
use super::sql;
use crate::ServerHome;
use crate::branching::{RootSession, remove_entries, run_setup};
use crate::home::random_secret;
use crate::replication::REPLICA;

#[async_trait]
pub(crate) trait BranchDialect: Setup + BinaryLog + Replication {
    /// The statement that erases the binary log, and the history of transactions.
    fn reset_log(&self) -> &'static str;

    /// Removes what only this engine keeps of an account's earlier passwords.
    async fn forget_old_passwords(_session: &mut Connection<Self>) -> Result<()> {
        Ok(())
    }

    /// Removes the samples of rows that its statistics hold, where root can read those.
    async fn forget_samples(_session: &mut Connection<Self>) -> Result<()> {
        Ok(())
    }
}

/// For the scratch server.
pub(crate) fn options() -> String {
    format!(
        "--log-bin={BINLOG} --relay-log=relay --server-id=1 --sync-binlog=0 \
        --log-bin-trust-function-creators --character-set-server=utf8mb4"
    )
}

/// Removes the parent's UUID, keys, slow log, and what it has as a follower. Nor is its cache worth loading.
pub(crate) fn remove_parents_files(home: &ServerHome) -> anyhow::Result<()> {
    remove_entries(home, "", |name| {
        !home.data().join(name).is_dir()
            && (["auto.cnf", "ib_buffer_pool", SLOW_LOG].contains(&name)
                || name.ends_with(".pem")
                || name.ends_with(".info")
                || name.starts_with("relay."))
    })
}

pub(crate) async fn prepare<D: BranchDialect>(
    engine: &D,
    home: &ServerHome,
    setup: &BranchSetup,
) -> anyhow::Result<()> {
    bring_up_to_date(engine, home).await?;
    let mut session = Connection::<D>::open(home).await?;
    session
        .execute("SET NAMES utf8mb4, sql_log_bin = OFF, foreign_key_checks = OFF; RESET REPLICA ALL".into())
        .await?;
    session.roll_back_prepared().await?;
    session.disable_events().await?;
    session.replace_passwords().await?;
    D::forget_old_passwords(&mut session).await?;
    if setup.changes_rows() {
        D::forget_samples(&mut session).await?;
    }
    if setup.is_schema_only {
        session.remove_rows().await?;
    }
    let log_in = |password: Password, database: Option<String>| async move {
        let mut root =
            Connection::<D>::open_as(home, (ROOT, &Secret::new(password.expose())), database.as_deref())
                .await?;
        root.execute("SET NAMES utf8mb4".into()).await.map(|()| root)
    };
    run_setup(&mut session, setup, log_in).await?;
    Ok(session.execute(engine.reset_log().into()).await?)
}

impl<D: BranchDialect> Connection<D> {
    /// Nobody would ever end them here, and they hold locks.
    async fn roll_back_prepared(&mut self) -> Result<()> {
        for (format, length, _, id) in self.rows::<(i64, usize, usize, Vec<u8>)>("XA RECOVER").await? {
            let (global, branch) = id.split_at(length.min(id.len()));
            self.execute(format!(
                "XA ROLLBACK x'{}', x'{}', {format}",
                hex::encode(global),
                hex::encode(branch)
            ))
            .await?;
        }
        Ok(())
    }

    /// An account with no password would let anyone in, so each gets one that nobody knows.
    async fn replace_passwords(&mut self) -> anyhow::Result<()> {
        for (name, host) in
            self.rows::<(String, String)>(&format!("SELECT User, Host FROM {} a", D::ACCOUNTS)).await?
        {
            let login = Login { name, host };
            if login.name.starts_with(REPLICA) && login.host == ANY_HOST {
                self.execute(format!("DROP USER {}", sql::account(&login))).await?;
            } else if !is_services(&login) {
                self.execute_each(D::set_password(&login, random_secret()?.expose())).await?;
            }
        }
        Ok(())
    }

    async fn remove_rows(&mut self) -> Result<()> {
        // MariaDB does not truncate a table that has a history. These go first, since their triggers may add rows.
        let versioned = self.tenants_tables("SYSTEM VERSIONED").await?;
        for table in &versioned {
            self.execute(format!("DELETE FROM {table}; DELETE HISTORY FROM {table}")).await?;
        }
        for table in &versioned {
            if !self
                .rows::<u8>(&format!("SELECT 1 FROM {table} FOR SYSTEM_TIME ALL LIMIT 1"))
                .await?
                .is_empty()
            {
                return Err(Error::invalid(format!(
                    "The table {table} cannot be emptied, since a trigger adds rows to it."
                )));
            }
        }
        let plain = self.tenants_tables("BASE TABLE").await?;
        self.execute_each(plain.iter().map(|table| format!("TRUNCATE TABLE {table}")).collect()).await
    }

    /// Each is quoted.
    async fn tenants_tables(&mut self, kind: &str) -> Result<Vec<String>> {
        let query = format!(
            "SELECT TABLE_SCHEMA, TABLE_NAME FROM information_schema.TABLES WHERE TABLE_TYPE = '{kind}'"
        );
        let tables = self.rows::<(String, String)>(&query).await?.into_iter();
        Ok(tables
            .filter(|(database, _)| !is_system_database(database))
            .map(|(database, name)| sql::table(&database, &name))
            .collect())
    }
}

#[async_trait]
impl<D: Dialect> RootSession for Connection<D> {
    async fn run(&mut self, statement: &str) -> Result<()> {
        self.execute(statement.to_owned()).await
    }

    async fn is_in_transaction(&mut self) -> Result<bool> {
        self.has_open_transaction().await
    }
}
