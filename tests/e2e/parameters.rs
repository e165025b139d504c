//! The Database API's configuration groups, and values that go wrong.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::jobs::await_idle;
use crate::support::*;

pub async fn setting(instance: &Value, name: &str) -> String {
    settings(instance, [name]).await.remove(0)
}

/// As the server has them for new sessions.
pub async fn settings(instance: &Value, names: impl IntoIterator<Item = &str>) -> Vec<String> {
    let (mut root, mut values) = (Ledger::try_connect(instance, "").await.unwrap(), Vec::new());
    for name in names {
        let value = match &mut root {
            Ledger::Mysql(sql) => {
                sql.one::<(String, String)>(&format!("SHOW GLOBAL VARIABLES LIKE '{name}'")).await.1
            }
            Ledger::Postgresql(sql) => {
                // That of a library which is not loaded is not listed.
                let listed = format!("SELECT setting FROM pg_settings WHERE lower(name) = '{name}'");
                sql.run(&format!("SELECT coalesce(({listed}), current_setting('{name}'))")).await.remove(0)
            }
        };
        values.push(value.replace("utf8mb3", "utf8").trim_end_matches(".000000").to_owned());
    }
    values
}

#[tokio::test]
async fn a_value_that_the_server_will_not_start_with_is_rolled_back_and_reported() {
    let stack = Stack::start().await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(POSTGRESQL, json!({})).await;
    let values = json!({"max_connections": 20, "superuser_reserved_connections": 20, "work_mem": 128, "random_page_cost": "1e-320"});
    api.put(&format!("{url}/configurations"), json!({"values": values})).await.expect(200);

    // A crash does not bring in what has never been tried.
    let server = stack.server_pid(&instance).unwrap();
    signal(server, Signal::QUIT);
    until("it has died", async || !is_running(server)).await;
    until("it is back", async || {
        Postgres::try_connect(&instance, "root", Rds::ROOT_PASSWORD, "postgres").await.is_ok()
    })
    .await;

    let job = api.ended(&api.post(&format!("{url}/action"), json!({"restart": {}})).await).await;
    let reason = text(&job["fail_reason"]);
    assert!(job["status"] == "Failed" && reason.contains("must be less than max_connections"), "{job}");
    await_idle(&stack).await;
    assert_eq!(
        [setting(&instance, "max_connections").await, setting(&instance, "work_mem").await],
        ["102", "128"]
    );
    until("it is active", async || api.show(&instance).await["status"] == "ACTIVE").await;
    assert!(text(&api.show(&instance).await["fault"]).contains("rolled back"));
    api.finish(&api.post(&format!("{url}/action"), json!({"restart": {}})).await).await;

    let too_much = json!({"values": {"shared_buffers": 200_000}});
    api.put(&format!("{url}/configurations"), too_much).await.error(400, "DBS.280271", "1024 MB");
}

#[tokio::test]
async fn a_configuration_group_is_a_template_whose_changes_reach_its_instances() {
    let stack = SharedStack::join().await;
    let api = Rds(stack.member().await);
    let group = |values: Value| json!({"configuration": {"name": "tuned", "values": values}});
    api.post("configurations", group(json!({"init_file": "x"}))).await.fault(400, "init_file");
    api.post("configurations", group(json!({"sql_mode": "x'\n[mariadbd]"}))).await.fault(400, "sql_mode");
    let made = api
        .post("configurations", group(json!({"wait_timeout": 100, "autocommit": false})))
        .await
        .expect(200);
    let id = text(&made["configuration"]["id"]);
    let url = format!("configurations/{id}");
    assert_eq!(api.get(&api.at(&url)).await.expect(200)["name"], "tuned");
    stack.member().await.get(&url).await.fault(404, "template");

    let (instance, path) = api.create(json!({"configuration": id})).await;
    let values = async || {
        Sql::app(&instance)
            .await
            .one::<(u32, bool, u32)>("SELECT @@wait_timeout, @@autocommit, @@back_log")
            .await
    };
    assert_eq!((values().await, &instance["configuration"]["name"]), ((100, false, 80), &json!("tuned")));
    api.patch(&url, group(json!({"wait_timeout": 200}))).await.expect(200);
    assert_eq!((values().await, &api.instance(&path).await["status"]), ((200, false, 80), &json!("ACTIVE")));
    api.put(&url, group(json!({"back_log": 90}))).await.expect(202);
    assert_eq!(
        (values().await, &api.instance(&path).await["status"]),
        ((28800, true, 80), &json!("RESTART_REQUIRED"))
    );
    api.post(&format!("{path}/action"), json!({"restart": {}})).await.expect(202);
    api.await_status(&path, "ACTIVE").await;
    assert_eq!(values().await.2, 90);
    assert_eq!(crate::xml::get(&api, &url).await.attributes["instance_count"], "1");

    let mut other_engine = instance_request(POSTGRESQL.fields(json!({})));
    other_engine["instance"]["configuration"] = json!(id);
    api.post("instances", other_engine).await.fault(400, "instances of mysql");
    api.delete(&url).await.fault(400, "is applied");
    api.put(&path, json!({"instance": {"configuraton": id}})).await.fault(400, "Nothing to change");
    for detach in [json!({"configuration": null}), json!({})] {
        api.put(&path, json!({"instance": {"configuration": id}})).await.expect(202);
        api.put(&path, json!({"instance": detach})).await.expect(202);
        assert!(api.instance(&path).await.get("configuration").is_none());
    }
    api.delete(&url).await.expect(202);

    let version = text(&instance["datastore"]["version"]);
    let parameter =
        api.get(&format!("datastores/mysql/versions/{version}/parameters/back_log")).await.expect(200);
    assert_eq!((&parameter["max"], &parameter["restart_required"]), (&json!(65535), &json!(true)));
}
