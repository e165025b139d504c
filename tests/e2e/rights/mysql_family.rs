//! Definers, events and the binary log, in MariaDB or, with `TEST_ON_MYSQL`, in MySQL.

use serde_json::json;

use super::Server;
use crate::support::*;

#[tokio::test]
async fn a_change_that_would_break_what_an_account_has_defined_is_refused_by_name() {
    let stack = SharedStack::join().await;
    let server = Server::create(stack.member().await, any_mysql()).await;
    let (api, ann) = (&server.api, format!("{}/users/ann", server.path));
    server.add_user("ann", &["app"]).await;
    let mut definer = server.mysql("ann").await;
    definer.run("USE app; CREATE TABLE t (n INT); CREATE VIEW v AS SELECT n FROM t").await;
    definer.run("CREATE TRIGGER bump BEFORE INSERT ON t FOR EACH ROW SET NEW.n = NEW.n + 1").await;
    server.mysql("root").await.run("CREATE PROCEDURE app.add_one() INSERT INTO app.t VALUES (1)").await;

    api.delete(&ann).await.fault(400, "view app.v, trigger app.bump");
    api.put(&ann, json!({"user": {"name": "anna"}})).await.fault(400, "trigger app.bump");
    api.put(&ann, json!({"user": {"host": "10.%"}})).await.fault(400, "trigger app.bump");
    api.delete(&format!("{ann}/databases/app")).await.fault(400, "trigger app.bump");
    server.let_read("ann", "app").await.error(400, "DBS.280001", "trigger app.bump");
    api.put(&ann, json!({"user": {"password": "new"}})).await.expect(202);
    api.delete(&format!("{}/root", server.path)).await.expect(204);
    let mut app = Sql::app(&server.instance).await;
    app.run("CALL add_one()").await;
    assert_eq!(app.one::<u8>("SELECT n FROM v").await, 2);

    app.run("DROP TRIGGER bump; DROP VIEW v").await;
    api.delete(&ann).await.expect(202);
}

#[tokio::test]
async fn root_ends_tenants_statements_and_not_the_services() {
    let pair = Pair::on(Stack::with(&["--hosts=2"]).await, any_mysql(), json!({})).await;
    pair.await_whole().await;
    let (mut root, ann) = (Ledger::open(&pair.instance).await, ("ann", "ann-password"));
    root.create_user(ann).await;
    let mut busy = Ledger::try_log_in(&pair.instance, ann, "").await.unwrap();
    let id = busy.session_id().await;
    let interrupt = async {
        let is_busy = format!(
            "SELECT USER FROM information_schema.PROCESSLIST WHERE ID = {id} AND INFO LIKE 'DO SLEEP%'"
        );
        until("it is busy", async || !root.column(&is_busy).await.is_empty()).await;
        root.run(&format!("CALL mysql.rds_kill_query({id})")).await;
    };
    drop(tokio::join!(busy.try_run("DO SLEEP(1000)"), interrupt));
    assert_eq!(busy.session_id().await, id);
    assert!(busy.is_denied(&format!("CALL mysql.rds_kill({})", root.session_id().await)).await);

    let follower = "SELECT CONCAT(ID) FROM information_schema.PROCESSLIST WHERE COMMAND LIKE 'Binlog Dump%'";
    let follower = root.column(follower).await.remove(0);
    assert!(root.end_session(&follower).await.unwrap_err().contains("the service's"));
    assert!(root.is_denied(&format!("KILL {follower}")).await);
}

#[tokio::test]
async fn an_account_with_a_name_of_the_services_cannot_take_its_logins() {
    let stack = Stack::having(&[MYSQL], &[]).await;
    let server = Server::create(stack.demo().await, MYSQL).await;
    let create = "CREATE USER `wellhouse.probe`@`127.%` IDENTIFIED BY 'mine'";
    server.mysql("root").await.run(create).await;
    server.api.finish(&server.api.post(&server.url("/action"), json!({"restart": {}})).await).await;
    server.mysql("root").await.run(create).await;
    until("it is gone", async || Sql::refuses(&server.instance, "wellhouse.probe", "mine").await).await;
}

#[tokio::test]
async fn events_and_users_from_sql_go_on_after_a_switchover_and_a_lost_host() {
    let stack = Stack::with(&["--hosts=2"]).await;
    let pair = Pair::on(stack, any_mysql(), json!({})).await;
    let [primary, standby] = pair.await_whole().await;
    let mut root = Ledger::open(&pair.instance).await;
    root.create_user(("ann", "ann-password")).await;
    root.run("GRANT ALL ON shop.* TO ann").await;
    let log_in = async || Ledger::try_log_in(&pair.instance, ("ann", "ann-password"), "shop").await.unwrap();
    let mut ann = log_in().await;
    ann.run("CREATE TABLE ticks (id SERIAL, event CHAR(8), runner CHAR(40))").await;
    for (name, status) in [("tick", "ENABLE"), ("paused", "DISABLE")] {
        let work = format!("INSERT INTO ticks (event, runner) VALUES ('{name}', CURRENT_USER())");
        ann.run(&format!("CREATE EVENT {name} ON SCHEDULE EVERY 1 SECOND {status} DO {work}")).await;
    }
    let await_ticks = async || {
        let mut ann = log_in().await;
        ann.run("DELETE FROM ticks").await;
        until("it has run", async || ann.column("SELECT event FROM ticks").await.len() >= 3).await;
        assert_eq!(ann.column("SELECT DISTINCT CONCAT(event, ' ', runner) FROM ticks").await, ["tick ann@%"]);
    };
    await_ticks().await;

    pair.api.finish(&pair.switch_over().await).await;
    await_ticks().await;
    pair.await_whole().await;
    pair.stack.kill_host(&standby).await;
    pair.await_primary_in(&primary).await;
    await_ticks().await;
}

#[tokio::test]
async fn the_binary_log_is_kept_for_clients_as_long_as_its_parameter_says() {
    let stack = Stack::with(&["--log-lag=2"]).await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(any_mysql(), json!({})).await;
    let mut root = Ledger::create(&instance).await;
    let first = root.first_value("SHOW BINARY LOGS").await;
    for _ in 0..3 {
        root.append().await;
        api.await_restorable(&instance).await;
    }
    assert_eq!(root.first_value("SHOW BINARY LOGS").await, first);
    api.set_parameters(&url, json!({"binlog_retention_hours": 0})).await;
    until("the archived files are gone", async || {
        root.append().await;
        root.first_value("SHOW BINARY LOGS").await != first
    })
    .await;
}
