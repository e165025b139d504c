//! What the master user of Amazon RDS can do, and root can too.

use serde_json::{Value, json};

use crate::support::*;

const ANN: (&str, &str) = ("ann", "ann-password");

/// Each of the user's databases, with `(read)` after one that it cannot write.
pub async fn listed_access(api: &Rds, url: &str, user: &str) -> Vec<String> {
    let reply =
        api.get(&format!("{url}/db_user/database?user-name={user}&page=1&limit=100")).await.expect(200);
    let describe =
        |grant: &Value| text(&grant["name"]) + if grant["readonly"] == true { " (read)" } else { "" };
    reply["databases"].as_array().unwrap().iter().map(describe).collect()
}

pub async fn root_manages_users_in_sql_and_the_api_tells_the_truth(engine: Engine) {
    let stack = Stack::having(&[engine], &[]).await;
    let api = Rds(stack.demo().await);
    let (instance, path) = super::contents::create(&api, engine).await;
    let (url, mut root) = (api.at(&path), Ledger::try_connect(&instance, "app").await.unwrap());
    root.run("CREATE TABLE orders (n INT); CREATE TABLE secrets (n INT); INSERT INTO orders VALUES (7)")
        .await;
    root.create_user(ANN).await;
    root.create_role("clerks").await;
    assert_eq!(api.names(&format!("{path}/users")).await, ["ann", "app", "root"]);
    assert_eq!(listed_access(&api, &url, "ann").await, [""; 0]);
    let clerks = json!({"users": [{"name": "clerks", "password": "p"}]});
    if engine != MARIADB {
        api.post(&format!("{path}/users"), clerks).await.fault(400, "exists already");
    }

    root.run("GRANT SELECT ON orders TO ann").await;
    let mut ann = Ledger::try_log_in(&instance, ANN, "app").await.unwrap();
    assert_eq!(ann.column("SELECT n FROM orders").await, ["7"]);
    assert!(ann.is_denied("SELECT n FROM secrets").await);
    assert_eq!(listed_access(&api, &url, "ann").await, ["app (read)"]);

    // What it has through a role is listed, and the API says that it cannot take that away.
    root.run("GRANT INSERT ON orders TO clerks; GRANT clerks TO ann").await;
    assert_eq!(listed_access(&api, &url, "ann").await, ["app"]);
    let revoke = async || api.delete(&format!("{path}/users/ann/databases/app")).await;
    if engine.speaks_mysql() {
        revoke().await.fault(400, "through a role");
    } else {
        let to_reader = json!({"db_name": "app", "users": [{"name": "ann", "readonly": true}]});
        api.post(&format!("{url}/db_privilege"), to_reader).await.error(400, "DBS.280001", "through a role");
    }
    root.run("REVOKE clerks FROM ann").await;
    revoke().await.expect(202);
    assert_eq!(listed_access(&api, &url, "ann").await, [""; 0]);
    assert!(Ledger::try_log_in(&instance, ANN, "app").await.is_err());

    // A grant on one table does not stand in for the API's on the database.
    root.run("GRANT INSERT ON orders TO ann").await;
    api.put(&format!("{path}/users/ann/databases"), json!({"databases": [{"name": "app"}]}))
        .await
        .expect(202);
    let mut ann = Ledger::try_log_in(&instance, ANN, "app").await.unwrap();
    ann.run("ALTER TABLE secrets ADD m INT").await;

    let session = ann.session_id().await;
    root.end_session(&session).await.unwrap();
    until("its session has ended", async || ann.try_run("SELECT 1").await.is_err()).await;
    root.limit_connections("ann", 1).await;
    let first =
        eventually("it has a session", async || Ledger::try_log_in(&instance, ANN, "app").await.ok()).await;
    assert!(Ledger::try_log_in(&instance, ANN, "app").await.is_err());
    drop(first);

    let berlin = match engine.speaks_mysql() {
        true => "SELECT CONCAT(CONVERT_TZ('2026-06-01 12:00', 'UTC', 'Europe/Berlin'))",
        false => "SELECT timestamptz '2026-06-01 12:00 UTC' AT TIME ZONE 'Europe/Berlin'",
    };
    assert_eq!(root.column(berlin).await, ["2026-06-01 14:00:00"]);
    assert!(stack.admin(&["check"]).await.is_empty());
}

/// By the steps in `docs/sql.md`, from one instance into another.
pub async fn a_dump_of_every_database_loads(engine: Engine) {
    let stack = Stack::having(&[engine], &[]).await;
    let api = Rds(stack.demo().await);
    let ((source, _), (target, path)) = tokio::join!(
        super::contents::create(&api, engine),
        api.create(engine.fields(json!({"databases": [], "users": []})))
    );
    api.post(&format!("{path}/root"), json!({"password": Rds::ROOT_PASSWORD})).await.expect(200);
    let mut app = Ledger::try_log_in(&source, ("app", "app-password"), "app").await.unwrap();
    app.run("CREATE TABLE t (n INT PRIMARY KEY); CREATE VIEW doubled AS SELECT 2 * n AS n FROM t").await;
    // MySQL would store the semicolon between two of them, and dump that.
    let definitions = match engine.speaks_mysql() {
        true => [
            "CREATE FUNCTION uno() RETURNS INT RETURN 1",
            "CREATE EVENT tidy ON SCHEDULE EVERY 1 DAY DO DO 1",
            "CREATE TRIGGER bump BEFORE INSERT ON t FOR EACH ROW SET NEW.n = NEW.n + 1",
        ],
        false => [
            "CREATE FUNCTION uno() RETURNS int RETURN 1",
            "CREATE FUNCTION bump() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.n := NEW.n + 1; RETURN NEW; END'",
            "CREATE TRIGGER bump BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION bump()",
        ],
    };
    for definition in definitions {
        app.run(definition).await;
    }
    app.run("INSERT INTO t VALUES (1)").await;
    // MySQL keeps each definer, who must exist.
    let user = json!({"users": [{"name": "app", "password": "app-password", "database": "app"}]});
    if engine == MYSQL {
        api.post(&format!("{path}/users"), user).await.expect(202);
    }

    let steps = steps_in("sql.md", &format!("All of a {} server", engine.product.capabilities().title));
    let mut shell = engine.shell(&stack, &source);
    shell.env("SOURCE", text(&source["hostname"])).env("TARGET", text(&target["hostname"]));
    run(shell.arg(steps)).await.success();
    let mut copy = Ledger::try_connect(&target, "app").await.unwrap();
    copy.run("INSERT INTO t VALUES (uno() + 1)").await;
    assert_eq!(copy.column("SELECT CONCAT(n) FROM doubled ORDER BY n").await, ["4", "6"]);
    if engine.speaks_mysql() {
        assert_eq!(copy.column("SELECT EVENT_NAME FROM information_schema.EVENTS").await, ["tidy"]);
    } else {
        copy.run("ALTER ROLE app PASSWORD 'new'").await;
        Postgres::connect(&target, "app", "new", "app").await.run("ALTER TABLE t ADD m int").await;
    }
}

pub async fn a_change_stream_is_read_and_cannot_pass_for_the_standby(engine: Engine) {
    let pair = Pair::on(Stack::having(&[engine], &["--hosts=2"]).await, engine, json!({})).await;
    if !engine.speaks_mysql() {
        pair.api.set_parameters(&pair.url(""), json!({"wal_level": "logical"})).await;
    }
    pair.await_whole().await;
    let mut root = Ledger::open(&pair.instance).await;
    let (read, impostor) = if engine.speaks_mysql() {
        let file = root
            .first_value(if engine == MYSQL { "SHOW BINARY LOG STATUS" } else { "SHOW MASTER STATUS" })
            .await;
        let tool = if engine == MARIADB { "mariadb-binlog" } else { "mysqlbinlog" };
        let script = repository().join("tests/clients/acknowledging_replica.py");
        (
            format!("{tool} --no-defaults -R -v -h $HOST -P $PORT -u root {file}"),
            format!("python3 {}", script.display()),
        )
    } else {
        root.run("CREATE PUBLICATION everything FOR ALL TABLES").await;
        root.run("SELECT pg_create_logical_replication_slot('changes', 'test_decoding')").await;
        let name = root.setting("synchronous_standby_names").await;
        let stream = "pg_recvlogical -d shop -S changes --start --no-loop -f -";
        (
            format!("{stream} --endpos $(psql -Atc 'SELECT pg_current_wal_lsn()' shop)"),
            format!("PGAPPNAME={name} {stream}"),
        )
    };
    root.run("INSERT INTO ledger VALUES (4711)").await;
    let changes = run(engine.shell(&pair.stack, &pair.instance).arg(read)).await.success();
    assert!(changes.contains("ledger") && changes.contains("4711"), "{changes}");

    let ended = run(engine.shell(&pair.stack, &pair.instance).arg(impostor)).await;
    assert!(ended.stderr.contains("terminating connection"), "{}", ended.stderr);
    pair.await_whole().await;
    root.run("INSERT INTO ledger VALUES (4712)").await;
}
