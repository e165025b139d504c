//! What a version's name means, and where its data may go.

use rustix::process::Signal;
use serde_json::{Value, json};
use wellhouse_model::engine::Product;

use crate::support::*;

/// What a create would run, without waiting for it.
async fn chosen(api: &Api, datastore: Value) -> Value {
    let mut created =
        api.post("instances", instance_request(json!({"datastore": datastore}))).await.expect(200);
    created["instance"]["datastore"].take()
}

#[tokio::test]
async fn a_default_and_an_alias_change_only_when_the_operator_changes_them() {
    let mut stack = Stack::having(&[MYSQL], &[]).await;
    let (api, admin) = (Rds(stack.demo().await), stack.log_in("admin").await);
    let mariadb = chosen(&api, json!({"type": "mariadb"})).await;
    assert!(mariadb["type"] == "mariadb" && text(&mariadb["version_number"]).ends_with("MariaDB"));
    assert_eq!(chosen(&api, json!({"type": "mysql"})).await["version_number"], mariadb["version_number"]);
    assert_eq!(api.get(&api.at("instances?datastore_type=MariaDB")).await.expect(200)["total_count"], 1);
    api.get("datastores/mariadb/versions/8.4").await.fault(404, "mariadb 8.4");

    let id = api.get("datastores/mysql/versions/8.4").await.expect(200)["version"]["id"].take();
    let path = format!("mgmt/datastore-versions/{}", text(&id));
    api.patch(&path, json!({"default": true})).await.fault(403, "admin");
    admin.patch(&path, json!({"default": true, "name": "other"})).await.fault(400, "name");
    admin.patch(&path, json!({"default": true})).await.expect(202);
    assert_eq!(api.get("datastores/mysql").await.expect(200)["datastore"]["default_version"], id);
    let (real, _) = api.create(json!({})).await;
    assert_eq!(real["datastore"]["version"], "8.4");
    let backup = api.back_up(&real, "real").await;

    stack.stop(Signal::TERM).await;
    stack.set_flags(&[&format!("--engine-alias=mysql:8.4={}", text(&mariadb["version"]))]);
    stack.up().await;
    assert!(stack.output().contains("MySQL 8.4 is installed, but the alias"), "{}", stack.output());
    let api = Rds(stack.demo().await);
    assert_eq!(
        chosen(&api, json!({"type": "mysql", "version": "8.4"})).await["version_number"],
        mariadb["version_number"]
    );
    let restored = api.restore(&real, backup, json!({})).await;
    assert_eq!(restored["datastore"], real["datastore"]);

    let listed = stack.admin(&["datastore", "set-default", "mysql", &text(&mariadb["version"])]).await;
    assert_eq!((&listed[0]["version"], &listed[0]["default"]), (&mariadb["version"], &json!(true)));
    stack.try_admin(&["datastore", "set-default", "mysql", "5.7"]).await.refused("No host has version '5.7'");
}

#[tokio::test]
async fn every_postgresql_runs_side_by_side_with_its_extensions_and_leaves_the_default_alone() {
    let stack = Stack::having(&[], &[]).await;
    let api = stack.demo().await;
    let default =
        async || api.get("datastores/postgresql").await.expect(200)["datastore"]["default_version"].take();
    let before = default().await;
    for series in ["14", "15", "16", "17", "18"] {
        let engine = Engine::installed(Product::Postgresql, series);
        engine.link_into(&stack.engine_directory());
        let path = format!("datastores/postgresql/versions/{series}");
        until("it is offered", async || api.get(&path).await.status == 200).await;
        let (instance, _) = api.create(engine.fields(json!({}))).await;
        let app = Postgres::app(&instance).await;
        assert!(app.run("SHOW server_version").await[0].starts_with(&format!("{series}.")));
        assert_eq!(app.run("CREATE EXTENSION pg_trgm; SELECT similarity('a', 'a')").await, ["1"]);
        if series >= "17" {
            app.run("CREATE EXTENSION vector; CREATE EXTENSION postgis").await;
            assert_eq!(app.run("SELECT '[0,3]'::vector <-> '[4,0]'").await, ["5"]);
            assert_eq!(
                app.run("SELECT round(ST_X(ST_Transform(ST_Point(180, 0, 4326), 3857)))").await,
                ["20037508"]
            );
        }
    }
    assert_eq!(default().await, before);
}

#[tokio::test]
async fn data_goes_only_to_a_host_whose_build_has_its_extensions() {
    let engine = Engine::installed(Product::Postgresql, "17");
    let stack = Stack::having(&[engine], &["--hosts=3", "--log-lag=2"]).await;
    let (api, admin) = (Rds(stack.demo().await), stack.log_in("admin").await);
    // The host in az2 gets a build without one extension, and the one in az3 none of this series.
    let (lacking, empty) = (repository().join("target/lacking"), stack.scratch().join("empty"));
    // A build's programs hold its path, so the copy's has the same length.
    let copy = "rm -rf $2; mkdir $2; cp --archive $1 $2; cd $2/*; rm share/extension/pg_trgm.control
        sed -i s,target/engines,target/lacking,g bin/postgres bin/initdb bin/pg_config";
    run(command("sh").args(["-ec", copy, "sh"]).arg(engine.prefix().unwrap()).arg(&lacking)).await.success();
    for (zone, directory) in [("az2", &lacking), ("az3", &empty)] {
        stack.kill_agent(zone).await;
        stack.restart_agent_with(zone, |agent| agent.env("WELLHOUSE_ENGINE_DIR", directory));
    }
    until("one host alone has it", async || {
        let hosts = admin.get("mgmt/hosts").await.expect(200)["hosts"].take();
        let engines = hosts.as_array().unwrap().iter().flat_map(|host| host["engines"].as_array().unwrap());
        let has_it = |engine: &&Value| {
            text(&engine["version_number"]).starts_with("17.") && engine["extensions"]["pg_trgm"].is_string()
        };
        engines.filter(has_it).count() == 1
    })
    .await;

    let (instance, url) = api.launch(engine, json!({})).await;
    let mut ledger = Ledger::create(&instance).await;
    api.await_restorable(&instance).await;
    let replica_in = async |zone| {
        api.post(
            "instances",
            json!({"instance": {"name": zone, "replica_of": instance["id"], "availability_zone": zone}}),
        )
        .await
    };
    replica_in("az3").await.fault(400, "in az3 does not have PostgreSQL 17");
    let early = text(&replica_in("az2").await.expect(200)["instance"]["id"]);
    api.await_status(&early, "ACTIVE").await;

    ledger.run("CREATE EXTENSION pg_trgm").await;
    let (time, _) = ledger.moment().await;
    api.await_restorable(&instance).await;
    let reason = "without the extension 'pg_trgm', which the data uses";
    let refused =
        |reply: Reply| assert!(reply.status == 400 && reply.text.contains(reason), "{}", reply.text);
    refused(api.start_restore(&instance, time, json!({"availability_zone": "az2"})).await);
    let backup = api.back_up(&instance, "with").await;
    refused(api.start_restore(&instance, backup.clone(), json!({"availability_zone": "az2"})).await);
    refused(replica_in("az2").await);
    refused(api.post(&format!("{url}/action"), json!({"single_to_ha": {"az_code_new_node": "az2"}})).await);
    assert!(stack.try_admin(&["check"]).await.stdout.contains(reason));

    let anywhere =
        api.create(json!({"restorePoint": {"backupRef": backup}, "databases": [], "users": []})).await.0;
    assert_eq!(anywhere["availability_zone"], "az1");
}
