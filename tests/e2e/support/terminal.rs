//! A developer's shell, with `wellhouse` on its `PATH` and a stack to talk to.

use std::path::PathBuf;

use serde_json::Value;
use tokio::process::Command;

use super::{Ended, MYSQL, Stack, command, program_path, run, tools_path};

pub struct Terminal {
    pub home: PathBuf,
    variables: Vec<(String, String)>,
}

impl Terminal {
    pub fn on(stack: &Stack) -> Self {
        let home = tempfile::tempdir_in(stack.scratch()).unwrap().keep();
        let mysql = MYSQL.prefix().unwrap().join("bin");
        let path =
            format!("{}:{}:{}", program_path().parent().unwrap().display(), tools_path(), mysql.display());
        let terminal = Self { home, variables: Vec::new() }
            .with("PATH", &path)
            .with("MYSQL_BIN", &mysql.to_string_lossy());
        let terminal = terminal.with("WELLHOUSE_DATA_DIR", &stack.directory().to_string_lossy());
        terminal.with("WELLHOUSE_ENGINE_DIR", &stack.engine_directory().to_string_lossy())
    }

    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.variables.push((name.into(), value.into()));
        self
    }

    pub fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut program = command(program);
        program.current_dir(&self.home).env("HOME", &self.home).envs(self.variables.clone());
        program.env_remove("XDG_CACHE_HOME").env_remove("XDG_CONFIG_HOME");
        program
    }

    pub async fn attempt(&self, script: &str) -> Ended {
        run(self.program("bash").args(["-eo", "pipefail", "-c", script])).await
    }

    /// What it has printed, without the last newline.
    pub async fn run(&self, script: &str) -> String {
        self.attempt(script).await.success().trim_end().to_owned()
    }

    pub async fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("wellhouse {arguments} --json")).await).unwrap()
    }

    /// Checks that it fails, prints no result, and says each of these.
    pub async fn fails(&self, script: &str, causes: &[&str]) {
        let Ended { succeeded, stdout, stderr } = self.attempt(script).await;
        assert!(!succeeded && stdout.is_empty(), "`{script}` printed: {stdout}{stderr}");
        assert!(causes.iter().all(|cause| stderr.contains(cause)), "`{script}` said: {stderr}");
    }

    /// Through the engine's own client, with nothing but the URL. Each row is a line, with `|` between its values.
    pub async fn try_sql(&self, url: &str, statements: &str) -> Ended {
        let parsed = reqwest::Url::parse(url).unwrap();
        if parsed.scheme() == "postgresql" {
            return run(self.program("psql").args(["-XqAt", "-vON_ERROR_STOP=1", url, "-c", statements]))
                .await;
        }
        let mut client = self.program(MYSQL.prefix().unwrap().join("bin/mysql"));
        client.args([
            "--no-defaults",
            "-NBr",
            "--default-character-set=utf8mb4",
            "-h",
            parsed.host_str().unwrap(),
            "-u",
            parsed.username(),
        ]);
        client
            .arg(format!("-P{}", parsed.port().unwrap()))
            .args(parsed.query().map(|options| format!("--{options}")));
        client.env("MYSQL_PWD", parsed.password().unwrap_or_default()).args([
            "-e",
            statements,
            &parsed.path()[1..],
        ]);
        let ended = run(&mut client).await;
        Ended { stdout: ended.stdout.replace('\t', "|"), ..ended }
    }

    pub async fn sql(&self, url: &str, statements: &str) -> String {
        self.try_sql(url, statements).await.success().trim_end().to_owned()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.home.join(name), contents).unwrap();
    }
}
