use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, Uri};

use crate::support::*;

/// It stands before the stack, and loses the first reply to each change.
#[derive(Clone)]
struct Relay {
    stack: Api,
    own_url: String,
    seen: Arc<Mutex<HashSet<(Method, Uri, Bytes)>>>,
}

async fn relay(
    State(relay): State<Relay>,
    method: Method,
    uri: Uri,
    mut headers: HeaderMap,
    body: Bytes,
) -> (StatusCode, HeaderMap, String) {
    headers.remove("host");
    let mut reply = relay
        .stack
        .request(method.clone(), &uri.to_string())
        .headers(headers)
        .body(body.clone())
        .reply()
        .await;
    if method != Method::GET && relay.seen.lock().unwrap().insert((method, uri, body)) {
        return (StatusCode::GATEWAY_TIMEOUT, HeaderMap::new(), String::new());
    }
    reply.headers.remove("content-length");
    (reply.status.try_into().unwrap(), reply.headers, reply.text.replace(&relay.stack.url, &relay.own_url))
}

#[tokio::test]
async fn a_request_whose_reply_is_lost_takes_effect_once() {
    let stack = Stack::start().await;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let own_url = format!("http://{}", listener.local_addr().unwrap());
    let state = Relay { stack: Api::anonymous(&stack.url), own_url: own_url.clone(), seen: Arc::default() };
    tokio::spawn(
        axum::serve(listener, axum::Router::new().fallback(relay).with_state(state.clone())).into_future(),
    );
    let terminal = Terminal::on(&stack)
        .with("OS_AUTH_URL", &format!("{own_url}/identity/v3"))
        .with("OS_USERNAME", "demo");
    let terminal = terminal.with("OS_PASSWORD", &text(&stack.credentials["demo"]["password"]));

    let url = terminal.run("wellhouse db create shop --engine mariadb --backup-days 0").await;
    terminal.sql(&url, "SELECT 1").await;
    terminal.sql(&terminal.run("wellhouse db user create shop ann").await, "CREATE TABLE t (n int)").await;
    terminal.run("wellhouse db backup create shop; wellhouse volume create data --size 1").await;
    for list in ["db list", "db backup list", "volume list"] {
        assert_eq!(terminal.json(list).await.as_array().unwrap().len(), 1, "{list}");
    }
    // A second restart would be one too many.
    terminal.fails("wellhouse db restart shop", &["504"]).await;
    assert_eq!(terminal.run("wellhouse db delete shop --yes; wellhouse db list --json").await, "[]");
    assert!(state.seen.lock().unwrap().len() >= 7);
}

#[tokio::test]
async fn a_create_that_fails_leaves_its_name_free() {
    let stack = Stack::with(&["--host-timeout=4"]).await;
    let terminal = Terminal::on(&stack);
    stack.kill_agent("az1").await;
    terminal.fails("wellhouse db create shop --engine mariadb", &["host"]).await;
    assert_eq!(terminal.run("wellhouse db list --json").await, "[]");
}
