//! What is done inside a server.

use std::fs;

use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};
use wellhouse_http::url_escape;

use crate::support::*;
use crate::user_text::{is_allowed, texts};

const APP: (&str, &str) = ("app", "app-password");

/// Of the smallest flavor, with root enabled.
pub async fn create(api: &Api, engine: Engine) -> (Value, String) {
    let (instance, path) = api.create(engine.fields(json!({}))).await;
    api.post(&format!("{path}/root"), json!({"password": Rds::ROOT_PASSWORD})).await.expect(200);
    (instance, path)
}

pub async fn it_serves_databases_and_users_over_tls_and_keeps_root_from_the_host(engine: Engine) {
    let stack = Stack::having(&[engine], &[]).await;
    let api = Rds(stack.demo().await);
    let (instance, path) = create(&api, engine).await;
    let (url, log_in) =
        (api.at(&path), async |user, database| Ledger::try_log_in(&instance, user, database).await);
    let mut app = log_in(APP, "app").await.unwrap();
    let version = app.column("SELECT VERSION()").await.remove(0);
    assert!(version.contains(&text(&instance["datastore"]["version_number"])), "{version}");
    assert_eq!(version.contains("MariaDB"), engine == MARIADB);
    assert!(engine.series.is_none_or(|series| instance["datastore"]["version"] == series));
    app.run("CREATE TABLE t (n INT PRIMARY KEY); INSERT INTO t VALUES (7)").await;

    // A user has what it was granted, and loses that at once.
    let ann = ("ann", Rds::ROOT_PASSWORD);
    api.post(&format!("{path}/databases"), json!({"databases": [{"name": "a_b"}, {"name": "aXb"}]}))
        .await
        .expect(202);
    let user = json!({"name": ann.0, "password": ann.1, "databases": [{"name": "a_b"}]});
    api.post(&format!("{path}/users"), json!({"users": [user]})).await.expect(202);
    assert_eq!(api.names(&format!("{path}/databases")).await, ["aXb", "a_b", "app"]);
    assert_eq!(api.names(&format!("{path}/users/ann/databases")).await, ["a_b"]);
    log_in(ann, "a_b").await.unwrap().run("CREATE TABLE own (n INT)").await;
    assert!(log_in(ann, "aXb").await.is_err() && log_in(ann, "app").await.is_err());
    let grant = json!({"db_name": "app", "users": [{"name": "ann", "readonly": true}]});
    api.post(&format!("{url}/db_privilege"), grant).await.expect(200);
    let mut reader = log_in(ann, "app").await.unwrap();
    assert_eq!(reader.column("SELECT n FROM t").await, ["7"]);
    assert!(reader.try_run("DELETE FROM t").await.is_err());
    api.delete(&format!("{path}/users/ann/databases/app")).await.expect(202);
    until("its session has ended", async || reader.try_run("SELECT n FROM t").await.is_err()).await;
    api.delete(&format!("{path}/users/ann")).await.expect(202);
    assert!(log_in(ann, "a_b").await.is_err());

    let mut root = Ledger::try_connect(&instance, "app").await.unwrap();
    root.run("CREATE DATABASE own").await;
    for statement in root.trespasses() {
        assert!(root.is_denied(statement).await, "{statement}");
    }
    api.delete(&format!("{path}/root")).await.expect(204);
    assert!(Ledger::try_connect(&instance, "app").await.is_err());

    let before = stack.server_pid(&instance);
    api.put(&format!("{url}/configurations"), json!({"values": {"max_connections": 77}})).await.expect(200);
    api.finish(&api.post(&format!("{url}/action"), json!({"restart": {}})).await).await;
    assert_ne!(stack.server_pid(&instance), before);
    assert_eq!(log_in(APP, "app").await.unwrap().setting("max_connections").await, "77");

    api.finish(&api.put(&format!("{url}/ssl"), json!({"ssl_option": true})).await).await;
    assert!(log_in(APP, "app").await.is_err());
    assert_eq!(query_with_verified_tls(&stack, &instance, "SELECT n FROM t").await, "7\n");
    assert!(stack.admin(&["check"]).await.is_empty());
}

pub async fn names_and_passwords_stay_text(engine: Engine) {
    let stack = Stack::having(&[engine], &[]).await;
    let api = Rds(stack.demo().await);
    let (instance, path) = create(&api, engine).await;
    let is_fit = |text: &String| is_allowed(text) && !matches!(text.as_str(), "." | "..");
    let cases = texts(1, 4).filter(is_fit).zip(texts(2, 2).filter(is_fit)).zip(texts(3, 6).filter(is_fit));
    for ((database, name), password) in cases.take(25) {
        api.post(&format!("{path}/databases"), json!({"databases": [{"name": database}]})).await.expect(202);
        let user = json!({"user": {"name": name, "password": password, "databases": [{"name": database}]}});
        let created = api.post(&format!("/v1/{path}/users"), user).await;
        assert_eq!(created.expect(201)["user"]["name"], name);
        let mut session = Ledger::try_log_in(&instance, (&name, &password), &database).await.unwrap();
        session.run("CREATE TABLE t (n INT)").await;
        assert!(Ledger::try_log_in(&instance, (&name, &password), "app").await.is_err(), "{database:?}");
        api.delete(created.header("location")).await.expect(204);
        api.delete(&format!("/v1/{path}/databases/{}", url_escape(&database))).await.expect(204);
    }
    // Only root's password can hold these.
    let password = r#"a'b\'"c\"#;
    api.put(&api.at(&format!("{path}/configurations")), json!({"values": {"max_connections": 50}}))
        .await
        .expect(200);
    match api.post(&format!("{path}/root"), json!({"password": password})).await {
        reply if reply.status == 200 => {
            drop(Ledger::try_log_in(&instance, ("root", password), "app").await.unwrap())
        }
        reply => reply.fault(400, "password"),
    }
    assert_eq!(api.names(&format!("{path}/databases")).await, ["app"]);
}

pub async fn it_logs_and_is_measured(engine: Engine) {
    let stack = Stack::having(&[engine], &["--metric-interval=1", "--host-timeout=8"]).await;
    let api = Rds(stack.demo().await);
    let (instance, path) = create(&api, engine).await;
    let (url, slow_setting, slow_log) = (api.at(&path), engine.slow_setting(), "slowlog");
    api.put(&format!("{url}/configurations"), json!({"values": {slow_setting: 0}})).await.expect(200);
    let mut app = Ledger::try_log_in(&instance, APP, "app").await.unwrap();
    app.run("CREATE TABLE marked (n INT)").await;
    api.post(&format!("{path}/users"), json!({"users": [{"name": "ann", "password": "unlogged"}]}))
        .await
        .expect(202);

    let [from, to] =
        [-9, 9].map(|minutes| (Utc::now() + TimeDelta::minutes(minutes)).format("%Y-%m-%dT%H:%M:%S+0000"));
    let read = async |log: &str| {
        api.get(&format!("{url}/{log}?start_date={from}&end_date={to}&limit=100")).await.text
    };
    until("the statement is logged", async || read(slow_log).await.contains("CREATE TABLE marked")).await;
    let logs = read("errorlog").await + &read(slow_log).await;
    assert!(logs.contains("ready") && !logs.contains("wellhouse.") && !logs.contains("unlogged"), "{logs}");

    let (id, began) = (text(&instance["id"]), Utc::now().timestamp_millis());
    for metric in [
        "rds001_cpu_util",
        "rds002_mem_util",
        "rds007_conn_active_count",
        "rds011_innodb_buf_hit",
        "rds036_row_ins_count",
    ] {
        let span = format!("from={}&to={}", began - 60_000, began + 600_000);
        let query = format!(
            "namespace=SYS.RDS&metric_name={metric}&dim.0=rds_instance_id,{id}&{span}&period=1&filter=max"
        );
        until(&format!("{metric} is sampled"), async || {
            app.run("INSERT INTO marked VALUES (1)").await;
            let points = api.get(&format!("/V1.0/{}/metric-data?{query}", api.project)).await.expect(200)["datapoints"].take();
            let least = if metric.contains("active") { -1.0 } else { 0.0 };
            points.as_array().unwrap().iter().any(|point| point["max"].as_f64() > Some(least))
        })
        .await;
    }
}

/// The third is a copy of the first.
pub async fn no_two_instances_share_a_secret(engine: Engine) {
    let stack = Stack::having(&[engine], &[]).await;
    let api = Rds(stack.demo().await);
    let (first, second) = (create(&api, engine).await.0, create(&api, engine).await.0);
    let copy = api.restore(&first, api.back_up(&first, "copy").await, json!({})).await;
    let secrets = |instance: &Value| {
        let files = walkdir::WalkDir::new(stack.node(instance).join("server")).into_iter().flatten();
        let is_secret =
            |name: &str| [".pem", ".key", "auto.cnf", "accounts.sql"].iter().any(|end| name.ends_with(end));
        let files = files.filter(|file| is_secret(&file.file_name().to_string_lossy()));
        Vec::from_iter(files.map(|file| fs::read_to_string(file.path()).unwrap()))
    };
    let all = [&first, &second, &copy].map(secrets).concat();
    assert!(all.len() >= 3);
    assert_eq!(std::collections::BTreeSet::from_iter(&all).len(), all.len());
}
