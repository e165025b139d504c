//! SQL throughput of an instance, and of a server that is started by hand with the same configuration files.

use std::fs;
use std::path::Path;
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::{Value, json};
use tokio::process::{Child, Command};

use crate::support::*;
use crate::{Figure, Target, measured_engines, median};

const ROUNDS: usize = 7;
const SECONDS: &str = "2";
const CLIENTS: &str = "4";

#[derive(Clone, Copy, Debug)]
enum Load {
    Reads,
    Writes,
}

pub async fn measure() -> Vec<Figure> {
    let mut figures = beside_by_hand("process", 0.95).await;
    figures.extend(fully_isolated(async || beside_by_hand("full", 0.9).await).into_iter().flatten());
    figures
}

async fn beside_by_hand(isolation: &str, at_least: f64) -> Vec<Figure> {
    let stack = Stack::having(&measured_engines(), &["--throttle=all:off"]).await;
    let api = stack.demo().await;
    let mut figures = Vec::new();
    for engine in measured_engines() {
        let fields = engine.fields(json!({"flavorRef": 3, "volume": {"size": 5}}));
        let (instance, path) = api.create(fields).await;
        let directory = tempfile::tempdir_in(stack.scratch()).unwrap();
        let (mut peer, peer_address) = start_a_copy(&stack, engine, &instance, directory.path()).await;
        let servers = [Address::from(&instance), peer_address];
        for server in &servers {
            run(&mut client(engine, server, None)).await.success();
        }
        for load in [Load::Reads, Load::Writes] {
            let mut rates = [Vec::new(), Vec::new()];
            // In turns, and each goes first as often as the other.
            for round in 0..ROUNDS {
                for side in [round % 2, 1 - round % 2] {
                    rates[side]
                        .push(rate(&run(&mut client(engine, &servers[side], Some(load))).await.success()));
                }
            }
            let measured =
                median(rates[0].iter().zip(&rates[1]).map(|(ours, theirs)| ours / theirs).collect());
            let [ours, theirs] = rates.map(median);
            let name =
                format!("{engine}, {isolation}: {load:?} ({ours:.0}/s), beside by hand ({theirs:.0}/s)");
            figures.push(Figure { name, measured, target: Target::AtLeast(at_least), unit: "times" });
        }
        let end = if engine.speaks_mysql() { Signal::KILL } else { Signal::QUIT };
        signal(pid_of(&peer), end);
        peer.wait().await.unwrap();
        api.delete(&format!("/v1/{path}")).await.expect(204);
    }
    figures
}

/// The instance is idle, so a copy of its files is as good as what a loss of power leaves.
pub async fn start_a_copy(
    stack: &Stack,
    engine: Engine,
    instance: &Value,
    directory: &Path,
) -> (Child, Address) {
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let (address, from) = (Address { host: "127.0.0.1".into(), port }, stack.node(instance).join("server"));
    let is_mysql = engine.speaks_mysql();
    let mut server = match engine {
        MYSQL => MYSQL.program("mysqld"),
        _ => unprivileged(if is_mysql { "mariadbd" } else { "postgres" }, directory),
    };
    run(command("cp").arg("-a").args(["conf", "data"].map(|name| from.join(name))).arg(directory))
        .await
        .success();
    ["run", "tmp"].iter().for_each(|name| fs::create_dir(directory.join(name)).unwrap());
    run(command("chown").args(["-R", "--reference=.", "."]).current_dir(directory)).await.success();

    let options = if is_mysql {
        "--defaults-file=../conf/my.cnf --bind-address=127.0.0.1"
    } else {
        fs::remove_file(directory.join("data/postmaster.pid")).unwrap();
        "-D . --config-file=../conf/postgresql.conf --hba-file=../conf/pg_hba.conf --listen-addresses=127.0.0.1"
    };
    server.current_dir(directory.join("data")).args(options.split(' ')).arg(format!("--port={port}"));
    let server =
        server.args((engine == MYSQL).then_some("--user=root")).stderr(Stdio::null()).spawn().unwrap();
    until("the peer takes logins", async || match is_mysql {
        // MySQL pretends that an unknown user has a random plug-in, which the client may lack.
        true => Sql::refuses(address.clone(), "wellhouse.probe", "wrong").await,
        false => Postgres::try_connect(address.clone(), "app", "app-password", "app").await.is_ok(),
    })
    .await;
    (server, address)
}

/// With no load, it fills the tables.
fn client(engine: Engine, Address { host, port }: &Address, load: Option<Load>) -> Command {
    let (program, arguments) = if engine.speaks_mysql() {
        let work = match load {
            None => "oltp_read_only prepare",
            Some(Load::Reads) => "oltp_read_only run",
            Some(Load::Writes) => "oltp_write_only run",
        };
        let login = "--mysql-user=app --mysql-password=app-password --mysql-db=app";
        let size = format!("--table-size=200000 --rand-type=uniform --threads={CLIENTS} --time={SECONDS}");
        ("sysbench", format!("--mysql-host={host} --mysql-port={port} {login} {size} {work}"))
    } else {
        let timed = |script| format!("--builtin={script} --no-vacuum --client={CLIENTS} --time={SECONDS}");
        let work = match load {
            None => "--initialize --scale=10".into(),
            Some(Load::Reads) => timed("select-only"),
            Some(Load::Writes) => timed("simple-update"),
        };
        ("pgbench", format!("--host={host} --port={port} --username=app {work} app"))
    };
    let mut client = command(program);
    client.args(arguments.split(' ')).env("PGPASSWORD", "app-password").env("PGSSLMODE", "disable");
    client
}

/// Transactions a second, from either tool's report.
fn rate(report: &str) -> f64 {
    let of_sysbench = || Some(report.split_once("transactions:")?.1.split_once('(')?.1);
    let figure = report.split_once("tps = ").map(|(_, rest)| rest).or_else(of_sysbench).unwrap();
    figure.split(' ').next().unwrap().parse().unwrap()
}
