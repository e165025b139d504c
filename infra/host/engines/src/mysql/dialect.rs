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
use crate::mysql_family::accounts::Grants;
use crate::mysql_family::binlog::BinaryLog;
use crate::mysql_family::config::waits;
use crate::mysql_family::connection::Connection;
use crate::mysql_family::dialect::{Dialect, Tool};
use crate::mysql_family::setup::Setup;
use crate::mysql_family::sql::{account, identifier};
use crate::{AGENT, Accounts};

/// Root has these in every database but the engine's own.
const CHANGING: &str = "INSERT, UPDATE, DELETE, CREATE, DROP, REFERENCES, INDEX, ALTER, CREATE TEMPORARY TABLES, \
    LOCK TABLES, CREATE VIEW, CREATE ROUTINE, ALTER ROUTINE, EVENT, TRIGGER";
/// Not `RELOAD`, with which root could erase the binary log that backups and followers depend on. `SYSTEM_USER` keeps
/// the privileges over accounts from the service's own.
const SERVER_WIDE: &str = "SELECT, SHOW VIEW, EXECUTE, PROCESS, SHOW DATABASES, CREATE USER, CREATE ROLE, DROP ROLE, \
    REPLICATION CLIENT, REPLICATION SLAVE, ROLE_ADMIN, APPLICATION_PASSWORD_ADMIN, SHOW_ROUTINE, XA_RECOVER_ADMIN, \
    FLUSH_TABLES, FLUSH_STATUS, FLUSH_USER_RESOURCES, FLUSH_OPTIMIZER_COSTS";
/// It has those of these that its series has.
const OF_SOME_SERIES: &str =
    "'SET_USER_ID', 'SET_ANY_DEFINER', 'ALLOW_NONEXISTENT_DEFINER', 'FLUSH_PRIVILEGES'";

impl Dialect for Mysql {
    type History = GtidSet;

    const CAPABILITIES: &'static Capabilities = &CAPABILITIES;
    const OWN_SETTINGS: &'static str =
        "long_query_time=86400,min_examined_row_limit=1000000000,max_execution_time=0";
    const ROW_LOCK_WAITS: &'static str = "SELECT waiter.PROCESSLIST_ID, holder.PROCESSLIST_ID \
        FROM performance_schema.data_lock_waits \
        JOIN performance_schema.threads waiter ON waiter.THREAD_ID = REQUESTING_THREAD_ID \
        JOIN performance_schema.threads holder ON holder.THREAD_ID = BLOCKING_THREAD_ID";
    const RELOAD_CERTIFICATE: &'static str =
        "SET GLOBAL ssl_ca = '../conf/authority.crt'; ALTER INSTANCE RELOAD TLS";
    const STATUS: &'static str = "performance_schema.global_status";
    const COMMITTED: &'static str = "@@global.gtid_executed";
    const SESSIONS_OF_A_TOOL: u64 = 0;
    const DUMP_OPTIONS: &'static str = "--set-gtid-purged=OFF --no-tablespaces --column-statistics=0";
    const HAS_SHARED_CHECK_NAMES: bool = true;

    const MEMBERSHIPS: &'static str = "SELECT TO_USER, TO_HOST, FROM_USER, FROM_HOST FROM mysql.role_edges";

    fn live_settings(spec: &NodeSpec) -> Vec<(&'static str, String)> {
        vec![("rpl_semi_sync_source_enabled", waits(spec))]
    }

    fn granted_database(stored: &str) -> String {
        stored.to_owned()
    }

    /// A partial revoke takes one database out of such a grant.
    fn global_grants(writes: &str) -> Option<String> {
        let is_revoked = |privilege| {
            format!(
                "JSON_CONTAINS(IFNULL(User_attributes->'$.Restrictions', JSON_ARRAY()), \
                JSON_OBJECT('Database', SCHEMA_NAME, 'Privileges', JSON_ARRAY('{privilege}')))"
            )
        };
        Some(format!(
            "SELECT User, Host, SCHEMA_NAME, {writes} AND NOT {} AS writes FROM mysql.user, information_schema.SCHEMATA \
            WHERE ({writes} AND NOT {0} OR Select_priv = 'Y' AND NOT {})",
            is_revoked("INSERT"),
            is_revoked("SELECT")
        ))
    }

    fn program(&self, tool: Tool) -> anyhow::Result<PathBuf> {
        self.build.program(match tool {
            Tool::Client => "mysql",
            Tool::Dump => "mysqldump",
            Tool::LogDecoder => "mysqlbinlog",
            Tool::TimeZones => "mysql_tzinfo_to_sql",
        })
    }
}

#[async_trait]
impl Grants for Mysql {
    /// A role is an account that is locked, and has no password.
    const ACCOUNTS: &'static str = "(SELECT User, Host FROM mysql.user WHERE account_locked = 'N' \
        OR authentication_string <> '' AND (User, Host) <> ('root', '%'))";

    /// With `partial_revokes`, a grant has no wildcards.
    fn grant_target(database: &str) -> String {
        format!("{}.*", identifier(database))
    }

    /// The server takes the password out of such a statement before any log or process list shows it.
    fn set_password(login: &Login, password: &str) -> Vec<String> {
        let (account, password) = (account(login), literal(password));
        ["CREATE USER IF NOT EXISTS", "ALTER USER"]
            .map(|verb| format!("{verb} {account} IDENTIFIED BY {password}"))
            .into()
    }

    /// Root's global privileges reach the grant tables until they are revoked there, so it has no session until then.
    /// It gets them again only if it has lost some.
    async fn enable_root(session: &mut Connection<Self>, password: &Password) -> Result<()> {
        let (login, root) = (Login::root(), account(&Login::root()));
        let is_whole = "SELECT 1 FROM mysql.user WHERE (User, Host) = ('root', '%') AND 'N' NOT IN (Grant_priv, Create_user_priv, \
            Select_priv, Insert_priv) AND JSON_SEARCH(User_attributes, 'one', 'performance_schema') IS NOT NULL";
        if session.rows::<u8>(is_whole).await?.is_empty() {
            let known = format!(
                "SELECT PRIV FROM mysql.global_grants WHERE USER = '{AGENT}' AND HOST = 'localhost' AND PRIV IN ({OF_SOME_SERIES})"
            );
            let more = session.rows::<String>(&known).await?.join(", ");
            session.execute(format!("CREATE USER IF NOT EXISTS {root} ACCOUNT LOCK")).await?;
            session.disable_root().await?;
            let statements = format!(
                "GRANT {CHANGING}, {SERVER_WIDE}, {more} ON *.* TO {root} WITH GRANT OPTION;
                REVOKE {CHANGING} ON mysql.* FROM {root}; REVOKE {CHANGING} ON sys.* FROM {root};
                REVOKE INSERT, DELETE ON performance_schema.* FROM {root}"
            );
            session.execute(statements).await?;
        }
        session.set_up_account(&login, password).await?;
        session.execute(format!("ALTER USER {root} ACCOUNT UNLOCK")).await
    }
}

impl Setup for Mysql {}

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
