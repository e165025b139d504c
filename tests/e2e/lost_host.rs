//! The instances of a host that is gone are rebuilt on others, and the host's own copies never serve again.

use std::time::Instant;

use serde_json::{Value, json};

use crate::support::*;

const FLAGS: [&str; 3] = ["--hosts=2", "--log-lag=2", "--host-timeout=4"];

async fn rebuild(stack: &Stack, host: &str, flags: &[&str]) -> Vec<Value> {
    eventually("the host counts as lost", async || {
        serde_json::from_str(&stack.try_admin(&[&["host", "rebuild", host], flags].concat()).await.stdout)
            .ok()
    })
    .await
}

fn row_of<'a>(rows: &'a [Value], instance: &Value) -> &'a Value {
    rows.iter().find(|row| row["id"] == instance["id"]).unwrap()
}

async fn is_rebuilt(engine: Engine) {
    let stack = Stack::having(&[engine], &FLAGS).await;
    let (api, host) = (Rds(stack.demo().await), stack.host_id("az1").await);
    let (instance, _) = api.launch(engine, json!({})).await;
    let (unsafe_one, url) = api.launch(engine, Rds::without_policy()).await;
    Ledger::create(&instance).await;
    let writer = Writer::start(&instance).await;
    let (safe, safe_at) = (Instant::now(), chrono::Utc::now());
    api.await_restorable(&instance).await;
    stack.try_admin(&["host", "rebuild", &host]).await.refused("Evacuate it instead");
    let old_log = stack.node(&instance).join("server.log");
    stack.kill_host("az1").await;

    let rows = rebuild(&stack, &host, &[]).await;
    assert_eq!(row_of(&rows, &unsafe_one)["problem"], "It has no backup.");
    let restored_to: chrono::DateTime<chrono::Utc> =
        serde_json::from_value(row_of(&rows, &instance)["restored_to"].clone())
            .unwrap_or_else(|_| panic!("{rows:?}"));
    let rebuilt = api.instance(&text(&instance["id"])).await;
    assert!(
        restored_to >= safe_at && rebuilt["availability_zone"] == "az2" && rebuilt["ip"] == instance["ip"],
        "{rebuilt}"
    );
    let serving = Instant::now();
    writer.await_write().await;
    assert_eq!(writer.missing_before(safe, &instance).await, 0);
    api.await_restorable(&instance).await;

    api.finish(&api.delete(&url).await).await;
    stack.admin(&["host", "remove", &host]).await;
    let (logged, kept) =
        (std::fs::read(&old_log).unwrap(), stack.host("az1").join("bin").join(text(&instance["id"])));
    let missing = writer.missing_before(serving, &instance).await;
    stack.restart_agent("az1");
    until("the old copy has been put aside", async || kept.exists()).await;
    assert_eq!(std::fs::read(kept.join("server.log")).unwrap(), logged);
    writer.await_write().await;
    assert_eq!(writer.missing_from(&instance).await, missing);
    stack.check().await;
}

#[tokio::test]
async fn an_instance_is_rebuilt_under_its_id_and_its_old_server_never_starts() {
    is_rebuilt(POSTGRESQL).await;
}

#[test]
fn so_it_is_on_the_other_engines_and_in_full_isolation() {
    tokio::runtime::Runtime::new().unwrap().block_on(is_rebuilt(MYSQL));
    fully_isolated(async || is_rebuilt(MARIADB).await);
}

#[tokio::test]
async fn a_server_that_still_answers_keeps_its_address_until_its_agent_returns_and_ends_it() {
    let stack = Stack::with(&FLAGS).await;
    let (api, host) = (Rds(stack.demo().await), stack.host_id("az1").await);
    let (instance, _) = api.launch(POSTGRESQL, Rds::without_policy()).await;
    Ledger::create(&instance).await.append().await;
    api.back_up(&instance, "only").await;
    let mut elsewhere = Rds::without_policy();
    elsewhere["availability_zone"] = json!("az2");
    let (source, _) = api.launch(POSTGRESQL, elsewhere).await;
    let mut ledger = Ledger::create(&source).await;
    let replica = api
        .post("instances", json!({"instance": {"replica_of": source["id"], "availability_zone": "az1"}}))
        .await;
    let replica = api.await_status(&text(&replica.expect(200)["instance"]["id"]), "ACTIVE").await;
    stack.kill_agent("az1").await;

    assert!(
        rebuild(&stack, &host, &[])
            .await
            .iter()
            .all(|row| text(&row["problem"]).contains("--change-addresses"))
    );
    let rows = rebuild(&stack, &host, &["--change-addresses"]).await;
    assert!(rows.iter().all(|row| row["problem"].is_null() && row["changes_address"] == true), "{rows:?}");
    ledger.append().await;
    for old in [&instance, &replica] {
        let rebuilt = api.instance(&text(&old["id"])).await;
        assert_ne!(rebuilt["ip"], old["ip"]);
        until("it has the row", async || Ledger::open(&rebuilt).await.rows().await == 1).await;
    }
    stack.restart_agent("az1");
    stack.check().await;
    assert!(Ledger::try_connect(&instance, "shop").await.is_err());
}
