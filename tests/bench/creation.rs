//! From nothing to a first SQL login: through the API, and by hand.

use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use mysql_async::{Conn, OptsBuilder};
use rustix::process::Signal;
use serde_json::{Value, json};
use tokio::process::Command;
use wellhouse_model::engine::Product;

use crate::support::*;
use crate::{Figure, Target, measured_engines, median};

const ROUNDS: usize = 5;
const POLL: Duration = Duration::from_millis(2);

pub async fn measure() -> Vec<Figure> {
    let mut figures = beside_by_hand("process").await;
    figures.extend(fully_isolated(async || beside_by_hand("full").await).into_iter().flatten());
    figures
}

async fn beside_by_hand(isolation: &str) -> Vec<Figure> {
    let stack = Stack::having(&measured_engines(), &["--spare-memory=512"]).await;
    let api = stack.demo().await;
    let mut figures = Vec::new();
    for engine in measured_engines() {
        through_the_api(&api, engine, 1).await;
        // In turns, so that whatever else the machine does affects all alike.
        let (mut claimed, mut started, mut theirs) = (Vec::new(), Vec::new(), Vec::new());
        let await_rest = async || {
            stack.await_spares(1).await;
            if engine == POSTGRESQL && isolation == "process" {
                await_stock(&stack).await;
            }
        };
        for round in 0..ROUNDS {
            await_rest().await;
            // The budget has no room for a spare of this flavor.
            started.push(through_the_api(&api, engine, 2).await);
            let directory = tempfile::tempdir_in(stack.scratch()).unwrap();
            stack.await_spares(1).await;
            claimed.push(through_the_api(&api, engine, 1).await);
            await_rest().await;
            theirs.extend(match engine.product {
                Product::Mariadb => Some(mariadb_by_hand(directory.path()).await),
                Product::Mysql if round == 0 => Some(mysql_by_hand(directory.path()).await),
                Product::Mysql => None,
                Product::Postgresql => Some(postgresql_by_hand(directory.path()).await),
            });
        }
        let [claimed, started, theirs] = [claimed, started, theirs].map(median);
        for (how, ours, at_most) in [("a spare", claimed, 0.1), ("no spare", started, 0.4)] {
            let name = format!(
                "{engine}, {isolation}, {how}: POST to first login ({ours:.0} ms), beside by hand ({theirs:.0} ms)"
            );
            figures.push(Figure::ratio(name, ours / theirs, at_most));
        }
        if engine == MYSQL {
            let name = format!("{engine}, {isolation}, a spare: POST to first login");
            figures.push(Figure { name, measured: claimed, target: Target::AtMost(500.0), unit: "ms" });
        }
    }
    figures
}

/// Twenty at once, on a host with no spares and then on the same with twenty.
pub async fn burst() -> Vec<Figure> {
    let stack = Stack::with(&["--spare-memory=10240"]).await;
    let (api, mut times) = (stack.demo().await, Vec::new());
    for _ in 0..2 {
        let (built, seconds) = crate::backups::timed(many_at_once(&api, 20)).await;
        times.push(seconds);
        for instance in built {
            api.delete(&format!("/v1/instances/{}", text(&instance["id"]))).await.expect(204);
        }
        stack.await_spares(20).await;
    }
    let name =
        format!("20 creates at once with spares ({:.2} s), beside with none ({:.2} s)", times[1], times[0]);
    vec![Figure::ratio(name, times[1] / times[0], 0.5)]
}

/// Half are MariaDB, and half PostgreSQL. Returns once all are active.
pub async fn many_at_once(api: &Api, count: usize) -> Vec<Value> {
    let build = async |engine: Engine| {
        let id = api.start_creating(engine.fields(json!({}))).await;
        tokio::time::sleep(Duration::from_millis(200)).await;
        api.await_status(&id, "ACTIVE").await
    };
    futures::future::join_all([MARIADB, POSTGRESQL].into_iter().cycle().take(count).map(build)).await
}

/// Otherwise the host would make its next copy while the peer is being timed.
pub async fn await_stock(stack: &Stack) {
    until("the host has a copy ready", async || stack.postgresql_stock("az1").is_some()).await;
}

async fn through_the_api(api: &Api, engine: Engine, flavor: u32) -> f64 {
    let started = Instant::now();
    let request = instance_request(engine.fields(json!({"flavorRef": flavor})));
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
