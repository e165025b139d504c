//! Root administers its data, and nothing else.

use std::fs;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::*;

pub async fn log_in(api: &Api, instance: &Value) -> Sql {
    let enable = api.request(Method::POST, &format!("instances/{}/root", text(&instance["id"])));
    let user = enable.reply().await.expect(200)["user"].take();
    Sql::connect(instance, &text(&user["name"]), &text(&user["password"])).await
}

#[tokio::test]
async fn root_exists_only_while_it_is_enabled() {
    let stack = SharedStack::join().await;
    let api = stack.member().await;
    let (instance, path) = api.create(json!({})).await;
    let root = format!("{path}/root");
    assert_eq!(api.get(&root).await.expect(200), json!({"rootEnabled": false}));
    for (user, password) in
        [("root", ""), ("", ""), ("anyone", ""), ("mariadb.sys", ""), ("wellhouse.probe", "")]
    {
        assert!(Sql::refuses(&instance, user, password).await, "{user}");
    }

    let generated = text(&api.post(&root, json!({})).await.expect(200)["user"]["password"]);
    assert_eq!(api.get(&root).await.expect(200), json!({"rootEnabled": true}));
    let mut sql = Sql::connect(&instance, "root", &generated).await;
    sql.run("CREATE DATABASE own; CREATE TABLE app.t (n INT); INSERT INTO app.t VALUES (1)").await;
    assert_eq!(api.names(&format!("{path}/databases")).await, ["app", "own"]);

    api.post(&root, json!({"user": {"password": "wrapped"}})).await.expect(200);
    Sql::connect(&instance, "root", "wrapped").await;
    api.post(&root, json!({"password": "chosen"})).await.expect(200);
    assert!(Sql::refuses(&instance, "root", &generated).await);
    Sql::connect(&instance, "root", "chosen").await;
    api.put(&format!("{path}/users/root/databases"), json!({"databases": [{"name": "a"}]}))
        .await
        .fault(400, "reserved");

    api.delete(&root).await.expect(204);
    assert_eq!(api.get(&root).await.expect(200), json!({"rootEnabled": false}));
    assert!(Sql::refuses(&instance, "root", "chosen").await);
    until("its session has ended", async || sql.try_run("SELECT 1").await.is_err()).await;
}

#[tokio::test]
pub async fn root_cannot_reach_the_host_the_service_or_the_grant_tables() {
    let stack = Stack::start().await;
    let api = stack.demo().await;
    let (instance, _) = api.create(json!({})).await;
    let mut root = log_in(&api, &instance).await;
    root.run("CREATE TABLE app.t (line TEXT)").await;
    for statement in [
        "SELECT * FROM mysql.global_priv",
        "UPDATE mysql.db SET Grant_priv = 'Y'",
        "DROP DATABASE mysql",
        "CREATE VIEW app.v AS SELECT * FROM mysql.global_priv",
        "CREATE DEFINER = `wellhouse.agent`@localhost PROCEDURE app.p() SELECT 1",
        "CREATE USER other",
        "SET PASSWORD FOR `wellhouse.agent`@localhost = PASSWORD('p')",
        "SELECT Password, authentication_string FROM mysql.user",
        "GRANT ALL ON `%`.* TO app",
        "GRANT ALL ON `m%`.* TO app",
        "GRANT SELECT ON app.* TO `wellhouse.agent`@localhost IDENTIFIED BY 'p'",
        "CALL mysql.wellhouse_set_password('wellhouse.agent', '%', 'p')",
        "CALL mysql.wellhouse_drop_user('Wellhouse.probe', '%')",
        "CALL mysql.wellhouse_show_grants('wellhouse.agent', 'localhost')",
        "RESET MASTER",
        "SET GLOBAL general_log = ON",
        "INSTALL SONAME 'ha_blackhole'",
        "LOAD DATA INFILE '../conf/my.cnf' INTO TABLE app.t",
        "SELECT 1 INTO OUTFILE '../tmp/out'",
        "SHUTDOWN",
    ] {
        assert!(root.is_denied(statement).await, "{statement}");
    }
    assert!(root.try_run("DELETE FROM `#mysql50#mysql`.db").await.is_err());
    assert_eq!(root.one::<Option<String>>("SELECT LOAD_FILE('../conf/my.cnf')").await, None);

    let outside = stack.scratch().join("outside");
    fs::create_dir(&outside).unwrap();
    fs::set_permissions(&outside, std::os::unix::fs::PermissionsExt::from_mode(0o777)).unwrap();
    // The engine may refuse the option or ignore it.
    drop(
        root.try_run(&format!("CREATE TABLE app.far (n INT) DATA DIRECTORY = '{}'", outside.display())).await,
    );
    assert_eq!(fs::read_dir(outside).unwrap().count(), 0);
}

#[tokio::test]
async fn each_server_has_secrets_of_its_own_and_a_certificate_that_verifies() {
    let stack = Stack::start().await;
    let api = stack.demo().await;
    let instances = [api.create(json!({})).await.0, api.create(json!({})).await.0];
    for file in ["accounts.sql", "server.crt", "server.key"] {
        let [first, second] =
            instances.each_ref().map(|each| fs::read(stack.node(each).join("server/conf").join(file)));
        assert_ne!(first.unwrap(), second.unwrap(), "{file}");
    }
    let pid = stack.server_pid(&instances[0]).unwrap().as_raw_nonzero();
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    assert!(!status.contains("Uid:\t0\t") && status.contains("NoNewPrivs:\t1"), "{status}");

    let version = query_with_verified_tls(&stack, &instances[0], "SHOW STATUS LIKE 'Ssl_version'").await;
    assert!(version.contains("TLSv1."));
}

#[tokio::test]
async fn no_password_is_stored_or_logged_in_the_clear() {
    let stack = Stack::start().await;
    let api = stack.demo().await;
    let (_, path) = api.create(json!({})).await;
    let root = text(&api.post(&format!("{path}/root"), json!({})).await.expect(200)["user"]["password"]);
    let demo = &stack.credentials["demo"];
    let secrets =
        ["app-password".into(), root, api.token.unwrap(), text(&demo["password"]), text(&demo["secret_key"])];

    let for_clients = ["credentials.json", "openrc", "clouds.yaml", "stack.json"];
    for file in walkdir::WalkDir::new(stack.scratch()).into_iter().flatten() {
        let is_exempt =
            for_clients.iter().any(|name| file.file_name() == *name) || file.file_name() == "ib_logfile0";
        if file.file_type().is_file() && !is_exempt {
            let contents = String::from_utf8_lossy(&fs::read(file.path()).unwrap_or_default()).into_owned();
            assert!(secrets.iter().all(|secret| !contents.contains(secret)), "{}", file.path().display());
        }
    }
}
