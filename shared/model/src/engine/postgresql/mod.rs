//! What PostgreSQL can do, and the names that it cannot take.

mod parameters;

use super::capabilities::Capabilities;
use super::kind::DatastoreKind;
use crate::contents::{ANY_HOST, Login};

pub const CAPABILITIES: Capabilities = Capabilities {
    title: "PostgreSQL",
    datastores: &[DatastoreKind::Postgresql],
    installable: &["14", "15", "16", "17", "18"],
    parameters: &[parameters::CATALOG],
    conflict: |_| None,
    has_extensions: true,
    uses_locales: true,
    grants_in_advance: false,
    restores_tables: false,
    has_upgrades: true,
    opens_later_data: |_| true,
    flaw_of_database_name,
    flaw_of_login,
};

const TOO_LONG: &str = "is longer than the 63 bytes that the engine keeps";

fn flaw_of_database_name(name: &str) -> Option<&'static str> {
    match name {
        "postgres" | "template0" | "template1" => Some("is reserved"),
        _ => (name.len() > 63).then_some(TOO_LONG),
    }
}

fn flaw_of_login(login: &Login) -> Option<&'static str> {
    match login.name.as_str() {
        _ if login.host != ANY_HOST => Some("cannot have a host in PostgreSQL"),
        name if name.len() > 63 => Some(TOO_LONG),
        name => (name.starts_with("pg_") || name == "none").then_some("has a name that is reserved"),
    }
}
