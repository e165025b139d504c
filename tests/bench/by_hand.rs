//! A copy of an instance's server, run by hand with the same configuration files.

use std::fs;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use serde_json::Value;
use tokio::process::Child;

use crate::support::*;

pub async fn start_a_copy(
    stack: &Stack,
    engine: Engine,
    instance: &Value,
    directory: &Path,
) -> (Child, Address) {
    copy(stack, instance, directory).await;
    start(engine, directory).await
}

/// The instance is idle, so a copy of its files is as good as what a loss of power leaves.
pub async fn copy(stack: &Stack, instance: &Value, directory: &Path) {
    let from = stack.node(instance).join("server");
    run(command("cp").arg("-a").args(["conf", "data"].map(|name| from.join(name))).arg(directory))
        .await
        .success();
    ["run", "tmp"].iter().for_each(|name| fs::create_dir(directory.join(name)).unwrap());
    drop(fs::remove_file(directory.join("data/postmaster.pid")));
    // Making this command gives the directory to the user whom the server will run as.
    drop(unprivileged("true", directory));
    run(command("chown").args(["-R", "--reference=.", "."]).current_dir(directory)).await.success();
}

pub fn spawn(engine: Engine, directory: &Path) -> (Child, Address) {
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let (address, is_mysql) = (Address { host: "127.0.0.1".into(), port }, engine.speaks_mysql());
    let mut server = match engine {
        MYSQL => MYSQL.program("mysqld"),
        _ => unprivileged(if is_mysql { "mariadbd" } else { "postgres" }, directory),
    };
    let options = if is_mysql {
        "--defaults-file=../conf/my.cnf --bind-address=127.0.0.1"
    } else {
        "-D . --config-file=../conf/postgresql.conf --hba-file=../conf/pg_hba.conf --listen-addresses=127.0.0.1"
    };
    server.current_dir(directory.join("data")).args(options.split(' ')).arg(format!("--port={port}"));
    let server =
        server.args((engine == MYSQL).then_some("--user=root")).stderr(Stdio::null()).spawn().unwrap();
    (server, address)
}

/// Returns once it has answered a login.
pub async fn start(engine: Engine, directory: &Path) -> (Child, Address) {
    let (server, address) = spawn(engine, directory);
    let answers = async || match engine.speaks_mysql() {
        // MySQL pretends that an unknown user has a random plug-in, which the client may lack.
        true => Sql::refuses(address.clone(), "wellhouse.probe", "wrong").await,
        false => Postgres::try_connect(address.clone(), "root", "wrong", "postgres")
            .await
            .is_err_and(|error| error.code() == Some(&tokio_postgres::error::SqlState::INVALID_PASSWORD)),
    };
    soon(async || answers().await.then_some(())).await;
    (server, address)
}

/// Polls closely, since the wait is being timed.
pub async fn soon<T>(probe: impl AsyncFn() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe().await {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "the server takes no logins");
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

/// It shuts down cleanly.
pub async fn stop(mut server: Child) {
    signal(pid_of(&server), rustix::process::Signal::TERM);
    server.wait().await.unwrap();
}
