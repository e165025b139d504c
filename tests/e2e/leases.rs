//! A primary that has lost its standby lives on leases from a function, which can be cold or throttled.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde_json::json;
use wellhouse_host_api::replication::PAIR;
use wellhouse_model::instance::LEASE;

use crate::support::*;

/// How many requests for a lease have come since the trouble began, plus one. Zero before that.
type Count = Arc<AtomicU32>;

/// Of each three requests for a lease, the first outlasts a lease, the second is throttled, and the third is late.
async fn hinder(State((real, count)): State<(Api, Count)>, parts: Parts, body: Bytes) -> (StatusCode, Bytes) {
    if parts.uri.path() == PAIR && count.load(Ordering::SeqCst) > 0 {
        match count.fetch_add(1, Ordering::SeqCst) % 3 {
            1 => tokio::time::sleep(LEASE).await,
            2 => return (StatusCode::TOO_MANY_REQUESTS, r#"{"message": "Too Many Requests"}"#.into()),
            _ => tokio::time::sleep(Duration::from_millis(200)).await,
        }
    }
    match real.request(parts.method, parts.uri.path()).headers(parts.headers).body(body).send().await {
        Ok(reply) => (reply.status(), reply.bytes().await.unwrap_or_default()),
        // The stack is away only while the test is ending.
        Err(_) => (StatusCode::BAD_GATEWAY, Bytes::new()),
    }
}

#[tokio::test]
async fn a_primary_outlives_its_standbys_zone_while_the_control_plane_is_cold_and_throttled() {
    let (stack, count) = (Stack::with(&["--hosts=2"]).await, Count::default());
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let detour = format!("--url=http://{}", listener.local_addr().unwrap());
    let router = axum::Router::new().fallback(hinder).with_state((Api::anonymous(&stack.url), count.clone()));
    tokio::spawn(axum::serve(listener, router).into_future());
    stack.kill_agent("az1").await;
    stack.restart_agent_with("az1", |agent| agent.arg(detour));

    let pair = Pair::on(stack, POSTGRESQL, json!({})).await;
    let writer = Writer::start(&pair.instance).await;
    pair.await_whole().await;
    let server = pair.stack.server_pid(&pair.instance);
    count.store(1, Ordering::SeqCst);
    pair.stack.kill_host("az2").await;

    until("it goes on alone", async || pair.show().await["nodes"][1]["status"] == "FAILED").await;
    writer.await_write().await;
    assert!(count.load(Ordering::SeqCst) > 3);
    assert_eq!(
        (pair.stack.server_pid(&pair.instance), writer.missing_from(&pair.instance).await),
        (server, 0)
    );
}
