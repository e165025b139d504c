//! `wellhouse engine`. The installer's own tests cover what it does with a package, and `make engines` uses it on the
//! real ones.

use std::fs;

use rustix::process::Signal;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::jobs::await_idle;
use crate::support::*;

async fn engine(stack: &Stack, arguments: &[&str]) -> Ended {
    run(stack.program().arg("engine").args(arguments)).await
}

async fn status_of(stack: &Stack, name: &str) -> Value {
    let listed: Vec<Value> =
        serde_json::from_str(&engine(stack, &["list", "--json"]).await.success()).unwrap();
    listed.iter().find(|row| row["engine"] == name && row["status"] != "system").unwrap()["status"].clone()
}

fn entries(stack: &Stack) -> Vec<String> {
    let mut names: Vec<String> = wellhouse_sys::files::ids_in(&stack.engine_directory()).unwrap();
    names.sort();
    names
}

#[tokio::test]
async fn an_installation_that_fails_or_is_interrupted_leaves_nothing_half_done() {
    let stack = Stack::unstarted(&[]);
    engine(&stack, &["install", "mysql:5.7"]).await.refused("There is: mysql:8.0, mysql:8.4, postgresql:14");
    engine(&stack, &["remove", "mysql:8.4"]).await.refused("is not installed");
    let dead = format!("--mirror=http://{}:9", unshared_loopback_address());
    let failed = engine(&stack, &["install", "mysql:8.4", &dead]).await;
    assert!(
        !failed.succeeded && failed.stderr.contains("MySQL 8.4 was not installed: Cannot fetch"),
        "{}",
        failed.stderr
    );
    assert_eq!(entries(&stack), [".lock"]);

    // After a kill, it is the next run that clears up.
    for (with, left) in [(Signal::KILL, &[".draft", ".lock"][..]), (Signal::INT, &[".lock"])] {
        let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mirror = format!("--mirror=http://{}", silent.local_addr().unwrap());
        let mut install = stack.program();
        let mut install = install
            .args(["engine", "install", "mysql:8.4", &mirror])
            .stderr(std::process::Stdio::null())
            .spawn()
            .unwrap();
        let _connection = tokio::time::timeout(PATIENCE, silent.accept()).await.unwrap();
        signal(pid_of(&install), with);
        assert!(!install.wait().await.unwrap().success());
        assert_eq!(
            (entries(&stack), status_of(&stack, "mysql:8.4").await),
            (Vec::from_iter(left.iter().map(ToString::to_string)), json!("available"))
        );
    }
}

#[tokio::test]
async fn a_running_agent_offers_a_new_engine_which_cannot_be_removed_while_it_is_needed() {
    let mut stack = Stack::having(&[], &[]).await;
    let (api, agent) = (Rds(stack.demo().await), stack.pids("agent.pid"));
    let asked = instance_request(MYSQL.fields(json!({})));
    api.post("instances", asked).await.fault(400, "`wellhouse engine install mysql:8.4`");

    // With the build in place, the command has nothing to fetch, and only waits for the agent.
    MYSQL.link_into(&stack.engine_directory());
    until("the agent has seen it", async || stack.engine_directory().join(".hosts").exists()).await;
    assert!(engine(&stack, &["install", "mysql:8.4"]).await.success().contains("MySQL 8.4."));
    let (instance, path) = api.create(MYSQL.fields(json!({}))).await;
    assert_eq!((stack.pids("agent.pid"), status_of(&stack, "mysql:8.4").await), (agent, json!("installed")));
    let unnamed = api.post("instances", instance_request(json!({}))).await.expect(200);
    assert!(text(&unnamed["instance"]["datastore"]["version_number"]).ends_with("MariaDB"));

    let (remove, backup) = (["remove", "mysql:8.4"], api.back_up(&instance, "kept").await);
    engine(&stack, &remove)
        .await
        .refused(&format!("The instance {} runs on MySQL 8.4", text(&instance["id"])));
    api.delete(&format!("/v1/{path}")).await.expect(204);
    engine(&stack, &remove).await.refused(&format!("The backup {backup} needs MySQL 8.4"));
    await_idle(&stack).await;
    stack.stop(Signal::TERM).await;
    engine(&stack, &remove).await.refused(&format!("The backup {backup} needs MySQL 8.4"));

    stack.up().await;
    let api = stack.demo().await;
    api.delete(&format!("backups/{backup}")).await.expect(202);
    engine(&stack, &remove).await.success();
    api.get("datastores/mysql/versions/8.4").await.fault(404, "mysql 8.4");
    assert_eq!(entries(&stack), [".hosts", ".lock"]);
    assert!(fs::exists(MYSQL.prefix().unwrap().join("bin/mysqld")).unwrap());
    assert!(!stack.host("az1").join("templates/mysql-8.4").exists());
}
