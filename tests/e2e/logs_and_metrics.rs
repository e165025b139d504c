use std::fs;

use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};

use crate::support::*;

fn period(from_minutes: i64, to_minutes: i64) -> String {
    let [from, to] = [from_minutes, to_minutes]
        .map(|minutes| (Utc::now() + TimeDelta::minutes(minutes)).format("%Y-%m-%dT%H:%M:%S+0000"));
    format!("start_date={from}&end_date={to}")
}

#[tokio::test]
async fn the_slow_log_is_filtered_paged_and_rotated() {
    let stack = Stack::start().await;
    let api = Rds(stack.demo().await);
    let (instance, path) = api.create(json!({})).await;
    let url = api.at(&path);
    api.put(&format!("{url}/configurations"), json!({"values": {"long_query_time": 0}})).await.expect(200);
    let mut app = Sql::app(&instance).await;
    app.run("CREATE TABLE t (n INT)").await;
    for n in 1..=5 {
        app.run(&format!("INSERT INTO t\nVALUES ({n})")).await;
    }
    let read = async |query: String| api.get(&format!("{url}/slowlog?{query}")).await;
    let second_page = async || {
        let page = read(format!("{}&type=INSERT&limit=2&offset=2", period(-9, 9))).await.expect(200);
        let entries = page["slow_log_list"].as_array().unwrap();
        assert_eq!(
            Vec::from_iter(entries.iter().map(|entry| &entry["query_sample"])),
            ["INSERT INTO t\nVALUES (3);", "INSERT INTO t\nVALUES (2);"]
        );
        assert_eq!((&page["total_record"], &entries[0]["database"]), (&json!(5), &json!("app")));
    };
    second_page().await;
    assert_eq!(read(period(-90, -60)).await.expect(200)["total_record"], 0);
    for (query, cause) in [
        (period(-60_000, 0), "last month"),
        (period(9, -9), "after"),
        (period(0, 1) + "&type=DROP", "type"),
        ("start_date=today&end_date=now".into(), "start_date"),
    ] {
        read(query).await.error(400, "DBS.280001", cause);
    }

    for _ in 0..9 {
        app.run(&format!("DO '{}'", "x".repeat(950_000))).await;
    }
    let current = stack.node(&instance).join("server/data/slow.log");
    until("it has been rotated", async || fs::metadata(&current).unwrap().len() < 1 << 20).await;
    app.run("DELETE FROM t").await;
    second_page().await;
    assert_eq!(read(period(-9, 9)).await.expect(200)["slow_log_list"][0]["type"], "DELETE");

    // The service's own sessions leave no trace in either log.
    let errors = api.get(&format!("{url}/errorlog?{}&limit=100", period(-9, 9))).await;
    assert!(
        errors.text.contains("ready for connections") && !errors.text.contains("wellhouse."),
        "{}",
        errors.text
    );
    assert!(!read(period(-9, 9) + "&limit=100").await.text.contains("wellhouse."));
}

#[tokio::test]
pub async fn each_metric_is_sampled_from_the_real_server() {
    let stack = Stack::with(&["--metric-interval=1", "--host-timeout=8"]).await;
    let api = Rds(stack.demo().await);
    let ((mysql, _), (postgresql, _)) =
        tokio::join!(api.create(json!({})), api.create(POSTGRESQL.fields(json!({}))));
    let url = |instance: &Value, name: &str, rest: &str| {
        let (id, now) = (text(&instance["id"]), Utc::now().timestamp_millis());
        let span = format!("from={}&to={now}", now - 600_000);
        format!(
            "/V1.0/{}/metric-data?namespace=SYS.RDS&metric_name={name}&dim.0=rds_instance_id,{id}&{span}&{rest}",
            api.project
        )
    };
    let highest = async |instance: &Value, name: &str| {
        let points =
            api.get(&url(instance, name, "period=300&filter=max")).await.expect(200)["datapoints"].take();
        points.as_array().unwrap().iter().map(|point| point["max"].as_f64().unwrap()).reduce(f64::max)
    };

    let (mut app, _idle, other) = (
        Sql::app(&mysql).await,
        [Postgres::app(&postgresql).await, Postgres::app(&postgresql).await],
        Postgres::app(&postgresql).await,
    );
    app.run("CREATE TABLE t (n INT)").await;
    other.run("CREATE TABLE t (n int)").await;
    until("the work shows", async || {
        app.run("INSERT INTO t VALUES (1)").await;
        other.run("INSERT INTO t SELECT generate_series(1, 1000)").await;
        let (inserts, wal) = (
            highest(&mysql, "rds029_comdml_ins_count").await,
            highest(&postgresql, "rds044_transaction_logs_generations").await,
        );
        inserts > Some(0.0)
            && wal > Some(0.0)
            // The kernel counts CPU time in ticks, and a few inserts can take less than one.
            && highest(&mysql, "rds001_cpu_util").await > Some(0.0)
            && highest(&postgresql, "rds001_cpu_util").await > Some(0.0)
            && highest(&postgresql, "rds042_database_connections").await == Some(3.0)
    })
    .await;

    let common = [1, 2, 7, 9, 11, 36, 39, 47, 48, 49, 50, 78, 80];
    let own: [Vec<u8>; 2] = [(4..=18).chain(20..=38).chain([77, 79]).collect(), (40..=45).collect()];
    for (instance, own) in [&mysql, &postgresql].into_iter().zip(own) {
        for number in common.into_iter().chain(own) {
            assert!(
                highest(instance, &format!("rds{number:03}_any")).await.is_some(),
                "{number} of {}",
                instance["datastore"]
            );
        }
        assert_eq!(highest(instance, "rds047_disk_total_size").await, Some(1.0));
        assert!(highest(instance, "rds001_cpu_util").await > Some(0.0));
        assert!((0.001..1.0).contains(&highest(instance, "rds002_mem_util").await.unwrap()));
    }
    assert_eq!(highest(&postgresql, "rds029_comdml_ins_count").await, None);
    let raw = api.get(&url(&mysql, "rds047_disk_total_size", "period=1&filter=variance")).await.expect(200);
    assert_eq!(
        (&raw["datapoints"][1]["variance"], &raw["datapoints"][1]["unit"]),
        (&json!(0.0), &json!("GB"))
    );
    for (name, rest, cause) in [
        ("rds003_iops", "period=1&filter=max", "no metric"),
        ("rds001_cpu_util", "period=7&filter=max", "period"),
        ("rds001_cpu_util", "period=1&filter=mode", "filter"),
    ] {
        api.get(&url(&mysql, name, rest)).await.error(400, "DBS.280001", cause);
    }
}
