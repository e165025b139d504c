//! Root's privileges. It gets every database through the pattern `%`, which would include the grant tables and the
//! reserved names. A narrower grant is consulted first and hides that one, so those come before it.

use async_trait::async_trait;
use wellhouse_model::Result;
use wellhouse_model::contents::Login;
use wellhouse_model::engine::mariadb::RESERVED_PREFIXES;

use super::{Mariadb, sql};
use crate::Accounts;
use crate::mysql_family::connection::Connection;
use crate::mysql_family::setup::Setup;
use crate::mysql_family::sql::account;

/// Not `RELOAD`, with which root could erase the binary log that backups and followers depend on.
const SERVER_WIDE: &str = "PROCESS, SHOW DATABASES, BINLOG MONITOR, SLAVE MONITOR, REPLICATION SLAVE";
/// A dump reads the routines of other users from the first. No column here holds a password's hash.
const READABLE: [&str; 4] = [
    "SELECT ON mysql.proc",
    "SELECT ON mysql.time_zone_name",
    "SELECT ON mysql.roles_mapping",
    "SELECT (User, Host, plugin, is_role, default_role, ssl_type, max_user_connections, max_statement_time) ON mysql.user",
];

pub(super) async fn grant(session: &mut Connection<Mariadb>) -> Result<()> {
    let hidden =
        RESERVED_PREFIXES.map(|prefix| format!("SHOW VIEW ON {}", sql::grant_target_beginning(prefix)));
    let rest = [
        "SHOW VIEW, EXECUTE ON mysql.*".to_owned(),
        "ALL PRIVILEGES ON `%`.*".into(),
        format!("{SERVER_WIDE} ON *.*"),
    ];
    let privileges = hidden.into_iter().chain(rest).chain(READABLE.map(Into::into));
    session
        .execute_each(
            privileges
                .map(|privileges| format!("GRANT {privileges} TO {}", account(&Login::root())))
                .collect(),
        )
        .await
}

#[async_trait]
impl Setup for Mariadb {
    fn procedures() -> String {
        let reads_as_reserved =
            RESERVED_PREFIXES.map(|prefix| format!("'{prefix}' LIKE LEFT(SCHEMA_NAME, {})", prefix.len()));
        include_str!("accounts.sql")
            .replace("SERVER_WIDE", SERVER_WIDE)
            .replace("IS_RESERVED", &reads_as_reserved.join(" OR "))
    }

    async fn update_root(session: &mut Connection<Self>) -> Result<()> {
        if session.is_taken(&Login::root()).await? { grant(session).await } else { Ok(()) }
    }
}
