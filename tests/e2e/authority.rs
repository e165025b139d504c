//! Replacing the certificate authority.

use serde_json::json;

use crate::support::*;

async fn replace_it_under(engine: Engine) {
    let stack = Stack::having(&[engine], &["--hosts=2", "--host-timeout=8"]).await;
    let pair = Pair::on(stack, engine, json!({})).await;
    let (stack, api) = (&pair.stack, &pair.api);
    let (single, _) = api.create(engine.fields(json!({}))).await;
    let (stopped, stopped_path) = api.create(engine.fields(json!({}))).await;
    api.post(&format!("{stopped_path}/action"), json!({"stop": {}})).await.expect(202);
    api.await_status(&stopped_path, "SHUTDOWN").await;
    pair.await_whole().await;
    let (writer, mut session) = (Writer::start(&pair.instance).await, Ledger::open(&pair.instance).await);
    let (servers, trusted) = (stack.pids("server.pid"), async || api.get("/ca.pem").await.text);
    let old = trusted().await;

    stack.try_admin(&["authority", "activate"]).await.refused("authority prepare");
    assert_eq!(stack.admin(&["authority", "prepare"]).await[0]["next_step"], "activate");
    stack.admin(&["key", "rotate"]).await;
    stack.admin(&["key", "prune", "--now"]).await;
    assert!(trusted().await.starts_with(&old) && trusted().await.matches("BEGIN").count() == 2);
    for step in ["activate", "retire"] {
        stack.admin(&["authority", step]).await;
        assert_eq!(query_with_verified_tls(stack, &single, "SELECT 1").await, "1\n");
    }
    assert!(!trusted().await.contains(&old) && trusted().await.matches("BEGIN").count() == 1);
    assert_eq!(
        (stack.pids("server.pid"), session.column("SELECT '1'").await),
        (servers, vec!["1".to_owned()])
    );

    api.post(&format!("{stopped_path}/action"), json!({"start": {}})).await.expect(202);
    api.await_status(&stopped_path, "ACTIVE").await;
    assert_eq!(query_with_verified_tls(stack, &stopped, "SELECT 1").await, "1\n");
    stack.kill_host("az1").await;
    pair.await_primary_in("az2").await;
    stack.restart_agent("az1");
    pair.await_whole().await;
    assert_eq!(writer.missing_from(&pair.instance).await, 0);
    stack.check().await;
}

#[tokio::test]
async fn postgresql_takes_the_new_authority_without_a_stop() {
    replace_it_under(POSTGRESQL).await;
}

#[tokio::test]
async fn mariadb_takes_the_new_authority_without_a_stop() {
    replace_it_under(MARIADB).await;
}

#[tokio::test]
async fn mysql_takes_the_new_authority_without_a_stop() {
    replace_it_under(MYSQL).await;
}

#[tokio::test]
async fn a_step_that_a_host_has_missed_is_taken_again_before_the_next() {
    let stack = Stack::with(&["--host-timeout=4"]).await;
    stack.kill_agent("az1").await;
    stack.try_admin(&["authority", "prepare"]).await.refused("has not taken the change");
    stack.try_admin(&["authority", "activate"]).await.refused("authority prepare");
    stack.restart_agent("az1");
    assert!(stack.try_admin(&["check"]).await.stdout.contains("has not reached every server"));
    assert_eq!(stack.admin(&["authority", "prepare"]).await[0]["next_step"], "activate");
    stack.check().await;
}
