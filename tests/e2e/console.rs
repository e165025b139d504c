//! The web console, in a real browser, and the routes that only it needs.

use reqwest::Method;
use rustix::process::Signal;
use serde_json::json;

use crate::support::*;

async fn browse(stack: &Stack, script: &str, engine: &str) {
    let mut python = command("python");
    python.arg(repository().join("tests/browser").join(script));
    run(python.arg(stack.directory().join("credentials.json")).arg(engine)).await.success();
}

/// Returns the id of an instance whose create was given up, and that job's.
async fn fail_a_job(stack: &Stack, api: &Api) -> (String, String) {
    let rds = Rds(api.clone());
    let request = rds.request_for(MARIADB, json!({"availability_zone": "az1"})).await;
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
    browse(&stack, "tour.py", "").await;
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
