use std::collections::BTreeSet;
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::json;
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::*;

#[tokio::test]
async fn an_instance_of_each_engine_is_made_used_and_deleted() {
    let stack = Stack::having(&[MYSQL, POSTGRESQL], &[]).await;
    for engine in ["postgresql", "mysql", "mariadb"] {
        a_life(&stack, engine).await;
    }
    stack.admin(&["check"]).await;
}

#[test]
fn so_it_is_in_full_isolation() {
    fully_isolated(async || {
        let stack = Stack::having(&[MYSQL, POSTGRESQL], &[]).await;
        for engine in ["postgresql", "mysql", "mariadb"] {
            a_life(&stack, engine).await;
        }
    });
}

async fn a_life(stack: &Stack, engine: &str) {
    let (terminal, is_postgresql) = (Terminal::on(stack), engine == "postgresql");
    let url = terminal.run(&format!("wellhouse db create shop --engine {engine} --size 60")).await;
    assert!(
        url.ends_with(if is_postgresql { "/shop?sslmode=require" } else { "/shop?ssl-mode=REQUIRED" }),
        "{url}"
    );
    terminal.sql(&url, "CREATE TABLE notes (note text); INSERT INTO notes VALUES ('😀')").await;
    assert_eq!(terminal.sql(&url, "SELECT version()").await.contains("MariaDB"), engine == "mariadb");
    let shown = terminal.json("db show shop").await;
    assert_eq!(
        [&shown["status"], &shown["backup_days"], &shown["size_gb"]],
        [&json!("ACTIVE"), &json!(7), &json!(60)]
    );

    let colleague = Terminal::on(stack);
    assert_eq!(colleague.run("wellhouse db url shop").await, url);
    assert_eq!(colleague.run("wellhouse db create shop --if-not-exists").await, url);
    let ask = if is_postgresql { "-Atc" } else { "-Ne" };
    assert_eq!(
        terminal
            .run(&format!("PGHOSTADDR=127.0.0.1 wellhouse db shell shop -- {ask} 'SELECT note FROM notes'"))
            .await,
        "😀"
    );

    let reader = terminal.run("wellhouse db user create shop ann --read-only").await;
    assert_eq!(terminal.sql(&reader, "SELECT note FROM notes").await, "😀");
    assert!(terminal.try_sql(&reader, "DELETE FROM notes").await.stderr.contains("denied"));
    terminal
        .run("wellhouse db database create shop other; wellhouse db user grant shop ann --database other")
        .await;
    let ann = terminal.json("db user list shop").await[0].take();
    assert_eq!([&ann["reads"], &ann["writes"]], [&json!(["shop"]), &json!(["other"])]);
    let renewed = terminal
        .run("echo Chosen-pass1 | wellhouse db user reset-password shop ann --password-stdin --yes")
        .await;
    assert!(renewed.contains(":Chosen-pass1@") && !terminal.try_sql(&reader, "SELECT 1").await.succeeded);
    terminal.sql(&renewed.replace("/shop?", "/other?"), "CREATE TABLE own (n int)").await;
    terminal.run("wellhouse db user revoke shop ann; wellhouse db database delete shop other --yes").await;
    assert!(!terminal.try_sql(&renewed, "SELECT note FROM notes").await.succeeded);
    terminal
        .fails("wellhouse db user grant shop ann --database other", &["'shop' has no database 'other'"])
        .await;
    assert_eq!(
        terminal.run("wellhouse db user delete shop ann -y; wellhouse db user list shop --json").await,
        "[]"
    );

    let connections = if is_postgresql { "SHOW max_connections" } else { "SELECT @@max_connections" };
    terminal.run("wellhouse db parameter set shop max_connections=123 --restart").await;
    assert_eq!(terminal.sql(&url, connections).await, "123");

    let change = match engine {
        "postgresql" => "ALTER ROLE root PASSWORD 'mine'",
        "mysql" => "SET PASSWORD = 'mine'",
        _ => "SET PASSWORD = PASSWORD('mine')",
    };
    terminal.sql(&url, change).await;
    for verb in ["url shop", "create shop --if-not-exists"] {
        terminal
            .fails(
                &format!("wellhouse db {verb}"),
                &["'shop' is no longer", "wellhouse db reset-password shop"],
            )
            .await;
    }
    let url = terminal.run("wellhouse db reset-password shop --yes").await;
    assert_eq!(colleague.run("wellhouse db url").await, url);
    assert_eq!(terminal.sql(&url, "SELECT note FROM notes").await, "😀");

    terminal.fails("wellhouse db delete shop", &["add --yes"]).await;
    terminal.run("wellhouse db delete shop --yes").await;
    assert!(!terminal.try_sql(&url, "SELECT 1").await.succeeded);
    terminal.fails("wellhouse db url shop", &["There is no instance 'shop'"]).await;
}

#[tokio::test]
async fn a_name_is_one_instance_and_run_leaves_none() {
    let stack = Stack::start().await;
    let terminal = Terminal::on(&stack);
    let ten = async |command: &str| {
        futures::future::join_all([command; 10].map(|command| terminal.attempt(command))).await
    };
    let urls = BTreeSet::from_iter(
        ten("wellhouse db create ci --if-not-exists").await.into_iter().map(Ended::success),
    );
    assert_eq!(urls.len(), 1, "{urls:?}");
    let (made, refused): (Vec<_>, Vec<_>) =
        ten("wellhouse db create other").await.into_iter().partition(|ended| ended.succeeded);
    assert!(
        made.len() == 1
            && refused.iter().all(|ended| ended.stderr.contains("There is an instance 'other' already"))
    );
    terminal
        .fails("wellhouse db create ci --engine mariadb --if-not-exists", &["its engine is postgresql:"])
        .await;
    terminal.fails("wellhouse db create new --engine mysql", &["wellhouse engine install mysql:8.4"]).await;
    terminal.fails("wellhouse db create new --flavor 3GB", &["512MB, 1GB, 2GB"]).await;
    terminal
        .fails("wellhouse db set other --rename ci --size 11", &["There is an instance 'ci' already"])
        .await;

    terminal.run("wellhouse db set other --rename 'a/b.json' --size 11 --flavor 1GB --protected true --require-tls true --tag team=web --grow-to 20").await;
    let shown = terminal.json("db show a/b.json").await;
    let expected = json!({"size_gb": 11, "flavor": "1GB", "protected": true, "requires_tls": true, "tags": {"team": "web"}, "grows_to_gb": 20});
    expected.as_object().unwrap().iter().for_each(|(name, value)| assert_eq!(shown[name], *value, "{name}"));
    terminal.sql(&terminal.run("wellhouse db url a/b.json --ca-file ca.pem").await, "SELECT 1").await;
    terminal.fails("wellhouse db delete a/b.json --yes", &["--protected false"]).await;
    // `script` gives it a terminal to ask on.
    let answer = |word: &str| format!("echo {word} | script -qec 'wellhouse db delete a/b.json' /dev/null");
    terminal.run("wellhouse db set a/b.json --protected false").await;
    assert!(terminal.attempt(&answer("n")).await.stdout.contains("Cancelled"));
    terminal.run(&answer("y")).await;

    let mut follower = terminal
        .program(program_path())
        .args(["db", "logs", "--follow"])
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(follower.stdout.take().unwrap()).lines();
    let mut heard = Vec::new();
    for batch in ["1, 150", "151, 160"] {
        terminal.sql(urls.first().unwrap().trim(), &format!("DO $$ DECLARE n int; BEGIN FOR n IN SELECT generate_series({batch}) LOOP RAISE WARNING 'note %', n; END LOOP; END $$")).await;
        while heard.last().is_none_or(|last| !batch.ends_with(&format!(" {last}"))) {
            let line = tokio::time::timeout(PATIENCE, lines.next_line()).await.unwrap().unwrap().unwrap();
            heard.extend(line.split_once("WARNING note ").map(|(_, number)| number.parse::<u32>().unwrap()));
        }
    }
    assert_eq!(heard, Vec::from_iter(1..=160));

    assert_eq!(
        terminal
            .run("wellhouse db run -- sh -c 'psql -Atc \"SELECT 7\" $DATABASE_URL; exit 3' || echo $?")
            .await,
        "7\n3"
    );
    assert_eq!(terminal.run("wellhouse db run -- no-such-program 2>/dev/null || echo $?").await, "127");
    for (interruption, code) in [(Signal::INT, 130), (Signal::TERM, 143)] {
        let mut running = terminal.program(program_path());
        let mut running = running
            .args(["db", "run", "--", "sh", "-c", "echo begun; exec sleep 600"])
            .process_group(0)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        BufReader::new(running.stdout.take().unwrap()).lines().next_line().await.unwrap();
        signal(pid_of(&running), interruption);
        assert_eq!(running.wait().await.unwrap().code(), Some(code));
    }
    // It is interrupted while its instance is being built.
    stack.signal_agent("az1", Signal::STOP);
    let mut running =
        terminal.program(program_path()).args(["db", "run", "--", "touch", "ran"]).spawn().unwrap();
    until("it is being built", async || terminal.run("wellhouse db list").await.contains("BUILD")).await;
    signal(pid_of(&running), Signal::INT);
    stack.signal_agent("az1", Signal::CONT);
    assert_eq!(
        (running.wait().await.unwrap().code(), terminal.home.join("ran").exists()),
        (Some(130), false)
    );
    assert_eq!(terminal.run("wellhouse db list | cut -d' ' -f1").await, "NAME\nci");
    stack.admin(&["check"]).await;
}
