//! Showing and listing twenty instances, beside Trove's own API server.
//!
//! Trove's authentication, Nova, Neutron and guest agents are stand-ins that cost it nothing: see `trove/`.

use std::process::Stdio;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::support::*;
use crate::{Figure, Target, median};

const INSTANCES: usize = 20;
const ROUNDS: usize = 3;
const TROVE: &str = "http://127.0.0.1:44779/v1.0/bench/instances";
const TIME_TO_INSTALL: Duration = Duration::from_secs(15 * 60);

pub async fn measure() -> Vec<Figure> {
    let _trove = Trove::start().await;
    let stack = Stack::start().await;
    let (api, mut figures) = (stack.demo().await, Vec::new());
    let built = crate::creation::many_at_once(&api, INSTANCES).await;

    let list = api.absolute("instances");
    let show = [
        format!("{list}/{}", text(&built[0]["id"])),
        format!("{TROVE}/00000000-0000-4000-8000-000000000001"),
    ];
    for (what, [our_url, their_url], times) in
        [("Show", show, 50.0), ("List of 20", [list, TROVE.into()], 60.0)]
    {
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            ours.push(requests_a_second(&our_url, api.token.as_ref().unwrap()).await);
            theirs.push(requests_a_second(&their_url, "bench").await);
        }
        let (ours, theirs) = (median(ours), median(theirs));
        let name = format!("{what}: requests a second ({ours:.0}), beside Trove ({theirs:.1})");
        figures.push(Figure { name, measured: ours / theirs, target: Target::AtLeast(times), unit: "times" });
    }
    figures
}

async fn requests_a_second(url: &str, token: &str) -> f64 {
    // The other server is still answering what it was last asked.
    tokio::time::sleep(Duration::from_secs(2)).await;
    let mut load = command("wrk");
    load.args(["-t1", "-c8", "-d3s", "--timeout=8s", "-H", &format!("X-Auth-Token: {token}"), url]);
    let report = run(&mut load).await.success();
    assert!(!report.contains("Non-2xx"), "{report}");
    report.lines().find_map(|line| line.strip_prefix("Requests/sec:")).unwrap().trim().parse().unwrap()
}

/// It leads a process group, with its two workers.
struct Trove(tokio::process::Child);

impl Trove {
    async fn start() -> Self {
        let mut start = command("bash");
        start.arg(repository().join("tests/bench/trove/start.sh")).arg(repository().join("target/trove"));
        start.env("WORKERS", "2").stdout(Stdio::null()).process_group(0);
        let (mut trove, started) = (Self(start.spawn().unwrap()), Instant::now());
        let ask = || Api::anonymous("").with_token(Some("bench")).request(reqwest::Method::GET, TROVE).send();
        loop {
            if let Ok(reply) = ask().await {
                let page: serde_json::Value = reply.json().await.unwrap();
                assert_eq!(page["instances"].as_array().map(Vec::len), Some(INSTANCES), "{page}");
                return trove;
            }
            assert!(
                trove.0.try_wait().unwrap().is_none() && started.elapsed() < TIME_TO_INSTALL,
                "Trove did not start"
            );
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
    }
}

impl Drop for Trove {
    fn drop(&mut self) {
        if let Some(group) = self.0.id().and_then(|id| Pid::from_raw(id.cast_signed())) {
            kill_process_group(group, Signal::KILL).unwrap();
        }
    }
}
