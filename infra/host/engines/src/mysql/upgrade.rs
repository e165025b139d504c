//! A later server upgrades the data when it first starts on it.

use anyhow::ensure;
use async_trait::async_trait;

use super::Mysql;
use crate::mysql_family::branching;
use crate::mysql_family::config::BINLOG;
use crate::mysql_family::connection::Connection;
use crate::{Belongings, Build, ServerHome, Upgrading};

#[async_trait]
impl Upgrading for Mysql {
    /// The binary log decides which of the last transactions were committed. A restored clone has none.
    async fn settle_copy(&self, home: &ServerHome) -> anyhow::Result<()> {
        let server = match home.data().join(format!("{BINLOG}.index")).try_exists()? {
            true => self.start_scratch_with(home, &branching::options()).await?,
            false => self.start_scratch(home).await?,
        };
        server.stop_after(Ok(())).await
    }

    async fn upgrade(&self, home: &ServerHome, _: &Build, _: Vec<Belongings>) -> anyhow::Result<()> {
        let server = self.start_scratch(home).await?;
        server.stop_after(check_accounts(home).await).await
    }
}

/// Also gives root the one privilege that it has only in the later series.
async fn check_accounts(home: &ServerHome) -> anyhow::Result<()> {
    let mut session = Connection::<Mysql>::open(home).await?;
    let locked_out = "SELECT CONCAT(QUOTE(User), '@', QUOTE(Host)) FROM mysql.user \
        WHERE plugin = 'mysql_native_password' AND account_locked = 'N' LIMIT 20";
    let locked_out = session.rows::<String>(locked_out).await?.join(", ");
    ensure!(
        locked_out.is_empty(),
        "MySQL 8.4 has mysql_native_password off, so these users could not log in: {locked_out}. \
        For each, run ALTER USER … IDENTIFIED WITH caching_sha2_password BY '…'"
    );
    if !session.rows::<u8>("SELECT 1 FROM mysql.user WHERE (User, Host) = ('root', '%')").await?.is_empty() {
        session.execute("GRANT FLUSH_PRIVILEGES ON *.* TO root WITH GRANT OPTION".into()).await?;
    }
    Ok(())
}
