//! A newer build of a series arrives under running servers. It is MySQL's, with another number written into it.

use std::fs;
use std::path::Path;

use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};

use crate::support::*;

/// Puts a new file in the server's place, as a package does. Returns its version.
fn patch(build: &Path) -> String {
    let (server, draft) = (build.join("bin/mysqld"), build.join("bin/draft"));
    let banner = std::process::Command::new(&server).arg("--version").output().unwrap().stdout;
    let version = String::from_utf8(banner).unwrap().split_whitespace().nth(2).unwrap().to_owned();
    let (series, number) = version.rsplit_once('.').unwrap();
    let next = format!("{series}.{}", number.parse::<u8>().unwrap() + 1);
    let script = format!("s/{}\\x00/{next}\\x00/g", version.replace('.', "[.]"));
    fs::copy(&server, &draft).unwrap();
    assert!(
        std::process::Command::new("sed")
            .env("LC_ALL", "C")
            .args(["-i", &script])
            .arg(&draft)
            .status()
            .unwrap()
            .success()
    );
    fs::rename(draft, server).unwrap();
    next
}

async fn running(instance: &Value) -> String {
    Ledger::open(instance).await.column("SELECT VERSION()").await.remove(0)
}

#[tokio::test]
async fn a_newer_build_waits_until_a_restart_a_switchover_or_the_maintenance_window() {
    let stack = Stack::having(&[MYSQL], &["--hosts=2"]).await;
    let (prefix, copy) = (MYSQL.prefix().unwrap(), stack.scratch().join("mysql"));
    run(command("cp").arg("-a").args([&prefix, &copy])).await.success();
    let link = stack.engine_directory().join(prefix.file_name().unwrap());
    fs::remove_file(&link).and_then(|()| std::os::unix::fs::symlink(&copy, link)).unwrap();
    let pair = Pair::on(stack, MYSQL, json!({})).await;
    let (api, terminal) = (&pair.api, Terminal::on(&pair.stack));
    let (single, url) = api.launch(MYSQL, Rds::without_policy()).await;
    Ledger::create(&single).await;
    api.post(&format!("{url}/db-upgrade"), json!({})).await.error(400, "DBS.200041", "no newer build");
    let (old, zones, writer) =
        (running(&single).await, pair.zones().await, Writer::start(&pair.instance).await);

    let new = patch(&copy);
    let versions = async |instance: &Value| {
        let shown = api.instance(&text(&instance["id"])).await["datastore"].take();
        [shown["version_number"].clone(), shown["waiting_version_number"].clone()]
    };
    for instance in [&single, &pair.instance] {
        until("the newer build waits", async || versions(instance).await == [json!(old), json!(new)]).await;
        assert_eq!(running(instance).await, old);
    }
    api.back_up(&single, "under_the_old_server").await;
    until("both hosts offer it", async || {
        pair.stack
            .admin(&["host", "list"])
            .await
            .iter()
            .all(|host| host["engines"].to_string().contains(&new))
    })
    .await;
    terminal.run(&format!("wellhouse db restart {}", text(&pair.instance["id"]))).await;
    assert_eq!((running(&pair.instance).await, writer.missing_from(&pair.instance).await), (new.clone(), 0));
    assert_eq!(pair.await_whole().await[0], zones[1]);

    let hour = |hours| (Utc::now() + TimeDelta::hours(hours)).format("%H:00");
    let set = |window| {
        format!("wellhouse db set {} --auto-upgrade true --maintenance-window {window}", text(&single["id"]))
    };
    terminal.run(&set(format!("{}-{}", hour(2), hour(3)))).await;
    wellhouse_service::Service::new(&pair.stack.deployment()).maintain_instances(Utc::now()).await.unwrap();
    assert_eq!((&api.show(&single).await["status"], running(&single).await), (&json!("ACTIVE"), old));
    terminal.run(&set(format!("{}-{}", hour(0), hour(2)))).await;
    for instance in [&single, &pair.instance] {
        until("it runs the newer build", async || versions(instance).await == [json!(new), Value::Null])
            .await;
    }
    assert_eq!(running(&single).await, new);
    pair.stack.admin(&["check"]).await;
}
