//! What MariaDB can do, and the names that it cannot take.

mod parameters;

use super::capabilities::Capabilities;
use super::kind::DatastoreKind;
use super::mysql_family;

pub const CAPABILITIES: Capabilities = Capabilities {
    title: "MariaDB",
    datastores: &[DatastoreKind::Mysql, DatastoreKind::Mariadb],
    installable: &[],
    parameters: &[mysql_family::GENERAL, mysql_family::INNODB, parameters::CATALOG],
    conflict: mysql_family::conflict,
    has_extensions: false,
    uses_locales: false,
    grants_in_advance: true,
    restores_tables: true,
    has_upgrades: false,
    opens_later_data: |_| true,
    flaw_of_database_name,
    flaw_of_login: |_| None,
};

/// A database is a directory among MariaDB's own files. One that began with any of these could take
/// the place of such a file, and keep the server from starting.
pub const RESERVED_PREFIXES: [&str; 11] = [
    "#mysql50#",
    "aria_log_control",
    "ib_buffer_pool",
    "ib_logfile",
    "ibdata",
    "ibtmp",
    "mariadb_backup_",
    "mariadb_upgrade_info",
    "mysql_upgrade_info",
    "undo0",
    "xtrabackup_",
];

fn flaw_of_database_name(name: &str) -> Option<&'static str> {
    // A grant holds the name in 64 characters, with each wildcard escaped.
    if name.chars().count() + name.matches(['_', '%', '\\']).count() > 64 {
        return Some("is too long to be granted: each '_' or '%' counts twice towards its 64 characters");
    }
    mysql_family::flaw_of_directory_name(name, &RESERVED_PREFIXES)
}
