use std::process::Stdio;

use rustix::process::Signal;
use tokio::io::AsyncWriteExt;

use crate::support::*;

const ROLES: &str = "CREATE ROLE owner_a LOGIN SUPERUSER PASSWORD 'secret'; CREATE ROLE \"Owner B\" REPLICATION BYPASSRLS;
    CREATE ROLE app LOGIN PASSWORD 'secret' IN ROLE pg_read_server_files, pg_monitor; ALTER ROLE app SET statement_timeout = '9s'";
const SCHEMA: &str = "CREATE EXTENSION pg_trgm; CREATE SCHEMA books AUTHORIZATION \"Owner B\";
    CREATE TABLE orders (id serial PRIMARY KEY, tenant text, note text); ALTER TABLE orders OWNER TO owner_a;
    INSERT INTO orders (tenant, note) VALUES ('app', E'a;\\n\\\\.\\nALTER TABLE t OWNER TO x; SUPERUSER é'), ('other', 'Banana'), ('other', 'apple');
    ALTER TABLE orders ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
    CREATE POLICY own ON orders TO app USING (tenant = current_user); GRANT SELECT ON orders TO app;
    CREATE TABLE books.ledger AS SELECT generate_series(1, 500) AS n; ALTER TABLE books.ledger OWNER TO \"Owner B\";
    CREATE FUNCTION twice(n int) RETURNS int BEGIN ATOMIC SELECT n * 2; END; SELECT lo_from_bytea(77777, 'large');
    CREATE MATERIALIZED VIEW total AS SELECT sum(n) FROM books.ledger;
    COMMENT ON DATABASE legacy IS 'old'; ALTER DATABASE legacy SET work_mem = '9MB'";
/// All that an import could leave behind.
const STATE: &str = "SELECT string_agg(name, ' ' ORDER BY name) FROM (SELECT datname::text FROM pg_database UNION ALL
    SELECT concat(rolname, rolconnlimit) FROM pg_roles UNION ALL SELECT relname FROM pg_class WHERE oid >= 16384 UNION ALL
    SELECT concat(roleid, member) FROM pg_auth_members UNION ALL SELECT last_value::text FROM pg_sequences) names (name)";

pub async fn legacy(stack: &Stack) -> (Terminal, StockServer) {
    let terminal = Terminal::on(stack);
    let source = StockServer::postgresql(&terminal).await;
    terminal
        .sql(&source.at("postgres"), "CREATE DATABASE legacy TEMPLATE template0 LOCALE 'en_US.UTF-8'")
        .await;
    terminal.sql(&source.at("legacy"), &format!("{ROLES}; {SCHEMA}")).await;
    (source.for_clients(terminal), source)
}

/// The owners, the grants, the policy and the rows are the source's.
async fn assert_arrived(terminal: &Terminal, source: &StockServer, url: &str) {
    for query in [
        "TABLE total",
        "SELECT tablename, tableowner FROM pg_tables WHERE schemaname IN ('public', 'books') ORDER BY 1",
        "SET ROLE app; SELECT id, note, has_table_privilege('orders', 'DELETE'), has_schema_privilege('books', 'USAGE') FROM orders",
        "SELECT twice(count(*)::int), similarity('a', 'a'), lo_get(77777), (SELECT last_value FROM orders_id_seq) FROM books.ledger",
    ] {
        assert_eq!(
            terminal.sql(url, query).await,
            terminal.sql(&source.at("legacy"), query).await,
            "{query}"
        );
    }
}

#[tokio::test]
async fn dumps_and_live_servers_come_in_whole_or_not_at_all_and_go_out_again() {
    let stack = Stack::having(&[POSTGRESQL], &[]).await;
    let (terminal, source) = legacy(&stack).await;
    let url = terminal.run("wellhouse db create shop --backup-days 0").await;
    let writer = terminal.run("wellhouse db user create shop ann").await;
    terminal.run("pg_dump -C legacy >legacy.sql; pg_dumpall --globals-only >globals.sql").await;

    let before = terminal.sql(&url, STATE).await;
    let line =
        terminal.run("sed 's/^250$/many/' legacy.sql >bad.sql; grep -n '^many' bad.sql | cut -d: -f1").await;
    terminal
        .fails(
            "wellhouse db import shop bad.sql",
            &[&format!("Line {line}: invalid input"), "'shop' is as it was"],
        )
        .await;
    terminal
        .fails("cat globals.sql bad.sql | wellhouse db import shop - --database shop", &["invalid input"])
        .await;
    terminal.fails("sed '/^250$/q' legacy.sql | wellhouse db import shop -", &["ends in the middle"]).await;
    terminal.fails(r"tr '\n' '\r' <legacy.sql | wellhouse db import shop -", &["not with CR alone"]).await;
    terminal.fails("sed '/^COPY/,$d' legacy.sql | wellhouse db import shop -", &["cut short"]).await;
    terminal.fails("gzip <legacy.sql | head -c 1000 | wellhouse db import shop -", &["is as it was"]).await;
    terminal
        .fails("echo '\\! touch ran' | wellhouse db import shop -", &["Line 1: an import does not run"])
        .await;
    terminal
        .fails(
            &format!("wellhouse db import shop {}", source.at("missing")),
            &["Cannot read the source", "missing"],
        )
        .await;
    terminal.fails("wellhouse db import shop mysql://127.0.0.1:1/shop", &["--engine mysql"]).await;
    assert_eq!(terminal.sql(&url, STATE).await, before);

    let told =
        terminal.attempt(&format!("PGPASSWORD=wrong wellhouse db import shop {}", source.at("legacy"))).await;
    assert!(
        told.stderr.contains("503 rows in 2 tables") && told.stderr.contains("created the role 'app'"),
        "{}",
        told.stderr
    );
    assert_arrived(&terminal, &source, &url).await;
    assert_eq!(terminal.sql(&url, "SHOW work_mem; SELECT 'apple' < 'Banana'").await, "9MB\nt");
    terminal.sql(&writer, "CREATE TABLE kept (id serial); INSERT INTO kept DEFAULT VALUES").await;

    let told = terminal.attempt("wellhouse db import shop globals.sql").await;
    assert!(told.succeeded && told.stderr.contains("'owner_a' is no superuser here"), "{}", told.stderr);
    let app = format!("postgresql://app:secret@{}", url.split_once('@').unwrap().1);
    assert_eq!(
        terminal.sql(&app, "SELECT count(*), current_setting('statement_timeout') FROM orders").await,
        "1|9s"
    );
    terminal.run("wellhouse db import shop legacy.sql").await;
    assert_arrived(&terminal, &source, &terminal.run("wellhouse db url shop --database legacy").await).await;

    // Into a database that holds something.
    let before = terminal.sql(&url, STATE).await;
    let bad = "ALTER ROLE app CONNECTION LIMIT 1;\nBEGIN; CREATE TABLE new (n int); COMMIT;\nALTER TABLE new OWNER TO stranger;\n\
        SELECT pg_catalog.setval('public.kept_id_seq', 99, true); SELECT setval(pg_get_serial_sequence('orders', 'id'), 1);\nDROP TABLE kept;\n";
    terminal.write("bad.sql", format!("{bad}\nSELECT\n1 / 0;"));
    terminal.fails("wellhouse db import shop bad.sql", &["From line 5 on", "--yes"]).await;
    terminal.fails("wellhouse db import shop bad.sql --yes", &["Line 7: division by zero"]).await;
    let mut stuck = terminal
        .program(program_path())
        .args(["db", "import", "shop", "-", "--yes"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    stuck.stdin.take().unwrap().write_all(format!("{bad}SELECT pg_sleep(600);").as_bytes()).await.unwrap();
    let sleeping = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    until("it is at the last statement", async || terminal.sql(&url, sleeping).await == "1").await;
    let password = reqwest::Url::parse(&url).unwrap().password().unwrap().to_owned();
    assert!(!terminal.run("ps -eww -o args").await.contains(&password));
    signal(pid_of(&stuck), Signal::INT);
    assert_eq!(stuck.wait().await.unwrap().code(), Some(1));
    assert_eq!(terminal.sql(&url, STATE).await, before);

    terminal.sql(&source.at("postgres"), "CREATE TABLE misplaced AS SELECT 7 AS n").await;
    terminal.run(&format!("wellhouse db import shop {} --database usual", source.at("postgres"))).await;
    assert_eq!(terminal.sql(&url.replace("/shop?", "/usual?"), "TABLE misplaced").await, "7");

    let (before, stock) = (terminal.sql(&url, STATE).await, StockServer::postgresql(&terminal).await);
    terminal.run("wellhouse db export shop out.sql.zst").await;
    terminal.fails("wellhouse db export shop out.sql.zst", &["overwrites"]).await;
    terminal.run(&format!("zstd -dc out.sql.zst | psql -vON_ERROR_STOP=1 {}", stock.at("postgres"))).await;
    terminal.sql(&stock.at("postgres"), "SELECT 1 / count(*) FROM kept; DROP TABLE kept").await;
    assert_arrived(&terminal, &source, &stock.at("postgres")).await;
    assert_eq!(terminal.sql(&stock.at("postgres"), "SELECT count(*) FROM orders").await, "3");
    assert_eq!(terminal.sql(&url, STATE).await, before);
    stack.admin(&["check"]).await;
}

#[tokio::test]
async fn each_form_of_a_dump_loads_into_the_oldest_and_the_newest_series() {
    let engines = ["14", "18"].map(|series| Engine::installed(POSTGRESQL.product, series));
    let stack = Stack::having(&engines, &[]).await;
    let (terminal, source) = legacy(&stack).await;
    for series in ["14", "18"] {
        for write in [
            "pg_dump --clean legacy | gzip >dump",
            "(printf '\\xef\\xbb\\xbf'; pg_dump legacy | sed 's/$/\\r/') | zstd -q >dump",
            "pg_dump --inserts legacy | iconv -t UTF-16 >dump",
            "pg_dump -Fc legacy >dump",
            "pg_dump -Ft legacy | gzip >dump",
            "pg_dump -Fd legacy -f dump",
            "pg_dumpall --clean >dump",
        ] {
            let create = format!("wellhouse db create legacy --engine postgres:{series} --backup-days 0");
            let url = terminal
                .run(&format!("rm -rf dump; {write}; {create}; wellhouse db import legacy dump"))
                .await;
            assert_arrived(&terminal, &source, &url).await;
            terminal
                .run("wellhouse db export legacy - | grep -c Banana; wellhouse db delete legacy --yes")
                .await;
        }
    }
    let url = terminal
        .run(&format!(
            "wellhouse db create shop; wellhouse db import shop {} --no-owner",
            source.at("legacy")
        ))
        .await;
    terminal
        .sql(&terminal.run("wellhouse db user create shop ann").await, "DELETE FROM books.ledger WHERE n = 1")
        .await;
    // From one instance to another.
    let create = "wellhouse db create newer --engine postgres:18";
    let newer =
        terminal.run(&format!("{create}; wellhouse db export shop - | wellhouse db import newer -")).await;
    for url in [url, newer] {
        assert_eq!(terminal.sql(&url, "SELECT count(*) FROM books.ledger").await, "499");
    }
}
