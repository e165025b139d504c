//! Read replicas, through the Database API.

use serde_json::{Value, json};

use crate::clients::tempest;
use crate::support::*;

/// The server may be restarting meanwhile.
pub async fn await_rows(server: &Value, rows: u32) {
    let held = async || {
        Ledger::try_connect(server, "shop").await?.try_column("SELECT n FROM ledger ORDER BY n").await
    };
    let wanted = Vec::from_iter((1..=rows).map(|row| row.to_string()));
    until("it has the rows", async || held().await.is_ok_and(|held| held == wanted)).await;
}

#[tokio::test]
async fn tempest_passes_on_replication_in_mysql() {
    tempest(&["test_replication.TestReplicationMySQL.test_replication"]).await;
}

#[tokio::test]
async fn tempest_passes_on_replication_in_postgresql() {
    tempest(&["test_replication.TestReplicationPostgreSQL.test_replication"]).await;
}

#[tokio::test]
async fn a_replica_is_read_only_reports_its_lag_and_never_acknowledges_for_the_standby() {
    on_pairs(&["--metric-interval=1"], json!({}), async |pair| {
        let (api, replica) = (&pair.api, pair.replica("az3").await);
        let path = format!("instances/{}", text(&replica["id"]));
        for statement in ["INSERT INTO ledger VALUES (0)", "CREATE TABLE own (n INT)", "DROP TABLE ledger"] {
            assert!(Ledger::open(&replica).await.try_run(statement).await.unwrap_err().contains("read-only"));
        }
        let unlock = if pair.engine.speaks_mysql() { "SET GLOBAL read_only = 0" } else { "SET transaction_read_only = off" };
        assert!(Ledger::open(&replica).await.try_run(unlock).await.is_err());
        api.post(&format!("{path}/databases"), json!({"databases": [{"name": "own"}]})).await.fault(400, "read replica");

        let mut ledger = Ledger::open(&pair.instance).await;
        await_rows(&replica, ledger.append().await).await;
        let (hold, status) = (pair.hold_back(&replica).await, api.at(&format!("{path}/replication/status")));
        let rows = ledger.append().await;
        let lag = async || api.get(&status).await.expect(200)["lag_seconds"].as_f64();
        until("it lags", async || lag().await >= Some(2.0)).await;
        let (id, now) = (text(&replica["id"]), chrono::Utc::now().timestamp_millis());
        let query = format!("namespace=SYS.RDS&metric_name=rds046_lag&dim.0=rds_instance_id,{id}&period=1&filter=max&from={}&to={}", now - 60_000, now + 200_000);
        until("the metric shows it", async || {
            let points = api.get(&format!("/V1.0/{}/metric-data?{query}", api.project)).await.expect(200)["datapoints"].take();
            points.as_array().unwrap().iter().any(|point| point["max"].as_f64() >= Some(1000.0))
        })
        .await;
        drop(hold);
        await_rows(&replica, rows).await;
        until("it has caught up", async || lag().await == Some(0.0)).await;

        pair.await_whole().await;
        pair.stack.kill_host("az2").await;
        ledger.append().await;
        assert_eq!(pair.show().await["nodes"][1]["status"], "FAILED");
    })
    .await;
}

async fn source_with_replicas(stack: &Stack, engine: Engine) -> [Value; 3] {
    let api = stack.demo().await;
    let (source, path) = api.create(engine.fields(json!({"availability_zone": "az1"}))).await;
    api.post(&format!("{path}/root"), json!({"password": Rds::ROOT_PASSWORD})).await.expect(200);
    Ledger::create(&source).await.append().await;
    let replica = async |zone| {
        let request =
            json!({"instance": {"name": zone, "replica_of": source["id"], "availability_zone": zone}});
        api.await_status(&text(&api.post("instances", request).await.expect(200)["instance"]["id"]), "ACTIVE")
            .await
    };
    [source.clone(), replica("az2").await, replica("az3").await]
}

#[tokio::test]
async fn a_dead_replica_does_not_fill_its_sources_disk_and_is_copied_afresh() {
    let on = async |engine| {
        let stack = Stack::with(&["--hosts=3"]).await;
        let [source, dead, _] = source_with_replicas(&stack, engine).await;
        stack.kill_host("az2").await;
        let mut ledger = Ledger::open(&source).await;
        let data = stack.node(&source).join("server/data");
        let first = data.join(if engine.speaks_mysql() {
            "binlog.000001"
        } else {
            "pg_wal/000000010000000000000003"
        });
        // A tenth of the volume is kept.
        for _ in 0..8 {
            ledger.add_bulk("bulk", 20).await;
            ledger.run("DROP TABLE bulk").await;
        }
        if !engine.speaks_mysql() {
            // Each makes a checkpoint.
            for _ in 0..2 {
                Ledger::try_connect(&source, "").await.unwrap().run("CREATE DATABASE brief").await;
                Ledger::try_connect(&source, "").await.unwrap().run("DROP DATABASE brief").await;
            }
        }
        until("the log that it needs is gone", async || !first.exists()).await;
        stack.restart_agent("az2");
        await_rows(&dead, ledger.append().await).await;
    };
    futures::future::join_all(engines().into_iter().map(on)).await;
}

#[tokio::test]
async fn the_most_advanced_replica_takes_the_place_of_an_ejected_source() {
    let on = async |engine| {
        let stack = Stack::with(&["--hosts=3", "--host-timeout=4"]).await;
        let ([source, behind, ahead], api) = (source_with_replicas(&stack, engine).await, stack.demo().await);
        let path = |instance: &Value| format!("instances/{}", text(&instance["id"]));
        let eject = async || {
            api.post(&format!("{}/action", path(&source)), json!({"eject_replica_source": {}})).await
        };
        eject().await.fault(400, "is serving");
        stack.kill_host("az2").await;
        await_rows(&ahead, Ledger::open(&source).await.append().await).await;
        stack.kill_host("az1").await;
        stack.restart_agent("az2");
        api.await_status(&path(&source), "BLOCKED").await;
        api.await_status(&path(&behind), "ACTIVE").await;
        eject().await.expect(202);
        assert!([400, 422].contains(&eject().await.status));

        assert_eq!(api.await_status(&path(&ahead), "ACTIVE").await["replicas"][0]["id"], behind["id"]);
        await_rows(&behind, Ledger::open(&ahead).await.append().await).await;
        api.delete(&path(&source)).await.expect(202);

        let spoilt = json!({"instance": {"replica_of": null, "configuration": "absent"}});
        assert!([400, 404].contains(&api.put(&path(&behind), spoilt).await.status));
        assert!(api.instance(&path(&behind)).await.get("replica_of").is_some());
        api.put(&path(&behind), json!({"instance": {"replica_of": null}})).await.expect(202);
        assert_eq!(api.await_status(&path(&behind), "ACTIVE").await.get("replica_of"), None);
        assert_eq!(
            [Ledger::open(&behind).await.append().await, Ledger::open(&ahead).await.rows().await],
            [4, 3]
        );
    };
    futures::future::join_all(engines().into_iter().map(on)).await;
}

#[tokio::test]
async fn a_replica_that_has_not_caught_up_with_a_restore_is_not_promoted_over_it() {
    let stack = Stack::with(&["--hosts=3"]).await;
    let ([source, replica, _], api) =
        (source_with_replicas(&stack, any_mysql()).await, Rds(stack.demo().await));
    let backup = api.back_up(&source, "kept").await;
    await_rows(&replica, Ledger::open(&source).await.append().await).await;
    stack.kill_agent("az2").await;
    let in_place = json!({"source": Rds::point(&source, backup), "target": {"instance_id": source["id"]}});
    api.finish(&api.post(&api.at("instances/recovery"), in_place).await).await;

    // One transaction, so that the replica's old position is still the higher.
    Ledger::open(&source).await.run("INSERT INTO ledger VALUES (2), (3)").await;
    let path = format!("instances/{}", text(&replica["id"]));
    stack.restart_agent("az2");
    until("its agent is back", async || api.get(&format!("{path}/databases")).await.status == 200).await;
    api.post(&format!("{path}/action"), json!({"promote_to_replica_source": {}})).await.expect(202);
    until("the job has ended", async || api.instance(&path).await["status"] != "PROMOTE").await;
    await_rows(&replica, 3).await;
    await_rows(&source, 3).await;
}

#[tokio::test]
async fn a_replica_is_detached_with_what_its_source_had_committed_or_says_that_it_may_lack_some() {
    let on = async |engine| {
        let stack = Stack::with(&["--hosts=3"]).await;
        let ([source, first, second], api) =
            (source_with_replicas(&stack, engine).await, Rds(stack.demo().await));
        let pair = Pair { stack, api, engine, instance: source.clone() };
        let holds = [pair.hold_back(&first).await, pair.hold_back(&second).await];
        let mut ledger = Ledger::open(&source).await;
        for row in 2..=300 {
            ledger.run(&format!("INSERT INTO ledger VALUES ({row})")).await;
        }
        let detach = async |replica: &Value, hold| {
            let path = format!("instances/{}", text(&replica["id"]));
            let request =
                async { pair.api.put(&path, json!({"instance": {"replica_of": null}})).await.expect(202) };
            // A lock goes with the reader that the host ends. A suspended process has to be waited for.
            let release = async {
                if !engine.speaks_mysql() {
                    pair.api.await_status(&path, "DETACH").await;
                    return drop(hold);
                }
                until("it is detached", async || pair.api.instance(&path).await.get("replica_of").is_none())
                    .await;
            };
            tokio::join!(request, release);
            let detached = pair.api.await_status(&path, "ACTIVE").await;
            assert_eq!(Ledger::open(&detached).await.append().await, 301);
            detached["detached"]["may_have_lost_writes"].clone()
        };
        let [first_hold, second_hold] = holds;
        assert_eq!(detach(&first, first_hold).await, false);
        pair.stack.kill_host("az1").await;
        assert_eq!(detach(&second, second_hold).await, true);
    };
    futures::future::join_all(engines().into_iter().map(on)).await;
}
