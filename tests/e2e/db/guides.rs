//! The commands in the README and the guides, as they are written. Only `old-host` is made to be a real server.

use std::fs;

use crate::support::*;

const APPLICATIONS_TEST: &str = r#"
import os, urllib.parse, pymysql

def test_it_has_mysql():
    url = urllib.parse.urlsplit(os.environ["DATABASE_URL"])
    server = pymysql.connect(host=url.hostname, port=url.port, user=url.username, password=url.password, database=url.path[1:])
    assert server.get_server_info().startswith("8.4")
"#;

const TEST_OF_A_BRANCH: &str = r#"
import os, psycopg

def test_it_is_masked():
    rows = psycopg.connect(os.environ["DATABASE_URL"]).execute("SELECT email FROM customers").fetchall()
    assert rows == [("customer1@example.com",)]
"#;

fn blocks_in(page: &str) -> Vec<String> {
    let text = fs::read_to_string(repository().join(page)).unwrap();
    text.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap().to_owned()).collect()
}

async fn follow(stack: &Stack, steps: &str) -> String {
    let terminal = Terminal::on(stack);
    let source = StockServer::postgresql(&terminal).await;
    terminal.sql(&source.at("postgres"), "CREATE DATABASE shop").await;
    terminal
        .sql(
            &source.at("shop"),
            "CREATE ROLE app LOGIN; CREATE TABLE orders AS SELECT 7 AS n; GRANT SELECT ON orders TO app",
        )
        .await;
    terminal.write("test_application.py", APPLICATIONS_TEST);
    let terminal = source.for_clients(terminal).with("PULL_REQUEST", "12");
    terminal.run(&steps.replace("old-host", &source.host)).await
}

#[tokio::test]
async fn the_readme_opens_with_three_lines_that_work() {
    let stack = Stack::having(&[MYSQL, POSTGRESQL], &["--demo"]).await;
    let printed =
        follow(&stack, &format!("{}psql $DATABASE_URL -Atc 'TABLE orders'", blocks_in("README.md")[0])).await;
    assert!(printed.contains("1 passed") && printed.ends_with("\n7"), "{printed}");

    // So do those that `up` prints.
    until("it has greeted", async || stack.output().contains("Ctrl-C")).await;
    let greeting = stack.output();
    let lines = greeting.split("another terminal:").nth(1).unwrap().split("Ctrl-C").next().unwrap();
    let stranger =
        Terminal::on(&stack).with("PATH", "/usr/bin:/bin").with("WELLHOUSE_DATA_DIR", "/nonexistent");
    assert!(
        stranger.run(&format!("{} --if-not-exists", lines.trim())).await.starts_with("postgresql://root:")
    );
}

#[tokio::test]
async fn each_guide_can_be_followed() {
    for (page, result) in
        [("first-application", "first order"), ("ci", "1 passed"), ("moving", "CREATE TABLE public.orders")]
    {
        let stack = Stack::having(&[MYSQL, POSTGRESQL], &["--hosts=2", "--log-lag=2"]).await;
        let printed = follow(&stack, &blocks_in(&format!("docs/{page}.md")).concat()).await;
        assert!(printed.contains(result), "{page}: {printed}");
    }
}

#[tokio::test]
async fn the_workflow_for_pull_requests_does_what_its_guide_says() {
    let guide = fs::read_to_string(repository().join("docs/ci.md")).unwrap();
    let block =
        |language| guide.split(&format!("```{language}\n")).nth(1).unwrap().split("```").next().unwrap();
    let stack = Stack::start().await;
    let terminal = Terminal::on(&stack).with("BRANCH", "pr-12");
    let shop = terminal.run("wellhouse db create shop --backup-days 0").await;
    terminal.sql(&shop, "CREATE TABLE customers AS SELECT 1 AS id, 'ann@shop.test' AS email").await;
    terminal.write("mask.sql", block("sql"));
    terminal.write("database.yml", block("yaml"));
    terminal.write("test_shop.py", TEST_OF_A_BRANCH);
    terminal.run("check-jsonschema --builtin-schema github-workflows database.yml").await;

    let workflow: serde_json::Value = serde_yaml_ng::from_str(block("yaml")).unwrap();
    let job = |name: &str| text(&workflow["jobs"][name]["steps"].as_array().unwrap().last().unwrap()["run"]);
    for _ in 0..2 {
        assert!(terminal.run(&job("test")).await.contains("1 passed"));
    }
    assert_eq!(terminal.json("db show pr-12").await["sleeps_after"], "10m");
    for _ in 0..2 {
        terminal.run(&job("remove")).await;
    }
    assert_eq!(stack.demo().await.names("instances").await, ["shop"]);
}
