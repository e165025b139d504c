use async_trait::async_trait;
use wellhouse_host_api::commands::BranchSetup;
use wellhouse_model::Result;
use wellhouse_model::contents::Login;

use super::Mysql;
use crate::mysql_family::branching::{self, BranchDialect};
use crate::mysql_family::connection::Connection;
use crate::mysql_family::sql;
use crate::{AdminSession, Branching, ServerHome};

#[async_trait]
impl Branching for Mysql {
    async fn make_branch(&self, home: &ServerHome, setup: &BranchSetup) -> anyhow::Result<()> {
        branching::remove_parents_files(home)?;
        let server = self.start_scratch_with(home, &branching::options()).await?;
        let prepare = async {
            branching::prepare(self, home, setup).await?;
            Ok(Connection::<Self>::open(home).await?.flush().await?)
        };
        match prepare.await {
            // To recover these few changes takes less than the second that a shutdown does.
            Ok(()) if !setup.changes_rows() => server.kill().await,
            outcome => server.stop_after(outcome).await,
        }
    }
}

#[async_trait]
impl BranchDialect for Mysql {
    fn reset_log(&self) -> &'static str {
        if self.build.engine.series == "8.0" { "RESET MASTER" } else { "RESET BINARY LOGS AND GTIDS" }
    }

    async fn forget_old_passwords(session: &mut Connection<Self>) -> Result<()> {
        let query =
            "SELECT User, Host FROM mysql.user WHERE User_attributes->'$.additional_password' IS NOT NULL";
        for (name, host) in session.rows::<(String, String)>(query).await? {
            session
                .execute(format!("ALTER USER {} DISCARD OLD PASSWORD", sql::account(&Login { name, host })))
                .await?;
        }
        session.execute("DELETE FROM mysql.password_history".into()).await
    }

    async fn forget_samples(session: &mut Connection<Self>) -> Result<()> {
        let query = "SELECT SCHEMA_NAME, TABLE_NAME, COLUMN_NAME FROM information_schema.COLUMN_STATISTICS";
        for (database, table, column) in session.rows::<(String, String, String)>(query).await? {
            let (table, column) = (sql::table(&database, &table), sql::identifier(&column));
            session.execute(format!("ANALYZE LOCAL TABLE {table} DROP HISTOGRAM ON {column}")).await?;
        }
        Ok(())
    }
}
