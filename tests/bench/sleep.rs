//! How long a server takes to wake, and what servers cost while they sleep.

use std::time::Duration;

use futures::{StreamExt, stream};
use rustix::process::Pid;
use serde_json::json;

use crate::backups::timed;
use crate::support::*;
use crate::{Figure, Target, by_hand, cpu_ms, idle_cost, measured_engines, median, resident_mib};

const ROUNDS: usize = 11;
const SLEEPERS: u32 = 500;

pub async fn waking() -> Vec<Figure> {
    let mut figures = beside_a_bare_start("process").await;
    figures.extend(fully_isolated(async || beside_a_bare_start("full").await).into_iter().flatten());
    figures
}

async fn beside_a_bare_start(isolation: &str) -> Vec<Figure> {
    let mut figures = Vec::new();
    for engine in measured_engines() {
        let stack = Stack::having(&[engine], &[]).await;
        let api = Rds(stack.demo().await);
        let (instance, _) = api.launch(engine, Rds::without_policy()).await;
        Ledger::create(&instance).await;
        api.let_sleep(&instance, 1).await;
        api.await_asleep(&instance).await;
        let (directory, mut ours, mut theirs) =
            (tempfile::tempdir_in(stack.scratch()).unwrap(), Vec::new(), Vec::new());
        by_hand::copy(&stack, &instance, directory.path()).await;
        for _ in 0..ROUNDS {
            let (server, time) = timed(async {
                let (server, Address { host, port }) = by_hand::spawn(engine, directory.path());
                let peer = json!({"hostname": host, "port": port, "datastore": instance["datastore"]});
                by_hand::soon(async || Ledger::try_connect(&peer, "shop").await.ok()).await.rows().await;
                server
            })
            .await;
            theirs.push(time * 1000.0);
            by_hand::stop(server).await;
            ours.push(timed(async { Ledger::open(&instance).await.rows().await }).await.1 * 1000.0);
            until("it has stopped", async || stack.server_pid(&instance).is_none()).await;
        }
        let (ours, theirs) = (median(ours), median(theirs));
        let name =
            format!("{engine}, {isolation}: waking ({ours:.0} ms), beside a bare start ({theirs:.0} ms)");
        figures.push(Figure { name, measured: ours / theirs, target: Target::AtMost(1.3), unit: "times" });
    }
    figures
}

pub async fn sleepers() -> Vec<Figure> {
    let mut plane = ControlPlane::start(&["--quota-instances=1000", "--changes-per-minute=100000"]).await;
    plane.start_scheduler();
    plane.replace_workers();
    let (api, agent) =
        (plane.stack.demo().await, pid_in(&plane.stack.host("az1").join("agent.pid")).unwrap());
    let add = async |count| {
        let create = async |_| {
            let fields = MARIADB.fields(json!({"sleep_after_seconds": 1}));
            api.create(fields).await
        };
        stream::iter(0..count).map(create).buffer_unordered(2).count().await;
        until("all are asleep", async || plane.stack.pids("server.pid").is_empty()).await;
        tokio::time::sleep(Duration::from_secs(10)).await;
    };
    let idle_minute = async || {
        let before = cpu_ms(agent);
        let writes = idle_cost::writes_in_a_minute(&plane).await;
        (writes as f64, cpu_ms(agent) - before, resident_mib(agent))
    };
    // So that what the agent needs to make any server is not put down to the sleepers.
    add(10).await;
    for instance in api.all("instances").await {
        api.delete(&format!("/v1/instances/{}", text(&instance["id"]))).await.expect(204);
    }
    let none = idle_minute().await;
    add(SLEEPERS).await;
    let many = idle_minute().await;

    let figure = |what: String, measured, most, unit| Figure {
        name: format!("{SLEEPERS} sleepers: {what}"),
        measured,
        target: Target::AtMost(most),
        unit,
    };
    vec![
        figure("the agent's processes".into(), children_of_each_thread(agent) as f64, 0.0, ""),
        figure(
            "the agent's memory for each".into(),
            (many.2 - none.2) * 1024.0 / f64::from(SLEEPERS),
            100.0,
            "KiB",
        ),
        figure(
            format!("the agent's CPU in a minute ({} ms), beside none ({} ms)", many.1, none.1),
            many.1 / none.1,
            1.2,
            "times",
        ),
        figure(
            format!("writes in a minute ({}), beside none ({})", many.0, none.0),
            many.0 / none.0,
            1.2,
            "times",
        ),
    ]
}

fn children_of_each_thread(pid: Pid) -> usize {
    let threads = std::fs::read_dir(proc_path(pid, "task")).unwrap().flatten();
    let lists = threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("children")).ok());
    lists.map(|list| list.split_whitespace().count()).sum()
}
