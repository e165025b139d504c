//! Who did what, and what the service did.

use chrono::{SecondsFormat, Utc};
use rustix::process::Signal;
use serde_json::{Value, json};
use wellhouse_model::event::Event;

use crate::support::*;

fn story(events: &[Value]) -> Vec<String> {
    let line = |event: &Value| ["user", "type", "result"].map(|field| text(&event[field])).join(" ");
    events.iter().rev().map(line).collect()
}

#[tokio::test]
async fn what_a_colleague_did_to_an_instance_outlives_it_and_holds_no_secret() {
    let stack = Stack::with(&["--recycle-bin=0"]).await;
    let (api, careless) = (stack.demo().await, stack.colleague("careless", "demo", "member").await);
    let reader = stack.colleague("auditor", "demo", "reader").await;
    let (instance, path) =
        api.create(json!({"name": "shop", "deletion_protection": true, "managed_root_password": true})).await;
    let root =
        careless.get(&format!("{path}/credentials")).await.expect(200)["credentials"]["password"].take();
    reader.get(&format!("{path}/credentials")).await.fault(403, "reader");
    reader.delete(&path).await.fault(403, "reader");
    careless
        .post(&format!("{path}/users"), json!({"users": [{"name": "mine", "password": "hunter2"}]}))
        .await
        .expect(202);
    careless.delete(&format!("{path}/databases/app")).await.expect(202);
    until("the drop has ended", async || api.events("type=job.done").await.len() == 2).await;
    careless.delete(&path).await.fault(422, "deletion_protection");
    careless.put("instances/shop", json!({"instance": {"deletion_protection": false}})).await.expect(202);
    let deleted = careless.delete(&Rds(api.clone()).at(&path)).await;
    api.await_gone(&path).await;

    let mut events = reader.events(&format!("resource={}", text(&instance["id"]))).await;
    // The reply to the create had the password too. That can come before or after the end of its job.
    let first_reading = events.iter().rposition(|event| event["type"] == "instance.read_password").unwrap();
    assert_eq!(events.remove(first_reading)["user"], "demo");
    let expected = [
        "demo instance.create accepted",
        "wellhouse job.done done",
        "careless instance.read_password done",
        "auditor instance.read_password refused",
        "auditor instance.delete refused",
        "careless database_user.create done",
        "careless database.delete accepted",
        "wellhouse job.done done",
        "careless instance.delete refused",
        "careless instance.update done",
        "careless instance.delete accepted",
        "wellhouse job.done done",
    ];
    assert_eq!(story(&events), expected);
    assert_eq!([&events[1]["resource_name"], &events[1]["source_address"]], ["shop", "127.0.0.1"]);
    assert_eq!([&events[0]["request_id"], &events[1]["request_id"]], [deleted.header("x-request-id"); 2]);
    assert_eq!(events[2]["details"], json!({"instance.deletion_protection": false}));
    assert!(text(&events[5]["request"]).ends_with("/databases/app"));
    let all = json!(reader.events("").await).to_string();
    assert!(["hunter2", "app-password", &text(&root)].iter().all(|secret| !all.contains(secret)), "{all}");

    let terminal = Terminal::on(&stack);
    let shown = terminal.run("wellhouse events shop --user careless").await;
    assert!(
        shown.contains("databases/app")
            && shown.contains("deletion_protection=false")
            && !shown.contains("auditor"),
        "{shown}"
    );
    assert_eq!(terminal.json("events --type instance.delete --result accepted").await[0]["user"], "careless");
    assert_eq!(stack.tenant("stranger").await.events("user=careless").await, [Value::Null; 0]);
    for method in [reqwest::Method::POST, reqwest::Method::PUT, reqwest::Method::DELETE] {
        api.request(method, "events").reply().await.fault(405, "not allowed");
    }
}

#[tokio::test]
async fn operators_and_failed_logins_are_on_record() {
    let stack = Stack::start().await;
    let (api, operator) = (stack.demo().await, stack.log_in("admin").await);
    let (_, path) = api.create(json!({})).await;
    operator.put(&path, json!({"instance": {"name": "renamed"}})).await.expect(202);
    stack.admin(&["quota", "set", "demo", "--instances", "7"]).await;
    stack.admin(&["user", "create", "new", "--project", "demo"]).await;
    Api::try_log_in(&stack.url, "demo", "a wrong guess", "demo").await.expect(401);
    let events = api.events("").await;
    let kinds =
        events.iter().take(4).map(|event| format!("{} {}", text(&event["user_type"]), text(&event["type"])));
    assert_eq!(
        Vec::from_iter(kinds),
        ["user user.login", "operator user.create", "operator quota.set", "user instance.update"]
    );
    assert_eq!(
        [&events[0]["result"], &events[2]["request"], &events[3]["user"]],
        ["refused", "admin --json quota set demo --instances 7", "admin"]
    );

    stack.admin(&["user", "disable", "new"]).await;
    operator.delete(&format!("/identity/v3/users/{}", text(&events[1]["resource_id"]))).await.expect(204);
    assert_eq!(api.events("resource=new").await.len(), 3);
    let (made, _) = api.create(json!({"managed_root_password": true})).await;
    assert_eq!(api.await_event("type=instance.read_password").await["resource_id"], made["id"]);

    stack.admin(&["key", "rotate"]).await;
    stack.admin(&["host", "drain", &stack.host_id("az1").await]).await;
    stack.admin(&["host", "list"]).await;
    stack.try_admin(&["join-token", "revoke", "none"]).await.refused("no join token");
    let events = operator.get("mgmt/events").await.expect(200)["events"].take();
    let kinds = events
        .as_array()
        .unwrap()
        .iter()
        .map(|event| format!("{} {}", text(&event["type"]), text(&event["result"])));
    assert_eq!(
        Vec::from_iter(kinds),
        ["join_token.revoke refused", "host.drain done", "key.rotate done", "host.join done"]
    );
}

#[tokio::test]
async fn filters_and_pages_reach_every_event_once_however_rare() {
    let stack = Stack::start().await;
    let (api, store) = (stack.demo().await, stack.store().keeping_events_for(1));
    let record = async |kind: &str, count: usize| {
        for start in (0..count).step_by(100) {
            let mut transaction = store.transaction();
            for _ in start..count.min(start + 100) {
                transaction
                    .record(Event { project: api.project.parse().unwrap(), ..Event::notice(kind, "") })
                    .unwrap();
            }
            store.commit(transaction).await.unwrap();
        }
        Utc::now().to_rfc3339_opts(SecondsFormat::Micros, true)
    };
    let [first, second, _] =
        [record("backup.failed", 3).await, record("job.done", 1100).await, record("backup.failed", 2).await];
    let count = async |filter: &str| {
        let (mut next, mut ids) = (Some(format!("events?{filter}")), Vec::new());
        while let Some(url) = next {
            let page = api.get(&url).await.expect(200);
            ids.extend(page["events"].as_array().unwrap().iter().map(|event| text(&event["id"])));
            next = page["events_links"][0]["href"].as_str().map(str::to_owned);
        }
        assert!(ids.is_sorted_by(|newer, older| newer > older));
        ids.len()
    };
    assert_eq!([count("limit=400").await, count("type=backup.*&limit=2").await], [1105, 5]);
    assert_eq!(
        [
            count(&format!("until={first}&limit=1")).await,
            count(&format!("since={second}&user=wellhouse")).await
        ],
        [3, 2]
    );
    assert_eq!(count(&format!("since={second}&until={first}")).await, 0);
    assert_eq!(Terminal::on(&stack).json("events --type '*.failed'").await.as_array().unwrap().len(), 5);
    api.get("events?since=yesterday").await.fault(400, "'since' must be a time");
}

#[tokio::test]
async fn the_service_tells_of_a_crash_an_expiry_a_failover_and_a_silent_host() {
    let stack = Stack::with(&["--hosts=2", "--host-timeout=8"]).await;
    let pair = Pair::on(stack, POSTGRESQL, json!({})).await;
    let (stack, api) = (&pair.stack, &pair.api);
    let (single, _) = api.create(json!({"name": "brief", "availability_zone": "az2"})).await;
    signal(stack.server_pid(&single).unwrap(), Signal::KILL);
    let crash = api.await_event("type=instance.crashed&severity=warning").await;
    assert_eq!([&crash["resource_id"], &crash["user_type"]], [&single["id"], &json!("service")]);
    api.await_event("type=instance.up&resource=brief").await;
    api.put("instances/brief", json!({"instance": {"ttl_seconds": 1}})).await.expect(202);
    api.await_event("type=instance.expire&resource=brief").await;

    pair.await_whole().await;
    stack.kill_host("az1").await;
    let failover = api.await_event("type=instance.failover").await;
    let has_ended = |event: &Value| event["request_id"] == failover["request_id"];
    until("its end is on record", async || api.events("type=job.done").await.iter().any(has_ended)).await;
    let (operator, host) = (stack.log_in("admin").await, stack.host_id("az1").await);
    let is_told = async |kind: &str| {
        operator.get(&format!("mgmt/events?type={kind}&resource={host}")).await.text.contains(kind)
    };
    until("the host is silent", async || is_told("host.silent").await).await;
    stack.restart_agent("az1");
    until("the host is back", async || is_told("host.back").await).await;
}
