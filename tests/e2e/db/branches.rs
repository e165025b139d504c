use serde_json::json;

use crate::support::*;

#[tokio::test]
async fn a_branch_is_masked_emptied_or_from_the_past_as_asked() {
    options("postgresql").await;
}

#[tokio::test]
async fn so_it_is_in_the_other_engines() {
    options("mariadb").await;
    options("mysql").await;
}

async fn options(engine: &str) {
    let stack = Stack::having(&[if engine == "mysql" { MYSQL } else { POSTGRESQL }], &["--log-lag=2"]).await;
    let terminal = Terminal::on(&stack);
    let source = terminal.run(&format!("wellhouse db create shop --engine {engine}")).await;
    let tables = "CREATE TABLE people (id int PRIMARY KEY, email varchar(40)); \
        CREATE TABLE orders (person int, FOREIGN KEY (person) REFERENCES people (id)); \
        INSERT INTO people VALUES (1, 'ann@example.com'); INSERT INTO orders VALUES (1)";
    terminal.sql(&source, tables).await;
    // With two of it, the planner keeps the value.
    let (analyze, samples) = match engine {
        "postgresql" => (
            "INSERT INTO people VALUES (9, 'ann@example.com'); ANALYZE; DELETE FROM people WHERE id = 9",
            "SELECT count(*) FROM pg_stats WHERE most_common_vals::text ~ 'ann@'",
        ),
        "mysql" => (
            "ANALYZE TABLE people UPDATE HISTOGRAM ON email",
            "SELECT count(*) FROM information_schema.COLUMN_STATISTICS",
        ),
        _ => (
            "CREATE TABLE notes (n int) WITH SYSTEM VERSIONING; INSERT INTO notes VALUES (1); UPDATE notes SET n = 2; CREATE TRIGGER audit AFTER DELETE ON notes FOR EACH ROW INSERT INTO orders VALUES (1)",
            "SELECT 0",
        ),
    };
    terminal.sql(&source, analyze).await;
    let emails = async |url: &str| terminal.sql(url, "SELECT email FROM people ORDER BY id").await;

    terminal.write("mask.sql", "-- No real addresses.\nUPDATE people SET email = concat('größe;', id);\n");
    let command = "wellhouse db branch shop masked --run mask.sql --ttl 2h --if-not-exists";
    let masked = terminal.run(command).await;
    assert_eq!((emails(&masked).await, terminal.run(command).await), ("größe;1".into(), masked.clone()));
    assert_eq!(terminal.sql(&masked, samples).await, "0");
    terminal
        .fails("wellhouse db branch shop masked --if-not-exists", &["differs in --schema-only or --run"])
        .await;
    let shown = terminal.json("db show masked").await;
    assert_eq!(
        [&shown["branch_of"], &shown["branched_by"], &shown["backup_days"]],
        [&json!("shop"), &json!("copy"), &json!(0)]
    );
    terminal.fails("wellhouse db branch masked shop --if-not-exists", &["no branch of 'masked'"]).await;
    if engine != "postgresql" {
        assert!(!terminal.sql(&masked, "SHOW BINLOG EVENTS").await.contains("people"));
    }

    let outside = if engine == "postgresql" {
        "SELECT pg_read_file('PG_VERSION');"
    } else {
        "SET GLOBAL general_log = ON;"
    };
    for (script, cause) in [
        ("SELECT 1;\n\nUPDATE nothing SET n = 1;", "Line 3 of the script failed"),
        ("BEGIN; UPDATE people SET email = '';", "leaves a transaction open"),
        (outside, "denied"),
    ] {
        terminal.write("bad.sql", script);
        terminal.fails("wellhouse db branch shop bad --run bad.sql", &[cause]).await;
    }
    let events = terminal.run("wellhouse events --type job.failed --json").await;
    assert!(events.contains("Statement 2 of the script failed.") && !events.contains("nothing"), "{events}");
    if engine == "postgresql" {
        terminal.write("bad.sql", "CREATE EXTENSION dblink; ALTER TABLE orders ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;\nDELETE FROM orders;");
        terminal.fails("wellhouse db branch shop bad --run bad.sql", &["Line 2", "row-level security"]).await;
    }
    terminal.fails("wellhouse db show bad", &["There is no instance"]).await;

    terminal
        .sql(
            &source,
            if engine == "postgresql" {
                "INSERT INTO people VALUES (2, 'bo@example.com'); ANALYZE; SELECT lo_from_bytea(0, 'x')"
            } else {
                "INSERT INTO people VALUES (2, 'bo@example.com')"
            },
        )
        .await;
    let empty = terminal.run("wellhouse db branch shop empty --schema-only").await;
    assert_eq!(
        terminal.sql(&empty, "SELECT count(*) FROM people UNION SELECT count(*) FROM orders").await,
        "0"
    );
    assert!(!terminal.try_sql(&empty, "INSERT INTO orders VALUES (1)").await.succeeded);
    if engine == "postgresql" {
        let left = "SELECT count(*) FROM pg_stats WHERE tablename = 'people' UNION SELECT count(*) FROM pg_largeobject_metadata";
        assert_eq!(terminal.sql(&empty, left).await, "0");
    }

    terminal.fails("wellhouse db reset masked", &["replaces all data", "--yes"]).await;
    stack.admin(&["key", "rotate"]).await;
    terminal.run("wellhouse admin key prune --now; wellhouse db reset masked --yes").await;
    assert_eq!(emails(&masked).await, "größe;1\ngröße;2");

    until("a time can be restored", async || terminal.json("db show shop").await["restorable"] != json!([]))
        .await;
    let moment = terminal.run("sleep 1.2; date -u +%FT%T.%3NZ; sleep 1.2").await;
    terminal.sql(&source, "INSERT INTO people VALUES (3, 'cy@example.com')").await;
    let past = terminal.run(&format!("wellhouse db branch shop past --at {moment} --run mask.sql")).await;
    assert_eq!(emails(&past).await, "größe;1\ngröße;2");

    terminal.run("wellhouse db stop shop").await;
    terminal.fails("wellhouse db user list shop", &["is stopped"]).await;
    terminal.run("wellhouse db set shop --size 11").await;
    let url = terminal
        .run(
            "wellhouse db run --branch-of shop -- sh -c 'wellhouse db list --json >list; echo $DATABASE_URL'",
        )
        .await;
    assert!(url.ends_with(source.rsplit_once('/').unwrap().1));
    terminal.run("grep -c '\"expires\": *\"2' list | grep -x 2; wellhouse db start shop").await;
    assert_eq!(emails(&source).await.lines().count(), 3);
    stack.admin(&["check"]).await;
}

#[tokio::test]
async fn an_instance_is_deleted_when_its_time_is_up_unless_that_is_put_off() {
    let stack = Stack::start().await;
    let terminal = Terminal::on(&stack);
    terminal
        .run("for name in brief kept later; do wellhouse db create $name --ttl 1h --backup-days 0; done")
        .await;
    terminal
        .fails("wellhouse db set kept --protected true", &["cannot both expire and have deletion_protection"])
        .await;
    terminal.run("wellhouse db set kept --ttl off --protected true; wellhouse db set later --ttl 3h").await;
    terminal.fails("wellhouse db set kept --ttl 1h", &["cannot both"]).await;
    terminal
        .fails("wellhouse db replica create later reader", &["cannot both expire and have read replicas"])
        .await;

    let service = wellhouse_service::Service::new(&stack.deployment());
    service.delete_expired_instances(chrono::Utc::now() + chrono::TimeDelta::hours(2)).await.unwrap();
    let names = async || {
        stack.demo().await.names("instances").await.into_iter().collect::<std::collections::BTreeSet<_>>()
    };
    until("the first has gone", async || names().await.iter().eq(["kept", "later"])).await;
    terminal.run("wellhouse db stop later; wellhouse db set later --ttl 1s").await;
    until("the scheduler has deleted the last", async || names().await.iter().eq(["kept"])).await;
    assert!(stack.store().all(wellhouse_store::keys::expiries()).await.unwrap().is_empty());
}
