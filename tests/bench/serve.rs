//! What one `wellhouse serve` can take: changes, and a table that grows with its instances' metrics.

use std::time::{Duration, Instant};

use chrono::TimeDelta;
use futures::future::join_all;
use rustix::process::Signal;
use serde_json::json;
use wellhouse_model::InstanceId;
use wellhouse_model::metrics::{HostSample, Sample};
use wellhouse_store::keys;

use crate::support::*;
use crate::{Figure, Target, median};

const NO_LIMIT: &str = "--changes-per-minute=1000000";
const WRITERS: usize = 4;
const ROUND: Duration = Duration::from_secs(4);
const INSTANCES: u32 = 30;
const IN_A_TRANSACTION: usize = 100;

pub async fn measure() -> Vec<Figure> {
    let mut site = Site::start().await;
    site.stop(Signal::TERM).await;
    site.serve(&[NO_LIMIT, "--metric-interval=1"]).await;
    site.add_host(1).await;
    vec![changes_beside_up(&site).await, recovery_beside_restart(&mut site).await]
}

async fn changes_beside_up(site: &Site) -> Figure {
    let stack = Stack::with(&[NO_LIMIT, "--metric-interval=1"]).await;
    let (served, local) = (Renamers::on(&site.stack).await, Renamers::on(&stack).await);
    let (mut shipped, mut unshipped) = (Vec::new(), Vec::new());
    for _ in 0..5 {
        shipped.push(served.changes_per_second().await);
        unshipped.push(local.changes_per_second().await);
    }
    let (serve, up) = (median(shipped), median(unshipped));
    let name = format!("Changes a second in `serve` ({serve:.0}), beside `up` ({up:.0})");
    Figure { name, measured: serve / up, target: Target::AtLeast(0.7), unit: "times" }
}

/// Each has a project of its own.
struct Renamers(Vec<(Api, String)>);

impl Renamers {
    async fn on(stack: &Stack) -> Self {
        let mut writers = Vec::new();
        for number in 0..WRITERS {
            let api = stack.tenant(&format!("team{number}")).await;
            let (_, path) = api.create(json!({})).await;
            writers.push((api, path));
        }
        Self(writers)
    }

    async fn changes_per_second(&self) -> f64 {
        let started = Instant::now();
        let rename = async |(api, path): &(Api, String)| {
            let mut count = 0;
            while started.elapsed() < ROUND {
                api.put(path, json!({"instance": {"name": format!("name{count}")}})).await.expect(202);
                count += 1;
            }
            f64::from(count)
        };
        join_all(self.0.iter().map(rename)).await.iter().sum::<f64>() / started.elapsed().as_secs_f64()
    }
}

async fn recovery_beside_restart(site: &mut Site) -> Figure {
    store_samples(site).await;
    site.stop(Signal::TERM).await;
    let table = site.stack.directory().join("table").join(wellhouse_local::TABLE_FILE);
    let megabytes = std::fs::metadata(table).unwrap().len() / 1_000_000;
    let restart = seconds_to_serve(site, &[]).await;
    site.stop(Signal::TERM).await;
    site.lose_machine();
    let recovery = seconds_to_serve(site, &["--recover"]).await;
    site.stop(Signal::TERM).await;
    let name = format!(
        "Recovering {INSTANCES} instances' table of {megabytes} MB ({recovery:.1} s), beside a restart ({restart:.1} s)"
    );
    Figure { name, measured: recovery / restart, target: Target::AtMost(3.0), unit: "times" }
}

async fn seconds_to_serve(site: &mut Site, flags: &[&str]) -> f64 {
    let started = Instant::now();
    site.serve(flags).await;
    started.elapsed().as_secs_f64()
}

/// Copies a real sample, as often as `INSTANCES` keep one.
async fn store_samples(site: &Site) {
    let (api, store) = (site.stack.log_in("admin").await, site.stack.store());
    let id = text(&api.create(json!({})).await.0["id"]).parse().unwrap();
    let host = site.stack.host_id("az1").await.parse().unwrap();
    let samples = async || store.all(keys::samples(id, host)).await.unwrap();
    // The first has no rates.
    until("it has been sampled twice", async || samples().await.len() > 1).await;
    let HostSample(_, real) = samples().await.remove(1).into_inner();
    let minutes = Vec::from_iter(0..Sample::KEPT_FOR.num_minutes());
    for instance in (0..INSTANCES).map(|_| InstanceId::random()) {
        for batch in minutes.chunks(IN_A_TRANSACTION) {
            let mut transaction = store.transaction();
            for minute in batch {
                let time = real.time + TimeDelta::minutes(*minute);
                transaction.insert(HostSample(host, Sample { instance, time, ..real.clone() })).unwrap();
            }
            store.commit(transaction).await.unwrap();
        }
    }
}
