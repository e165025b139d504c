//! Unmodified clients of the RDS API, at the versions in `tests/requirements.txt`.

use serde_json::json;

use crate::clients::Openstack;
use crate::support::*;

/// Runs a script of `tests/clients` on both engines at once, each in a stack of its own.
pub async fn huawei(script: &str, flags: &[&str]) {
    let on = async |engine| {
        let stack = Stack::with(flags).await;
        let mut python = command("python");
        python.arg(repository().join("tests/clients").join(script));
        run(python.arg(stack.directory().join("credentials.json")).arg(engine)).await.success();
    };
    tokio::join!(on("MySQL"), on("PostgreSQL"));
}

#[tokio::test]
async fn huaweis_sdk_takes_an_instance_through_its_life() {
    huawei("huawei_instances.py", &[]).await;
}

#[tokio::test]
async fn huaweis_sdk_manages_databases_users_and_grants() {
    huawei("huawei_contents.py", &[]).await;
}

#[tokio::test]
async fn huaweis_sdk_sets_parameters_and_reads_logs() {
    huawei("huawei_parameters.py", &[]).await;
}

#[tokio::test]
async fn the_openstack_command_lists_shows_and_deletes() {
    let stack = Stack::start().await;
    let (api, cli) = (Rds(stack.demo().await), Openstack { stack: &stack, cloud: "wellhouse" });
    let (instance, _) = api.launch(POSTGRESQL, json!({"name": "shop"})).await;
    api.create(json!({"name": "other"})).await;

    let listed = cli.read("rds instance list").await;
    assert_eq!([&listed[0]["Name"], &listed[1]["Name"], &listed[1]["Status"]], ["other", "shop", "ACTIVE"]);
    assert_eq!(cli.read("rds instance show shop").await["id"], instance["id"]);
    cli.run("rds instance delete shop --wait").await;
    assert_eq!(api.names("instances").await, ["other"]);
}
