use std::process::Command;

use crate::endpoint::Endpoint;
use crate::engine::Product;
use crate::programs::Program;

pub(super) const SYSTEM_DATABASES: [&str; 4] = ["information_schema", "mysql", "performance_schema", "sys"];

pub(super) fn identifier(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

/// A `mysqldump` that is still to be told what to dump. It takes no lock that would stop writes.
pub(super) fn dump_command(endpoint: &Endpoint, program: &Program) -> Command {
    let mut command = endpoint.command(program, None);
    command.args([
        "--single-transaction",
        "--skip-add-locks",
        "--hex-blob",
        "--no-tablespaces",
        "--max-allowed-packet=1G",
    ]);
    if program.product == Product::Mysql {
        command.args(["--set-gtid-purged=OFF", "--column-statistics=0"]);
    }
    command
}
