//! PostgreSQL, through the Database API.

use std::fs;

use rustix::process::Signal;
use serde_json::{Value, json};
use wellhouse_http::url_escape;

use crate::support::*;
use crate::user_text::{is_allowed, texts};

pub async fn root(api: &Api, instance: &Value, database: &str) -> Postgres {
    let reply = api.post(&format!("instances/{}/root", text(&instance["id"])), json!({})).await;
    Postgres::connect(instance, "root", &text(&reply.expect(200)["user"]["password"]), database).await
}

#[tokio::test]
async fn a_copy_that_was_made_ahead_goes_to_one_server_and_is_made_again() {
    let stack = Stack::start().await;
    let api = stack.demo().await;
    let stock = async || eventually("a copy is ready", async || stack.postgresql_stock("az1")).await;
    fs::write(stock().await.join("mark"), "").unwrap();

    let ((first, _), (second, _)) =
        tokio::join!(api.create(POSTGRESQL.fields(json!({}))), api.create(POSTGRESQL.fields(json!({}))));
    let has_mark = |instance| stack.node(instance).join("server/data/mark").exists();
    assert_ne!(has_mark(&first), has_mark(&second));
    for instance in [&first, &second] {
        assert_eq!(Postgres::app(instance).await.run("CREATE TABLE t AS SELECT 1; TABLE t").await, ["1"]);
    }
    assert!(!stock().await.join("mark").exists());
}

#[tokio::test]
async fn databases_and_users_take_effect_and_what_the_engine_lacks_is_refused() {
    let stack = SharedStack::join().await;
    let api = stack.member().await;
    let (instance, path) = api.create(POSTGRESQL.fields(json!({}))).await;
    let (databases, users) = (format!("{path}/databases"), format!("{path}/users"));
    let app = Postgres::app(&instance).await;
    app.run("CREATE TABLE t AS SELECT 1 AS n; CREATE TABLE own AS SELECT 2 AS n").await;

    api.post(&databases, json!({"databases": [{"name": "old", "character_set": "LATIN1"}]}))
        .await
        .expect(202);
    assert!(Postgres::refuses(&instance, "app", "app-password", "old").await);
    assert_eq!(root(&api, &instance, "old").await.run("SHOW server_encoding").await, ["LATIN1"]);
    for (database, cause) in [
        (json!({"name": "template1"}), "reserved"),
        (json!({"name": "é".repeat(32)}), "63 bytes"),
        (json!({"name": "a", "character_set": "gbk"}), "gbk"),
    ] {
        api.post(&databases, json!({"databases": [database]})).await.fault(400, cause);
    }
    let user = |fields: Value| json!({"users": [{"name": "first", "password": "a"}, fields]});
    api.post(&users, user(json!({"name": "b", "password": "b", "host": "10.%"}))).await.fault(400, "host");
    api.post(&users, user(json!({"name": "pg_b", "password": "b"}))).await.fault(400, "reserved");
    api.post(&users, user(json!({"name": "b", "password": "b", "database": "absent"})))
        .await
        .fault(404, "absent");
    api.patch(&format!("/v1/{databases}/old"), json!({"database": {"character_set": "utf8"}}))
        .await
        .fault(400, "cannot change");
    assert_eq!(api.names(&users).await, ["app", "root"]);

    api.put(&format!("{users}/app"), json!({"user": {"name": "renamed"}})).await.expect(202);
    until("its session has ended", async || app.try_run("SELECT 1").await.is_err()).await;
    Postgres::connect(&instance, "renamed", "app-password", "app").await;
    api.post(&users, json!({"users": [{"name": "heir", "password": "heir", "database": "app"}]}))
        .await
        .expect(202);
    api.delete(&format!("{users}/renamed")).await.expect(202);
    let successor = Postgres::connect(&instance, "heir", "heir", "app").await;
    assert_eq!(successor.run("SELECT n FROM t UNION SELECT n FROM own ORDER BY n").await, ["1", "2"]);

    // An open session does not hold up the drop, and the grant does not pass to a new database of that name.
    api.delete(&format!("/v1/{databases}/app")).await.expect(204);
    api.post(&databases, json!({"databases": [{"name": "app"}]})).await.expect(202);
    assert!(Postgres::refuses(&instance, "heir", "heir", "app").await);
    let groups = "SELECT count(*) FROM pg_roles WHERE rolname LIKE 'wellhouse.%ers.%'";
    assert_eq!(root(&api, &instance, "postgres").await.run(groups).await, ["0"]);
}

#[tokio::test]
pub async fn root_administers_the_data_and_cannot_reach_the_host_or_the_service() {
    let stack = Stack::start().await;
    let api = stack.demo().await;
    let (instance, path) = api.create(POSTGRESQL.fields(json!({}))).await;
    assert_eq!(api.get(&format!("{path}/root")).await.expect(200)["rootEnabled"], false);
    Postgres::app(&instance).await.run("CREATE TABLE t (n int)").await;
    let root = root(&api, &instance, "app").await;
    root.run("DROP TABLE t; CREATE EXTENSION pgcrypto").await;
    root.run("CREATE DATABASE own").await;
    assert_eq!(api.names(&format!("{path}/databases")).await, ["app", "own"]);
    for statement in [
        "COPY (SELECT 1) TO PROGRAM 'true'",
        "COPY (SELECT 1) TO '/dev/null'",
        "SELECT pg_read_file('PG_VERSION')",
        "SELECT lo_import('PG_VERSION')",
        "SELECT * FROM pg_authid",
        "CREATE ROLE another SUPERUSER",
        "GRANT pg_execute_server_program TO root",
        "ALTER ROLE \"wellhouse.agent\" PASSWORD 'mine'",
        "SET ROLE \"wellhouse.agent\"",
        "ALTER SYSTEM SET port = 1",
        "CREATE EXTENSION file_fdw",
        "DROP DATABASE postgres",
    ] {
        assert!(root.is_denied(statement).await, "{statement}");
    }

    // Nothing that root sets on a database applies to the service's sessions in it.
    let trap =
        "CREATE FUNCTION public.current_database() RETURNS name LANGUAGE sql AS 'SELECT (1 / 0)::text::name'";
    root.run(&format!(
        "{trap}; ALTER DATABASE app SET search_path = public, pg_catalog; ALTER DATABASE app SET role = root"
    ))
    .await;
    root.run("ALTER DATABASE app SET default_transaction_read_only = on; ALTER DATABASE app SET statement_timeout = 1").await;
    api.delete(&format!("{path}/users/app/databases/app")).await.expect(202);

    let record: Value =
        serde_json::from_slice(&fs::read(stack.node(&instance).join("node.json")).unwrap()).unwrap();
    assert!(
        Postgres::refuses(&instance, "wellhouse.agent", &text(&record["passwords"]["agent"]), "postgres")
            .await
    );
    api.delete(&format!("{path}/root")).await.expect(204);
    until("root's session has ended", async || root.try_run("SELECT 1").await.is_err()).await;
    assert_eq!(api.get(&format!("{path}/root")).await.expect(200)["rootEnabled"], false);
}

#[tokio::test]
async fn a_change_of_access_is_whole_and_touches_nothing_else() {
    let stack = SharedStack::join().await;
    let api = Rds(stack.member().await);
    let (instance, path) = api.create(POSTGRESQL.fields(json!({}))).await;
    let (url, root) = (api.at(&path), root(&api, &instance, "app").await);
    let set = async |database: &str, readonly: bool| {
        api.post(
            &format!("{url}/db_privilege"),
            json!({"db_name": database, "users": [{"name": "app", "readonly": readonly}]}),
        )
        .await
    };
    Postgres::app(&instance)
        .await
        .run("DROP SCHEMA public; CREATE SCHEMA public; CREATE TABLE own (n int)")
        .await;
    root.run("ALTER TABLE own OWNER TO app; CREATE TABLE shared ()").await;
    root.run("CREATE DATABASE secret OWNER app").await;
    root.run("CREATE TABLE guarded AS SELECT 1 AS n; ALTER TABLE guarded ENABLE ROW LEVEL SECURITY").await;
    root.run("CREATE POLICY everyone ON guarded USING (true); CREATE POLICY but ON guarded AS RESTRICTIVE TO app USING (false)").await;

    root.run("BEGIN; LOCK own").await;
    set("app", true).await.error(503, "DBS.213004", "holds a lock");
    api.delete(&format!("{path}/users/app")).await.fault(503, "holds a lock");
    root.run("COMMIT").await;
    Postgres::app(&instance).await.run("CREATE TABLE still_a_writer (); INSERT INTO own VALUES (1)").await;

    root.run("ALTER DATABASE app SET local_preload_libraries = absent").await;
    set("app", true).await.expect(200);
    root.run("ALTER DATABASE app RESET ALL").await;
    let reader = Postgres::app(&instance).await;
    assert!(reader.run("SELECT n FROM guarded").await.is_empty());
    assert!(reader.is_denied("DELETE FROM own").await && reader.is_denied("SELECT lo_create(0)").await);
    let owner = "SELECT pg_get_userbyid(datdba) FROM pg_database WHERE datname = 'secret'";
    assert_eq!(root.run(owner).await, ["app"]);

    // A copy gets writers of its own, and one that is closed holds nothing up.
    drop(reader);
    for name in ["copy", "closed"] {
        root.run(&format!("CREATE DATABASE {name} TEMPLATE app")).await;
    }
    root.run("ALTER DATABASE closed ALLOW_CONNECTIONS false").await;
    set("closed", false).await.error(400, "DBS.200086", "does not allow connections");
    set("copy", false).await.expect(200);
    Postgres::connect(&instance, "app", "app-password", "copy")
        .await
        .run("ALTER TABLE shared ADD m int")
        .await;
    api.delete(&format!("/v1/{path}/databases/app")).await.expect(204);
    api.delete(&format!("/v1/{path}/databases/closed")).await.expect(204);
    api.delete(&format!("{path}/users/app")).await.expect(202);
    assert_eq!(self::root(&api, &instance, "copy").await.run(owner).await, ["root"]);
}

#[tokio::test]
async fn a_writer_can_dump_its_database_and_load_it_into_another() {
    let stack = Stack::start().await;
    let api = Rds(stack.demo().await);
    let (instance, path) = api.create(POSTGRESQL.fields(json!({}))).await;
    Postgres::app(&instance)
        .await
        .run("CREATE TABLE t (n serial PRIMARY KEY); INSERT INTO t DEFAULT VALUES")
        .await;
    api.post(&api.at(&format!("{path}/database")), json!({"name": "other", "owner": "app"}))
        .await
        .expect(202);
    let mut shell = unprivileged("sh", tempfile::tempdir_in(stack.scratch()).unwrap().keep().as_path());
    shell
        .envs([("PGUSER", "app"), ("PGPASSWORD", "app-password")])
        .env("PGHOST", text(&instance["hostname"]))
        .env("PGPORT", instance["port"].to_string());
    run(shell.args(["-ec", "pg_dump -Fc -f dump app; pg_restore --no-owner --no-acl -1 -d other dump"]))
        .await
        .success();
    assert_eq!(
        Postgres::connect(&instance, "app", "app-password", "other")
            .await
            .run("INSERT INTO t DEFAULT VALUES RETURNING n")
            .await,
        ["2"]
    );
}

#[tokio::test]
async fn names_and_passwords_stay_text() {
    let stack = SharedStack::join().await;
    let api = stack.member().await;
    let (instance, path) = api.create(POSTGRESQL.fields(json!({}))).await;
    let usable = |text: &String| is_allowed(text) && !matches!(text.as_str(), "." | "..");
    let names =
        ["select", "a b", "APP", "a=b"].map(String::from).into_iter().chain(texts(5, 4).filter(usable));
    for (name, password) in names.zip(texts(6, 6).filter(usable)).take(20) {
        api.post(&format!("{path}/databases"), json!({"databases": [{"name": name}]})).await.expect(202);
        api.post(
            &format!("{path}/users"),
            json!({"users": [{"name": name, "password": password, "database": name}]}),
        )
        .await
        .expect(202);
        let session = Postgres::connect(&instance, &name, &password, &name).await;
        assert_eq!(
            session.run("CREATE TABLE t (); SELECT session_user; SELECT current_database()").await,
            [name.clone(), name.clone()]
        );
        api.delete(&format!("/v1/{path}/users/{}", url_escape(&name))).await.expect(204);
        api.delete(&format!("/v1/{path}/databases/{}", url_escape(&name))).await.expect(204);
        assert_eq!(
            [api.names(&format!("{path}/users")).await, api.names(&format!("{path}/databases")).await],
            [["app"]; 2]
        );
    }
}

#[tokio::test]
pub async fn a_server_keeps_its_rows_through_crashes_and_leaves_no_process_behind() {
    let mut stack = Stack::start().await;
    let api = stack.demo().await;
    let (instance, path) = api.create(POSTGRESQL.fields(json!({}))).await;
    let await_rows = async || {
        let session = eventually("it is back", async || {
            Postgres::try_connect(&instance, "app", "app-password", "app").await.ok()
        })
        .await;
        assert_eq!(session.run("SELECT n FROM t").await, ["7"]);
        session
    };
    // It never waits, so it would not notice that its server has gone.
    let start_busy_backend = async |server| {
        let (session, watcher) = (Postgres::app(&instance).await, Postgres::app(&instance).await);
        let pid = session.run("SELECT pg_backend_pid()").await.remove(0);
        session.run("SET statement_timeout = '5min'").await;
        tokio::spawn(async move { session.try_run("DO 'BEGIN LOOP END LOOP; END'").await });
        let state = format!("SELECT state FROM pg_stat_activity WHERE pid = {pid}");
        until("it is busy", async || watcher.run(&state).await == ["active"]).await;
        known_inside_as(server, &pid)
    };
    Postgres::app(&instance).await.run("CREATE TABLE t AS SELECT 7 AS n").await;

    let server = stack.server_pid(&instance).unwrap();
    let backend = start_busy_backend(server).await;
    signal(server, Signal::KILL);
    until("the backend has been cleared away", async || !is_running(backend)).await;
    let session = await_rows().await;

    stack.kill_agent("az1").await;
    stack.restart_agent("az1");
    until("the new agent serves", async || api.get(&format!("{path}/users")).await.status == 200).await;
    session.run("SELECT 1").await;
    assert!(stack.stop(Signal::TERM).await);
    assert!(
        fs::read_to_string(stack.node(&instance).join("server.log"))
            .unwrap()
            .ends_with("database system is shut down\n")
    );
    stack.up().await;
    await_rows().await;

    let (api, backend) = (stack.demo().await, start_busy_backend(stack.server_pid(&instance).unwrap()).await);
    api.delete(&format!("/v1/{path}")).await.expect(204);
    assert!(!is_running(backend) && !stack.node(&instance).exists());
}
