use serde_json::json;

use crate::support::*;

const NOW: &str = "sleep 1.2; date -u +%FT%T.%3NZ; sleep 1.2";

#[tokio::test]
async fn backups_and_times_are_restored_even_after_a_delete() {
    restores("postgresql").await;
}

#[tokio::test]
async fn so_they_are_in_the_other_engines() {
    restores("mariadb").await;
    restores("mysql").await;
}

async fn restores(engine: &str) {
    let stack = Stack::having(&[if engine == "mysql" { MYSQL } else { POSTGRESQL }], &["--log-lag=2"]).await;
    let terminal = Terminal::on(&stack);
    let url =
        terminal.run(&format!("wellhouse db create shop --engine {engine} --flavor 1GB --size 3")).await;
    terminal.run("wellhouse db database create shop another").await;
    terminal.sql(&url, "CREATE TABLE t (n int PRIMARY KEY); INSERT INTO t VALUES (1)").await;
    let total = async |url: &str| terminal.sql(url, "SELECT sum(n) FROM t").await;
    until("a time can be restored", async || terminal.json("db show").await["restorable"] != json!([])).await;
    terminal.run("wellhouse db backup create shop --name first; wellhouse db backup verify first").await;
    terminal.sql(&url, "INSERT INTO t VALUES (2)").await;
    let moment = terminal.run(NOW).await;
    terminal.sql(&url, "INSERT INTO t VALUES (4)").await;

    let copy =
        terminal.run(&format!("wellhouse db restore shop --to copy --at {moment} --backup-days 0")).await;
    assert_eq!((total(&copy).await, terminal.run("wellhouse db url copy").await), ("3".into(), copy));
    terminal
        .fails(
            "wellhouse db restore shop --to old --at 2020-01-01T00:00:00Z",
            &["cannot be restored to", "Choose from"],
        )
        .await;
    if engine != "postgresql" {
        terminal.run(&format!("wellhouse db restore shop --table shop.t=earlier --at {moment}")).await;
        assert_eq!(terminal.sql(&url, "SELECT sum(n) FROM earlier").await, "3");
    }
    terminal
        .fails("wellhouse db restore shop --in-place --backup first", &["replaces all data", "--yes"])
        .await;
    terminal.run("wellhouse db restore shop --in-place --backup first --yes").await;
    assert_eq!(total(&url).await, "1");

    let policy = terminal.json("db backup policy shop --days 9 --at 23:30 --weekdays 1,4").await;
    assert_eq!(policy, json!({"days": 9, "hour_utc": "23:30-00:30", "weekdays": "1,4"}));
    terminal.fails("wellhouse db backup policy shop --days 1", &["--yes"]).await;

    terminal.run("wellhouse db delete shop --yes").await;
    let back = terminal.run(&format!("wellhouse db restore shop --to shop --at {moment}")).await;
    let shown = terminal.json("db show shop").await;
    assert_eq!(
        (total(&back).await, &shown["flavor"], &shown["size_gb"]),
        ("3".into(), &json!("1GB"), &json!(3))
    );
    assert_eq!(terminal.json("db backup links first").await.as_array().unwrap().len(), 1);
    terminal.run("wellhouse db backup delete first --yes").await;
    assert!(!terminal.run("wellhouse db backup list").await.contains("first"));
}

#[tokio::test]
async fn standbys_and_replicas_keep_their_urls() {
    let stack = Stack::with(&["--hosts=3"]).await;
    let terminal = Terminal::on(&stack);
    let url = terminal.run("wellhouse db create shop --ha --zone az1 --backup-days 0").await;
    terminal.sql(&url, "CREATE TABLE t AS SELECT 7 AS n").await;
    let standby = terminal.json("db show shop").await["standby_zone"].take();
    terminal.run("wellhouse db standby switch shop").await;
    assert_eq!(
        (terminal.json("db show shop").await["zone"].take(), terminal.run("wellhouse db url shop").await),
        (standby, url.clone())
    );
    terminal.sql(&url, "INSERT INTO t VALUES (1)").await;
    until("it has a standby again", async || {
        terminal.json("db show shop").await["standby_status"] == "ACTIVE"
    })
    .await;
    terminal.run("wellhouse db standby set shop --synchronous false --strategy availability").await;
    assert_eq!(terminal.json("db show shop").await["standby_mode"], "async");

    let replica = terminal.run("wellhouse db replica create shop reports").await;
    assert_eq!(terminal.sql(&replica, "SELECT sum(n) FROM t").await, "8");
    assert_eq!(terminal.attempt("wellhouse db url reports").await.stderr, "");
    terminal.fails("wellhouse db delete shop --yes", &["the read replica 'reports'"]).await;
    terminal.run("wellhouse db reset-password shop --yes").await;
    until("the replica has the new password", async || {
        terminal.attempt("wellhouse db url reports").await.succeeded
    })
    .await;
    terminal.run("wellhouse db replica detach reports --yes; wellhouse db standby add reports").await;
    terminal.sql(&terminal.run("wellhouse db url reports").await, "INSERT INTO t VALUES (1)").await;
    assert_eq!(terminal.json("db show reports").await["standby_status"], "ACTIVE");
    stack.admin(&["check"]).await;
}
