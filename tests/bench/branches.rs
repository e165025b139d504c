//! From the request for a branch to its first query, with reflinks and without.

use std::time::Instant;

use serde_json::{Value, json};

use crate::backups::timed;
use crate::support::*;
use crate::{Figure, Target, by_hand, measured_engines, median};

const ROUNDS: usize = 5;
const TABLE_MB: u32 = 200;

pub async fn measure() -> Vec<Figure> {
    let mut figures = Vec::new();
    for engine in measured_engines() {
        figures.extend(fully_isolated(async || on_reflinks(engine).await).into_iter().flatten());
        figures.push(as_a_copy(engine).await);
    }
    figures
}

async fn on_reflinks(engine: Engine) -> Vec<Figure> {
    let stack = Stack::on_reflinks(&[engine], &["--throttle=all:off"]).await;
    let api = Rds(stack.demo().await);
    let (empty, large) = (filled(&api, engine, 0).await, filled(&api, engine, 5000).await);
    let free_bytes = || {
        rustix::fs::syncfs(std::fs::File::open(stack.directory()).unwrap()).unwrap();
        let space = rustix::fs::statvfs(stack.directory()).unwrap();
        (space.f_bfree * space.f_frsize) as f64
    };
    let before = free_bytes();
    let first = branch(&api, &large).await;
    let growth = (before - free_bytes()) / 5000.0 / f64::from(1 << 20) * 100.0;
    remove(&api, &first).await;

    let (mut of_empty, mut of_large, mut gap) = (Vec::new(), Vec::new(), 0.0);
    for _ in 0..ROUNDS {
        for (source, times) in [(&empty, &mut of_empty), (&large, &mut of_large)] {
            let (made, time) = timed(branch(&api, source)).await;
            times.push(time);
            remove(&api, &made).await;
        }
    }
    let writer = Writer::start(&large).await;
    for _ in 0..ROUNDS {
        run(&mut command("sync")).await.success();
        let began = Instant::now();
        let made = branch(&api, &large).await;
        let writes = writer.since(began);
        gap = writes
            .windows(2)
            .map(|two| (two[1].answered - two[0].answered).as_secs_f64() * 1000.0)
            .fold(gap, f64::max);
        remove(&api, &made).await;
    }
    drop(writer);
    let backup = api.start_backup(&large, "large").await;
    let is_done = async || (api.backup(&large, &backup).await["status"] == "COMPLETED").then_some(());
    eventually_within(10 * PATIENCE, "it is backed up", is_done).await;
    let (_, restore) = timed(api.restore(&large, backup, json!({}))).await;

    let (of_empty, of_large) = (median(of_empty), median(of_large));
    let name = |rest: &str| format!("{engine}, reflinks: a branch of 5 GB{rest}");
    let figure = |rest: &str, measured, most, unit| Figure {
        name: name(rest),
        measured,
        target: Target::AtMost(most),
        unit,
    };
    vec![
        figure(
            &format!(" ({of_large:.2} s), beside an empty one ({of_empty:.2} s)"),
            of_large / of_empty,
            1.5,
            "times",
        ),
        figure(&format!(", beside a restore ({restore:.1} s)"), of_large / restore, 0.1, "times"),
        figure(": more disk", growth, 2.0, "%"),
        figure(": its source's longest gap", gap, 250.0, "ms"),
    ]
}

async fn as_a_copy(engine: Engine) -> Figure {
    let stack = Stack::having(&[engine], &[]).await;
    let api = Rds(stack.demo().await);
    let (source, mut ours, mut theirs) = (filled(&api, engine, 2000).await, Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let (made, time) = timed(branch(&api, &source)).await;
        ours.push(time);
        remove(&api, &made).await;
        let directory = tempfile::tempdir_in(stack.scratch()).unwrap();
        let ((server, _), time) = timed(async {
            by_hand::copy(&stack, &source, directory.path()).await;
            run(&mut command("sync")).await.success();
            by_hand::start(engine, directory.path()).await
        })
        .await;
        theirs.push(time);
        by_hand::stop(server).await;
    }
    let (ours, theirs) = (median(ours), median(theirs));
    let name =
        format!("{engine}, no reflinks: a branch of 2 GB ({ours:.1} s), beside by hand ({theirs:.1} s)");
    Figure { name, measured: ours / theirs, target: Target::AtMost(1.3), unit: "times" }
}

/// It is restarted, so that nothing is left for it to write or to recover.
pub async fn filled(api: &Rds, engine: Engine, megabytes: u32) -> Value {
    let (instance, _) = api.launch(engine, Rds::without_policy()).await;
    let mut ledger = Ledger::create(&instance).await;
    for table in 0..megabytes / TABLE_MB {
        match table {
            0 => ledger.add_bulk("bulk0", TABLE_MB).await,
            _ => ledger.run(&format!("CREATE TABLE bulk{table} AS SELECT * FROM bulk0")).await,
        }
        if !engine.speaks_mysql() {
            ledger.run(&format!("VACUUM (FREEZE, ANALYZE) bulk{table}")).await;
        }
    }
    api.act(&instance, "restart").await.expect(202);
    api.await_status(&text(&instance["id"]), "ACTIVE").await;
    instance
}

async fn branch(api: &Rds, source: &Value) -> Value {
    let mut reply = api.start_branch(source, json!({})).await.expect(200);
    let (instance, password) = (reply["instance"].take(), text(&reply["credentials"]["password"]));
    let log_in = async || Ledger::try_log_in(&instance, ("root", &password), "shop").await.ok();
    by_hand::soon(log_in).await.run("SELECT 1 FROM ledger LIMIT 1").await;
    instance
}

async fn remove(api: &Rds, instance: &Value) {
    let id = text(&instance["id"]);
    api.await_status(&id, "ACTIVE").await;
    api.delete(&format!("instances/{id}?purge=true")).await.expect(202);
    api.await_gone(&format!("instances/{id}")).await;
}
