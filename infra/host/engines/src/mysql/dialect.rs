//! Where MySQL's SQL differs from MariaDB's.

use std::path::PathBuf;

use async_trait::async_trait;
use mysql_async::Row;
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::Result;
use wellhouse_model::contents::{Login, Password};
use wellhouse_model::engine::Capabilities;
use wellhouse_model::engine::mysql::CAPABILITIES;

use super::Mysql;
use super::gtid_set::GtidSet;
use crate::Accounts;
use crate::mysql_family::accounts::Grants;
use crate::mysql_family::binlog::BinaryLog;
use crate::mysql_family::config::waits;
use crate::mysql_family::connection::Connection;
use crate::mysql_family::dialect::{Dialect, Tool};
use crate::mysql_family::sql::{account, identifier};

/// Root has these in every database but the engine's own.
const CHANGING: &str = "INSERT, UPDATE, DELETE, CREATE, DROP, REFERENCES, INDEX, ALTER, CREATE TEMPORARY TABLES, \
    LOCK TABLES, CREATE VIEW, CREATE ROUTINE, ALTER ROUTINE, EVENT, TRIGGER";
/// It has these in all but `mysql`.
const READING: &str = "SELECT, SHOW VIEW, EXECUTE";
/// `mysqldump --single-transaction` needs the first two.
const SERVER_WIDE: &str = "PROCESS, FLUSH_TABLES, SHOW DATABASES, XA_RECOVER_ADMIN";

impl Dialect for Mysql {
    type History = GtidSet;

    const CAPABILITIES: &'static Capabilities = &CAPABILITIES;
    const OWN_SETTINGS: &'static str =
        "long_query_time=86400,min_examined_row_limit=1000000000,max_execution_time=0";
    const STATUS: &'static str = "performance_schema.global_status";
    const COMMITTED: &'static str = "@@global.gtid_executed";
    const SESSIONS_OF_A_TOOL: u64 = 0;
    const DUMP_OPTIONS: &'static str = "--set-gtid-purged=OFF --no-tablespaces --column-statistics=0";
    const HAS_SHARED_CHECK_NAMES: bool = true;

    /// A follower has its upstream's events, which would only fail on it.
    fn live_settings(spec: &NodeSpec) -> Vec<(&'static str, String)> {
        let no_events = spec.upstream().map(|_| ("event_scheduler", "OFF".to_owned()));
        [("rpl_semi_sync_source_enabled", waits(spec))].into_iter().chain(no_events).collect()
    }

    fn program(&self, tool: Tool) -> anyhow::Result<PathBuf> {
        self.build.program(match tool {
            Tool::Client => "mysql",
            Tool::Dump => "mysqldump",
            Tool::LogDecoder => "mysqlbinlog",
        })
    }
}

#[async_trait]
impl Grants for Mysql {
    /// The engine's own accounts are locked.
    const ACCOUNTS: &'static str = "(SELECT User, Host FROM mysql.user WHERE account_locked = 'N')";

    /// With `partial_revokes`, a grant has no wildcards.
    fn grant_target(database: &str) -> String {
        format!("{}.*", identifier(database))
    }

    fn granted_database(stored: &str) -> String {
        stored.to_owned()
    }

    /// The server takes the password out of such a statement before any log or process list shows it.
    fn set_password(login: &Login, password: &str) -> Vec<String> {
        let (account, password) = (account(login), literal(password));
        vec![
            format!("CREATE USER IF NOT EXISTS {account} ACCOUNT LOCK"),
            format!("ALTER USER {account} IDENTIFIED BY {password} ACCOUNT UNLOCK"),
        ]
    }

    /// Root's global privileges reach the grant tables until they are revoked there. It stays locked until then.
    async fn enable_root(session: &mut Connection<Self>, password: &Password) -> Result<()> {
        let (login, root) = (Login::root(), account(&Login::root()));
        if session.accounts().await?.iter().all(|known| known.login != login) {
            let statements = format!(
                "CREATE USER IF NOT EXISTS {root} ACCOUNT LOCK;
                GRANT {CHANGING}, {READING}, {SERVER_WIDE} ON *.* TO {root};
                REVOKE {CHANGING}, {READING} ON mysql.* FROM {root};
                REVOKE {CHANGING} ON sys.* FROM {root};
                REVOKE INSERT, UPDATE, DELETE, DROP ON performance_schema.* FROM {root}"
            );
            session.execute(statements).await?;
        }
        session.set_up_account(&login, password).await
    }
}

#[async_trait]
impl BinaryLog for Mysql {
    /// A file's second event lists the GTIDs of earlier files. It leaves out those that a clone began with.
    async fn history_before(session: &mut Connection<Self>, file: &str) -> Result<Option<GtidSet>> {
        let event = session.rows::<Row>(&format!("SHOW BINLOG EVENTS IN '{file}' LIMIT 1, 1")).await?.pop();
        let Some(logged) = event.and_then(|event| event.get_opt::<String, _>("Info")?.ok()) else {
            return Ok(None);
        };
        let purged: GtidSet =
            session.rows::<String>("SELECT @@global.gtid_purged").await?.concat().parse()?;
        Ok(Some(purged.union(&logged.parse()?)))
    }
}

/// For the service's sessions, whose `sql_mode` is empty.
pub(super) fn literal(text: &str) -> String {
    mysql_async::Value::from(text).as_sql(false)
}
