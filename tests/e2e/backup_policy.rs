//! The scheduler's work, at times of the test's choosing.

use chrono::{Datelike, NaiveTime, TimeDelta, Utc};
use serde_json::{Value, json};
use wellhouse_model::Time;
use wellhouse_service::Service;

use crate::jobs::await_idle;
use crate::support::*;

/// Runs the scheduler as at `time` until `holds`, since the real clock's runs can get in its way.
async fn tend_until(stack: &Stack, time: Time, mut holds: impl AsyncFnMut() -> bool) {
    let service = Service::new(&stack.deployment());
    until("the scheduler has done its part", async || {
        service.tend_backups(time).await.unwrap();
        await_idle(stack).await;
        holds().await
    })
    .await;
}

#[tokio::test]
async fn backups_follow_the_window_and_retention_keeps_what_the_advertised_times_need() {
    on_each_engine(&["--log-lag=2"], async |stack, api, engine| {
        let (instance, url) = api.launch(engine, Rds::without_policy()).await;
        let mut ledger = Ledger::create(&instance).await;
        let automatic = async || api.backups(&instance, "&backup_type=auto").await;
        let window =
            (Utc::now() + TimeDelta::days(2)).with_time(NaiveTime::from_hms_opt(8, 15, 0).unwrap()).unwrap();
        let period = window.weekday().number_from_monday().to_string();
        let policy =
            json!({"backup_policy": {"keep_days": 9, "start_time": "08:15-09:15", "period": period}});
        api.put(&format!("{url}/backups/policy"), policy.clone()).await.expect(200);
        assert_eq!(api.get(&format!("{url}/backups/policy")).await.expect(200), policy);

        // The first is made at once, and each is tested.
        let is_verified = |backup: &Value| backup["verification"]["status"] == "PASSED";
        until("the first has been verified", async || automatic().await.iter().any(is_verified)).await;
        let manual = api.back_up(&instance, "manual").await;
        ledger.append().await;
        api.await_restorable(&instance).await;
        let minutes = TimeDelta::minutes;
        for (time, count) in [
            (window - minutes(24 * 60), 1),
            (window - minutes(1), 1),
            (window + minutes(5), 2),
            (window + minutes(59), 2),
        ] {
            tend_until(stack, time, async || automatic().await.len() >= count).await;
            assert_eq!(automatic().await.len(), count, "{time}");
        }
        assert!(automatic().await.iter().all(is_verified));
        api.delete(&api.at(&format!("backups/{}", text(&automatic().await[0]["id"])))).await.error(
            400,
            "DBS.212003",
            "expires",
        );

        ledger.append().await;
        let (time, rows) = ledger.moment().await;
        api.await_restorable(&instance).await;
        let (first_time, first_log) = (api.windows(&instance).await[0].0, stack.objects("/logs/").remove(0));
        tend_until(stack, Utc::now() + TimeDelta::days(8), async || true).await;
        assert_eq!((automatic().await.len(), api.windows(&instance).await[0].0), (2, first_time));
        let later = (window + TimeDelta::days(8)).with_time(NaiveTime::MIN).unwrap();
        tend_until(stack, later, async || automatic().await.len() == 1 && !first_log.exists()).await;
        assert!(api.windows(&instance).await[0].0 > first_time);
        assert_eq!(api.rows_at(&instance, api.windows(&instance).await[0].0).await, 1);
        assert_eq!(api.rows_at(&instance, time).await, rows);

        // With the policy go the logs. With time goes the rest, but for what is manual.
        api.put(&format!("{url}/backups/policy"), json!({"backup_policy": {"keep_days": 0}}))
            .await
            .expect(200);
        assert_eq!(api.windows(&instance).await, []);
        until("the logs have gone", async || stack.objects("/logs/").is_empty()).await;
        api.finish(&api.delete(&url).await).await;
        tend_until(stack, later, async || automatic().await.is_empty()).await;
        assert_eq!(stack.objects(""), stack.objects(&manual));
        assert_eq!(api.rows_at(&instance, manual).await, 0);
    })
    .await;
}

#[tokio::test]
async fn the_logs_of_a_deleted_instance_go_with_its_last_backup() {
    let stack = Stack::with(&["--log-lag=2"]).await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(MARIADB, json!({})).await;
    api.await_restorable(&instance).await;
    Ledger::create(&instance).await.append().await;
    api.await_restorable(&instance).await;
    api.finish(&api.delete(&url).await).await;
    // After this, the next visit would be an hour away.
    tend_until(&stack, Utc::now(), async || true).await;
    assert!(!stack.objects("/logs/").is_empty());

    for backup in api.all("backups").await {
        api.delete(&format!("backups/{}", text(&backup["id"]))).await.expect(202);
    }
    until("the bucket is empty", async || stack.objects("").is_empty()).await;
}
