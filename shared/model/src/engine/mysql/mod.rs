//! What MySQL can do, and the names that it cannot take.

mod parameters;

use super::capabilities::Capabilities;
use super::kind::DatastoreKind;
use super::mysql_family;

pub const CAPABILITIES: Capabilities = Capabilities {
    title: "MySQL",
    datastores: &[DatastoreKind::Mysql],
    installable: &["8.0", "8.4"],
    parameters: &[mysql_family::GENERAL, mysql_family::INNODB, parameters::CATALOG],
    conflict: mysql_family::conflict,
    has_extensions: false,
    uses_locales: false,
    grants_in_advance: true,
    restores_tables: true,
    has_upgrades: true,
    // The data's format has stood still within each series since this release.
    opens_later_data: |build| build >= &[8, 0, 34],
    flaw_of_database_name: |name| {
        mysql_family::flaw_of_directory_name(&name.to_ascii_lowercase(), &RESERVED_PREFIXES)
    },
    flaw_of_login: |_| None,
};

const RESERVED_PREFIXES: [&str; 6] =
    ["ib_buffer_pool", "ib_logfile", "ibdata", "ibtmp", "mysql_upgrade_", "undo_0"];
