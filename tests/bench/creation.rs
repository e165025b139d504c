//! From nothing to a first SQL login: through the API, and by hand.

use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use mysql_async::{Conn, OptsBuilder};
use rustix::process::Signal;
use serde_json::json;
use tokio::process::Command;
use wellhouse_model::engine::Product;

use crate::support::*;
use crate::{Figure, Target, measured_engines, median};

const ROUNDS: usize = 21;
const POLL: Duration = Duration::from_millis(2);

pub async fn measure() -> Vec<Figure> {
    let mut figures = beside_by_hand("process").await;
    figures.extend(fully_isolated(async || beside_by_hand("full").await).into_iter().flatten());
    figures
}

async fn beside_by_hand(isolation: &str) -> Vec<Figure> {
    let stack = Stack::having(&measured_engines(), &[]).await;
    let api = stack.demo().await;
    let mut figures = Vec::new();
    for engine in measured_engines() {
        // In turns, so that whatever else the machine does affects both alike.
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            ours.push(through_the_api(&api, engine).await);
            if engine == POSTGRESQL && isolation == "process" {
                await_stock(&stack).await;
            }
            let directory = tempfile::tempdir_in(stack.scratch()).unwrap();
            theirs.push(match engine.product {
                Product::Mariadb => mariadb_by_hand(directory.path()).await,
                Product::Mysql => mysql_by_hand(directory.path()).await,
                Product::Postgresql => postgresql_by_hand(directory.path()).await,
            });
        }
        let (ours, theirs) = (median(ours), median(theirs));
        let name = format!(
            "{engine}, {isolation}: POST to first login ({ours:.0} ms), beside by hand ({theirs:.0} ms)"
        );
        figures.push(Figure { name, measured: ours / theirs, target: Target::AtMost(0.4), unit: "times" });
    }
    figures
}

/// Otherwise the host would make its next copy while the peer is being timed.
pub async fn await_stock(stack: &Stack) {
    until("the host has a copy ready", async || stack.postgresql_stock("az1").is_some()).await;
}

async fn through_the_api(api: &Api, engine: Engine) -> f64 {
    let started = Instant::now();
    let request = instance_request(engine.fields(json!({})));
    let instance = api.post("instances", request).await.expect(200)["instance"].take();
    let logs_in = async || Ledger::try_log_in(&instance, ("app", "app-password"), "app").await.is_ok();
    let taken = time_until(started, logs_in).await;
    let id = text(&instance["id"]);
    api.await_status(&id, "ACTIVE").await;
    api.delete(&format!("/v1/instances/{id}")).await.expect(204);
    taken
}

/// In milliseconds.
async fn time_until(started: Instant, holds: impl AsyncFn() -> bool) -> f64 {
    while !holds().await {
        assert!(started.elapsed() < PATIENCE);
        tokio::time::sleep(POLL).await;
    }
    started.elapsed().as_secs_f64() * 1000.0
}

async fn postgresql_by_hand(directory: &Path) -> f64 {
    let started = Instant::now();
    run(unprivileged("initdb", directory).args(["--pgdata=data", "--username=peer", "--auth=trust"]))
        .await
        .success();
    let mut server = unprivileged("postgres", directory);
    let mut server = server
        .args(["-D", "data", "--listen-addresses=", "-k"])
        .arg(directory)
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut config = tokio_postgres::Config::new();
    config.host_path(directory).user("peer").dbname("postgres");
    let taken = time_until(started, async || config.connect(tokio_postgres::NoTls).await.is_ok()).await;
    signal(pid_of(&server), Signal::QUIT);
    server.wait().await.unwrap();
    taken
}

async fn mariadb_by_hand(directory: &Path) -> f64 {
    let mut install = command("mariadb-install-db");
    install.args(options_in(directory));
    install.args(["--skip-test-db", "--skip-name-resolve", "--auth-root-authentication-method=normal"]);
    install_and_start(install, command("mariadbd"), directory).await
}

async fn mysql_by_hand(directory: &Path) -> f64 {
    let mut install = MYSQL.program("mysqld");
    install.args(options_in(directory)).arg("--initialize-insecure");
    install_and_start(install, MYSQL.program("mysqld"), directory).await
}

fn options_in(directory: &Path) -> Vec<String> {
    let mut options = vec!["--no-defaults".to_owned(), format!("--datadir={}/data", directory.display())];
    options.extend(rustix::process::geteuid().is_root().then(|| "--user=root".to_owned()));
    options
}

async fn install_and_start(mut install: Command, mut server: Command, directory: &Path) -> f64 {
    let (socket, started) = (directory.join("socket").display().to_string(), Instant::now());
    run(&mut install).await.success();
    server.args(options_in(directory)).args(["--skip-networking", "--loose-mysqlx=OFF", "--socket", &socket]);
    let mut server = server.stderr(Stdio::null()).spawn().unwrap();
    let options = OptsBuilder::default().socket(Some(&socket)).user(Some("root"));
    let taken = time_until(started, async || Conn::new(options.clone()).await.is_ok()).await;
    server.kill().await.unwrap();
    taken
}
