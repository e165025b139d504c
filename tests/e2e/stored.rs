//! What a release has stored opens in every later one. Each archive in `tests/fixtures` is a whole data directory,
//! and is never rewritten. `KEEP_FIXTURE=name make test ONLY=stored::` adds today's.
//!
//! Its servers are MariaDB's, since PostgreSQL's series differs between the systems that the tests run on. Its keys
//! and passwords were made for it, and guard nothing.

use std::fs;
use std::path::{Path, PathBuf};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::*;

/// Nothing else is state. Logs and client files would also hold the paths of the machine that made them.
const LEFT_OUT: [&str; 12] = [
    "*.log",
    "*.log.1",
    "*.pid",
    "*.sock",
    "templates",
    "overlays",
    "openrc",
    "clouds.yaml",
    "credentials.json",
    "run",
    "ibtmp1",
    "scratch",
];

fn fixtures() -> PathBuf {
    repository().join("tests/fixtures")
}

/// Makes one of everything, and returns what `check` cannot find by name.
async fn populate(stack: &Stack) -> Value {
    let (api, storage) = (Rds(stack.demo().await), Storage(stack.demo().await));
    stack.admin(&["security-group", "set", "office", "192.0.2.0/24"]).await;
    stack.admin(&["quota", "set", "demo", "--instances", "7"]).await;
    stack.admin(&["key", "rotate"]).await;
    let group = json!({"configuration": {"name": "tuned", "values": {"max_connections": 77}}});
    let group = api.post("configurations", group).await.expect(200)["configuration"]["id"].take();

    let policy = json!({"start_time": "02:00-03:00", "keep_days": 732});
    let fields = json!({"name": "shop", "configuration_id": group, "backup_strategy": policy, "tags": [{"key": "a", "value": "b"}]});
    let (shop, url) = api.launch(MARIADB, Pair::fields(MARIADB, fields)).await;
    let growth = json!({"switch_option": true, "limit_size": 100, "trigger_threshold": 10});
    api.put(&format!("{url}/disk-auto-expansion"), growth).await.expect(200);
    api.await_restorable(&shop).await;
    let mut ledger = Ledger::create(&shop).await;
    ledger.append().await;
    let backup = api.back_up(&shop, "one-row").await;
    ledger.append().await;
    let (moment, _) = ledger.moment().await;
    ledger.append().await;
    api.await_restorable(&shop).await;

    let volume = storage.volume(json!({"size": 1, "name": "data"})).await;
    let disk = storage.attach(&volume).await;
    disk.run("write -P 1 0 64k; flush").await;
    let snapshot = storage.snapshot(&volume).await;
    disk.run("write -P 2 0 64k; flush").await;
    crate::jobs::await_idle(stack).await;

    // Its job stays in the table, with a sealed password.
    stack.kill_agent("az3").await;
    let waiting = api.start_creating(json!({"name": "waiting", "availability_zone": "az3"})).await;
    json!({"backup": backup, "moment": moment, "snapshot": Storage::id(&snapshot), "disk": disk.access, "waiting": waiting})
}

async fn check(archive: &Path) {
    let mut stack = Stack::unstarted(&["--hosts=3", "--log-lag=2"]);
    fs::create_dir(stack.directory()).unwrap();
    run(command("tar")
        .args(["--extract", "--zstd", "--numeric-owner", "--file"])
        .arg(archive)
        .current_dir(stack.directory()))
    .await
    .success();
    stack.up().await;
    let (api, storage, known) =
        (Rds(stack.demo().await), Storage(stack.demo().await), stack.file("known.json"));

    Sql::app(&api.await_status(&text(&known["waiting"]), "ACTIVE").await).await;
    let shop = api.await_status("shop", "ACTIVE").await;
    until("the pair is whole", async || api.show(&shop).await["nodes"][1]["status"] == "ACTIVE").await;
    let mut ledger = Ledger::open(&shop).await;
    assert_eq!((ledger.append().await, ledger.setting("max_connections").await), (4, "77".into()));
    assert_eq!(api.rows_at(&shop, known["backup"].clone()).await, 1);
    // An automatic backup lasts for the policy's days, however old the archive is.
    if chrono::Utc::now().timestamp_millis() - known["moment"].as_i64().unwrap() < 730 * 86_400_000 {
        assert_eq!(api.rows_at(&shop, known["moment"].clone()).await, 2);
    }
    assert_eq!(api.show(&shop).await["tags"], json!([{"key": "a", "value": "b"}]));
    let growth = api.get(&api.at(&format!("instances/{}/disk-auto-expansion", text(&shop["id"])))).await;
    assert_eq!(growth.expect(200)["limit_size"], 100);

    let disk = Disk::new(known["disk"].clone());
    until("the export is back", async || disk.try_run("read -P 2 0 64k").await.succeeded).await;
    let copy = storage.volume(json!({"snapshot_id": known["snapshot"]})).await;
    storage.attach(&copy).await.run("read -P 1 0 64k").await;

    assert_eq!(api.names("configurations").await, ["tuned"]);
    assert_eq!(api.get("limits").await.expect(200)["limits"][0]["max_instances"], 7);
    assert_eq!(stack.admin(&["security-group", "list"]).await[0]["cidrs"], json!(["192.0.2.0/24"]));
    crate::jobs::await_idle(&stack).await;

    // What had no throttle gets one only when the operator asks for that.
    let throttle = async || api.instance(&text(&shop["id"])).await["throttle"].take();
    assert_eq!(throttle().await.is_null(), archive.ends_with("0.1.0.tar.zst"));
    assert!(stack.admin(&["throttle", "apply"]).await.is_empty());
    stack.admin(&["throttle", "apply", "--older"]).await;
    assert_eq!(throttle().await["disk_iops"], 2000);
    crate::jobs::await_idle(&stack).await;
    assert!(stack.admin(&["check"]).await.is_empty());
}

#[tokio::test]
async fn every_kept_data_directory_opens_whole() {
    let archives = Vec::from_iter(fs::read_dir(fixtures()).unwrap().map(|entry| entry.unwrap().path()));
    assert!(!archives.is_empty());
    for archive in archives {
        check(&archive).await;
    }
}

#[tokio::test]
async fn what_is_stored_today_opens_in_another_place() {
    let mut stack = Stack::with(&["--hosts=3", "--log-lag=2"]).await;
    fs::write(stack.directory().join("known.json"), populate(&stack).await.to_string()).unwrap();
    assert!(stack.stop(Signal::TERM).await);

    let archive = stack.scratch().join("today.tar.zst");
    let mut tar = command("tar");
    tar.args([
        "--create",
        "--sparse",
        "--numeric-owner",
        "--sort=name",
        "--use-compress-program=zstd -15 --long",
    ]);
    tar.args(LEFT_OUT.map(|pattern| format!("--exclude={pattern}"))).arg("--file").arg(&archive);
    run(tar.arg(".").current_dir(stack.directory())).await.success();
    check(&archive).await;
    if let Ok(name) = std::env::var("KEEP_FIXTURE") {
        let mut kept = fs::File::create_new(fixtures().join(format!("{name}.tar.zst"))).unwrap();
        std::io::copy(&mut fs::File::open(archive).unwrap(), &mut kept).unwrap();
    }
}
