//! `lower_case_table_names`, which is part of the data and so must follow it everywhere.

use serde_json::{Value, json};

use crate::support::*;

async fn assert_ignores_case(instance: &Value, rows: u32) {
    let mut root =
        eventually("it has the database", async || Ledger::try_connect(instance, "SHOP").await.ok()).await;
    assert_eq!(root.setting("lower_case_table_names").await, "1");
    let count = "SELECT CONCAT(COUNT(*)) FROM Ledger";
    until("it has the rows", async || root.try_column(count).await == Ok(vec![rows.to_string()])).await;
}

async fn it_holds_in_standbys_replicas_and_restored_copies(engine: Engine) {
    let asking = |value: &str| json!({"unchangeable_param": {"lower_case_table_names": value}});
    let mut fields = asking("1");
    fields["backup_strategy"] = json!({"start_time": "00:00-01:00", "keep_days": 1});
    let pair = Pair::on(Stack::having(&[engine], &["--hosts=2", "--log-lag=2"]).await, engine, fields).await;
    let (api, shop) = (&pair.api, &pair.instance);
    assert_eq!(pair.show().await["lower_case_table_names"], "1");
    let capitals = json!({"name": "Orders", "character_set": "utf8mb4"});
    api.post(&pair.url("/database"), capitals).await.error(400, "DBS.280001", "capitals");
    api.await_restorable(shop).await;
    let mut ledger = Ledger::open(shop).await;
    ledger.run("CREATE TABLE Other (n INT PRIMARY KEY); INSERT INTO OTHER VALUES (1); INSERT INTO LEDGER VALUES (1)").await;
    let (time, rows) = ledger.moment().await;
    api.await_restorable(shop).await;

    pair.await_whole().await;
    api.finish(&pair.switch_over().await).await;
    assert_ignores_case(shop, rows).await;
    assert_ignores_case(&pair.replica("az1").await, rows).await;
    assert_ignores_case(&api.restore(shop, time, json!({})).await, rows).await;
    let backup = api.back_up(shop, "lower").await;
    assert_eq!(api.verify(shop, &backup).await["status"], "PASSED");

    api.start_restore(shop, time, asking("0")).await.error(400, "DBS.280001", "opens with no other");
    let (usual, _) = api.launch(engine, Rds::without_policy()).await;
    assert_eq!(Ledger::create(&usual).await.setting("lower_case_table_names").await, "0");
    let in_place = json!({"source": Rds::point(shop, backup), "target": {"instance_id": usual["id"]}});
    api.post(&api.at("instances/recovery"), in_place).await.error(400, "DBS.280001", "opens with no other");
}

#[tokio::test]
async fn on_mariadb() {
    it_holds_in_standbys_replicas_and_restored_copies(MARIADB).await;
}

#[tokio::test]
async fn on_mysql() {
    it_holds_in_standbys_replicas_and_restored_copies(MYSQL).await;
}

#[test]
fn on_mysql_in_full_isolation() {
    fully_isolated(async || it_holds_in_standbys_replicas_and_restored_copies(MYSQL).await);
}
