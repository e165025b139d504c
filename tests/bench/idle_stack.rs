//! `wellhouse up` with three hosts and no instance.

use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::support::*;
use crate::{Figure, Target, median, resident_mib};

pub async fn measure() -> Vec<Figure> {
    let mut stack = Stack::with(&["--hosts=3"]).await;
    stack.demo().await.get("instances").await.expect(200);
    tokio::time::sleep(Duration::from_secs(10)).await;
    let memory = [stack.pids("up.pid"), stack.pids("agent.pid")].concat().into_iter().map(resident_mib).sum();

    let mut starts = Vec::new();
    for _ in 0..5 {
        stack.stop(Signal::TERM).await;
        let started = Instant::now();
        stack.up().await;
        Api::anonymous(&stack.url).get("/healthz").await.expect(200);
        starts.push(started.elapsed().as_secs_f64());
    }
    vec![
        Figure {
            name: "Idle stack, resident".into(),
            measured: memory,
            target: Target::AtMost(200.0),
            unit: "MiB",
        },
        Figure {
            name: "Later start, until /healthz".into(),
            measured: median(starts),
            target: Target::AtMost(3.0),
            unit: "s",
        },
    ]
}

/// Over a minute, which holds one sample of each server's metrics.
pub async fn agent() -> Vec<Figure> {
    let stack = Stack::start().await;
    let (api, agent) = (stack.demo().await, pid_in(&stack.host("az1").join("agent.pid")).unwrap());
    for _ in 0..5 {
        crate::creation::many_at_once(&api, 10).await;
    }
    // PostgreSQL writes once more within 15 s of its last commit.
    tokio::time::sleep(std::time::Duration::from_secs(20)).await;
    let before = crate::cpu_ms(agent);
    tokio::time::sleep(std::time::Duration::from_secs(60)).await;
    let (name, measured) = (
        "The agent's share of a core, with 50 idle instances".into(),
        (crate::cpu_ms(agent) - before) / 600.0,
    );
    vec![Figure { name, measured, target: Target::AtMost(2.0), unit: "%" }]
}
