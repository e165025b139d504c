use std::path::{Path, PathBuf};
use std::process::Stdio;

use super::{Postgresql, setup};
use crate::{AGENT, Engine, ServerHome, ServicePasswords, words};
use wellhouse_sys::sandbox::{Cell, Confined, DATA, Sandbox};
use wellhouse_sys::tool::{self, Running};

impl Postgresql {
    pub(super) async fn build_template(&self, work: PathBuf) -> anyhow::Result<()> {
        let home = self.run_initdb(work).await?;
        let server = self.start_scratch(&home, "trust").await?;
        server.stop_after(self.bring_up_to_date(&home).await.map_err(Into::into)).await
    }

    /// It has the service's collations, which no dump holds and a tenant's columns may name.
    pub(super) async fn build_blank_template(&self, work: PathBuf) -> anyhow::Result<()> {
        let (home, locales) = (self.run_initdb(work).await?, self.locales.borrow().clone());
        let server = self.start_scratch(&home, "trust").await?;
        let add_collations = async {
            let (session, allow) = (self.session(&home).await?, "ALTER DATABASE template0 ALLOW_CONNECTIONS");
            session.execute(&format!("{allow} true")).await?;
            let inside = session.enter("template0").await?;
            inside.execute(&setup::collations(&locales)).await?;
            // `pg_upgrade` takes this database for frozen, and gives the cluster another's transaction ids.
            inside.execute("VACUUM FREEZE").await?;
            Ok(session.execute(&format!("{allow} false")).await?)
        };
        server.stop_after(add_collations.await).await
    }

    async fn run_initdb(&self, work: PathBuf) -> anyhow::Result<ServerHome> {
        let home = ServerHome::empty(work.clone(), ServicePasswords::generate()?, self.sandbox.clone())?;
        let options = format!(
            "--pgdata=. --username={AGENT} --auth=reject --encoding=UTF8 --locale=C.UTF-8 --data-checksums --no-sync"
        );
        // It runs a shell, and no tenant has been near it.
        let cell = Cell {
            root: work.clone(),
            writable: vec![DATA.into()],
            readable: vec!["/".into()],
            ..Cell::default()
        };
        let initdb = (self.build.server.with_file_name("initdb"), words(&options));
        Running::to_end("initdb", self.sandbox.tool(cell, initdb)?, Stdio::null()).await?;
        Ok(home)
    }

    /// Runs each line as a statement, in a server that takes no connections.
    pub(super) async fn run_alone(
        &self,
        (sandbox, root): (&Sandbox, &Path),
        data: &str,
        options: &str,
        lines: &str,
    ) -> anyhow::Result<()> {
        let server = self.alone((sandbox, root), &[data], words(options))?;
        Running::to_end("PostgreSQL", server, tool::input(lines)?).await
    }

    /// Such a server, on the first of the directories that it can write.
    pub(super) fn alone(
        &self,
        (sandbox, root): (&Sandbox, &Path),
        writable: &[&str],
        options: Vec<String>,
    ) -> anyhow::Result<Confined> {
        let usual = "--single -D . -B 128 --exit-on-error=on --log-min-error-statement=panic \
            --dynamic-shared-memory-type=mmap --log-checkpoints=off --max-replication-slots=100";
        let arguments = [words(usual), options, words("postgres")].concat();
        // In this mode it looks up its user's name. A recovery asks the shell for each log file.
        let readable = ["/etc/passwd", "/etc/nsswitch.conf", "/bin/sh"].map(Into::into).into();
        let writable = writable.iter().map(Into::into).collect();
        let cell = Cell { root: root.to_owned(), writable, readable, ..Cell::default() };
        sandbox.tool(cell, (self.build.server.clone(), arguments))
    }
}
