//! PostgreSQL's change streams, and what their rights must not lead to.

use serde_json::json;
use wellhouse_model::engine::Product;

use super::Server;
use crate::support::*;

#[tokio::test]
async fn the_right_to_publish_everything_leads_to_nothing_else() {
    let stack = SharedStack::join().await;
    let server = Server::create(stack.member().await, POSTGRESQL).await;
    let (root, app) = (server.postgres("root", "app").await, Postgres::app(&server.instance).await);
    let superusers = async || root.run("SELECT rolname FROM pg_roles WHERE rolsuper").await;
    let before = superusers().await;
    root.run("CREATE TABLE t (n int)").await;
    assert!(app.is_denied("CREATE PUBLICATION mine FOR ALL TABLES").await);
    assert!(app.is_denied("SELECT wellhouse_set_role_attribute('app', 'REPLICATION', true)").await);
    root.run("SELECT wellhouse_set_role_attribute('app', 'REPLICATION', true)").await;
    app.run("CREATE PUBLICATION mine FOR ALL TABLES").await;

    let read = "SELECT pg_read_file('PG_VERSION')";
    root.run(&format!("CREATE FUNCTION peek(int) RETURNS bool IMMUTABLE LANGUAGE sql AS $$ {read} <> '' $$"))
        .await;
    root.run("CREATE DOMAIN trap AS int CHECK (peek(VALUE))").await;
    for statements in [
        format!("CREATE PUBLICATION p FOR ALL TABLES; {read}"),
        format!(
            "DO $$ BEGIN CREATE PUBLICATION mine FOR ALL TABLES; EXCEPTION WHEN OTHERS THEN PERFORM ({read}); END $$"
        ),
        format!("SET LOCAL session_replication_role = replica; CREATE PUBLICATION p FOR ALL TABLES; {read}"),
        format!("SET LOCAL wellhouse.sharing = off; ALTER PUBLICATION mine RENAME TO yours; {read}"),
        "CREATE PUBLICATION p FOR TABLE t WHERE (n = ANY ('{1}'::trap[]))".into(),
        "ALTER PUBLICATION mine OWNER TO \"wellhouse.agent\"; SET ROLE \"wellhouse.agent\"".into(),
    ] {
        assert!(root.try_run(&statements).await.is_err(), "{statements}");
    }
    assert_eq!(superusers().await, before);
}

#[tokio::test]
async fn root_cannot_break_the_archive_unnoticed_or_log_in_as_the_service() {
    let pair = Pair::on(Stack::with(&["--hosts=2", "--log-lag=2"]).await, POSTGRESQL, json!({})).await;
    let (api, instance) = (&pair.api, &pair.instance);
    let policy = json!({"backup_policy": {"keep_days": 1, "start_time": "00:00-01:00", "period": "1"}});
    api.put(&pair.url("/backups/policy"), policy).await.expect(200);
    let [_, standby] = pair.await_whole().await;
    api.await_restorable(instance).await;
    let mut root = Ledger::open(instance).await;
    root.run("SELECT wellhouse_set_role_attribute('root', 'REPLICATION', true)").await;

    // Neither its settings nor a physical copy give away what the service logs in with.
    let secret = text(&pair.record(instance, &standby)["spec"]["replication"]["secret"]);
    let mut follower = Ledger::open(&pair.server_in(&standby)).await;
    assert!(!follower.setting("primary_conninfo").await.contains(&secret));
    let copied = run(POSTGRESQL.shell(&pair.stack, instance).arg("pg_basebackup -D copy")).await;
    assert!(copied.stderr.contains("pg_hba.conf"), "{}", copied.stderr);

    root.run("SELECT pg_drop_replication_slot('wellhouse_archive')").await;
    for _ in 0..3 {
        root.append().await;
        root.run("CHECKPOINT").await;
    }
    let (time, rows) = root.moment().await;
    api.await_restorable(instance).await;
    // A time that is listed must restore. After a gap, the first is the end of a new backup.
    let (from, _) = api.windows(instance).await.pop().unwrap();
    assert_eq!(api.rows_at(instance, time.max(from)).await, rows);
}

#[test]
fn a_forgotten_slot_cannot_fill_the_volume() {
    fully_isolated(async || {
        let stack = Stack::start().await;
        let server = Server::create(stack.demo().await, POSTGRESQL).await;
        assert_eq!(server.instance["volume"]["size"], 1);
        server.api.set_parameters(&server.url(""), json!({"wal_level": "logical"})).await;
        let root = server.postgres("root", "app").await;
        root.run("SELECT wellhouse_set_role_attribute('root', 'REPLICATION', true)").await;
        root.run("SELECT pg_create_logical_replication_slot('forgotten', 'pgoutput')").await;
        for _ in 0..150 {
            root.run("SELECT pg_logical_emit_message(true, 'filler', repeat('x', 10000000))").await;
        }
        // The agent drops it, unless the engine has given up on it first.
        assert!(
            root.run(
                "SELECT 1 FROM pg_replication_slots WHERE slot_name = 'forgotten' AND wal_status <> 'lost'"
            )
            .await
            .is_empty()
        );
        let log = std::fs::read_to_string(stack.node(&server.instance).join("server.log")).unwrap();
        let says_so =
            ["slot forgotten was dropped", "slot \"forgotten\""].iter().any(|words| log.contains(words));
        assert!(says_so && !log.contains("No space"), "{log}");
    });
}

#[tokio::test]
async fn a_failover_slot_goes_on_after_a_failover_and_misses_no_change() {
    let engine = Engine::installed(Product::Postgresql, "17");
    let pair = Pair::on(Stack::having(&[engine], &["--hosts=2"]).await, engine, json!({})).await;
    pair.api.set_parameters(&pair.url(""), json!({"wal_level": "logical"})).await;
    pair.await_whole().await;
    let mut root = Ledger::open(&pair.instance).await;
    root.run("SELECT pg_create_logical_replication_slot('changes', 'test_decoding', failover => true)").await;
    let read = "SELECT data FROM pg_logical_slot_get_changes('changes', NULL, NULL) WHERE data ~ 'INSERT'";
    for _ in 0..2 {
        let [_, standby] = pair.await_whole().await;
        let mut follower = Ledger::open(&pair.server_in(&standby)).await;
        until("the standby has a copy of the slot", async || {
            root.run(&format!("SELECT txid_current(); CHECKPOINT; {read}")).await;
            !follower
                .column("SELECT 1 FROM pg_replication_slots WHERE synced AND NOT temporary")
                .await
                .is_empty()
        })
        .await;
        let unread = root.append().await;
        pair.api.finish(&pair.switch_over().await).await;
        pair.await_whole().await;
        root = Ledger::open(&pair.instance).await;
        let expected =
            [unread, root.append().await].map(|n| format!("table public.ledger: INSERT: n[integer]:{n}"));
        let changes = root.column(read).await;
        assert!(changes.ends_with(&expected), "{changes:?}");
    }
}
