//! A restore gives exactly what was committed, whatever the source did and however it was set up.

use std::time::Duration;

use serde_json::{Value, json};

use crate::jobs::await_idle;
use crate::support::*;

async fn archived_source(flags: &[&str], engine: Engine) -> (Stack, Rds, Value, String, Ledger) {
    let stack = Stack::with(flags).await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(engine, json!({})).await;
    let ledger = Ledger::create(&instance).await;
    api.await_restorable(&instance).await;
    (stack, api, instance, url, ledger)
}

#[tokio::test]
pub async fn what_postgresql_does_before_a_commit_is_not_restored_to_a_time_before_it() {
    let (stack, api, instance, url, mut ledger) = archived_source(&["--log-lag=6"], POSTGRESQL).await;
    ledger.run("CREATE SEQUENCE ids START 500").await;
    ledger.append().await;
    api.await_restorable(&instance).await;
    let before_setval = Ledger::instant().await;
    ledger.run("SELECT setval('ids', 1)").await;
    ledger.append().await;
    let before_drop = Ledger::instant().await;
    api.delete(&format!("{url}/database/shop")).await.expect(202);
    await_idle(&stack).await;
    api.await_restorable(&instance).await;

    let mut restored = Ledger::open(&api.restore(&instance, before_setval, json!({})).await).await;
    assert_eq!(
        (restored.rows().await, restored.column("SELECT nextval('ids')").await),
        (1, vec!["500".into()])
    );
    assert_eq!(api.rows_at(&instance, before_drop).await, 2);
}

#[tokio::test]
async fn a_database_whose_drop_had_begun_and_not_committed_is_restored() {
    let (stack, api, instance, _, mut ledger) = archived_source(&["--log-lag=2"], POSTGRESQL).await;
    ledger.append().await;
    drop(ledger);
    await_idle(&stack).await;
    // A drop waits for a checkpoint, after it has marked its database.
    let is_checkpointer = |pid: &rustix::process::Pid| {
        std::fs::read_to_string(proc_path(*pid, "cmdline")).unwrap_or_default().contains("checkpointer")
    };
    let checkpointer =
        children(stack.server_pid(&instance).unwrap()).into_iter().find(is_checkpointer).unwrap();
    signal(checkpointer, rustix::process::Signal::STOP);
    let open = async || Ledger::try_connect(&instance, "").await.unwrap();
    let (mut dropper, mut other) = (open().await, open().await);
    let meanwhile = async {
        let marked = "SELECT datname FROM pg_database WHERE datconnlimit = -2";
        until("it is marked", async || other.column(marked).await == ["shop"]).await;
        other.run("SELECT pg_current_xact_id()").await;
        (Ledger::instant().await, signal(checkpointer, rustix::process::Signal::CONT)).0
    };
    let ((), during) = tokio::join!(dropper.run("DROP DATABASE shop WITH (FORCE)"), meanwhile);
    api.await_restorable(&instance).await;
    assert_eq!(api.rows_at(&instance, during).await, 1);
}

#[tokio::test]
async fn mariadb_dates_a_long_statement_by_its_commit_and_restores_the_last_listed_time_whole() {
    let (_stack, api, instance, _, mut ledger) = archived_source(&["--log-lag=12"], MARIADB).await;
    let began = ledger.moment().await.0;
    ledger.run("INSERT INTO ledger SELECT 1 + SLEEP(2.5)").await;
    let ended = Ledger::instant().await;
    api.await_restorable(&instance).await;
    assert_eq!([api.rows_at(&instance, began + 2000).await, api.rows_at(&instance, ended).await], [0, 1]);
}

#[tokio::test]
async fn a_binary_log_that_a_crash_has_torn_is_replayed_and_so_is_what_follows_it() {
    let (stack, api, instance, _, _) = archived_source(&["--log-lag=2"], MARIADB).await;
    // The crash comes before the commit's own event, and then within the rows.
    for (round, missing_bytes) in [(1, 31), (2, 40)] {
        let mut ledger = Ledger::open(&instance).await;
        stack.signal_agent("az1", rustix::process::Signal::STOP);
        let files = std::fs::read_dir(stack.node(&instance).join("server/data"))
            .unwrap()
            .map(|file| file.unwrap().path());
        let log = files.filter(|file| file.to_string_lossy().contains("binlog.0")).max().unwrap();
        let before = std::fs::read(&log).unwrap().len();
        ledger.run("INSERT INTO ledger VALUES (-1)").await;
        let mut transaction = std::fs::read(&log).unwrap().split_off(before);
        renumber(&mut transaction, 2);
        ledger.run("DELETE FROM ledger WHERE n < 0").await;
        let server = stack.server_pid(&instance).unwrap();
        signal(server, rustix::process::Signal::KILL);
        until("it has died", async || !is_running(server)).await;
        let torn =
            [&std::fs::read(&log).unwrap(), &transaction[..transaction.len() - missing_bytes]].concat();
        std::fs::write(&log, torn).unwrap();
        stack.signal_agent("az1", rustix::process::Signal::CONT);
        let mut ledger =
            eventually("it is back", async || Ledger::try_connect(&instance, "shop").await.ok()).await;
        assert_eq!(ledger.append().await, round);
    }
    let time = Ledger::instant().await;
    api.await_restorable(&instance).await;
    assert_eq!((api.windows(&instance).await.len(), api.rows_at(&instance, time).await), (1, 2));
}

/// Raises the sequence number in the GTID event with which a transaction begins.
fn renumber(transaction: &mut [u8], by: u64) {
    let length = u32::from_le_bytes(transaction[9..13].try_into().unwrap()) as usize;
    let sequence = u64::from_le_bytes(transaction[19..27].try_into().unwrap());
    transaction[19..27].copy_from_slice(&(sequence + by).to_le_bytes());
    let mut checksum = flate2::Crc::new();
    checksum.update(&transaction[..length - 4]);
    transaction[length - 4..length].copy_from_slice(&checksum.sum().to_le_bytes());
}

/// Rewrites a table of that size that many times. Returns the most that the restore had in its scratch directory,
/// in megabytes.
async fn rewrite_and_restore(engine: Engine, megabytes: u32, times: u32) -> u64 {
    let (stack, api, instance, _, mut ledger) = archived_source(&["--log-lag=10"], engine).await;
    ledger.add_bulk("bulk", megabytes).await;
    ledger.run("ALTER TABLE bulk ADD PRIMARY KEY (seq)").await;
    for _ in 0..times {
        ledger.run("UPDATE bulk SET filler = CONCAT(SUBSTR(filler, 2), 'x')").await;
        if !engine.speaks_mysql() {
            ledger.run("VACUUM bulk").await;
        }
    }
    let digest = "SELECT CONCAT(COUNT(*), ' ', SUM(ASCII(filler) * (seq % 7)), ' ', MIN(filler)) FROM bulk";
    let (expected, (time, _)) = (ledger.column(digest).await, ledger.moment().await);
    let is_listed = async || api.windows(&instance).await.pop().filter(|(_, to)| *to >= time);
    eventually_within(5 * PATIENCE, "gigabytes of logs are archived", is_listed).await;

    let (started, mut most) = (api.start_restore(&instance, time, json!({})).await.expect(202), 0);
    let id = text(&started["instance"]["id"]);
    // The largest can take longer than a test's usual patience.
    while api.instance(&id).await["status"] == "BUILD" {
        let files = walkdir::WalkDir::new(stack.host("az1").join("scratch"))
            .same_file_system(true)
            .into_iter()
            .flatten();
        let blocks =
            files.filter_map(|file| Some(std::os::unix::fs::MetadataExt::blocks(&file.metadata().ok()?)));
        most = most.max(blocks.sum::<u64>() >> 11);
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    let restored = api.await_status(&id, "ACTIVE").await;
    assert_eq!(Ledger::open(&restored).await.column(digest).await, expected);
    println!("{engine}: {most} MB of scratch");
    most
}

/// Each log is of 400 MB or more. The data, with what the engine keeps beside it, is under 200 MB.
#[tokio::test]
async fn logs_are_fetched_as_they_are_replayed_and_a_large_statement_arrives_whole() {
    for (engine, times) in [(MARIADB, 20), (POSTGRESQL, 40)] {
        let most = rewrite_and_restore(engine, 10, times).await;
        assert!(most < 300, "{engine}: {most} MB");
    }
}

#[tokio::test]
async fn a_statement_that_changes_more_than_any_packet_holds_is_replayed() {
    rewrite_and_restore(any_mysql(), 900, 1).await;
}

#[tokio::test]
pub async fn prepared_transactions_restore_under_the_default_parameters_and_can_be_committed() {
    let (_stack, api, instance, url, _) = archived_source(&["--log-lag=2"], POSTGRESQL).await;
    api.set_parameters(&url, json!({"max_prepared_transactions": "5", "max_locks_per_transaction": "1024"}))
        .await;
    let mut ledger = Ledger::open(&instance).await;
    let locks = "SELECT count(pg_advisory_xact_lock(n)) FROM generate_series(1, 40000) n";
    ledger.run(&format!("BEGIN; INSERT INTO ledger VALUES (1); {locks}; PREPARE TRANSACTION 'first'")).await;
    let backup = api.back_up(&instance, "prepared").await;
    assert_eq!(api.verify(&instance, &backup).await["status"], "PASSED");
    ledger.run("BEGIN; INSERT INTO ledger VALUES (2); PREPARE TRANSACTION 'second'").await;
    // So that its record is several files back when the replay ends.
    for table in ["a", "b", "c"] {
        ledger.run(&format!("CREATE TABLE {table} (n INT)")).await;
        api.await_restorable(&instance).await;
    }
    let time = Ledger::instant().await;
    ledger.run("BEGIN; INSERT INTO ledger VALUES (3); PREPARE TRANSACTION 'late'").await;
    ledger.run("COMMIT PREPARED 'second'").await;
    api.await_restorable(&instance).await;

    for (point, names) in [(json!(backup), &["first"][..]), (json!(time), &["first", "second"])] {
        let restored = api.restore(&instance, point, json!({})).await;
        let restart = api.at(&format!("instances/{}/action", text(&restored["id"])));
        api.finish(&api.post(&restart, json!({"restart": {}})).await).await;
        let mut ledger = Ledger::open(&restored).await;
        assert_eq!(ledger.column("SELECT gid FROM pg_prepared_xacts ORDER BY gid").await, names);
        for name in names {
            ledger.run(&format!("COMMIT PREPARED '{name}'")).await;
        }
        assert_eq!(ledger.rows().await as usize, names.len());
        api.finish(&api.post(&restart, json!({"restart": {}})).await).await;
        assert_eq!(Ledger::open(&restored).await.setting("max_prepared_transactions").await, "0");
    }
}

#[tokio::test]
async fn mariadb_restores_what_was_written_under_other_parameters() {
    let stack = Stack::with(&["--log-lag=2"]).await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(MARIADB, Rds::without_policy()).await;
    let values = json!({
        "ft_min_word_len": "9", "innodb_ft_min_token_size": "9", "innodb_strict_mode": "OFF", "sql_mode": "ANSI_QUOTES",
        "character_set_server": "gbk", "auto_increment_increment": "7", "innodb_log_buffer_size": "67108864",
        "max_allowed_packet": "1073741824", "tx_isolation": "READ-UNCOMMITTED",
    });
    api.set_parameters(&url, values).await;
    let mut ledger = Ledger::create(&instance).await;
    for engine in ["MyISAM", "Aria", "InnoDB"] {
        let columns = "n INT AUTO_INCREMENT PRIMARY KEY, body TEXT, FULLTEXT (body)";
        ledger.run(&format!("CREATE TABLE \"{engine}\" ({columns}) ENGINE = {engine}")).await;
        ledger
            .run(&format!(
                "INSERT INTO {engine} (body) VALUES ('short words'), ('brief remarks'), ('small talk')"
            ))
            .await;
    }
    let mut waiting = Ledger::open(&instance).await;
    waiting.run("XA START 'x'; INSERT INTO ledger VALUES (1); XA END 'x'; XA PREPARE 'x'").await;
    let policy = json!({"backup_policy": {"keep_days": 1, "start_time": "02:00-03:00", "period": "1"}});
    api.put(&format!("{url}/backups/policy"), policy).await.expect(200);
    api.await_restorable(&instance).await;
    await_idle(&stack).await;
    let backup = text(&api.backups(&instance, "&backup_type=auto").await[0]["id"]);
    assert_eq!(api.backup(&instance, &backup).await["verification"]["status"], "PASSED");
    waiting.run("XA COMMIT 'x'").await;
    for engine in ["MyISAM", "Aria", "InnoDB"] {
        ledger
            .run(&format!(
                "DELETE FROM {engine} WHERE n = 1; INSERT INTO {engine} (body) VALUES ('small change')"
            ))
            .await;
    }
    let (time, _) = ledger.moment().await;
    api.await_restorable(&instance).await;

    for (point, rows, numbers) in [(json!(backup), 0, &["15"][..]), (json!(time), 1, &["15", "22"])] {
        let mut restored = Ledger::open(&api.restore(&instance, point, json!({})).await).await;
        assert_eq!(restored.rows().await, rows);
        for engine in ["MyISAM", "Aria", "InnoDB"] {
            restored.run(&format!("DELETE FROM {engine} WHERE n = 8")).await;
            let query = format!("SELECT CONCAT(n) FROM {engine} WHERE body LIKE 'small%' ORDER BY n");
            assert_eq!(restored.column(&query).await, numbers, "{engine}");
        }
    }
}

#[tokio::test]
async fn a_table_that_mysql_made_from_a_query_is_replayed_and_a_routine_keeps_its_comment() {
    let stack = Stack::having(&[MYSQL], &["--log-lag=2"]).await;
    let api = Rds(stack.demo().await);
    let (instance, _) = api.launch(MYSQL, json!({})).await;
    api.await_restorable(&instance).await;
    let mut ledger = Ledger::create(&instance).await;
    ledger.add_bulk("bulk", 10).await;
    ledger.run("CREATE PROCEDURE p() BEGIN\n# why\nDO 0; END").await;
    let time = Ledger::instant().await;
    api.await_restorable(&instance).await;

    let mut restored = Ledger::open(&api.restore(&instance, time, json!({})).await).await;
    assert_eq!(restored.column("SELECT CONCAT(COUNT(*)) FROM bulk").await, ["10240"]);
    let body = "SELECT ROUTINE_DEFINITION FROM information_schema.ROUTINES WHERE ROUTINE_SCHEMA = 'shop'";
    assert!(restored.column(body).await[0].contains("# why"));
}
