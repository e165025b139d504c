//! The web console, in a real browser, and the routes that only it needs.

use std::collections::BTreeSet;
use std::time::Instant;

use reqwest::Method;
use rustix::process::Signal;
use serde_json::json;
use wellhouse_model::instance::{Instance, InstanceName};
use wellhouse_model::job::End;
use wellhouse_model::{InstanceId, JobId};
use wellhouse_store::{Owned, Stored, keys};

use crate::support::*;

async fn browse(stack: &Stack, script: &str, argument: &str) {
    let mut python = command("python");
    python.arg(repository().join("tests/browser").join(script));
    run(python.arg(stack.directory().join("credentials.json")).arg(argument)).await.success();
}

/// Returns the id of an instance whose create was given up, and that job's.
async fn fail_a_job(stack: &Stack, api: &Api) -> (String, String) {
    let rds = Rds(api.clone());
    let request = rds.request_for(MARIADB, json!({"name": "doomed", "availability_zone": "az1"})).await;
    stack.signal_agent("az1", Signal::STOP);
    let created = rds.post(&rds.at("instances"), request).await.expect(202);
    let (id, job) = (text(&created["instance"]["id"]), text(&created["job_id"]));
    let shown = rds.get(&rds.at(&format!("jobs?id={job}"))).await.expect(200);
    assert_eq!(shown["job"]["step"], "starting the server");
    api.post(&format!("instances/{id}/action"), json!({"reset_status": {}})).await.expect(202);
    stack.signal_agent("az1", Signal::CONT);
    (id, job)
}

#[tokio::test]
async fn a_browser_takes_a_mariadb_instance_through_its_life_below_a_stage() {
    browse(&Stack::below_a_stage(&["--log-lag=2"]).await, "life.py", "MariaDB").await;
}

#[tokio::test]
async fn a_browser_takes_a_mysql_instance_through_its_life() {
    browse(&Stack::having(&[MYSQL], &["--log-lag=2"]).await, "life.py", "MySQL 8.4").await;
}

#[tokio::test]
async fn a_browser_takes_a_postgresql_instance_through_its_life() {
    browse(&Stack::with(&["--log-lag=2"]).await, "life.py", "PostgreSQL").await;
}

#[tokio::test]
async fn every_other_view_works_and_fits_a_phone() {
    let stack = Stack::with(&["--hosts=3", "--metric-interval=2"]).await;
    fail_a_job(&stack, &stack.log_in("admin").await).await;
    let cleanup = fail_a_cleanup(&stack).await;
    browse(&stack, "tour.py", "").await;
    let has_succeeded = async || {
        stack.store().get(keys::job(cleanup)).await.unwrap().unwrap().end.is_some_and(|end| end.succeeded)
    };
    until("the clean-up has run again", has_succeeded).await;
}

/// A real one would take seven days to fail, so one that has ended well is recorded as failed.
async fn fail_a_cleanup(stack: &Stack) -> JobId {
    let (api, store) = (stack.tenant("other").await, stack.store());
    let (_, path) = api.create(json!({"availability_zone": "az1"})).await;
    stack.signal_agent("az1", Signal::STOP);
    api.post(&format!("{path}/action"), json!({"restart": {}})).await.expect(202);
    api.post(&format!("{path}/action"), json!({"reset_status": {}})).await.expect(202);
    let open = store.list(keys::open_jobs()).await.unwrap();
    let id = open.iter().find(|job| job.project.to_string() == api.project).unwrap().id;
    stack.signal_agent("az1", Signal::CONT);
    let stored = async || store.get(keys::job(id)).await.unwrap().unwrap();
    until("it has ended", async || stored().await.end.is_some()).await;
    let mut job = stored().await;
    job.end = job.end.map(|end| End { succeeded: false, awaits_retry: true, ..end });
    (job.problem, job.failed_in) = (Some("It was made to fail.".into()), Some(u64::MAX));
    store.save(&mut job).await.map(|()| id).unwrap()
}

#[tokio::test]
async fn mishaps_do_nothing_twice_and_hide_no_failure() {
    let stack = Stack::start().await;
    let (api, store) = (stack.demo().await, stack.store());
    api.create(json!({})).await;
    let real = store.all(Instance::of(api.project.parse().unwrap())).await.unwrap().remove(0).into_inner();
    for number in 1..500 {
        let name = InstanceName::new(format!("pr-{number}")).unwrap();
        store
            .save(&mut Stored::new(Instance { id: InstanceId::random(), name, ..real.clone() }))
            .await
            .unwrap();
    }
    browse(&stack, "mishaps.py", "").await;
}

async fn browse_outages(isolation: &str) {
    let stack = Stack::with(&["--hosts=2", "--host-timeout=10"]).await;
    let (api, volume) = (stack.demo().await, json!({"name": "disk", "size": 1, "availability_zone": "az2"}));
    api.post(&format!("/volume/v3/{}/volumes", api.project), json!({"volume": volume})).await.expect(202);
    browse(&stack, "outages.py", isolation).await;
}

#[tokio::test]
async fn outages_show_as_they_are() {
    browse_outages("process").await;
}

#[test]
fn so_do_those_of_full_isolation() {
    fully_isolated(async || browse_outages("full").await);
}

#[tokio::test]
async fn a_team_needs_no_other_client() {
    let stack = Stack::having(&[NEWEST_POSTGRESQL], &["--hosts=2", "--allow-webhooks=127.0.0.1/32"]).await;
    browse(&stack, "team.py", "PostgreSQL 18").await;
}

#[tokio::test]
async fn a_replica_never_shows_as_failed_during_a_switchover() {
    let stack = Stack::with(&["--hosts=3"]).await;
    let api = Rds(stack.demo().await);
    let (source, url) = api.launch(POSTGRESQL, Pair::fields(POSTGRESQL, json!({}))).await;
    let made = api.post("instances", json!({"instance": {"replica_of": source["id"]}})).await.expect(200);
    let path = format!("instances/{}", text(&made["instance"]["id"]));
    api.await_status(&path, "ACTIVE").await;
    Ledger::create(&source).await;
    let (replica, mut seen) = (api.instance(&path).await, BTreeSet::new());
    let server = stack.server_pid(&replica);
    api.put(&format!("{url}/failover"), json!({})).await.expect(200);
    let mut settled = None;
    until("it has followed the new primary for longer than a heartbeat takes", async || {
        let state = text(&api.instance(&path).await["state"]);
        let follows = state == "active" && stack.server_pid(&replica).is_some_and(|pid| Some(pid) != server);
        seen.insert(state);
        follows && settled.get_or_insert_with(Instant::now).elapsed().as_secs() >= 8
    })
    .await;
    assert!(seen.iter().all(|state| ["active", "restarting"].contains(&state.as_str())), "{seen:?}");
    assert_eq!(api.events("severity=warning").await.len(), 0);
}

#[tokio::test]
async fn the_files_are_small_and_come_with_a_strict_policy() {
    let stack = Stack::start().await;
    assert!(stack.output().contains(&format!("Console: {}/console", stack.url)));
    let anyone = Api::anonymous(&stack.url);
    let page = anyone.get("/console/").await;
    assert_eq!(anyone.get("/console/instances/a/users").await.text, page.text);
    let policy = page.header("content-security-policy");
    assert!(
        policy.starts_with("default-src 'none'; ") && !policy.contains("unsafe") && !policy.contains('*')
    );
    anyone.get("/console/files/other.js").await.fault(404, "no such file");

    let mut compressed = 0;
    let linked = page.text.split('"').filter(|word| word.starts_with("/console/"));
    for path in linked.chain(["/console", "/openapi.json"]) {
        let ask = |header, value| anyone.request(Method::GET, path).header(header, value);
        let plain = ask("accept-encoding", "br, gzip;q=0").reply().await;
        let packed = ask("accept-encoding", "br, gzip").send().await.unwrap().bytes().await.unwrap();
        assert_eq!(std::io::read_to_string(flate2::read::GzDecoder::new(&*packed)).unwrap(), plain.text);
        compressed += packed.len();
        assert_eq!(ask("if-none-match", plain.header("etag")).reply().await.status, 304);
        assert_eq!(ask("if-none-match", "W/\"older\"").reply().await.status, 200);
    }
    assert!(compressed < 200_000, "{compressed} bytes");
}

#[tokio::test]
async fn only_an_admin_sees_hosts_and_failed_jobs() {
    let stack = Stack::start().await;
    let (admin, member) = (stack.log_in("admin").await, stack.demo().await);
    let (instance, job) = fail_a_job(&stack, &member).await;
    let retry = format!("mgmt/failed-jobs/{job}/retry");
    member.get("mgmt/hosts").await.fault(403, "admin");
    member.get("mgmt/failed-jobs").await.fault(403, "admin");
    member.post(&retry, json!({})).await.fault(403, "admin");

    let failed = admin.get("mgmt/failed-jobs").await.expect(200)["jobs"][0].take();
    let facts = json!([failed["id"], failed["resource_id"], failed["tenant_id"], failed["retryable"]]);
    assert_eq!(facts, json!([job, instance, member.project, false]));
    admin.post(&retry, json!({})).await.fault(422, "Only a failed clean-up");

    member.create(json!({"volume": {"size": 3}})).await;
    until("only the new instance is reserved", async || {
        let host = admin.get("mgmt/hosts").await.expect(200)["hosts"][0].take();
        assert_eq!(json!([host["id"], host["status"]]), json!([failed["host_id"], "ready"]));
        host["memory_mb"]["reserved"] == 512 && host["storage_gb"]["reserved"] == 3
    })
    .await;
}
