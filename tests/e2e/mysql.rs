//! What is MySQL's own.

use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::replicas::await_rows;
use crate::support::*;

/// One of MySQL's own tools, as root.
fn tool(name: &str, instance: &Value) -> tokio::process::Command {
    let (mut tool, Address { host, port }) = (MYSQL.program(name), instance.into());
    tool.args(["--no-defaults", "--user=root", &format!("--host={host}"), &format!("--port={port}")]);
    tool.env("MYSQL_PWD", Rds::ROOT_PASSWORD);
    tool
}

#[tokio::test]
async fn what_applications_send_works_and_a_dump_loads_and_each_millisecond_restores() {
    let stack = Stack::having(&[MYSQL], &["--log-lag=2"]).await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(MYSQL, json!({})).await;
    let mut ledger = Ledger::create(&instance).await;
    api.await_restorable(&instance).await;
    // As Drizzle writes `serial().primaryKey()`.
    ledger.run("CREATE TABLE items (id serial AUTO_INCREMENT NOT NULL, meta json, name text, CONSTRAINT items_id PRIMARY KEY (id), \
        CONSTRAINT named CHECK (name <> ''), CHECK (name <> '?')) COLLATE utf8mb4_0900_ai_ci").await;
    ledger.run(r#"INSERT INTO items (meta, name) VALUES ('{"k": "v"}', '😀')"#).await;
    assert_eq!(ledger.column("SELECT meta->>'$.k' FROM items").await, ["v"]);

    // No backup would have the rows of another storage engine. A dump's `sql_mode` gets InnoDB instead.
    assert!(
        ledger.try_run("CREATE TABLE old (n INT) ENGINE = MyISAM").await.unwrap_err().contains("disabled")
    );
    ledger
        .run("SET sql_mode = ''; CREATE TABLE old (n INT) ENGINE = MyISAM; INSERT INTO old VALUES (5)")
        .await;

    let dump =
        run(tool("mysqldump", &instance).args(["--single-transaction", "--set-gtid-purged=OFF", "shop"]))
            .await
            .success();
    assert!(dump.contains("utf8mb4_0900_ai_ci"));
    std::fs::write(stack.scratch().join("dump.sql"), format!("CREATE DATABASE copy; USE copy;\n{dump}"))
        .unwrap();
    run(tool("mysql", &instance).stdin(std::fs::File::open(stack.scratch().join("dump.sql")).unwrap()))
        .await
        .success();
    assert_eq!(ledger.column("SELECT name FROM copy.items").await, ["😀"]);

    // Both commits are in one second.
    ledger.moment().await;
    ledger.append().await;
    let between = Ledger::instant().await;
    ledger.append().await;
    api.await_restorable(&instance).await;
    let restored = api.restore(&instance, between, json!({})).await;
    let mut copy = Ledger::open(&restored).await;
    assert_eq!((copy.rows().await, copy.column("SELECT n FROM old").await), (1, vec!["5".into()]));
    let again = api.restore(&restored, api.back_up(&restored, "again").await, json!({})).await;
    assert_eq!(Ledger::open(&again).await.column("SELECT n FROM old").await, ["5"]);

    let tables = json!([{"database": "shop", "tables": [{"oldName": "items", "newName": "earlier"}]}]);
    api.finish(
        &api.post(&format!("{url}/restore/tables"), json!({"restoreTime": between, "restoreTables": tables}))
            .await,
    )
    .await;
    assert_eq!(ledger.column("SELECT name FROM earlier").await, ["😀"]);
    assert!(
        ledger.try_run("INSERT INTO earlier (name) VALUES ('?')").await.unwrap_err().contains("violated")
    );
    let spool = stack.node(&instance).join("spool");
    until("the spool is empty", async || std::fs::read_dir(&spool).unwrap().count() == 0).await;
}

/// While a change to an account waits for the standby, MySQL lets nobody log in.
#[tokio::test]
async fn a_primary_goes_on_alone_though_a_change_of_password_was_waiting_for_its_lost_standby() {
    let pair = Pair::on(Stack::having(&[MYSQL], &["--hosts=2"]).await, MYSQL, json!({})).await;
    pair.await_whole().await;
    let (server, mut ledger) = (pair.stack.server_pid(&pair.instance), Ledger::open(&pair.instance).await);
    pair.stack.kill_host("az2").await;
    ledger.run(&format!("SET PASSWORD = '{}'", Rds::ROOT_PASSWORD)).await;
    Ledger::open(&pair.instance).await.append().await;
    assert_eq!(pair.stack.server_pid(&pair.instance), server);
}

#[tokio::test]
async fn a_replica_that_got_a_row_which_the_failover_lost_is_copied_afresh() {
    let fields = json!({"ha": {"mode": "Ha", "replication_mode": "async"}});
    let pair = Pair::on(Stack::having(&[MYSQL], &["--hosts=3"]).await, MYSQL, fields).await;
    // Otherwise a standby that has been restarted would not be promoted.
    let strategy = json!({"repairStrategy": "availability"});
    pair.api.put(&pair.url("/failover/strategy"), strategy).await.expect(200);
    let replica = pair.replica("az3").await;
    pair.await_whole().await;
    let mut ledger = Ledger::open(&pair.instance).await;
    await_rows(&pair.server_in("az2"), ledger.append().await).await;

    // The standby dies with the row in its socket.
    let standby = pair.stack.server_pid(&pair.server_in("az2")).unwrap();
    signal(standby, Signal::STOP);
    await_rows(&replica, ledger.append().await).await;
    pair.stack.kill_host("az1").await;
    signal(standby, Signal::KILL);
    pair.await_primary_in("az2").await;
    assert_eq!(Ledger::open(&pair.instance).await.rows().await, 1);
    await_rows(&replica, 1).await;
}

#[tokio::test]
async fn a_failover_does_not_wait_for_the_rest_of_a_transaction_that_was_on_its_way() {
    let pair = Pair::on(Stack::having(&[MYSQL], &["--hosts=2"]).await, MYSQL, json!({})).await;
    pair.await_whole().await;
    let (mut ledger, standby) = (Ledger::open(&pair.instance).await, pair.server_in("az2"));
    let relayed = || wellhouse_sys::files::used_bytes(&pair.stack.node(&standby).join("server/data"));
    let before = relayed();
    let cut_short = async {
        while relayed() < before + (8 << 20) {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        pair.stack.kill_host("az1").await;
    };
    // The statement fails when its server dies, and otherwise has not been cut short.
    let bulk = ledger.bulk_statement("bulk", 100).await;
    assert!(tokio::join!(cut_short, ledger.try_run(&bulk)).1.is_err());
    pair.await_primary_in("az2").await;
    assert_eq!(Ledger::open(&pair.instance).await.append().await, 1);
    let log = std::fs::read_to_string(pair.stack.node(&standby).join("server.log")).unwrap();
    assert!(!log.contains("waiting for completion of the group"), "{log}");
}
