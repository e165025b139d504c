use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use wellhouse_sys::sandbox::{CONF, Cell, DATA};
use wellhouse_sys::tool::Running;

use super::Mysql;
use super::config::NO_KEYS;
use crate::mysql_family::sql::WRITE_COLLATIONS;
use crate::{Engine, ServerHome, ServicePasswords, words};

pub(super) const COLLATIONS: &str = "tmp/collations.tsv";

impl Mysql {
    /// It has no UUID and no keys, so each copy makes its own at its first start.
    pub(super) async fn build_template(&self, work: PathBuf, lower_case_names: bool) -> anyhow::Result<()> {
        let (passwords, sandbox) = (ServicePasswords::generate()?, self.sandbox.clone());
        let home = ServerHome { directory: work, passwords, sandbox, lower_case_names };
        initialise(&self.build.server, &home).await?;
        let server = self.start_scratch(&home).await?;
        server.stop_after(self.bring_up_to_date(&home).await.map_err(Into::into)).await?;
        // Nobody is to know the passwords that the service's accounts have until a copy's first start.
        self.sandbox.make_directory(&home.directory.join(CONF))?;
        Ok(fs::remove_file(home.data().join("auto.cnf"))?)
    }
}

async fn initialise(server: &Path, home: &ServerHome) -> anyhow::Result<()> {
    let ((sandbox, work), lower_case_names) = (home.place(), u8::from(home.lower_case_names));
    let statements = format!("DROP USER root@localhost;\n{WRITE_COLLATIONS} '../{COLLATIONS}';\n");
    sandbox.furnish(work, &[("strip.sql", statements)])?;
    sandbox.make_directory(&work.join(DATA))?;
    let options = format!(
        "--no-defaults --initialize-insecure --datadir=./ --tmpdir=../tmp --init-file=../{CONF}/strip.sql \
        --secure-file-priv= --character-set-server=utf8mb4 --innodb-use-native-aio=0 --innodb-flush-log-at-trx-commit=0 \
        --auto-generate-certs=OFF --lower-case-table-names={lower_case_names} {NO_KEYS}"
    );
    let cell = Cell { port: None, ..Cell::of_server(work.to_owned(), 0) };
    Running::to_end("MySQL", sandbox.tool(cell, (server.to_owned(), words(&options)))?, Stdio::null()).await
}
