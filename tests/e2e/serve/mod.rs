//! `wellhouse serve`. Here its bucket is the embedded S3 and its hosts are on loopback; `guide` has real ones.

mod guide;

use std::fs::{self, File};
use std::path::Path;

use rustix::process::Signal;
use serde_json::json;

use crate::support::*;

async fn copy(from: &Path, to: &Path) {
    run(command("cp").arg("-a").arg(from).arg(to)).await.success();
}

#[tokio::test]
async fn it_outlives_a_stop_and_a_lost_machine_and_shares_its_bucket_with_no_other() {
    let mut site = Site::start().await;
    site.add_host(1).await;
    let api = Rds(site.stack.log_in("admin").await);
    let (instance, path) =
        api.create(json!({"name": "a name to look for", "managed_root_password": true})).await;
    let (mut session, scratch) = (Sql::app(&instance).await, site.stack.scratch().to_owned());
    api.back_up(&instance, "first").await;
    run(&mut site.command(&scratch.join("second"), 8790)).await.refused("Another control plane is running");

    assert!(site.stop(Signal::TERM).await);
    assert_eq!(session.one::<u8>("SELECT 1").await, 1);
    copy(&site.stack.directory(), &scratch.join("stale")).await;
    run(&mut site.command(&scratch.join("second"), 8790)).await.refused("Give --recover");
    site.serve(&[]).await;
    site.await_hosts(1).await;
    site.stack.admin(&["key", "rotate"]).await;
    api.put(&path, json!({"instance": {"name": "renamed"}})).await.expect(202);
    // The promise is about time.
    tokio::time::sleep(std::time::Duration::from_secs(10)).await;
    site.stop(Signal::KILL).await;
    let secret =
        run(command("grep").args(["-rl", "-e", "renamed", "-e", "SQLite"]).arg(site.copy_folder())).await;
    assert_eq!(secret.stdout, "");

    site.lose_machine();
    fs::rename(scratch.join("master.key"), scratch.join("kept.key")).unwrap();
    fs::write(scratch.join("master.key"), [b'x'; 40]).unwrap();
    run(site.command(&site.stack.directory(), 8779).arg("--recover")).await.refused("does not open");
    fs::rename(scratch.join("kept.key"), scratch.join("master.key")).unwrap();
    site.serve(&["--recover"]).await;
    site.await_hosts(1).await;
    assert_eq!(api.instance(&path).await["name"], "renamed");
    assert_eq!(api.get(&format!("{path}/credentials")).await.expect(200)["credentials"]["verified"], true);
    api.back_up(&instance, "second").await;
    assert_eq!(session.one::<u8>("SELECT 1").await, 1);
    assert_eq!(api.events("severity=warning").await, [serde_json::Value::Null; 0]);
    site.stack.check().await;

    assert!(site.stop(Signal::TERM).await);
    run(&mut site.command(&scratch.join("stale"), 8790)).await.refused("a later table than this directory");
}

#[tokio::test]
async fn it_takes_no_change_that_it_cannot_ship_and_goes_on_when_it_can() {
    let mut site = Site::start().await;
    site.add_host(1).await;
    let api = site.stack.log_in("admin").await;
    let (_, path) = api.create(json!({})).await;
    let (folder, aside) = (site.copy_folder(), site.stack.scratch().join("aside"));
    // With a file in the folder's place, the store fails each write to it.
    while fs::rename(&folder, &aside).and_then(|()| File::create_new(&folder)).is_err() {
        copy(&aside.join("."), &folder).await;
        fs::remove_dir_all(&aside).unwrap();
    }
    let (began, rename) = (std::time::Instant::now(), async || {
        api.put(&path, json!({"instance": {"name": "new"}})).await.status
    });
    let mut last_taken = began;
    until("changes are refused", async || {
        let (sent, status) = (std::time::Instant::now(), rename().await);
        last_taken = if status == 202 { sent } else { last_taken };
        status == 503
    })
    .await;
    assert!(last_taken - began < std::time::Duration::from_secs(10));
    assert_eq!(api.instance(&path).await["status"], "ACTIVE");

    fs::remove_file(&folder).unwrap();
    fs::create_dir_all(&folder).unwrap();
    copy(&aside.join("."), &folder).await;
    until("changes are taken again", async || rename().await == 202).await;
    assert!(site.stop(Signal::TERM).await);
}

#[tokio::test]
async fn a_recovered_record_that_is_behind_makes_no_second_primary_and_what_it_lacks_is_kept() {
    let mut site = Site::start().await;
    site.add_host(1).await;
    site.add_host(2).await;
    let api = Rds(site.stack.log_in("admin").await);
    let (instance, url) = api.launch(POSTGRESQL, Pair::fields(POSTGRESQL, json!({}))).await;
    Ledger::create(&instance).await;
    assert!(site.stop(Signal::TERM).await);
    let earlier = site.stack.scratch().join("earlier");
    copy(&site.copy_folder(), &earlier).await;

    // The copy will lack all of this.
    site.serve(&[]).await;
    site.await_hosts(2).await;
    let (unrecorded, _) = api.create(json!({"availability_zone": "az2"})).await;
    let roles = async || {
        api.show(&instance).await["nodes"]
            .as_array()
            .unwrap()
            .iter()
            .map(|node| format!("{} {}", text(&node["availability_zone"]), text(&node["status"])))
            .collect::<Vec<_>>()
    };
    site.stack.kill_host("az1").await;
    until("the standby has taken over", async || roles().await[0] == "az2 ACTIVE").await;
    let writer = Writer::start(&instance).await;
    site.stop(Signal::KILL).await;
    site.lose_machine();
    fs::remove_dir_all(site.copy_folder()).unwrap();
    fs::rename(earlier, site.copy_folder()).unwrap();

    site.serve(&["--recover"]).await;
    site.await_hosts(1).await;
    let id = text(&instance["id"]);
    site.stack.try_admin(&["recovery", "accept", &id]).await.refused("--without-silent-hosts");
    // The old primary comes back, and asks for the lease that the record would give it.
    site.stack
        .restart_agent_with("az1", |agent| agent.env("SSL_CERT_FILE", site.stack.scratch().join("web.pem")));
    assert_eq!(api.await_event("type=recovery.behind").await["resource_id"], instance["id"]);
    assert_eq!(api.await_event("type=recovery.found").await["resource_id"], unrecorded["id"]);
    assert!(api.put(&format!("{url}/failover"), json!({})).await.text.contains("may be out of date"));
    api.delete(&format!("instances/{id}?purge=true")).await.fault(422, "may be out of date");
    let old_primary = site.stack.host("az1").join("nodes").join(&id).join("server.pid");
    for _ in 0..400 {
        writer.await_write().await;
        assert_eq!(pid_in(&old_primary), None);
    }

    let (new, _) = api.create(json!({"availability_zone": "az2"})).await;
    assert_ne!(new["hostname"], unrecorded["hostname"]);
    site.stack.admin(&["recovery", "accept", &id]).await;
    until("the pair is whole", async || roles().await == ["az2 ACTIVE", "az1 ACTIVE"]).await;
    api.finish(&api.put(&format!("{url}/failover"), json!({})).await).await;
    writer.await_write().await;
    assert_eq!(writer.missing_from(&instance).await, 0);
    Sql::app(&unrecorded).await;
    let findings: Vec<serde_json::Value> =
        serde_json::from_str(&site.stack.try_admin(&["check"]).await.stdout).unwrap();
    assert_eq!(
        Vec::from_iter(findings.iter().map(|finding| text(&finding["subject"]))),
        [format!("instance {}", text(&unrecorded["id"]))]
    );
}
