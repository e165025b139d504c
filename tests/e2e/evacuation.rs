//! Instances and volumes move to other hosts, under a writer.

use std::time::Instant;

use serde_json::{Value, json};

use crate::support::*;

async fn evacuate(stack: &Stack, zone: &str, flags: &[&str]) -> (bool, Vec<Value>) {
    let ended = stack.try_admin(&[&["host", "evacuate", &stack.host_id(zone).await], flags].concat()).await;
    println!("{}", ended.stderr);
    (ended.succeeded, serde_json::from_str(&ended.stdout).unwrap())
}

async fn empty(stack: &Stack, zone: &str) {
    let (has_succeeded, rows) = evacuate(stack, zone, &[]).await;
    assert!(has_succeeded, "{rows:?}");
    assert_eq!(std::fs::read_dir(stack.host(zone).join("nodes")).unwrap().count(), 0);
}

async fn now(api: &Api, instance: &Value) -> Value {
    api.instance(&text(&instance["id"])).await
}

async fn there_and_back(stack: &Stack, engine: Engine) {
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(engine, json!({})).await;
    let mut ledger = Ledger::create(&instance).await;
    api.await_restorable(&instance).await;
    let (moment, rows) = ledger.moment().await;
    ledger.run("CREATE TABLE earlier AS SELECT * FROM ledger; DELETE FROM ledger").await;
    let writer = Writer::start(&instance).await;
    for (from, to) in [("az1", "az2"), ("az2", "az1")] {
        empty(stack, from).await;
        let moved = now(&api, &instance).await;
        assert_eq!(
            [&moved["status"], &moved["availability_zone"], &moved["ip"]],
            [&json!("ACTIVE"), &json!(to), &instance["ip"]]
        );
        writer.await_write().await;
        assert_eq!(
            (writer.missing_from(&instance).await, &api.show(&instance).await["type"]),
            (0, &json!("Single"))
        );
        stack.check().await;
        stack.admin(&["host", "undrain", &stack.host_id(from).await]).await;
    }
    api.await_restorable(&instance).await;
    assert_eq!((api.windows(&instance).await.len(), api.rows_at(&instance, moment).await), (1, rows));
    api.finish(&api.delete(&url).await).await;
}

#[tokio::test]
async fn an_instance_keeps_its_rows_its_address_and_its_past() {
    there_and_back(&Stack::with(&["--hosts=2", "--log-lag=2"]).await, POSTGRESQL).await;
}

#[tokio::test]
async fn so_it_does_on_the_other_engines() {
    for engine in [MARIADB, MYSQL] {
        there_and_back(&Stack::having(&[engine], &["--hosts=2", "--log-lag=2"]).await, engine).await;
    }
}

#[test]
fn so_it_does_in_full_isolation() {
    fully_isolated(async || {
        there_and_back(&Stack::with(&["--hosts=2", "--log-lag=2"]).await, MARIADB).await;
        every_kind(POSTGRESQL).await;
    });
}

async fn every_kind(engine: Engine) {
    let pair = Pair::on(Stack::having(&[engine], &["--hosts=3"]).await, engine, json!({})).await;
    let (stack, api) = (&pair.stack, &pair.api);
    let replica = pair.replica("az1").await;
    let (sleeper, _) = api.launch(engine, Rds::without_policy()).await;
    Ledger::create(&sleeper).await.append().await;
    let stopped = api.branch(&sleeper, json!({})).await.into_usual().await;
    api.act(&stopped, "stop").await.expect(202);
    api.let_sleep(&sleeper, 2).await;
    api.await_asleep(&sleeper).await;
    let writer = Writer::start(&pair.instance).await;

    let (is_possible, plan) = evacuate(stack, "az1", &["--plan"]).await;
    assert!(
        is_possible && plan.len() == 4 && plan.iter().all(|row| row["changes_address"] == false),
        "{plan:?}"
    );
    assert_eq!(pair.zones().await, ["az1", "az2"]);
    empty(stack, "az1").await;
    assert_eq!(pair.await_whole().await, ["az2", "az3"]);
    writer.await_write().await;
    let moved = Instant::now();
    assert_eq!(writer.missing_from(&pair.instance).await, 0);
    until("the replica follows", async || writer.missing_before(moved, &replica).await == 0).await;
    api.await_asleep(&sleeper).await;
    let [sleeper_now, stopped_now] = [now(api, &sleeper).await, now(api, &stopped).await];
    assert_eq!(
        (&stopped_now["stopped"], &stopped_now["availability_zone"]),
        (&json!(true), &sleeper_now["availability_zone"])
    );
    stack.check().await;

    let id = stack.host_id("az1").await;
    stack.kill_agent("az1").await;
    stack.admin(&["host", "remove", &id]).await;
    let id = text(&sleeper["id"]);
    Terminal::on(stack)
        .run(&format!("wellhouse db delete {id} --yes; wellhouse db undelete {id} --rename back"))
        .await;
    api.act(&stopped, "start").await.expect(202);
    api.await_status(&text(&stopped["id"]), "ACTIVE").await;
    for instance in [&sleeper, &stopped] {
        assert_eq!(Ledger::open(instance).await.rows().await, 1);
    }
    Terminal::on(stack).run(&format!("wellhouse db standby drop {} --yes", text(&pair.instance["id"]))).await;
    stack.check().await;
    tokio::time::sleep(wellhouse_model::instance::LEASE + wellhouse_model::instance::MARGIN).await;
    writer.await_write().await;
    assert_eq!(
        (&pair.show().await["type"], writer.missing_from(&pair.instance).await),
        (&json!("Single"), 0)
    );
}

#[tokio::test]
async fn pairs_replicas_sleepers_and_stopped_branches_move_and_outlive_the_host() {
    every_kind(POSTGRESQL).await;
}

#[tokio::test]
async fn so_they_do_on_the_other_engines() {
    for engine in [MARIADB, MYSQL] {
        every_kind(engine).await;
    }
}

#[tokio::test]
async fn an_address_or_an_unlogged_row_is_lost_only_when_that_is_allowed_and_a_stopped_command_goes_on() {
    let stack = Stack::with(&["--hosts=2"]).await;
    let api = Rds(stack.demo().await);
    let (instance, _) = api.launch(POSTGRESQL, Rds::without_policy()).await;
    Ledger::create(&instance).await;
    let writer = Writer::start(&instance).await;
    stack.misdescribe("az2", |host| host.shared_network = None).await;
    Ledger::open(&instance).await.run("CREATE UNLOGGED TABLE cache AS SELECT 1").await;
    let (_, rows) = evacuate(&stack, "az1", &["--change-addresses"]).await;
    assert!(
        text(&rows[0]["problem"]).contains("the rows of the unlogged table shop.public.cache"),
        "{rows:?}"
    );
    api.await_status(&text(&instance["id"]), "ACTIVE").await;
    assert_eq!(evacuate(&stack, "az1", &["--plan"]).await.1[0]["changes_address"], true);
    let (has_succeeded, rows) = evacuate(&stack, "az1", &[]).await;
    assert!(!has_succeeded && text(&rows[0]["problem"]).contains("--change-addresses"), "{rows:?}");

    let mut first = stack.wellhouse("admin");
    let mut first = first
        .args(["host", "evacuate", &stack.host_id("az1").await, "--change-addresses", "--accept-losses"])
        .spawn()
        .unwrap();
    until("it has begun", async || {
        let shown = now(&api, &instance).await;
        shown["status"] == "MIGRATE" || shown["availability_zone"] == "az2"
    })
    .await;
    first.kill().await.unwrap();
    empty(&stack, "az1").await;
    let moved = now(&api, &instance).await;
    assert!(moved["ip"] != instance["ip"] && Ledger::try_connect(&instance, "shop").await.is_err());
    assert_eq!(writer.missing_from(&moved).await, 0);
    stack.check().await;
}

#[tokio::test]
async fn a_resize_that_does_not_fit_moves_the_instance() {
    let stack = Stack::with(&["--hosts=2"]).await;
    let (api, terminal) = (Rds(stack.demo().await), Terminal::on(&stack));
    let (instance, _) = api.launch(POSTGRESQL, Rds::without_policy()).await;
    let cache = Ledger::create(&instance).await.setting("shared_buffers").await;
    let (writer, resize) = (
        Writer::start(&instance).await,
        format!("wellhouse db set {} --flavor 4GB --size 50", text(&instance["id"])),
    );
    for zone in ["az1", "az2"] {
        stack.misdescribe(zone, |host| host.memory_mb = 3000).await;
    }
    terminal.fails(&resize, &["too little memory", "No other host"]).await;
    stack.misdescribe("az2", |host| host.memory_mb = 9000).await;
    terminal.run(&resize).await;
    let moved = now(&api, &instance).await;
    assert_eq!((&moved["availability_zone"], api.usage().await), (&json!("az2"), (1, 50)));
    assert_ne!(Ledger::open(&instance).await.setting("shared_buffers").await, cache);
    assert_eq!(writer.missing_from(&instance).await, 0);
    stack.check().await;
}

#[tokio::test]
async fn a_detached_volume_moves_with_its_snapshots_and_one_in_use_is_named() {
    let stack = Stack::with(&["--hosts=2"]).await;
    let storage = Storage(stack.demo().await);
    let volume = storage.volume(json!({"size": 1, "availability_zone": "az1"})).await;
    storage.volume(json!({"size": 1, "availability_zone": "az2"})).await;
    let disk = storage.attach(&volume).await;
    disk.run("write -P 1 0 8M; flush").await;
    let snapshot = storage.snapshot(&volume).await;
    disk.run("write -P 2 4M 8M; flush").await;
    let clone = storage.volume(json!({"snapshot_id": Storage::id(&snapshot)})).await;
    let (has_succeeded, rows) = evacuate(&stack, "az1", &[]).await;
    let problems = Vec::from_iter(rows.iter().filter_map(|row| row["problem"].as_str()));
    assert!(!has_succeeded && matches!(problems[..], [problem] if problem.contains("Detach it")), "{rows:?}");
    storage.detach(&volume).await;

    for (from, to) in [("az1", "az2"), ("az2", "az1")] {
        assert!(evacuate(&stack, from, &[]).await.0);
        let layers = stack.host(from).join(format!("storage/{}/layers", storage.project));
        assert_eq!(std::fs::read_dir(layers).unwrap().count(), 0);
        let restored = storage.volume(json!({"snapshot_id": Storage::id(&snapshot)})).await;
        let earlier = "read -P 1 0 8M; read -P 0 8M 4M";
        for (url, contents) in
            [(&volume, "read -P 1 0 4M; read -P 2 4M 8M"), (&clone, earlier), (&restored, earlier)]
        {
            assert_eq!(storage.show(url).await["availability_zone"], to);
            storage.attach(url).await.run(contents).await;
            storage.detach(url).await;
        }
        stack.check().await;
        stack.admin(&["host", "undrain", &stack.host_id(from).await]).await;
    }
}
