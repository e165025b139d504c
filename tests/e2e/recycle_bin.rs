//! A deleted instance comes back with every row, until its time is up or its host needs the room.

use std::time::Instant;

use serde_json::{Value, json};

use crate::support::*;

async fn deleted(api: &Api) -> Vec<Value> {
    serde_json::from_value(api.get("recycle-bin").await.expect(200)["instances"].take()).unwrap()
}

async fn in_bin(api: &Api) -> Vec<Value> {
    deleted(api).await.iter().map(|deleted| deleted["name"].clone()).collect()
}

fn entries(stack: &Stack) -> usize {
    std::fs::read_dir(stack.host("az1").join("bin")).map_or(0, Iterator::count)
}

async fn comes_back_whole(stack: &Stack, engine: Engine) {
    let (api, terminal) = (Rds(stack.demo().await), Terminal::on(stack));
    let (instance, url) = api.launch(engine, json!({})).await;
    let (id, mut ledger) = (text(&instance["id"]), Ledger::create(&instance).await);
    let unlogged = if engine.speaks_mysql() {
        "TABLE loose (n int) ENGINE=MyISAM"
    } else {
        "UNLOGGED TABLE loose (n int)"
    };
    if engine != MYSQL {
        ledger.run(&format!("CREATE {unlogged}; INSERT INTO loose VALUES (7)")).await;
    }
    api.await_restorable(&instance).await;
    let writer = Writer::start(&instance).await;
    api.finish(&api.delete(&url).await).await;
    api.get(&format!("instances/{id}")).await.expect(404);
    assert!(Ledger::try_connect(&instance, "shop").await.is_err());
    stack.check().await;
    assert_eq!(
        (api.usage().await, &stack.admin(&["host", "list"]).await[0]["reserved_gb"]),
        ((0, 0), &json!(0))
    );
    let listed = api.get(&api.at("recycle-instances?offset=0&limit=10")).await.expect(200);
    assert_eq!((&listed["total_count"], &listed["instances"][0]["id"]), (&json!(1), &instance["id"]));

    stack.kill_agent("az1").await;
    stack.restart_agent("az1");
    terminal.run("wellhouse db undelete test").await;
    writer.await_write().await;
    assert_eq!((writer.missing_from(&instance).await, in_bin(&api).await.len()), (0, 0));
    if engine != MYSQL {
        assert_eq!(Ledger::open(&instance).await.column("SELECT n FROM loose").await, ["7"]);
    }
    api.await_restorable(&instance).await;
    stack.check().await;
    terminal.run("wellhouse db delete test --purge --yes").await;
    assert_eq!((in_bin(&api).await.len(), entries(stack)), (0, 0));
}

#[tokio::test]
async fn a_deleted_instance_holds_nothing_and_comes_back_with_every_row() {
    let engines = [POSTGRESQL, MARIADB, MYSQL];
    let stack = Stack::having(&engines, &["--log-lag=2"]).await;
    for engine in engines {
        comes_back_whole(&stack, engine).await;
    }
}

#[test]
fn so_it_does_in_full_isolation_until_the_host_needs_the_room() {
    fully_isolated(async || {
        let stack = Stack::on_reflinks(&[POSTGRESQL, MARIADB], &["--log-lag=2"]).await;
        for engine in [POSTGRESQL, MARIADB] {
            comes_back_whole(&stack, engine).await;
        }
        let (api, terminal) = (stack.demo().await, Terminal::on(&stack));
        terminal.run("for name in older newer; do wellhouse db create $name --backup-days 0; wellhouse db delete $name --yes; done").await;
        let disk = rustix::fs::statvfs(stack.directory()).unwrap();
        let filler = std::fs::File::create(stack.directory().join("filler")).unwrap();
        let bytes = (disk.f_bavail - disk.f_blocks / 10) * disk.f_frsize + (30 << 20);
        rustix::fs::fallocate(&filler, rustix::fs::FallocateFlags::empty(), 0, bytes).unwrap();
        until("the oldest has made room", async || !in_bin(&api).await.contains(&json!("older"))).await;
        terminal.fails("wellhouse db undelete older", &["The recycle bin has no 'older'"]).await;
        terminal.run("wellhouse db create next --backup-days 0").await;
        stack.check().await;
    });
}

#[tokio::test]
async fn the_commands_keep_names_keys_and_quota_straight() {
    let stack = Stack::with(&["--backup-days=5", "--quota-instances=2"]).await;
    let (api, terminal) = (Rds(stack.demo().await), Terminal::on(&stack));
    let url = terminal.run("wellhouse db create shop --backup-days 0").await;
    terminal.sql(&url, "CREATE TABLE t AS SELECT 1 AS n").await;
    terminal.run("wellhouse db run -- true; wellhouse db create brief --ttl 3s --backup-days 0").await;
    until("it has expired", async || api.all("instances").await.len() == 1).await;
    let said = terminal.attempt("wellhouse db delete shop --yes").await.stderr;
    assert!(said.contains("`wellhouse db undelete shop` brings it back until"), "{said}");
    assert_eq!(terminal.json("db list --deleted").await.as_array().unwrap().len(), 1);
    stack.admin(&["key", "rotate"]).await;
    stack.admin(&["key", "prune", "--now"]).await;

    let (rival, _) = api.create(json!({"name": "shop"})).await;
    assert_eq!(api.show(&rival).await["backup_strategy"]["keep_days"], 5);
    terminal.fails("wellhouse db undelete shop", &["--rename"]).await;
    terminal.run("wellhouse db create second --backup-days 0").await;
    terminal.fails("wellhouse db undelete shop --rename old", &["uota"]).await;
    terminal.run("wellhouse db delete second --yes; wellhouse db undelete shop --rename old").await;
    assert_eq!(terminal.run("wellhouse db url old").await, url);
    assert_eq!(terminal.sql(&url, "SELECT n FROM t").await, "1");

    let second = text(&deleted(&api).await[0]["id"]);
    stack.tenant("other").await.post(&format!("recycle-bin/{second}/restore"), json!({})).await.expect(404);
    terminal.run("wellhouse db purge second --yes").await;
    api.post(&format!("recycle-bin/{second}/restore"), json!({})).await.fault(404, "recycle bin");
    let policy = |days| json!({"recycle_policy": {"retention_period_in_days": days}});
    api.put(&api.at("instances/recycle-policy"), policy("3")).await.expect(200);
    api.put(&api.at("instances/recycle-policy"), policy("7")).await.error(400, "DBS.280001", "operator");
    assert_eq!(api.get(&api.at("instances/recycle-policy")).await.expect(200)["retention_period_in_days"], 3);

    terminal.run("wellhouse db delete old --yes").await;
    let later = chrono::Utc::now() + chrono::TimeDelta::days(3);
    wellhouse_service::Service::new(&stack.deployment()).empty_recycle_bin(later).await.unwrap();
    stack.check().await;
    assert_eq!((in_bin(&api).await.len(), entries(&stack)), (0, 0));
}

#[tokio::test]
async fn a_pair_that_was_deleted_while_its_host_was_away_comes_back_as_a_pair() {
    let pair = Pair::on(Stack::with(&["--hosts=2", "--host-timeout=3"]).await, POSTGRESQL, json!({})).await;
    let (stack, api, id) = (&pair.stack, &pair.api, text(&pair.instance["id"]));
    let (writer, restore) = (Writer::start(&pair.instance).await, format!("recycle-bin/{id}/restore"));
    stack.kill_host("az2").await;
    stack.kill_host("az1").await;
    let lost = Instant::now();
    api.finish(&api.delete(&pair.url("")).await).await;
    api.post(&restore, json!({})).await.fault(422, "not responding");
    stack.restart_agent("az1");
    until("its data is in the bin", async || entries(stack) == 1).await;
    until("the host reports", async || api.post(&restore, json!({})).await.status != 422).await;
    until("its address is free", async || stack.admin(&["job", "list"]).await.len() == 1).await;
    api.post(&restore, json!({})).await.fault(503, "without its standby");
    stack.restart_agent("az2");
    stack.check().await;
    api.post(&restore, json!({})).await.expect(202);
    api.await_status(&id, "ACTIVE").await;
    pair.await_whole().await;
    api.finish(&pair.switch_over().await).await;
    assert_eq!(writer.missing_before(lost, &pair.instance).await, 0);
    stack.check().await;
}
