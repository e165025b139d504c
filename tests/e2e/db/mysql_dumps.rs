use crate::support::*;

const SCHEMA: &str = "CREATE DATABASE legacy; USE legacy;
    CREATE TABLE orders (id int PRIMARY KEY, note text, data blob, twice int AS (id * 2)); CREATE TABLE audit (id int);
    INSERT INTO orders (id, note, data) VALUES (1, '/*!50013 DEFINER=`admin`@`%` */ COLLATE utf8mb4_0900_ai_ci;\\n\\' 😀', x'00ff0d0a27');
    CREATE VIEW notes AS SELECT note FROM orders; CREATE TRIGGER audited AFTER INSERT ON orders FOR EACH ROW INSERT INTO audit VALUES (NEW.id);
    CREATE EVENT nightly ON SCHEDULE EVERY 1 DAY STARTS NOW() + INTERVAL 1 DAY DO DELETE FROM audit;
    DELIMITER //
    CREATE FUNCTION label() RETURNS text DETERMINISTIC BEGIN DO 1; RETURN 'DEFINER=`a`@`b`'; END//";
const CONTENTS: &str = "SELECT id, hex(note), hex(data), twice, label() FROM orders; SELECT hex(note) FROM notes; SELECT count(*) FROM audit;
    SELECT event_name FROM information_schema.events WHERE event_schema = DATABASE();
    BEGIN; INSERT INTO orders (id) VALUES (99); SELECT id FROM audit; ROLLBACK";

#[tokio::test]
async fn mysqls_dumps_come_in_whole_or_not_at_all_and_go_out_again() {
    let stack = Stack::having(&[MYSQL], &[]).await;
    let terminal = Terminal::on(&stack);
    let source = StockServer::mysql(&terminal).await;
    let terminal = source.for_clients(terminal);
    terminal.sql(&source.at("mysql"), SCHEMA).await;
    let expected = terminal.sql(&source.at("legacy"), CONTENTS).await;
    let dump = format!(
        "$MYSQL_BIN/mysqldump --no-defaults -h{} -uadmin --routines --triggers --events",
        source.host
    );
    terminal
        .run(&format!(
            "{dump} legacy >legacy.sql; {dump} --all-databases >all.sql; grep GTID_PURGED legacy.sql"
        ))
        .await;

    for engine in ["mysql", "mariadb"] {
        let url = terminal.run(&format!("wellhouse db create shop --engine {engine} --backup-days 0")).await;
        let in_database = |name: &str| url.replace("/shop?", &format!("/{name}?"));
        let line = terminal.run("(cat legacy.sql; echo 'DO nonsense;') | tee bad.sql | wc -l").await;
        terminal
            .fails(
                "wellhouse db import shop bad.sql",
                &[&format!("Line {line}: Unknown column"), "'shop' is as it was"],
            )
            .await;
        terminal.fails("wellhouse db import shop bad.sql --database new", &["Unknown column"]).await;
        let left =
            "SHOW TABLES; SHOW EVENTS; SHOW FUNCTION STATUS WHERE Db = 'shop'; SHOW DATABASES LIKE 'new'";
        assert_eq!(terminal.sql(&url, left).await, "");

        let told = terminal.attempt("wellhouse db import shop legacy.sql").await;
        assert!(
            told.succeeded && told.stderr.contains("GTIDs") && told.stderr.contains("DEFINER=admin@%"),
            "{}",
            told.stderr
        );
        assert_eq!(told.stderr.contains("for utf8mb4_0900_ai_ci"), engine == "mariadb");
        assert_eq!(terminal.sql(&url, CONTENTS).await, expected);

        // Over what is there.
        terminal
            .sql(&url, "INSERT INTO orders (id, note) VALUES (2, 'newer'); CREATE TABLE kept (n int)")
            .await;
        let before = terminal.sql(&url, &format!("SHOW TABLES; {CONTENTS}")).await;
        terminal.fails("wellhouse db import shop legacy.sql", &["drops or overwrites", "--yes"]).await;
        terminal.fails("wellhouse db import shop bad.sql --yes", &["Unknown column", "is as it was"]).await;
        terminal.write(
            "rows.sql",
            "CREATE TABLE t (n int);\nLOCK TABLES kept WRITE;\nINSERT INTO kept VALUES (1);\nDO nonsense;",
        );
        terminal.fails("wellhouse db import shop rows.sql", &["Line 4"]).await;
        assert_eq!(terminal.sql(&url, &format!("SELECT n FROM kept; SHOW TABLES; {CONTENTS}")).await, before);

        let told = terminal
            .attempt(&format!("wellhouse db import shop {} --database live", source.at("legacy")))
            .await;
        assert!(told.stderr.contains("1 rows in 2 tables"), "{}", told.stderr);
        terminal.run("wellhouse db import shop all.sql").await;
        terminal.run("(printf '\\xef\\xbb\\xbf'; sed 's/$/\\r/' legacy.sql) | gzip | wellhouse db import shop - --database windows").await;
        terminal
            .run("wellhouse db export shop - --database live | wellhouse db import shop - --database again")
            .await;
        for database in ["live", "legacy", "windows", "again"] {
            assert_eq!(
                terminal.sql(&in_database(database), CONTENTS).await,
                expected,
                "{engine}: {database}"
            );
        }
        if engine == "mysql" {
            let load = "$MYSQL_BIN/mysql --no-defaults -uadmin";
            terminal.run(&format!("wellhouse db export shop out.sql.gz --database live; {load} -e 'CREATE DATABASE back'; zcat out.sql.gz | {load} back")).await;
            assert_eq!(terminal.sql(&source.at("back"), CONTENTS).await, expected);
        }
        terminal.run("wellhouse db delete shop --yes").await;
    }
}

#[tokio::test]
async fn what_hangs_together_is_put_back_together_and_moves_to_another_name() {
    let stack = Stack::having(&[MYSQL], &[]).await;
    let terminal = Terminal::on(&stack);
    let schema = "CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE audit (id int);
        CREATE TABLE child (id int, FOREIGN KEY (id) REFERENCES parent (id) ON DELETE CASCADE);
        CREATE TRIGGER shop.audited AFTER INSERT ON shop.parent FOR EACH ROW INSERT INTO audit VALUES (NEW.id);
        CREATE VIEW z AS SELECT id FROM child; CREATE VIEW a AS SELECT id FROM z; INSERT INTO parent VALUES (1); INSERT INTO child VALUES (1)";
    for engine in ["mysql", "mariadb"] {
        let url = terminal.run(&format!("wellhouse db create shop --engine {engine} --backup-days 0")).await;
        terminal.sql(&url, schema).await;
        let contents = "SELECT id FROM parent; SELECT id FROM a; SELECT id FROM audit";
        for bad in [
            "REPLACE INTO parent VALUES (1), (2);",
            "DROP DATABASE shop; CREATE DATABASE shop; USE shop; CREATE TABLE z (n int);",
            "DROP TABLE child, parent; CREATE TABLE parent (id bigint PRIMARY KEY); CREATE TABLE child (id bigint);",
        ] {
            terminal.write("bad.sql", format!("{bad}\nDO nonsense;"));
            terminal.fails("wellhouse db import shop bad.sql --yes", &["Line 2", "is as it was"]).await;
            assert_eq!(terminal.sql(&url, contents).await, "1\n1\n1", "{engine}: {bad}");
        }
        terminal
            .fails(
                "wellhouse db export shop - | sed '/^INSERT/,$d' | wellhouse db import shop - --yes",
                &["cut short"],
            )
            .await;
        if engine == "mariadb" {
            terminal.sql(&url, "CREATE SEQUENCE s; CREATE TABLE numbered (id int DEFAULT nextval(s)); INSERT INTO numbered VALUES ()").await;
        }
        terminal
            .run(&format!(
                "wellhouse db import shop '{url}' --database live; wellhouse db export shop out.sql --yes"
            ))
            .await;
        terminal.run("wellhouse db database delete shop shop --yes; wellhouse db import shop out.sql --database moved").await;
        for copy in ["/live?", "/moved?"].map(|name| url.replace("/shop?", name)) {
            assert_eq!(
                terminal.sql(&copy, &format!("INSERT INTO parent VALUES (2); {contents}")).await,
                "1\n2\n1\n1\n2"
            );
            if engine == "mariadb" {
                terminal.sql(&copy, "INSERT INTO numbered VALUES ()").await;
            }
        }
        terminal.run("wellhouse db delete shop --yes").await;
    }
}
