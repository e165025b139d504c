//! Who owns what in PostgreSQL, and who can therefore see it.

use serde_json::json;

use super::Server;
use crate::support::*;

#[tokio::test]
async fn a_dump_loads_with_its_owners_and_its_policy_holds() {
    let stack = Stack::start().await;
    let server = Server::create(stack.demo().await, POSTGRESQL).await;
    let databases = json!({"databases": [{"name": "shop"}]});
    server.api.post(&format!("{}/databases", server.path), databases).await.expect(202);
    for user in ["app_owner", "app_user"] {
        server.add_user(user, &["shop"]).await;
    }
    // It has no writers, so it is as on a stock server.
    server.postgres("root", "postgres").await.run("CREATE DATABASE origin OWNER app_owner").await;
    let schema = "CREATE TABLE notes (id serial PRIMARY KEY, author text); CREATE TABLE secrets (n int);
        INSERT INTO notes (author) VALUES ('app_user'), ('other'); CREATE VIEW everything AS TABLE notes;
        CREATE INDEX by_author ON notes (author);
        CREATE FUNCTION reveal() RETURNS bigint SECURITY DEFINER RETURN (SELECT count(*) FROM notes);
        REVOKE ALL ON FUNCTION reveal FROM PUBLIC; GRANT SELECT ON notes TO app_user;
        ALTER TABLE notes ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON notes TO app_user USING (author = current_user)";
    server.postgres("app_owner", "origin").await.run(schema).await;
    let steps = format!("pg_dump -Fc -f shop.dump origin\n{}", steps_in("sql.md", "One PostgreSQL database"));
    run(POSTGRESQL.shell(&stack, &server.instance).arg(steps)).await.success();

    let (owner, user) =
        (server.postgres("app_owner", "shop").await, server.postgres("app_user", "shop").await);
    assert_eq!(user.run("SELECT author FROM notes").await, ["app_user"]);
    assert_eq!(owner.run("CREATE TABLE later (); SELECT count(*) FROM notes").await, ["2"]);
    for statement in [
        "TABLE secrets",
        "TABLE everything",
        "TABLE later",
        "SELECT reveal()",
        "DELETE FROM notes",
        "DROP TABLE secrets",
        "DROP VIEW everything",
        "DROP INDEX CONCURRENTLY by_author",
        "DROP INDEX by_author",
        "DROP FUNCTION reveal",
        "DROP SCHEMA public CASCADE",
        "ALTER SCHEMA public OWNER TO app_user; DROP TABLE secrets",
        "ALTER TABLE notes DISABLE ROW LEVEL SECURITY",
    ] {
        assert!(user.is_denied(statement).await, "{statement}");
    }
    assert_eq!(
        owner.run("SELECT indisvalid FROM pg_index WHERE indexrelid = 'by_author'::regclass").await,
        ["t"]
    );

    // The owners need no grant through the API, and get no more than the dump gives them.
    let root = server.postgres("root", "postgres").await;
    root.run("DROP DATABASE shop WITH (FORCE)").await;
    server
        .api
        .post(&format!("{}/databases", server.path), json!({"databases": [{"name": "shop"}]}))
        .await
        .expect(202);
    run(POSTGRESQL.shell(&stack, &server.instance).arg(steps_in("sql.md", "One PostgreSQL database")))
        .await
        .success();
    let owner = server.postgres("app_owner", "shop").await;
    assert!(owner.run("TABLE secrets").await.is_empty() && owner.is_denied("CREATE TABLE later ()").await);
    assert_eq!(server.postgres("app_user", "shop").await.run("SELECT author FROM notes").await, ["app_user"]);
}

#[tokio::test]
async fn writers_share_what_they_make_and_stay_themselves() {
    let stack = SharedStack::join().await;
    let server = Server::create(stack.member().await, POSTGRESQL).await;
    server.add_user("ann", &["app"]).await;
    server.add_user("analyst", &[]).await;
    server.let_read("analyst", "app").await.expect(200);
    let (root, ann) = (server.postgres("root", "app").await, server.postgres("ann", "app").await);
    let (app, analyst) = (Postgres::app(&server.instance).await, server.postgres("analyst", "app").await);

    root.run("CREATE TABLE orders (id serial, author text); CREATE TYPE mood AS ENUM ('ok')").await;
    ann.run("CREATE SCHEMA hr; CREATE TABLE hr.secrets (n int GENERATED ALWAYS AS IDENTITY)").await;
    app.run(
        "ALTER TABLE orders ADD n int; ALTER TYPE mood ADD VALUE 'sad'; ALTER TABLE hr.secrets ADD m int",
    )
    .await;
    server.postgres("root", "postgres").await.run("CREATE TABLE first ()").await;
    for (session, name) in [(&root, "root"), (&ann, "ann")] {
        let sequence = format!("CREATE SEQUENCE for_{name} OWNED BY public.orders.n; SELECT current_user");
        assert_eq!(session.run(&sequence).await, [name]);
        session.run("CREATE INDEX CONCURRENTLY by_n ON orders (n)").await;
        session.run("DROP INDEX CONCURRENTLY by_n").await;
    }
    let unchecked = "SELECT wellhouse_set_replication_role('replica')";
    assert!(ann.is_denied(unchecked).await);
    assert_eq!(
        root.run(&format!("{unchecked}; SHOW session_replication_role; RESET ALL")).await,
        ["", "replica"]
    );

    assert_eq!(ann.run("ALTER ROLE CURRENT_USER PASSWORD 'new'; SELECT current_user").await, ["ann"]);
    assert!(Postgres::refuses(&server.instance, "ann", Rds::ROOT_PASSWORD, "app").await);
    Postgres::connect(&server.instance, "ann", "new", "app").await;

    analyst.run("TABLE orders; TABLE hr.secrets").await;
    ann.run("REVOKE SELECT ON hr.secrets FROM analyst").await;
    server.let_read("analyst", "app").await.expect(200);
    assert!(analyst.is_denied("TABLE hr.secrets").await && analyst.is_denied("CREATE TABLE t ()").await);

    // A policy holds for the other writers, and a function that runs as root stays root's.
    root.run(
        "INSERT INTO orders (author) VALUES ('ann'), ('app'); ALTER TABLE orders ENABLE ROW LEVEL SECURITY",
    )
    .await;
    root.run("CREATE POLICY own ON orders USING (author = current_user)").await;
    root.run("CREATE FUNCTION total() RETURNS bigint SECURITY DEFINER RETURN (SELECT count(*) FROM orders)")
        .await;
    ann.run("INSERT INTO orders (author) VALUES ('ann')").await;
    assert_eq!(app.run("SELECT author FROM orders; SELECT total()").await, ["app", "3"]);
    assert!(app.is_denied("ALTER TABLE orders DISABLE ROW LEVEL SECURITY").await);
    assert!(
        app.is_denied("CREATE OR REPLACE FUNCTION total() RETURNS bigint SECURITY DEFINER RETURN 0").await
    );
}

#[tokio::test]
async fn a_copys_writers_are_listed_and_a_user_that_a_view_needs_is_kept() {
    let stack = SharedStack::join().await;
    let server = Server::create(stack.member().await, POSTGRESQL).await;
    let users = format!("{}/users", server.path);
    server.add_user("ann", &["app"]).await;
    let root = server.postgres("root", "app").await;
    root.run("CREATE TABLE t AS SELECT 1 AS n").await;
    root.run("CREATE DATABASE copy TEMPLATE app").await;
    assert_eq!(server.access_of("ann").await, ["app", "copy"]);
    server.api.delete(&format!("{users}/ann/databases/copy")).await.expect(202);
    assert!(Postgres::refuses(&server.instance, "ann", Rds::ROOT_PASSWORD, "copy").await);
    assert_eq!(
        [server.access_of("ann").await, server.access_of("app").await],
        [&["app"][..], &["app", "copy"]]
    );
    Postgres::connect(&server.instance, "app", "app-password", "copy").await.run("DROP TABLE t").await;

    root.run("CREATE ROLE keeper; GRANT keeper TO root; GRANT CREATE ON SCHEMA public TO keeper").await;
    root.run("ALTER TABLE t OWNER TO keeper; GRANT SELECT ON t TO ann").await;
    server.postgres("ann", "app").await.run("CREATE VIEW v AS TABLE t; GRANT SELECT ON v TO app").await;
    server.api.delete(&format!("{users}/ann")).await.fault(400, "view public.v in app");
    assert_eq!(Postgres::app(&server.instance).await.run("TABLE v").await, ["1"]);
    root.run("DROP VIEW v").await;
    server.api.delete(&format!("{users}/ann")).await.expect(202);
}

#[tokio::test]
async fn text_sorts_by_the_locale_of_its_database_or_column() {
    let stack = SharedStack::join().await;
    let server = Server::create(stack.member().await, POSTGRESQL).await;
    let databases = format!("{}/databases", server.path);
    let with = |locale: &str| json!({"databases": [{"name": "english", "collate": locale}]});
    server.api.post(&databases, with("xx_YY.UTF-8")).await.fault(400, "xx_YY");
    server.api.post(&databases, with("en_US.UTF-8")).await.expect(202);
    let root = server.postgres("root", "app").await;
    root.run("CREATE DATABASE swedish TEMPLATE template0 LOCALE 'sv_SE.UTF-8'").await;

    let sorted = |collate: &str| {
        format!("SELECT w FROM unnest('{{Banana,äpple,apple}}'::text[]) w ORDER BY w {collate}")
    };
    assert_eq!(server.postgres("root", "english").await.run(&sorted("")).await, ["apple", "äpple", "Banana"]);
    assert_eq!(server.postgres("root", "swedish").await.run(&sorted("")).await, ["apple", "Banana", "äpple"]);
    for name in ["de_DE", "de_DE.utf8", "en_US.UTF-8"] {
        assert_eq!(root.run(&sorted(&format!("COLLATE \"{name}\""))).await, ["apple", "äpple", "Banana"]);
    }
}
