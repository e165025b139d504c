//! How long writes stop in an upgrade, and in a move to another host.

use std::time::Instant;

use serde_json::{Value, json};

use crate::backups::timed;
use crate::branches::filled;
use crate::support::*;
use crate::{Figure, Target, by_hand, measured_engines, median};

const ROUNDS: usize = 3;

pub async fn measure() -> Vec<Figure> {
    let mut figures = Vec::new();
    for engines in [[POSTGRESQL, NEWEST_POSTGRESQL], [OLD_MYSQL, MYSQL]] {
        if measured_engines().iter().any(|engine| engines.contains(engine)) {
            figures.extend(fully_isolated(async || of(engines).await).into_iter().flatten());
        }
    }
    figures
}

async fn of([from, to]: [Engine; 2]) -> Vec<Figure> {
    let stack = Stack::on_reflinks(&[from, to], &["--throttle=all:off"]).await;
    let api = Rds(stack.demo().await);
    let (small, large) = (filled(&api, from, 0).await, filled(&api, from, 5000).await);
    Ledger::open(&small).await.add_bulk("bulk", 50).await;
    let (mut of_small, mut of_large, mut theirs) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        for (source, pauses) in [(&small, &mut of_small), (&large, &mut of_large)] {
            let trial = api.branch(source, json!({})).await.into_usual().await;
            let url = api.at(&format!("instances/{}", text(&trial["id"])));
            let upgrade = async {
                let request = json!({"target_version": to.series});
                api.finish(&api.post(&format!("{url}/major-version/upgrade"), request).await).await;
            };
            pauses.push(pause_in(&trial, upgrade).await);
            api.finish(&api.delete(&url).await).await;
        }
        if !from.speaks_mysql() {
            theirs.push(pg_upgrade(&stack, &small).await);
        }
    }
    let (of_small, of_large) = (median(of_small), median(of_large));
    let figure =
        |name, measured, most| Figure { name, measured, target: Target::AtMost(most), unit: "times" };
    let name =
        format!("{to}: writes stop in an upgrade of 5 GB ({of_large:.1} s), beside 50 MB ({of_small:.1} s)");
    let mut figures = vec![figure(name, of_large / of_small, 1.5)];
    if !theirs.is_empty() {
        let theirs = median(theirs);
        let name = format!("{to}: the same for 50 MB, beside pg_upgrade --link by hand ({theirs:.1} s)");
        figures.push(figure(name, of_small / theirs, 1.3));
    }
    figures
}

/// From the old server's stop to the new one's first login. The new cluster is made beforehand.
async fn pg_upgrade(stack: &Stack, instance: &Value) -> f64 {
    let directory = tempfile::tempdir_in(stack.directory()).unwrap();
    let directory = directory.path();
    by_hand::copy(stack, instance, directory).await;
    let old = run(command("pg_config").arg("--bindir")).await.success();
    let new = NEWEST_POSTGRESQL.prefix().unwrap().join("bin");
    // The stack's own path has a quote in it, which `pg_ctl` hands to a shell.
    let sockets = tempfile::tempdir().unwrap();
    drop(unprivileged("true", sockets.path()));
    let shell = async |script: &str| {
        let start = r#"cd "$0"; export PGUSER=wellhouse.agent
            serve() { "$1/pg_ctl" -D $2 -l $2.log -w -o "-k $SOCKETS -h ''" start; }"#;
        let mut shell = unprivileged("sh", directory);
        shell
            .args(["-ec", &format!("{start}\n{script}")])
            .arg(directory)
            .env("OLD", old.trim())
            .env("NEW", &new);
        run(shell.env("SOCKETS", sockets.path())).await.success()
    };
    shell(r#"echo 'local all all trust' > data/pg_hba.conf; : > data/postgresql.conf; serve "$OLD" data
        checksums=$(psql -h "$SOCKETS" -Atc 'SHOW data_checksums' postgres | sed 's/on//; s/off/--no-data-checksums/')
        "$NEW/initdb" -D new -U $PGUSER -E UTF8 --locale=C.UTF-8 $checksums; sync"#).await;
    let upgrade = r#""$OLD/pg_ctl" -D data stop; "$NEW/pg_upgrade" --link -b "$OLD" -B "$NEW" -d data -D new -s "$SOCKETS"; serve "$NEW" new"#;
    let (_, time) = timed(shell(upgrade)).await;
    shell(r#""$NEW/pg_ctl" -D new stop"#).await;
    time
}

pub async fn moves() -> Vec<Figure> {
    let mut figures = Vec::new();
    for engine in measured_engines() {
        let pair = Pair::on(Stack::having(&[engine], &["--hosts=2"]).await, engine, json!({})).await;
        let (stack, api, mut switchovers, mut moves) = (&pair.stack, &pair.api, Vec::new(), Vec::new());
        for _ in 0..2 * ROUNDS {
            switchovers
                .push(pause_in(&pair.instance, async { api.finish(&pair.switch_over().await).await }).await);
            pair.await_whole().await;
        }
        api.act(&pair.instance, "drop_standby").await.expect(202);
        for zone in ["az1", "az2"].repeat(ROUNDS) {
            let host = stack.host_id(zone).await;
            stack.check().await;
            moves.push(pause_in(&pair.instance, stack.admin(&["host", "evacuate", &host])).await);
            stack.admin(&["host", "undrain", &host]).await;
        }
        let (moves, switchovers) = (median(moves), median(switchovers));
        let name = format!(
            "{engine}: writes stop in a move ({moves:.2} s), beside a switchover ({switchovers:.2} s)"
        );
        figures.push(Figure {
            name,
            measured: moves / switchovers,
            target: Target::AtMost(1.0),
            unit: "times",
        });
    }
    figures
}

/// The longest time between two acknowledged writes.
async fn pause_in<T>(instance: &Value, work: impl Future<Output = T>) -> f64 {
    run(&mut command("sync")).await.success();
    let (began, writer) = (Instant::now(), Writer::start(instance).await);
    work.await;
    writer.await_write().await;
    writer.longest_gap_since(began).as_secs_f64()
}
