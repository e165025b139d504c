//! Backing up and restoring through the API and the local bucket, and with the engines' tools by hand.

use std::fs;
use std::path::Path;
use std::time::Instant;

use serde_json::{Value, json};

use crate::support::*;
use crate::{Figure, Target, measured_engines, median, peak_resident_mib};

const ROUNDS: usize = 3;

pub async fn measure(megabytes: u32) -> Vec<Figure> {
    let mut figures = beside_by_hand(megabytes, "process").await;
    figures.extend(fully_isolated(async || beside_by_hand(megabytes, "full").await).into_iter().flatten());
    figures
}

async fn beside_by_hand(megabytes: u32, isolation: &str) -> Vec<Figure> {
    let mut figures = Vec::new();
    for engine in measured_engines() {
        let stack = Stack::having(&[engine], &[]).await;
        let api = Rds(stack.demo().await);
        let (instance, _) = api.launch(engine, Rds::without_policy()).await;
        let mut ledger = Ledger::create(&instance).await;
        for table in 0..megabytes / 200 {
            ledger.add_bulk(&format!("bulk{table}"), 200).await;
        }
        if !engine.speaks_mysql() {
            // Otherwise autovacuum would rewrite the new tables while one side or the other is being timed.
            ledger.run("VACUUM (FREEZE, ANALYZE)").await;
        }
        // A server in its sandbox can write no clone but the agent's.
        let place = tempfile::tempdir_in(stack.scratch()).unwrap();
        let _peer = match engine {
            MYSQL => Some(crate::by_hand::start_a_copy(&stack, engine, &instance, place.path()).await),
            _ => None,
        };
        let mut times = [(); 4].map(|()| Vec::new());
        for round in 0..ROUNDS {
            let directory = tempfile::tempdir_in(stack.scratch()).unwrap();
            let (backup, ours) = timed(api.back_up(&instance, &format!("at{megabytes}-{round}"))).await;
            let ((), theirs) = match engine {
                MYSQL => timed(clone_by_hand(place.path(), directory.path())).await,
                _ => timed(back_up_by_hand(&stack, &instance, directory.path())).await,
            };
            let (restored, our_restore) = timed(api.restore(&instance, backup.clone(), json!({}))).await;
            api.delete(&format!("/v1/instances/{}", text(&restored["id"]))).await.expect(204);
            let ((), their_restore) = timed(restore_by_hand(engine, directory.path())).await;
            api.delete(&format!("backups/{backup}")).await.expect(202);
            api.await_gone(&format!("backups/{backup}")).await;
            times
                .iter_mut()
                .zip([ours, theirs, our_restore, their_restore])
                .for_each(|(times, time)| times.push(time));
        }
        for (verb, [ours, theirs]) in ["backup", "restore"].into_iter().zip(times.map(median).as_chunks().0) {
            let name = format!(
                "{engine}, {isolation}: {verb} of {megabytes} MB ({ours:.1} s), beside by hand ({theirs:.1} s)"
            );
            figures.push(Figure {
                name,
                measured: ours / theirs,
                target: Target::AtMost(1.25),
                unit: "times",
            });
        }
        let measured = peak_resident_mib(pid_in(&stack.host("az1").join("agent.pid")).unwrap());
        figures.push(Figure {
            name: format!("{engine}, {isolation}: agent's most resident, by {megabytes} MB"),
            measured,
            target: Target::AtMost(100.0),
            unit: "MiB",
        });
    }
    figures
}

pub async fn timed<T>(work: impl Future<Output = T>) -> (T, f64) {
    run(&mut command("sync")).await.success();
    let started = Instant::now();
    (work.await, started.elapsed().as_secs_f64())
}

async fn back_up_by_hand(stack: &Stack, instance: &Value, directory: &Path) {
    let node = stack.node(instance);
    let record: Value = serde_json::from_slice(&fs::read(node.join("node.json")).unwrap()).unwrap();
    let tool = match text(&instance["datastore"]["type"]).as_str() {
        "mysql" => {
            "mariadb-backup --no-defaults --backup --stream=xbstream --log-copy-interval=20 --datadir=$DATA -S /proc/self/fd/9/mysql.sock -u wellhouse.agent"
        }
        _ => {
            "pg_basebackup -D - -Ft -X fetch -c fast --no-manifest -h /proc/self/fd/9 -p $PORT -U wellhouse.agent"
        }
    };
    // A socket's path is limited to 107 bytes.
    let script = format!("{tool} 9<server/run | zstd -q >\"$0/backup.zst\"").replace("$DATA", "\"$DATA\"");
    // mariadb-backup must find the data under the path that the server knows, which for root is a private mount.
    let (mut shell, prelude) = if rustix::process::geteuid().is_root() {
        let mut shell = command("unshare");
        shell.args(["--mount", "bash"]).env("DATA", "/run/wellhouse/data");
        (shell, "mount -t tmpfs tmpfs /run; mount --bind --mkdir server /run/wellhouse;")
    } else {
        (command("bash"), "DATA=$PWD/server/data;")
    };
    shell.args(["-eo", "pipefail", "-c", &format!("{prelude} {script}")]).arg(directory).current_dir(node);
    shell.envs(["MYSQL_PWD", "PGPASSWORD"].map(|name| (name, text(&record["passwords"]["agent"]))));
    run(shell.env("PORT", instance["port"].to_string())).await.success();
}

async fn clone_by_hand(peer: &Path, directory: &Path) {
    let accounts = fs::read_to_string(peer.join("conf/accounts.sql")).unwrap();
    let mut client = MYSQL.program("mysql");
    client.args(["--no-defaults", "--socket=run/mysql.sock", "--user=wellhouse.agent", "-e"]);
    client.arg(format!("CLONE LOCAL DATA DIRECTORY = '{}/clone'", directory.display()));
    run(client.env("MYSQL_PWD", accounts.split('\'').nth(1).unwrap()).current_dir(peer)).await.success();
    let pack = "tar -c -C clone . | zstd -q >backup.zst";
    run(command("bash").args(["-eo", "pipefail", "-c", pack]).current_dir(directory)).await.success();
}

/// To the same end as the service: the data is on the disk, and a server has opened it.
async fn restore_by_hand(engine: Engine, directory: &Path) {
    let steps = match engine {
        MYSQL => {
            "tar -x -C data; sync -f data
            mysqld --no-defaults --user=root --datadir=$PWD/data --skip-networking --mysqlx=OFF --socket=../socket &
            until [ -S socket ]; do sleep 0.01; done; kill -9 $!"
        }
        MARIADB => {
            "mbstream -x -C data; mariadb-backup --no-defaults --prepare --target-dir=data; sync -f data
            mariadbd --no-defaults --datadir=$PWD/data --bootstrap </dev/null"
        }
        _ => "tar -x -C data; postgres --single -D data postgres </dev/null",
    };
    let mut shell = if engine == MYSQL { command("sh") } else { unprivileged("sh", directory) };
    shell.envs(engine.prefix().map(|prefix| ("PATH", format!("{}/bin:/usr/bin:/bin", prefix.display()))));
    run(shell
        .current_dir(directory)
        .args(["-ec", &format!("mkdir -m 700 data; zstd -dc backup.zst | {steps}")]))
    .await
    .success();
}
