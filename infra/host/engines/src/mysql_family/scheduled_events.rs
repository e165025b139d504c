//! Keeps scheduled events running through a failover.
//!
//! A follower marks every event that it receives as disabled, and forgets whether it was. So a primary notes that in a
//! table, which its followers have too.

use wellhouse_model::Result;
use wellhouse_model::contents::Login;

use super::connection::Connection;
use super::dialect::Dialect;
use super::sql;

const TABLE: &str = "mysql.wellhouse_disabled_events";
/// Of a row of `information_schema.EVENTS`.
const KEY: &str = "SHA2(CONCAT(HEX(EVENT_SCHEMA), '.', HEX(EVENT_NAME)), 256)";

impl<D: Dialect> Connection<D> {
    /// It writes only when an event has been disabled, enabled or dropped.
    pub(super) async fn note_events(&mut self) -> Result<()> {
        let query =
            format!("SELECT {KEY} FROM information_schema.EVENTS WHERE STATUS <> 'ENABLED' ORDER BY 1");
        let disabled = self.rows::<String>(&query).await?;
        if disabled == self.noted_events().await? {
            return Ok(());
        }
        let inserts =
            String::from_iter(disabled.iter().map(|key| format!("INSERT INTO {TABLE} VALUES ('{key}');")));
        self.execute(format!(
            "CREATE TABLE IF NOT EXISTS {TABLE} (event CHAR(64) CHARACTER SET ascii PRIMARY KEY) ENGINE = InnoDB;
            START TRANSACTION; DELETE FROM {TABLE}; {inserts} COMMIT"
        ))
        .await
    }

    /// On a follower that becomes a primary. An event that it once had as a primary has its own status still.
    pub(super) async fn resume_events(&mut self) -> Result<()> {
        let query = format!(
            "SELECT {KEY}, EVENT_SCHEMA, EVENT_NAME, DEFINER FROM information_schema.EVENTS WHERE STATUS LIKE '%SIDE_DISABLED'"
        );
        let disabled = self.noted_events().await?;
        for (key, database, name, definer) in self.rows::<(String, String, String, String)>(&query).await? {
            let status = if disabled.contains(&key) { "DISABLE" } else { "ENABLE" };
            self.execute(alter_event(&database, &name, &definer, status)).await?;
        }
        Ok(())
    }

    pub(super) async fn disable_events(&mut self) -> Result<()> {
        let query = "SELECT EVENT_SCHEMA, EVENT_NAME, DEFINER FROM information_schema.EVENTS WHERE STATUS <> 'DISABLED'";
        for (database, name, definer) in self.rows::<(String, String, String)>(query).await? {
            self.execute(alter_event(&database, &name, &definer, "DISABLE")).await?;
        }
        Ok(())
    }

    async fn noted_events(&mut self) -> Result<Vec<String>> {
        match self.rows::<String>("SHOW TABLES FROM mysql LIKE 'wellhouse_disabled_events'").await?.is_empty()
        {
            true => Ok(Vec::new()),
            false => self.rows(&format!("SELECT event FROM {TABLE} ORDER BY 1")).await,
        }
    }
}

/// Without a definer, the event would become the service's.
fn alter_event(database: &str, name: &str, definer: &str, status: &str) -> String {
    let (user, host) = definer.rsplit_once('@').unwrap_or((definer, ""));
    let definer = sql::account_or_role(&Login { name: user.into(), host: host.into() });
    format!("ALTER DEFINER = {definer} EVENT {} {status}", sql::table(database, name))
}
