use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::*;

async fn reserved_memory(stack: &Stack) -> u64 {
    let all = stack.store().all(wellhouse_store::keys::all_allocations()).await.unwrap();
    all.iter().map(|allocations| allocations.reserved.memory_mb).sum()
}

#[tokio::test]
pub async fn a_stopped_instance_holds_no_memory_and_keeps_its_data_and_its_past_through_a_reboot() {
    let mut stack = Stack::with(&["--log-lag=2"]).await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(any_mysql(), json!({})).await;
    api.await_restorable(&instance).await;
    let mut ledger = Ledger::create(&instance).await;
    ledger.append().await;
    let (moment, _) = ledger.moment().await;
    ledger.moment().await;

    api.finish(&api.post(&format!("{url}/action/shutdown"), Value::Null).await).await;
    assert_eq!((stack.server_pid(&instance), reserved_memory(&stack).await), (None, 0));
    assert_eq!(api.show(&instance).await["status"], "SHUTDOWN");
    api.get(&format!("instances/{}/databases", text(&instance["id"]))).await.fault(422, "is stopped");
    api.act(&instance, "stop").await.fault(422, "stopped already");

    stack.stop(Signal::TERM).await;
    stack.up().await;
    let api = Rds(stack.demo().await);
    stack.admin(&["check"]).await;
    assert!(stack.server_pid(&instance).is_none() && Ledger::try_connect(&instance, "shop").await.is_err());
    assert_eq!(api.rows_at(&instance, moment).await, 1);

    // Trove's clients start one with a restart.
    api.act(&instance, "restart").await.expect(202);
    let started = api.await_status(&text(&instance["id"]), "ACTIVE").await;
    assert_eq!((Ledger::open(&instance).await.rows().await, &started["stopped"]), (1, &Value::Null));
    api.await_restorable(&instance).await;
    assert_eq!(api.windows(&instance).await.len(), 1);
}

#[tokio::test]
async fn a_stopped_pair_does_not_fail_over_and_can_once_it_is_started() {
    on_pairs(&[], json!({}), async |pair| {
        let (api, zones) = (&pair.api, pair.await_whole().await);
        api.put(&pair.url("/failover/strategy"), json!({"repairStrategy": "availability"})).await.expect(200);
        pair.await_whole().await;
        Ledger::open(&pair.instance).await.append().await;
        api.finish(&api.post(&pair.url("/action/shutdown"), Value::Null).await).await;
        assert!(pair.stack.pids("server.pid").is_empty() && pair.stack.pids("warden.pid").is_empty());
        tokio::time::sleep(2 * (wellhouse_model::instance::LEASE + wellhouse_model::instance::MARGIN)).await;
        pair.stack.admin(&["check"]).await;

        api.finish(&api.post(&pair.url("/action/startup"), Value::Null).await).await;
        assert_eq!(
            (pair.await_whole().await, &pair.show().await["last_failover"]),
            (zones.clone(), &Value::Null)
        );
        pair.stack.kill_host(&zones[0]).await;
        pair.await_primary_in(&zones[1]).await;
        assert_eq!(Ledger::open(&pair.instance).await.rows().await, 1);
    })
    .await;
}
