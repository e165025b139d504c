//! Unmodified OpenStack clients, at the versions in `tests/requirements.txt`.

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

pub struct Openstack<'a> {
    pub stack: &'a Stack,
    pub cloud: &'static str,
}

impl Openstack<'_> {
    pub async fn attempt(&self, line: &str) -> Ended {
        let mut openstack = command("openstack");
        openstack
            .env("OS_CLIENT_CONFIG_FILE", self.stack.directory().join("clouds.yaml"))
            .env("OS_CLOUD", self.cloud);
        run(openstack.args(line.split(' '))).await
    }

    pub async fn run(&self, line: &str) {
        self.attempt(line).await.success();
    }

    pub async fn read(&self, line: &str) -> Value {
        serde_json::from_str(&self.attempt(&format!("{line} -f json")).await.success()).unwrap()
    }
}

#[tokio::test]
async fn the_openstack_command_takes_an_instance_through_its_life() {
    let stack = Stack::start().await;
    let (api, cli) = (stack.demo().await, Openstack { stack: &stack, cloud: "wellhouse" });
    assert_eq!(cli.read("database flavor list").await[0]["RAM"], 512);
    assert_eq!(cli.read("datastore list").await[0]["Name"], "mysql");
    let version = text(&cli.read("datastore version list mysql").await[0]["Name"]);

    let contents = "--databases app --users app:app-password";
    let create = format!("database instance create shop --flavor 1 --size 2 {contents} --datastore mysql");
    assert_eq!(cli.read(&format!("{create} --datastore-version {version}")).await["status"], "BUILD");
    let instance = api.await_status("shop", "ACTIVE").await;
    Sql::app(&instance).await;
    let listed = &cli.read("database instance list").await[0];
    assert_eq!(
        [&listed["Name"], &listed["Status"], &listed["Operating Status"]],
        ["shop", "ACTIVE", "HEALTHY"]
    );
    assert_eq!(cli.read("database instance show shop").await["addresses"], instance["addresses"]);

    cli.run("database instance resize flavor shop 2").await;
    api.await_status("shop", "ACTIVE").await;
    cli.run("database instance resize volume shop 3").await;
    api.await_status("shop", "ACTIVE").await;
    cli.run("database instance restart shop").await;
    api.await_status("shop", "ACTIVE").await;
    cli.run("database instance update shop --name store --is-public").await;
    let changed = api.await_status("store", "ACTIVE").await;
    assert_eq!((&changed["volume"]["size"], &changed["addresses"][1]["type"]), (&json!(3), &json!("public")));
    assert_eq!(Sql::app(&instance).await.one::<u32>("SELECT @@max_connections").await, 204);

    let refused = cli.attempt("database instance resize volume store 1").await;
    assert!(!refused.succeeded && refused.stderr.contains("can only grow"), "{}", refused.stderr);
    cli.run("database instance reset status store").await;
    let admin = Openstack { cloud: "wellhouse-admin", ..cli };
    assert_eq!(admin.read("database instance list --all-projects").await[0]["Name"], "store");
    admin.run(&format!("database quota update {} instances 7", api.project)).await;
    assert_eq!(admin.read(&format!("database quota show {}", api.project)).await[0]["Limit"], 7);
    assert!(cli.attempt("database limit list").await.success().contains("MINUTE"));

    // This one reads `openrc`.
    let delete = ". \"$0\" && openstack database instance delete store";
    run(command("sh").args(["-c", delete]).arg(stack.directory().join("openrc"))).await.success();
    api.await_gone("instances/store").await;
}

#[tokio::test]
async fn the_openstack_command_manages_databases_users_and_root() {
    let stack = Stack::start().await;
    let (api, cli) = (stack.demo().await, Openstack { stack: &stack, cloud: "wellhouse" });
    let (instance, _) = api.create(json!({"name": "shop"})).await;

    cli.run("database db create shop orders --character_set utf8mb4 --collate utf8mb4_bin").await;
    assert_eq!(cli.read("database db list shop").await, json!([{"Name": "app"}, {"Name": "orders"}]));
    cli.run("database user create shop a.b first --host 127.% --databases app").await;
    cli.run("database user grant access shop a.b orders --host 127.%").await;
    cli.run("database user revoke access shop a.b app --host 127.%").await;
    assert_eq!(Sql::connect(&instance, "a.b", "first").await.databases().await, ["orders"]);
    assert_eq!(
        cli.read("database user show access shop a.b --host 127.%").await,
        json!([{"Name": "orders"}])
    );
    cli.run("database user update attributes shop a.b --host 127.% --new_name clerk --new_password second --new_host %").await;
    Sql::connect(&instance, "clerk", "second").await;
    assert_eq!(cli.read("database user show shop clerk").await["host"], "%");
    cli.run("database user delete shop clerk").await;
    assert_eq!(
        cli.read("database user list shop").await,
        json!([{"Name": "app", "Host": "%", "Databases": "app"}])
    );

    let password = text(&cli.read("database root enable shop").await["password"]);
    let mut root = Sql::connect(&instance, "root", &password).await;
    cli.run("database db delete shop orders").await;
    until("it is dropped", async || root.databases().await == ["app"]).await;
    assert_eq!(cli.read("database root show shop").await["is_root_enabled"], true);
    cli.run("database root disable shop").await;
    assert!(Sql::refuses(&instance, "root", &password).await);
}

#[tokio::test]
async fn the_openstack_command_finds_an_instance_beyond_the_first_page() {
    let stack = Stack::with(&["--page-size=1"]).await;
    let (api, cli) = (stack.demo().await, Openstack { stack: &stack, cloud: "wellhouse" });
    tokio::join!(api.create(json!({"name": "one"})), api.create(json!({"name": "two"})));
    assert_eq!(api.names("instances").await.len(), 1);
    assert_eq!(cli.read("database instance list --limit 100").await.as_array().unwrap().len(), 2);
    cli.run("database instance delete one two").await;
    until("both are gone", async || api.usage().await == (0, 0)).await;
}

#[tokio::test]
async fn openstacksdk_takes_an_instance_through_its_life() {
    let stack = Stack::with(&["--page-size=2"]).await;
    let mut script = command("python");
    script.arg(repository().join("tests/clients/openstacksdk_life.py"));
    run(script.env("OS_CLIENT_CONFIG_FILE", stack.directory().join("clouds.yaml"))).await.success();
    assert_eq!(stack.demo().await.usage().await, (0, 0));
}

/// Runs scenarios of trove-tempest-plugin. They dial the usual ports, whatever the API says.
pub async fn tempest(scenarios: &[&str]) {
    let stack = Stack::start().await;
    let api = stack.demo().await;
    let newest = async |engine| {
        text(&api.get(&format!("datastores/{engine}/versions")).await.expect(200)["versions"][0]["name"])
    };
    let account = |name: &str, kind: &str| {
        let password = &stack.credentials[name]["password"];
        format!("- {{username: {name}, project_name: {name}, password: {password}, {kind}}}\n")
    };
    let accounts = account("admin", "types: [admin]") + &account("demo", "roles: [member]");
    fs::write(stack.scratch().join("accounts.yaml"), accounts).unwrap();
    let configuration = fs::read_to_string(repository().join("tests/clients/tempest.conf")).unwrap();
    let configuration = configuration
        .replace("AUTH_URL", &text(&stack.credentials["auth_url"]))
        .replace("MYSQL_VERSION", &newest("mysql").await)
        .replace("POSTGRESQL_VERSION", &newest("postgresql").await);
    fs::write(stack.scratch().join("tempest.conf"), configuration).unwrap();

    let mut python = command("python");
    python.current_dir(stack.scratch()).env("TEMPEST_CONFIG_DIR", stack.scratch()).args(["-m", "unittest"]);
    let ended =
        run(python.args(scenarios.iter().map(|name| format!("trove_tempest_plugin.tests.scenario.{name}"))))
            .await;
    assert!(ended.stderr.contains(&format!("Ran {} test", scenarios.len())), "{}", ended.stderr);
    assert!(ended.stderr.ends_with("\nOK\n"), "{}", ended.stderr);
    assert_eq!(stack.demo().await.usage().await, (0, 0));
}

#[tokio::test]
async fn tempest_passes_on_root_databases_and_users() {
    tempest(&[
        "test_instance_basic.TestInstanceBasicMySQL.test_root_disable",
        "test_instance_basic.TestInstanceBasicMySQL.test_database_access",
        "test_instance_basic.TestInstanceBasicMySQL.test_user_database",
    ])
    .await;
}

#[tokio::test]
async fn tempest_passes_on_access() {
    tempest(&["test_instance_update_access.TestInstanceUpdateAccessMySQL.test_instance_update_access"]).await;
}

#[tokio::test]
async fn tempest_passes_on_configurations() {
    tempest(&["test_instance_basic.TestInstanceBasicMySQL.test_configuration"]).await;
}

#[tokio::test]
async fn tempest_passes_on_postgresql() {
    tempest(&[
        "test_instance_basic.TestInstanceBasicPostgreSQL.test_configuration",
        "test_instance_basic.TestInstanceBasicPostgreSQL.test_database_access",
        "test_instance_basic.TestInstanceBasicPostgreSQL.test_user_database",
    ])
    .await;
}
