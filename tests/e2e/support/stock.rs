//! A server that Wellhouse has had no part in, with a superuser.

use std::process::Stdio;

use rustix::process::Signal;
use tempfile::TempDir;
use tokio::process::Child;

use super::{MYSQL, Terminal, pid_of, run, signal, unprivileged, unshared_loopback_address, until};

pub struct StockServer {
    /// Without a database.
    pub url: String,
    pub host: String,
    pub port: u16,
    server: Child,
    _directory: TempDir,
}

impl StockServer {
    pub const PASSWORD: &str = "old-secret";

    pub async fn postgresql(terminal: &Terminal) -> Self {
        let (directory, host) = (tempfile::tempdir().unwrap(), unshared_loopback_address());
        std::fs::write(directory.path().join("password"), Self::PASSWORD).unwrap();
        let options = [
            "-Ddata",
            "-Upostgres",
            "--no-sync",
            "--auth=scram-sha-256",
            "--pwfile=password",
            "--locale=C.UTF-8",
        ];
        run(unprivileged("initdb", directory.path()).args(options)).await.success();
        let mut server = unprivileged("postgres", directory.path());
        server
            .args(["-Ddata", "-F", "-p15432", "-k", "", "-h", &host])
            .stderr(Stdio::null())
            .kill_on_drop(false);
        let url = format!("postgresql://postgres:{}@{host}:15432", Self::PASSWORD);
        Self { url, host, port: 15432, server: server.spawn().unwrap(), _directory: directory }
            .once_up(terminal, "postgres")
            .await
    }

    /// With GTIDs, as most have.
    pub async fn mysql(terminal: &Terminal) -> Self {
        let (directory, host) = (tempfile::tempdir().unwrap(), unshared_loopback_address());
        let place = directory.path().display();
        let accounts = format!(
            "CREATE USER admin IDENTIFIED BY '{}';\nGRANT ALL ON *.* TO admin WITH GRANT OPTION;\n",
            Self::PASSWORD
        );
        std::fs::write(directory.path().join("init.sql"), accounts).unwrap();
        let server = || {
            let mut server = MYSQL.program("mysqld");
            server.args([
                "--no-defaults",
                &format!("--datadir={place}/data"),
                "--performance-schema=OFF",
                "--innodb-flush-method=nosync",
            ]);
            server.args(rustix::process::geteuid().is_root().then_some("--user=root"));
            server
        };
        run(server().args(["--initialize-insecure", &format!("--init-file={place}/init.sql")]))
            .await
            .success();
        let mut server = server();
        server
            .args([format!("--socket={place}/socket"), format!("--bind-address={host}")])
            .stderr(Stdio::null());
        server.args(["--port=13306", "--mysqlx=OFF", "--gtid-mode=ON", "--enforce-gtid-consistency=ON"]);
        server.args(["--character-set-server=utf8mb4", "--collation-server=utf8mb4_0900_ai_ci"]);
        let url = format!("mysql://admin:{}@{host}:13306", Self::PASSWORD);
        Self { url, host, port: 13306, server: server.spawn().unwrap(), _directory: directory }
            .once_up(terminal, "mysql")
            .await
    }

    async fn once_up(self, terminal: &Terminal, database: &str) -> Self {
        until("the stock server is up", async || {
            terminal.try_sql(&self.at(database), "SELECT 1").await.succeeded
        })
        .await;
        self
    }

    pub fn at(&self, database: &str) -> String {
        format!("{}/{database}", self.url)
    }

    /// Its clients reach this server unless they are told otherwise.
    pub fn for_clients(&self, terminal: Terminal) -> Terminal {
        let port = self.port.to_string();
        let settings = match self.url.starts_with("postgresql") {
            true => vec![
                ("PGHOST", &*self.host),
                ("PGPORT", &port),
                ("PGUSER", "postgres"),
                ("PGPASSWORD", Self::PASSWORD),
            ],
            false => {
                vec![("MYSQL_HOST", &*self.host), ("MYSQL_TCP_PORT", &port), ("MYSQL_PWD", Self::PASSWORD)]
            }
        };
        settings.into_iter().fold(terminal, |terminal, (name, value)| terminal.with(name, value))
    }
}

impl Drop for StockServer {
    /// PostgreSQL then ends its other processes too.
    fn drop(&mut self) {
        signal(pid_of(&self.server), Signal::QUIT);
    }
}
