//! What keeps a server's rows.

use serde_json::json;

use crate::replicas::await_rows;
use crate::support::*;

pub async fn it_is_backed_up_verified_and_restored_to_a_time(engine: Engine) {
    let stack = Stack::having(&[engine], &["--log-lag=2"]).await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(engine, json!({})).await;
    let mut ledger = Ledger::create(&instance).await;
    api.await_restorable(&instance).await;
    ledger.append().await;
    let (time, rows) = ledger.moment().await;
    ledger.append().await;
    api.await_restorable(&instance).await;

    let first = text(&api.backups(&instance, "&backup_type=auto").await[0]["id"]);
    let verdict = async || Some(api.backup(&instance, &first).await["verification"].take());
    let verdict = eventually("it is verified", async || {
        verdict().await.filter(|verdict| verdict["status"] != "RUNNING")
    })
    .await;
    assert_eq!(verdict["status"], "PASSED", "{verdict}");
    assert_eq!(api.rows_at(&instance, time).await, rows);

    let tables = json!([{"database": "shop", "tables": [{"oldName": "ledger", "newName": "earlier"}]}]);
    let reply = api
        .post(&format!("{url}/restore/tables"), json!({"restoreTime": time, "restoreTables": tables}))
        .await;
    if engine.product.capabilities().restores_tables {
        api.finish(&reply).await;
        assert_eq!(ledger.column("SELECT n FROM earlier").await, ["1"]);
    } else {
        assert_eq!(reply.status, 400);
    }
}

pub async fn a_lost_primary_loses_no_acknowledged_row_and_its_replica_follows_the_next(engine: Engine) {
    let pair = Pair::on(Stack::having(&[engine], &["--hosts=3"]).await, engine, json!({})).await;
    let (replica, writer) = (pair.replica("az3").await, Writer::start(&pair.instance).await);
    assert!(
        Ledger::open(&replica).await.try_run("DELETE FROM ledger").await.unwrap_err().contains("read-only")
    );
    pair.await_whole().await;
    writer.await_write().await;
    pair.stack.kill_host("az1").await;
    pair.await_primary_in("az2").await;
    writer.await_write().await;
    assert_eq!(writer.missing_from(&pair.instance).await, 0);

    drop(writer);
    let mut ledger = Ledger::open(&pair.instance).await;
    ledger.run("DELETE FROM ledger").await;
    ledger.run("INSERT INTO ledger VALUES (1)").await;
    await_rows(&replica, 1).await;
}

/// More data than its cache holds, thirty sessions that read it, and a backup meanwhile, under the memory limit.
pub async fn it_fits_the_smallest_flavor(engine: Engine) {
    let stack = Stack::having(&[engine], &["--throttle=all:off"]).await;
    let api = Rds(stack.demo().await);
    let (instance, path) = api.create(engine.fields(json!({"volume": {"size": 3}}))).await;
    api.post(&format!("{path}/root"), json!({"password": Rds::ROOT_PASSWORD})).await.expect(200);
    let (server, mut ledger) = (stack.server_pid(&instance), Ledger::create(&instance).await);
    for table in ["first", "second", "third"] {
        ledger.add_bulk(table, 100).await;
    }
    let read = async |table: &str| {
        let query = format!("SELECT seq FROM {table} WHERE seq % 50 = 0 ORDER BY filler");
        assert_eq!(Ledger::open(&instance).await.column(&query).await.len(), 2048);
    };
    let readers = ["first", "second", "third"].into_iter().cycle().take(30).map(read);
    tokio::join!(futures::future::join_all(readers), api.back_up(&instance, "full"));
    assert_eq!(stack.server_pid(&instance), server);
}
