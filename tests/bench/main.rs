//! Measures each figure that Wellhouse promises, beside its peer or its budget, and fails if one misses.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, unreachable_pub)]

#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../e2e/support/mod.rs"]
mod support;

mod backups;
mod branches;
mod by_hand;
mod command;
mod creation;
mod events;
mod failover;
mod functions;
mod idle_cost;
mod idle_stack;
mod reads;
mod scale;
mod serve;
mod sleep;
mod sql;
mod upgrades;
mod volumes;

use std::process::ExitCode;

use futures::FutureExt;
use futures::future::LocalBoxFuture;
use rustix::process::Pid;

struct Figure {
    name: String,
    measured: f64,
    target: Target,
    unit: &'static str,
}

enum Target {
    AtMost(f64),
    AtLeast(f64),
}

#[tokio::main]
async fn main() -> ExitCode {
    let only = std::env::var("ONLY").unwrap_or_default();
    let benchmarks: Vec<(&str, LocalBoxFuture<Vec<Figure>>)> = vec![
        ("creation", creation::measure().boxed_local()),
        ("command", command::measure().boxed_local()),
        ("reads", reads::measure().boxed_local()),
        ("scale", scale::measure().boxed_local()),
        ("events", events::measure().boxed_local()),
        ("serve", serve::measure().boxed_local()),
        ("idle_cost", idle_cost::measure().boxed_local()),
        ("idle_stack", idle_stack::measure().boxed_local()),
        ("sql", sql::measure().boxed_local()),
        ("failover", failover::measure().boxed_local()),
        ("branches", branches::measure().boxed_local()),
        ("upgrades", upgrades::measure().boxed_local()),
        ("moves", upgrades::moves().boxed_local()),
        ("waking", sleep::waking().boxed_local()),
        ("sleepers", sleep::sleepers().boxed_local()),
        ("volumes", volumes::measure().boxed_local()),
        ("backups_small", backups::measure(200).boxed_local()),
        ("backups_large", backups::measure(2000).boxed_local()),
        ("functions", functions::measure().boxed_local()),
    ];
    let mut has_missed = false;
    for (_, benchmark) in
        benchmarks.into_iter().filter(|(name, _)| only.split(',').any(|part| name.contains(part)))
    {
        for Figure { name, measured, target, unit } in benchmark.await {
            let (is_met, target) = match target {
                Target::AtMost(limit) => (measured <= limit, format!("at most {limit}")),
                Target::AtLeast(limit) => (measured >= limit, format!("at least {limit}")),
            };
            has_missed |= !is_met;
            println!("{name:80} {measured:7.2} {unit:5} ({target}) {}", if is_met { "ok" } else { "MISSED" });
        }
    }
    ExitCode::from(u8::from(has_missed))
}

/// Those whose names have the text in `ENGINE`.
fn measured_engines() -> Vec<support::Engine> {
    let only = std::env::var("ENGINE").unwrap_or_default().to_lowercase();
    let all = [support::MARIADB, support::MYSQL, support::POSTGRESQL];
    all.into_iter().filter(|engine| engine.to_string().to_lowercase().contains(&only)).collect()
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// Pages that processes share are counted for each of them.
fn resident_mib(pid: Pid) -> f64 {
    memory_mib(pid, "VmRSS:")
}

fn peak_resident_mib(pid: Pid) -> f64 {
    memory_mib(pid, "VmHWM:")
}

fn memory_mib(pid: Pid, field: &str) -> f64 {
    try_memory_mib(pid, field).unwrap()
}

/// `None` once it has ended.
fn try_memory_mib(pid: Pid, field: &str) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{}/status", pid.as_raw_nonzero())).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(field))?;
    Some(line.trim().trim_end_matches(" kB").parse::<f64>().unwrap() / 1024.0)
}
