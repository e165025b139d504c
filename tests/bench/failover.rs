//! A client's longest gap between acknowledged writes, over ten switches of each kind.

use std::time::Instant;

use serde_json::json;

use crate::support::*;
use crate::{Figure, Target, measured_engines, median};

const RUNS: usize = 10;

pub async fn measure() -> Vec<Figure> {
    let mut figures = Vec::new();
    for engine in measured_engines() {
        let pair = Pair::on(Stack::having(&[engine], &["--hosts=2"]).await, engine, json!({})).await;
        let writer = Writer::start(&pair.instance).await;
        for (event, is_planned, at_most) in [("switchover", true, 2.0), ("host loss", false, 10.0)] {
            let mut gaps = Vec::new();
            for _ in 0..RUNS {
                let ([primary, standby], began) = (pair.await_whole().await, Instant::now());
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
                let writes = writer.since(began);
                gaps.push(
                    writes
                        .windows(2)
                        .map(|two| (two[1].answered - two[0].answered).as_secs_f64())
                        .fold(0.0, f64::max),
                );
            }
            assert_eq!(writer.missing_from(&pair.instance).await, 0);
            let measured = gaps.iter().copied().fold(0.0, f64::max);
            let name = format!("{engine}: longest gap in a {event} (median {:.2} s)", median(gaps));
            figures.push(Figure { name, measured, target: Target::AtMost(at_most), unit: "s" });
        }
    }
    figures
}
