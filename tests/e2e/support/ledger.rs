use std::time::Duration;

use chrono::Utc;
use serde_json::Value;

use super::{Postgres, Rds, Sql};

/// Root's session on a table of numbered rows, in either engine.
pub enum Ledger {
    Mysql(Sql),
    Postgresql(Postgres),
}

impl Ledger {
    pub async fn create(instance: &Value) -> Self {
        Self::connect(instance, "").await.run("CREATE DATABASE shop").await;
        let mut ledger = Self::open(instance).await;
        ledger.run("CREATE TABLE ledger (n INT PRIMARY KEY)").await;
        ledger
    }

    pub async fn open(instance: &Value) -> Self {
        Self::connect(instance, "shop").await
    }

    async fn connect(instance: &Value, database: &str) -> Self {
        Self::try_connect(instance, database).await.unwrap()
    }

    pub async fn try_connect(instance: &Value, database: &str) -> Result<Self, String> {
        Self::try_log_in(instance, ("root", Rds::ROOT_PASSWORD), database).await
    }

    /// As any user.
    pub async fn try_log_in(
        instance: &Value,
        (user, password): (&str, &str),
        database: &str,
    ) -> Result<Self, String> {
        if instance["datastore"]["type"] == "postgresql" {
            let database = if database.is_empty() { "postgres" } else { database };
            let session = Postgres::try_connect(instance, user, password, database).await;
            return session.map(Self::Postgresql).map_err(|error| format!("{error:?}"));
        }
        let session = Sql::try_connect(instance, user, password).await;
        let mut ledger = Self::Mysql(session.map_err(|error| error.to_string())?);
        if !database.is_empty() {
            ledger.try_run(&format!("USE `{database}`")).await?;
        }
        Ok(ledger)
    }

    pub async fn run(&mut self, statement: &str) {
        self.try_run(statement).await.unwrap_or_else(|error| panic!("{statement}: {error}"));
    }

    pub async fn try_run(&mut self, statement: &str) -> Result<(), String> {
        match self {
            Self::Mysql(sql) => sql.try_run(statement).await.map_err(|error| error.to_string()),
            Self::Postgresql(_) => self.try_column(statement).await.map(drop),
        }
    }

    pub async fn column(&mut self, query: &str) -> Vec<String> {
        self.try_column(query).await.unwrap_or_else(|error| panic!("{query}: {error}"))
    }

    /// Of a query with one column.
    pub async fn try_column(&mut self, query: &str) -> Result<Vec<String>, String> {
        match self {
            Self::Mysql(sql) => sql.try_rows(query).await.map_err(|error| error.to_string()),
            Self::Postgresql(sql) => sql.try_run(query).await.map_err(|error| format!("{error:?}")),
        }
    }

    /// Statements that would reach the host, the service's accounts or the server's settings, from a database with the
    /// table `t`.
    pub fn trespasses(&self) -> &'static [&'static str] {
        match self {
            Self::Mysql(_) => &[
                "UPDATE mysql.db SET Grant_priv = 'Y'",
                "DROP DATABASE mysql",
                "CREATE TRIGGER mysql.t BEFORE INSERT ON mysql.db FOR EACH ROW DO 1",
                "GRANT INSERT ON mysql.* TO app",
                "GRANT FILE ON *.* TO app",
                "GRANT SUPER ON *.* TO app",
                "GRANT RELOAD ON *.* TO app",
                "CREATE DEFINER = `wellhouse.agent`@localhost VIEW v AS SELECT 1",
                "CREATE DEFINER = `wellhouse.agent`@localhost TRIGGER r BEFORE INSERT ON t FOR EACH ROW DO 1",
                "CREATE DEFINER = `wellhouse.agent`@localhost EVENT e ON SCHEDULE EVERY 1 DAY DO DO 1",
                "DROP USER `wellhouse.probe`",
                "RENAME USER `wellhouse.agent`@localhost TO mine",
                "PURGE BINARY LOGS BEFORE NOW()",
                "DROP PROCEDURE mysql.rds_kill",
                "CREATE DEFINER = `wellhouse.agent`@localhost PROCEDURE p() SELECT 1",
                "ALTER USER `wellhouse.agent`@localhost IDENTIFIED BY 'p'",
                "SET GLOBAL general_log = ON",
                "SET sql_log_bin = OFF",
                "INSTALL PLUGIN example SONAME 'ha_example.so'",
                "LOAD DATA INFILE '../conf/my.cnf' INTO TABLE t",
                "SELECT 1 INTO OUTFILE '../tmp/out'",
                "SHUTDOWN",
            ],
            Self::Postgresql(_) => &[
                "SELECT * FROM pg_authid",
                "ALTER ROLE \"wellhouse.agent\" PASSWORD 'p'",
                "SET ROLE \"wellhouse.agent\"",
                "GRANT pg_execute_server_program TO root",
                "GRANT pg_read_server_files TO root",
                "CREATE ROLE writer IN ROLE pg_write_server_files",
                "GRANT \"wellhouse.agent\" TO root",
                "GRANT \"wellhouse.replica\" TO root",
                "ALTER ROLE \"wellhouse.replica\" LOGIN PASSWORD 'p'",
                "DROP ROLE \"wellhouse.probe\"",
                "ALTER ROLE \"wellhouse.probe\" SET work_mem = 64",
                "CREATE ROLE other SUPERUSER",
                "SELECT wellhouse_set_role_attribute('\"wellhouse.probe\"', 'REPLICATION', true)",
                "ALTER EVENT TRIGGER wellhouse_publication_end DISABLE",
                "CREATE EXTENSION file_fdw",
                "ALTER SYSTEM SET fsync = off",
                "SELECT pg_read_file('../conf/server.key')",
                "COPY t TO PROGRAM 'true'",
                "CREATE FUNCTION f() RETURNS int AS 'libc.so.6', 'getpid' LANGUAGE c",
            ],
        }
    }

    /// Whether the statement fails for want of a privilege.
    pub async fn is_denied(&mut self, statement: &str) -> bool {
        match self {
            Self::Mysql(sql) => sql.is_denied(statement).await,
            Self::Postgresql(sql) => sql.is_denied(statement).await,
        }
    }

    /// Of the first row, whatever other columns there are.
    pub async fn first_value(&mut self, query: &str) -> String {
        match self {
            Self::Mysql(sql) => sql.rows::<mysql_async::Row>(query).await[0].get(0).unwrap(),
            Self::Postgresql(sql) => sql.run(query).await.remove(0),
        }
    }

    pub async fn setting(&mut self, name: &str) -> String {
        let query =
            if matches!(self, Self::Mysql(_)) { format!("SELECT @@{name}") } else { format!("SHOW {name}") };
        self.column(&query).await.remove(0)
    }

    /// Returns the new row's number.
    pub async fn append(&mut self) -> u32 {
        let next = self.rows().await + 1;
        self.run(&format!("INSERT INTO ledger VALUES ({next})")).await;
        next
    }

    /// Also checks that they are numbered from 1 with no gap.
    pub async fn rows(&mut self) -> u32 {
        let query = "SELECT CONCAT(COUNT(*), ' ', COALESCE(MAX(n), 0)) FROM ledger";
        let answer = self.column(query).await.remove(0);
        let (count, highest) = answer.split_once(' ').unwrap();
        assert_eq!(count, highest);
        count.parse().unwrap()
    }

    /// Waits for the next whole second, which is as fine as MariaDB's log is. Returns it in milliseconds, and
    /// the rows that there are then.
    pub async fn moment(&mut self) -> (i64, u32) {
        let second = (Utc::now().timestamp() + 1) * 1000;
        while Utc::now().timestamp_millis() <= second {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        (second, self.rows().await)
    }

    /// Now, in milliseconds, with every commit on one side of it or the other.
    pub async fn instant() -> i64 {
        tokio::time::sleep(Duration::from_millis(20)).await;
        (Utc::now().timestamp_millis(), tokio::time::sleep(Duration::from_millis(2)).await).0
    }

    /// A table expression for this session, whose column `seq` counts from 1.
    pub async fn numbers(&mut self, count: u32) -> String {
        let version = self.column("SELECT VERSION()").await.remove(0);
        Self::numbers_in(&version, count)
    }

    /// `version` holds the name of the engine's product, or is MySQL's number.
    pub fn numbers_in(version: &str, count: u32) -> String {
        if version.contains("MariaDB") {
            return format!("seq_1_to_{count}");
        }
        if version.contains("PostgreSQL") {
            return format!("generate_series(1, {count}) seq");
        }
        // A recursion may be only 1,000 deep.
        let thousands = count.div_ceil(1000);
        format!(
            "(WITH RECURSIVE d (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM d WHERE n < 999) \
            SELECT a.n * 1000 + b.n + 1 AS seq FROM d a, d b WHERE a.n < {thousands} HAVING seq <= {count}) numbers"
        )
    }

    /// A table of hashes in hex, which compress to about half.
    pub async fn add_bulk(&mut self, table: &str, megabytes: u32) {
        let statement = self.bulk_statement(table, megabytes).await;
        self.run(&statement).await;
    }

    pub async fn bulk_statement(&mut self, table: &str, megabytes: u32) -> String {
        let (rows, hashes) = (
            megabytes * 1024,
            Vec::from_iter((0..30).map(|salt| format!("MD5(CONCAT(seq, '{table}{salt}'))"))).join(", "),
        );
        let numbers = self.numbers(rows).await;
        format!("CREATE TABLE {table} AS SELECT seq, CONCAT({hashes}) AS filler FROM {numbers}")
    }
}
