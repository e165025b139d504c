//! What a pair's client waits for in a switch, how long an old primary takes to come back, and that a busy machine
//! causes no failover.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::backups::timed;
use crate::support::*;
use crate::{Figure, Target, measured_engines, median};

const SOAK: Duration = Duration::from_secs(10 * 60);

/// With the lease that users have.
async fn pair_of(engine: Engine) -> Pair {
    Pair::on(
        Stack::having(&[engine], &["--hosts=2", "--lease=2", "--host-timeout=600"]).await,
        engine,
        json!({}),
    )
    .await
}

pub async fn measure() -> Vec<Figure> {
    let mut figures = gaps("process").await;
    figures.extend(fully_isolated(async || gaps("full").await).into_iter().flatten());
    figures
}

async fn gaps(isolation: &str) -> Vec<Figure> {
    let mut figures = Vec::new();
    for engine in measured_engines() {
        let pair = pair_of(engine).await;
        let writer = Writer::start(&pair.instance).await;
        for (event, is_planned, at_most) in [("a switchover", true, 0.3), ("the loss of a host", false, 3.0)]
        {
            let mut gaps = Vec::new();
            for _ in 0..3 {
                let [primary, standby] = pair.await_whole().await;
                // A new standby waits out the longest lease, since it cannot know what the primary has.
                tokio::time::sleep(Duration::from_millis(if is_planned { 0 } else { 2200 })).await;
                let began = Instant::now();
                writer.await_write().await;
                if is_planned {
                    pair.api.finish(&pair.switch_over().await).await;
                } else {
                    pair.stack.kill_host(&primary).await;
                    pair.await_primary_in(&standby).await;
                    pair.stack.restart_agent(&primary);
                }
                pair.await_whole().await;
                writer.await_write().await;
                gaps.push(writer.longest_gap_since(began).as_secs_f64());
            }
            assert_eq!(writer.missing_from(&pair.instance).await, 0);
            let measured = gaps.iter().copied().fold(0.0, f64::max);
            let name =
                format!("{engine}, {isolation}: longest gap in {event} (median {:.2} s)", median(gaps));
            figures.push(Figure { name, measured, target: Target::AtMost(at_most), unit: "s" });
        }
    }
    figures
}

pub async fn rejoin() -> Vec<Figure> {
    let mut figures = Vec::new();
    for engine in measured_engines() {
        let (pair, mut times) = (pair_of(engine).await, Vec::new());
        for megabytes in [1, 300] {
            let mut ledger = Ledger::open(&pair.instance).await;
            ledger.add_bulk(&format!("bulk{megabytes}"), megabytes).await;
            // So that the data is old: a clean shutdown leaves nothing to recover.
            pair.api.finish(&pair.switch_over().await).await;
            let [primary, standby] = pair.await_whole().await;
            Ledger::open(&pair.instance)
                .await
                .run(if engine.speaks_mysql() { "DO 0" } else { "CHECKPOINT" })
                .await;
            Ledger::open(&pair.instance).await.append().await;
            pair.stack.kill_host(&primary).await;
            pair.await_primary_in(&standby).await;
            Ledger::open(&pair.instance).await.append().await;
            let come_back = async {
                pair.stack.restart_agent(&primary);
                pair.await_whole().await
            };
            times.push(timed(come_back).await.1);
        }
        let name = format!(
            "{engine}: an old primary rejoins with 300 MB ({:.1} s), beside 1 MB ({:.1} s)",
            times[1], times[0]
        );
        figures.push(Figure::ratio(name, times[1] / times[0], 1.5));
    }
    figures
}

pub async fn steadiness() -> Vec<Figure> {
    let mut pairs = Vec::new();
    for engine in measured_engines() {
        let pair = pair_of(engine).await;
        pair.await_whole().await;
        let (writer, server) = (Writer::start(&pair.instance).await, pair.stack.server_pid(&pair.instance));
        pairs.push((pair, writer, server));
    }
    let spinners = 4 * std::thread::available_parallelism().unwrap().get();
    let _load = Vec::from_iter(
        (0..spinners).map(|_| command("sh").args(["-c", "while :; do :; done"]).spawn().unwrap()),
    );
    tokio::time::sleep(SOAK).await;

    let mut figures = Vec::new();
    for (pair, writer, server) in pairs {
        writer.await_write().await;
        let was_disturbed = pair.show().await.get("last_failover").is_some()
            || pair.stack.server_pid(&pair.instance) != server;
        let name = format!("{}: primaries that were stopped in 10 minutes on saturated cores", pair.engine);
        figures.push(Figure {
            name,
            measured: u8::from(was_disturbed).into(),
            target: Target::AtMost(0.0),
            unit: "",
        });
    }
    figures
}
