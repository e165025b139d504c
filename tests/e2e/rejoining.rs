//! What a switch of a pair's roles leaves as it is: the new primary's process, and the old one's files.

use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use crate::support::*;

/// Tells one copy of the data from another.
fn identity_of_data(pair: &Pair, zone: &str) -> (u64, std::time::SystemTime) {
    let data = pair.stack.node(&pair.server_in(zone)).join("server/data").metadata().unwrap();
    (data.ino(), data.created().unwrap())
}

#[tokio::test]
pub async fn an_old_primary_follows_with_the_data_that_it_has() {
    on_pairs(&[], json!({}), async |pair| {
        Ledger::open(&pair.instance).await.add_bulk("bulk", 5).await;
        pair.await_whole().await;
        let (data, standby) = (identity_of_data(&pair, "az1"), pair.stack.server_pid(&pair.server_in("az2")));
        pair.stack.kill_host("az1").await;
        pair.await_primary_in("az2").await;
        // Only a network of its own can be given another address.
        assert_eq!(pair.stack.server_pid(&pair.server_in("az2")) == standby, is_on_own_machine());

        let writer = Writer::start(&pair.instance).await;
        pair.stack.restart_agent("az1");
        assert_eq!(pair.await_whole().await, ["az2", "az1"]);
        assert_eq!(identity_of_data(&pair, "az1"), data);
        let standby = pair.stack.server_pid(&pair.server_in("az1"));
        pair.api.finish(&pair.switch_over().await).await;
        writer.await_write().await;
        assert_eq!(pair.stack.server_pid(&pair.server_in("az1")) == standby, is_on_own_machine());
        assert_eq!(writer.missing_from(&pair.instance).await, 0);
        assert_eq!(
            pair.api.names(&format!("instances/{}/databases", text(&pair.instance["id"]))).await,
            ["shop"]
        );
    })
    .await;
}

#[tokio::test]
async fn a_write_that_never_reached_the_standby_does_not_come_back_with_the_old_primary() {
    on_pairs(&["--host-timeout=600"], json!({}), async |pair| {
        pair.api
            .put(&pair.url("/failover/strategy"), json!({"repairStrategy": "availability"}))
            .await
            .expect(200);
        pair.await_whole().await;
        let (data, mut ledger) = (identity_of_data(&pair, "az1"), Ledger::open(&pair.instance).await);
        pair.stack.kill_host("az2").await;
        ledger.run("INSERT INTO ledger VALUES (-1)").await;
        pair.stack.kill_host("az1").await;
        pair.stack.restart_agent("az2");
        pair.await_primary_in("az2").await;
        Ledger::open(&pair.instance).await.run("INSERT INTO ledger VALUES (-2)").await;

        pair.stack.restart_agent("az1");
        pair.await_whole().await;
        // PostgreSQL takes it back. The others cannot, and are copied.
        assert_eq!(identity_of_data(&pair, "az1") == data, !pair.engine.speaks_mysql());
        pair.api.finish(&pair.switch_over().await).await;
        assert_eq!(Ledger::open(&pair.instance).await.column("SELECT n FROM ledger").await, ["-2"]);
    })
    .await;
}

#[tokio::test]
async fn a_commit_that_was_waiting_for_the_standby_is_on_both_servers_or_on_neither() {
    on_pairs(&["--host-timeout=600"], json!({}), async |pair| {
        let writer = Writer::start(&pair.instance).await;
        pair.await_whole().await;
        let standby = pair.stack.server_pid(&pair.server_in("az2")).unwrap();
        let frozen = [vec![standby], children(standby)].concat();
        frozen.iter().for_each(|pid| signal(*pid, Signal::STOP));
        tokio::time::sleep(Duration::from_millis(300)).await;
        pair.stack.kill_host("az1").await;
        frozen.iter().for_each(|pid| signal(*pid, Signal::CONT));
        pair.await_primary_in("az2").await;
        writer.await_write().await;
        pair.stack.restart_agent("az1");
        pair.await_whole().await;
        drop(writer);

        let rows = async |zone| {
            Ledger::open(&pair.server_in(zone)).await.column("SELECT n FROM ledger ORDER BY n").await
        };
        until("the two agree", async || rows("az1").await == rows("az2").await).await;
    })
    .await;
}

#[tokio::test]
async fn under_the_shortest_lease_a_primary_outlives_a_restart_of_its_agent() {
    let pair = Pair::on(Stack::with(&["--hosts=2", "--lease=2"]).await, POSTGRESQL, json!({})).await;
    let (zones, server) = (pair.await_whole().await, pair.stack.server_pid(&pair.instance));
    pair.stack.kill_agent("az1").await;
    tokio::time::sleep(Duration::from_millis(2200)).await;
    pair.stack.restart_agent("az1");
    tokio::time::sleep(Duration::from_secs(5)).await;
    assert_eq!((pair.await_whole().await, pair.stack.server_pid(&pair.instance)), (zones, server));

    let writer = Writer::start(&pair.instance).await;
    pair.stack.kill_host("az1").await;
    pair.await_primary_in("az2").await;
    writer.await_write().await;
    assert_eq!(writer.missing_from(&pair.instance).await, 0);
}
