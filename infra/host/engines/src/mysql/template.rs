use std::fs;
use std::path::Path;
use std::process::Stdio;

use wellhouse_sys::sandbox::{CONF, Cell, DATA, Sandbox};
use wellhouse_sys::tool::Running;

use super::config::NO_KEYS;
use crate::mysql_family::sql::WRITE_COLLATIONS;
use crate::words;

pub(super) const COLLATIONS: &str = "tmp/collations.tsv";

/// It has no UUID and no keys, so each copy makes its own at its first start.
pub(super) async fn build(server: &Path, sandbox: &Sandbox, work: &Path) -> anyhow::Result<()> {
    let statements = format!("DROP USER root@localhost;\n{WRITE_COLLATIONS} '../{COLLATIONS}';\n");
    sandbox.furnish(work, &[("strip.sql", statements)])?;
    sandbox.make_directory(&work.join(DATA))?;
    let options = format!(
        "--no-defaults --initialize-insecure --datadir=./ --tmpdir=../tmp --init-file=../{CONF}/strip.sql \
        --secure-file-priv= --character-set-server=utf8mb4 --innodb-use-native-aio=0 --innodb-flush-log-at-trx-commit=0 \
        --auto-generate-certs=OFF {NO_KEYS}"
    );
    let cell = Cell { port: None, ..Cell::of_server(work.to_owned(), 0) };
    Running::to_end("MySQL", sandbox.tool(cell, (server.to_owned(), words(&options)))?, Stdio::null())
        .await?;
    Ok(fs::remove_file(work.join(DATA).join("auto.cnf"))?)
}
