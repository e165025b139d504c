//! What `wellhouse db` adds to the API's own time, and to that of an engine's own client.

use std::process::Stdio;
use std::time::{Duration, Instant};

use serde_json::json;
use tokio::process::Command;

use crate::support::*;
use crate::{Figure, Target, measured_engines, median};

const CREATES: usize = 21;
const IMPORTS: usize = 3;
const ROWS: u32 = 500_000;
const POLL: Duration = Duration::from_millis(2);

pub async fn measure() -> Vec<Figure> {
    let stack = Stack::having(&measured_engines(), &[]).await;
    let terminal = Terminal::on(&stack);
    terminal.run(&format!("ln -s '{}' wellhouse; ./wellhouse db list", program_path().display())).await;
    let mut figures = Vec::new();
    for engine in measured_engines() {
        figures.push(creating(&stack, &terminal, engine).await);
        figures.extend(importing(&terminal, engine).await);
    }
    figures
}

fn db(terminal: &Terminal, arguments: &str) -> Command {
    let mut command = terminal.program(program_path());
    command.arg("db").args(arguments.split(' '));
    command
}

fn name_of(engine: Engine) -> String {
    engine.product.capabilities().title.to_lowercase()
}

/// Both make the same instance, and end with a login.
async fn creating(stack: &Stack, terminal: &Terminal, engine: Engine) -> Figure {
    let (api, mut times) = (stack.demo().await, [(); 2].map(|()| Vec::new()));
    let logs_in = async |server: Address, password: &str| match engine.speaks_mysql() {
        true => Sql::try_connect(server, "root", password).await.is_ok(),
        false => Postgres::try_connect(server, "root", password, "shop").await.is_ok(),
    };
    for round in 0..2 * CREATES {
        let started = Instant::now();
        if round % 2 == 0 {
            let url =
                run(&mut db(terminal, &format!("create shop --engine {}", name_of(engine)))).await.success();
            let url = reqwest::Url::parse(url.trim()).unwrap();
            assert!(
                logs_in(
                    Address { host: url.host_str().unwrap().into(), port: url.port().unwrap() },
                    url.password().unwrap()
                )
                .await
            );
        } else {
            let fields = json!({
                "name": "shop", "flavorRef": 1, "volume": {"size": 10}, "databases": [{"name": "shop"}],
                "managed_root_password": true, "backup_retention_days": 7,
            });
            let made = api.post("instances", json!({"instance": engine.fields(fields)})).await.expect(200);
            while !logs_in((&made["instance"]).into(), &text(&made["credentials"]["password"])).await {
                assert!(started.elapsed() < PATIENCE);
                tokio::time::sleep(POLL).await;
            }
        }
        times[round % 2].push(started.elapsed().as_secs_f64() * 1000.0);
        run(&mut db(terminal, "delete shop --yes")).await.success();
        if engine == POSTGRESQL {
            crate::creation::await_stock(stack).await;
        }
    }
    let [ours, theirs] = times.map(median);
    let name =
        format!("{engine}: `db create` to a login ({ours:.0} ms), beyond the API's own ({theirs:.0} ms)");
    Figure { name, measured: ours - theirs, target: Target::AtMost(30.0), unit: "ms" }
}

async fn importing(terminal: &Terminal, engine: Engine) -> [Figure; 2] {
    let create = format!("create shop --engine {} --flavor 2GB --backup-days 0", name_of(engine));
    let url = run(&mut db(terminal, &create)).await.success();
    let numbers = match engine {
        POSTGRESQL => format!("generate_series(1, {ROWS}) numbers (seq)"),
        MARIADB => format!("seq_1_to_{ROWS}"),
        _ => format!(
            "(WITH RECURSIVE n (seq) AS (SELECT 1 UNION ALL SELECT seq + 1 FROM n WHERE seq < {ROWS}) SELECT seq FROM n) numbers"
        ),
    };
    let (depth, digits) =
        (if engine == MYSQL { "SET cte_max_recursion_depth = 1000000;" } else { "" }, "md5(concat(seq))");
    let table = format!(
        "CREATE TABLE t (id int PRIMARY KEY, label char(32) UNIQUE, note text); INSERT INTO t SELECT seq, {digits}, repeat({digits}, 10) FROM {numbers}"
    );
    terminal
        .sql(
            url.trim(),
            &format!("{depth} {table}; CREATE TABLE small AS SELECT * FROM t LIMIT {}", ROWS / 10),
        )
        .await;
    terminal.run("./wellhouse db export shop large.sql --yes").await;
    terminal.sql(url.trim(), "DROP TABLE t").await;
    terminal.run("./wellhouse db export shop small.sql --yes; ./wellhouse db delete shop --yes").await;

    let (mut times, mut peaks) = ([(); 2].map(|()| Vec::new()), Vec::new());
    for round in 0..=2 * IMPORTS {
        let url = reqwest::Url::parse(run(&mut db(terminal, &create)).await.success().trim()).unwrap();
        let mut load = match (round, engine) {
            _ if round == 2 * IMPORTS => db(terminal, "import shop small.sql"),
            _ if round % 2 == 0 => db(terminal, "import shop large.sql"),
            _ => by_hand(terminal, engine, &url),
        };
        let (started, mut peak) = (Instant::now(), 0.0);
        let mut child = load.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let pid = pid_of(&child);
        let status = loop {
            tokio::select! {
                status = child.wait() => break status.unwrap(),
                () = tokio::time::sleep(Duration::from_millis(50)) => peak = crate::try_memory_mib(pid, "VmHWM:").unwrap_or(peak),
            }
        };
        assert!(status.success());
        times[round % 2].extend((round < 2 * IMPORTS).then(|| started.elapsed().as_secs_f64()));
        peaks.push(peak);
        run(&mut db(terminal, "delete shop --yes")).await.success();
    }
    let ([ours, theirs], large, small) = (times.map(median), peaks[0], peaks[2 * IMPORTS]);
    let megabytes = terminal.home.join("large.sql").metadata().unwrap().len() / 1_000_000;
    [
        (format!("{engine}: import of {megabytes} MB ({ours:.1} s), beside its own client ({theirs:.1} s)"), ours / theirs, 1.15),
        (format!("{engine}: an import's memory ({large:.0} MiB), beside an eleventh of the dump ({small:.0} MiB)"), large / small, 1.25),
    ]
    .map(|(name, measured, limit)| Figure { name, measured, target: Target::AtMost(limit), unit: "times" })
}

fn by_hand(terminal: &Terminal, engine: Engine, url: &reqwest::Url) -> Command {
    if engine == POSTGRESQL {
        let mut psql = terminal.program("psql");
        psql.args(["-Xq1", "-vON_ERROR_STOP=1", "-f", "large.sql", url.as_str()]);
        return psql;
    }
    let (mut client, tls) = if engine == MYSQL {
        (MYSQL.program("mysql"), "--ssl-mode=REQUIRED")
    } else {
        (command("mariadb"), "--ssl")
    };
    client.args([
        "--no-defaults",
        tls,
        "-uroot",
        "-h",
        url.host_str().unwrap(),
        &format!("-P{}", url.port().unwrap()),
        "shop",
    ]);
    client
        .env("MYSQL_PWD", url.password().unwrap())
        .stdin(std::fs::File::open(terminal.home.join("large.sql")).unwrap());
    client
}
