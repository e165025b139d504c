//! Disk and network in `full` isolation: a tenant is held to its flavor's speed, and its neighbour is not.

use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::{Value, json};
use wellhouse_model::instance::Instance;
use wellhouse_store::{Owned, retry_contended};

use crate::support::*;

const INSERT_A_ROW: &str = "INSERT INTO load_test VALUES ('x')";
const INSERT_A_MEGABYTE: &str = "INSERT INTO load_test VALUES (REPEAT('x', 1 << 20))";
const FETCH_A_MEGABYTE: &str = "SELECT REPEAT('x', 1 << 20)";

/// Runs `statement` over and over for two seconds. Returns how often, and for how long in fact.
async fn repeat(instance: &Value, statement: &str) -> (f64, f64) {
    let (mut sql, mut count) = (Sql::app(instance).await, 0.0);
    let began = Instant::now();
    while began.elapsed() < Duration::from_secs(2) {
        sql.run(statement).await;
        count += 1.0;
    }
    (count, began.elapsed().as_secs_f64())
}

/// A busy machine can only slow both down, so the neighbour gets as many tries as it needs and the other none.
async fn is_held_to(most_a_second: f64, statement: &str, held: &Value, neighbour: &Value) {
    let ceiling = |seconds: f64| most_a_second * (seconds + 1.0) + 1.0;
    until("the neighbour goes twice as fast as that", async || {
        let ((count, seconds), free) = tokio::join!(repeat(held, statement), repeat(neighbour, statement));
        assert!(count <= ceiling(seconds), "{count} in {seconds} s of {statement:.40}");
        free.0 > 2.0 * ceiling(free.1)
    })
    .await;
}

#[test]
fn a_tenant_is_held_to_its_flavors_limits_while_its_neighbour_keeps_its_speed() {
    fully_isolated(async || {
        let mut stack = Stack::start().await;
        let api = stack.demo().await;
        let created =
            futures::future::join_all([1, 2, 3, 4].map(|flavor| api.create(json!({"flavorRef": flavor}))));
        let [operations, disk, network, neighbour] =
            <[_; 4]>::try_from(created.await).unwrap().map(|made| made.0);
        let usual = json!({"disk_iops": 1500, "disk_mb_per_second": 60, "network_mbit_per_second": 500});
        assert_eq!(operations["throttle"], usual);

        assert!(stack.stop(Signal::TERM).await);
        stack.set_flags(&[
            "--throttle=all:off",
            "--throttle=1:iops=50",
            "--throttle=2:disk=2",
            "--throttle=3:network=8",
        ]);
        stack.up().await;
        let api = stack.demo().await;
        for instance in [&operations, &disk, &network, &neighbour] {
            until("it is back", async || Sql::try_connect(instance, "app", "app-password").await.is_ok())
                .await;
            Sql::app(instance).await.run("CREATE TABLE load_test (payload LONGBLOB)").await;
        }
        let servers = stack.pids("server.pid");
        assert_eq!(stack.admin(&["throttle", "list"]).await[0]["disk_iops"], 50);
        assert_eq!(stack.admin(&["throttle", "apply"]).await.len(), 4);
        until("the hosts have them", async || stack.admin(&["job", "list"]).await.is_empty()).await;
        assert!(stack.admin(&["throttle", "apply"]).await.is_empty());
        assert_eq!(stack.pids("server.pid"), servers);

        is_held_to(50.0, INSERT_A_ROW, &operations, &neighbour).await;
        is_held_to(2.0, INSERT_A_MEGABYTE, &disk, &neighbour).await;
        is_held_to(1.0, FETCH_A_MEGABYTE, &network, &neighbour).await;
        is_held_to(1.0, &format!("DO '{}'", "x".repeat(1 << 20)), &network, &neighbour).await;

        // A resize brings the limits of the new flavor, to a server that has just started.
        let path = format!("instances/{}", text(&neighbour["id"]));
        api.post(&format!("{path}/action"), json!({"resize": {"flavorRef": 3}})).await.expect(202);
        assert_eq!(api.await_status(&path, "ACTIVE").await["throttle"]["network_mbit_per_second"], 8);
        is_held_to(1.0, FETCH_A_MEGABYTE, &neighbour, &disk).await;
    });
}

#[tokio::test]
async fn the_check_names_a_throttle_that_its_host_has_not_got() {
    let stack = Stack::start().await;
    let (api, store) = (stack.demo().await, stack.store());
    let (instance, _) = api.create(POSTGRESQL.fields(json!({}))).await;
    let change_only_the_record = || async {
        let key = Instance::at(api.project.parse()?, text(&instance["id"]).parse()?);
        let mut stored = store.get(key).await?.unwrap();
        stored.spec.throttle.as_mut().unwrap().disk_iops = 77;
        store.save(&mut stored).await
    };
    retry_contended(change_only_the_record).await.unwrap();
    assert!(stack.try_admin(&["check"]).await.stdout.contains("another throttle"));
    assert_eq!(stack.admin(&["throttle", "apply"]).await, [json!({"changed": instance["id"]})]);
    crate::jobs::await_idle(&stack).await;
    assert!(stack.admin(&["check"]).await.is_empty());
}
