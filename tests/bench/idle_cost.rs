//! What DynamoDB is asked to do in a minute in which nobody does anything, with 20 instances and with 2. Each has
//! a volume that grows by itself.

use std::time::Duration;

use serde_json::{Value, json};
use wellhouse_service::Service;

use crate::support::*;
use crate::{Figure, Target};

const MINUTE: Duration = Duration::from_secs(60);
/// A minute holds one heartbeat more or fewer, as it happens to fall.
const NO_GROWTH: f64 = 1.2;

pub async fn measure() -> Vec<Figure> {
    let mut figures = Vec::new();
    for (kind, fields) in [("no automatic backups", Rds::without_policy()), ("automatic backups", json!({}))]
    {
        let (few, many) = tokio::join!(idle_minute(2, &fields), idle_minute(20, &fields));
        for (what, few, many) in [("Writes", few.0, many.0), ("Scheduler's reads", few.1, many.1)] {
            let name = format!("{what} in an idle minute, {kind}: 20 instances ({many}), beside 2 ({few})");
            let measured = many as f64 / few as f64;
            figures.push(Figure { name, measured, target: Target::AtMost(NO_GROWTH), unit: "times" });
        }
    }
    figures
}

/// Returns the writes other than of metrics, and the items that one round of the scheduler reads. A read that
/// finds nothing counts as one.
async fn idle_minute(instances: usize, fields: &Value) -> (usize, usize) {
    let mut plane = ControlPlane::start(&[]).await;
    plane.start_scheduler();
    plane.replace_workers();
    let api = Rds(plane.stack.demo().await);
    for engine in engines().into_iter().cycle().take(instances) {
        let (_, url) = api.launch(engine, fields.clone()).await;
        let growth = json!({"switch_option": true, "limit_size": 100, "trigger_threshold": 10});
        api.put(&format!("{url}/disk-auto-expansion"), growth).await.expect(200);
    }
    // First backups are made, and new servers come to rest.
    tokio::time::sleep(MINUTE).await;
    plane.await_idle().await;

    let writes = writes_in_a_minute(&plane).await;

    let (proxy, deployment) = Proxy::before(&plane.stack.deployment()).await;
    proxy.take_calls();
    wellhouse_scheduler::tick(&Service::new(&deployment)).await.unwrap();
    (writes, proxy.take_calls().iter().map(|call| call.items.max(1)).sum())
}

/// Other than of metrics.
pub async fn writes_in_a_minute(plane: &ControlPlane) -> usize {
    plane.proxy.take_calls();
    tokio::time::sleep(MINUTE).await;
    let mut calls = plane.proxy.take_calls();
    calls
        .retain(|call| ["UpdateItem", "DeleteItem", "TransactWriteItems"].contains(&call.operation.as_str()));
    calls.retain(|call| !call.request["Key"].to_string().contains("METRICS#"));
    calls.len()
}
