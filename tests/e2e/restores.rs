//! What is restored is exactly what was there.

use std::fs;

use serde_json::{Value, json};

use crate::jobs::await_idle;
use crate::support::*;

#[tokio::test]
pub async fn each_moment_restores_with_exactly_its_rows_even_when_the_source_and_its_host_are_gone() {
    on_each_engine(&["--log-lag=2", "--hosts=2", "--host-timeout=10"], async |stack, api, engine| {
        let (source, url) = api.launch(engine, json!({"availability_zone": "az2"})).await;
        let mut ledger = Ledger::create(&source).await;
        let before = ledger.append().await;
        let backup = api.start_backup(&source, "manual").await;
        until("both backups have been made", async || {
            ledger.append().await;
            api.backup(&source, &backup).await["status"] != "BUILDING"
                && !api.windows(&source).await.is_empty()
        })
        .await;
        let after = ledger.rows().await;

        let mut moments = vec![ledger.moment().await];
        ledger.append().await;
        // The log goes on through a restart, and a transaction counts from its commit.
        api.finish(&api.post(&format!("{url}/action"), json!({"restart": {}})).await).await;
        let (mut ledger, mut open) = (Ledger::open(&source).await, Ledger::open(&source).await);
        open.run("BEGIN").await;
        open.append().await;
        moments.push(ledger.moment().await);
        open.run("COMMIT").await;
        // One moment lies in a lull between two files, and the last in a lull after all of them.
        for _ in 0..2 {
            api.await_restorable(&source).await;
            api.await_restorable(&source).await;
            moments.push(ledger.moment().await);
            ledger.append().await;
        }
        moments.push(ledger.moment().await);
        api.await_restorable(&source).await;
        api.await_restorable(&source).await;
        let [(first, last)] = api.windows(&source).await[..] else { panic!("there is a gap") };
        moments.push((last, ledger.rows().await));

        let old: Value =
            serde_json::from_slice(&fs::read(stack.node(&source).join("node.json")).unwrap()).unwrap();
        stack.kill_agent("az2").await;
        let server = stack.server_pid(&source).unwrap();
        signal(server, rustix::process::Signal::QUIT);
        until("the server has ended", async || !is_running(server)).await;
        run(command(program_path()).args(["host", "--stop", "--data-dir"]).arg(stack.host("az2")))
            .await
            .success();
        fs::remove_dir_all(stack.host("az2")).unwrap();

        assert!((before..=after).contains(&api.rows_at(&source, backup.clone()).await), "{engine}");
        for (time, rows) in &moments[1..] {
            assert_eq!(api.rows_at(&source, *time).await, *rows, "{engine}: {time} of {moments:?}");
        }
        for outside in [first - 1, last + 60_000] {
            api.start_restore(&source, outside, json!({})).await.error(
                400,
                "DBS.280001",
                "cannot be restored to",
            );
        }

        api.finish(&api.delete(&url).await).await;
        let restored = api.restore(&source, moments[0].0, json!({})).await;
        assert_eq!(Ledger::open(&restored).await.rows().await, moments[0].1);
        let old_password = text(&old["passwords"]["probe"]);
        assert!(match engine.speaks_mysql() {
            true => Sql::refuses(&restored, "wellhouse.probe", &old_password).await,
            false => Postgres::refuses(&restored, "wellhouse.probe", &old_password, "postgres").await,
        });
    })
    .await;
}

#[tokio::test]
pub async fn an_instance_is_restored_in_place_or_else_keeps_its_data() {
    on_each_engine(&["--log-lag=2"], async |stack, api, engine| {
        let (instance, _) = api.launch(engine, json!({})).await;
        let mut ledger = Ledger::create(&instance).await;
        api.await_restorable(&instance).await;
        ledger.append().await;
        let ((one_row, _), damaged) = (ledger.moment().await, api.back_up(&instance, "damaged").await);
        ledger.append().await;
        let (two_rows, _) = ledger.moment().await;
        api.await_restorable(&instance).await;
        let recover = async |point: Value| {
            let request =
                json!({"source": Rds::point(&instance, point), "target": {"instance_id": instance["id"]}});
            api.ended(&api.post(&api.at("instances/recovery"), request).await).await
        };

        let both = json!({"instance_id": instance["id"], "backup_id": damaged, "restore_time": two_rows});
        let both = json!({"source": both, "target": {"instance_id": instance["id"]}});
        api.post(&api.at("instances/recovery"), both).await.error(400, "DBS.280001", "'type'");
        fs::write(&stack.objects(&damaged)[0], "not a backup").unwrap();
        assert!(text(&recover(json!(damaged)).await["fail_reason"]).contains(&damaged));
        assert_eq!(ledger.rows().await, 2);

        assert_eq!(recover(json!(one_row)).await["status"], "Completed");
        let mut ledger = Ledger::open(&instance).await;
        assert_eq!(ledger.rows().await, 1);
        ledger.run("DELETE FROM ledger").await;

        // The new history is archived too, and what was undone can still be had.
        until("a second window has opened", async || api.windows(&instance).await.len() == 2).await;
        let (emptied, _) = ledger.moment().await;
        api.await_restorable(&instance).await;
        assert_eq!(api.rows_at(&instance, emptied).await, 0);
        assert_eq!(recover(json!(two_rows)).await["status"], "Completed");
        assert_eq!(Ledger::open(&instance).await.rows().await, 2);
        await_idle(stack).await;
        let left = |name: &str| fs::read_dir(stack.host("az1").join(name)).unwrap().count();
        assert_eq!(left(&format!("spares/{}", text(&instance["id"]))), 0);
    })
    .await;
}

#[tokio::test]
pub async fn tables_come_back_under_new_names_and_leave_the_rest_alone() {
    let stack = Stack::with(&["--log-lag=2"]).await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(any_mysql(), json!({})).await;
    let mut ledger = Ledger::create(&instance).await;
    api.await_restorable(&instance).await;
    ledger.append().await;
    ledger
        .run("CREATE TABLE `a``b` (n INT, bytes BLOB, CONSTRAINT own FOREIGN KEY (n) REFERENCES ledger (n))")
        .await;
    ledger.run("INSERT INTO `a``b` VALUES (1, x'00ff27'); CREATE TRIGGER counted BEFORE DELETE ON ledger FOR EACH ROW DO 1").await;
    let (time, _) = ledger.moment().await;
    ledger.append().await;
    ledger.run("DELETE FROM `a``b`").await;
    api.await_restorable(&instance).await;
    let restore = async |database: &str, names: &[(&str, &str)]| {
        let tables = Vec::from_iter(names.iter().map(|(old, new)| json!({"oldName": old, "newName": new})));
        api.post(
            &format!("{url}/restore/tables"),
            json!({"restoreTime": time, "restoreTables": [{"database": database, "tables": tables}]}),
        )
        .await
    };

    restore("shop", &[("a`b", "ledger")]).await.error(409, "DBS.201201", "exists already");
    restore("absent", &[("a", "b")]).await.error(400, "DBS.280128", "absent");
    restore("shop", &[("ledger", "a"), ("a`b", "a")]).await.error(400, "DBS.280001", "twice");
    let failed = api.ended(&restore("shop", &[("ledger", "copy"), ("absent", "b")]).await).await;
    assert!(text(&failed["fail_reason"]).contains("no table 'absent'"), "{failed}");
    api.finish(&restore("shop", &[("ledger", "copy"), ("a`b", "-- é`")]).await).await;

    let Ledger::Mysql(sql) = &mut ledger else { panic!() };
    assert_eq!(sql.rows::<u32>("SELECT n FROM copy").await, [1]);
    assert_eq!(sql.rows::<Vec<u8>>("SELECT bytes FROM `-- é```").await, [b"\0\xff'"]);
    assert_eq!(
        (sql.databases().await, sql.rows::<String>("SHOW TABLES").await.len()),
        (vec!["shop".into()], 4)
    );
    assert_eq!(ledger.rows().await, 2);
}

/// Follows the steps in `docs/backups.md`.
#[tokio::test]
async fn downloaded_files_restore_with_the_engines_own_tools() {
    on_each_engine(&["--log-lag=2"], async |stack, api, engine| {
        let (instance, _) = api.launch(engine, json!({})).await;
        let mut ledger = Ledger::create(&instance).await;
        api.await_restorable(&instance).await;
        ledger.append().await;
        let mut ids = vec![api.back_up(&instance, "manual").await];
        ledger.append().await;
        let (time, _) = ledger.moment().await;
        ledger.append().await;
        api.await_restorable(&instance).await;

        let directory = stack.scratch().join("by-hand");
        fs::create_dir(&directory).unwrap();
        ids.extend(
            api.backups(&instance, "&backup_type=incremental").await.iter().map(|log| text(&log["id"])),
        );
        for id in ids {
            let file = api.get(&api.at(&format!("backup-files?backup_id={id}"))).await.expect(200)["files"]
                [0]
            .take();
            let (link, anyone) = (text(&file["download_link"]), Api::anonymous(&api.url));
            let bytes =
                anyone.request(reqwest::Method::GET, &link).send().await.unwrap().bytes().await.unwrap();
            fs::write(directory.join(text(&file["name"])), bytes).unwrap();
            assert_eq!(
                anyone.get(&link.replace("X-Amz-Expires=900", "X-Amz-Expires=9000")).await.status,
                403
            );
        }
        let steps = steps_in("backups.md", engine.product.capabilities().title);
        let mut shell = unprivileged("sh", &directory);
        if let Some(prefix) = engine.prefix() {
            // A copy, which any user can reach.
            run(command("cp").arg("--archive").arg(prefix).arg(directory.join("engine"))).await.success();
            shell.env("PATH", format!("{}/engine/bin:/usr/bin:/bin", directory.display()));
        }
        shell.env(
            "TIME",
            chrono::DateTime::from_timestamp_millis(time).unwrap().format("%Y-%m-%d %H:%M:%S").to_string(),
        );
        assert!(
            run(shell.env("QUERY", "SELECT SUM(n) FROM ledger").args(["-ec", &steps]))
                .await
                .success()
                .lines()
                .any(|line| line.trim() == "3")
        );
    })
    .await;
}

#[tokio::test]
async fn whatever_mariadb_accepted_is_replayed_and_a_grown_volume_is_asked_for() {
    let stack = Stack::with(&["--log-lag=2"]).await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(MARIADB, Rds::without_policy()).await;
    let mut ledger = Ledger::create(&instance).await;
    ledger.run("CREATE TABLE cache (n INT) ENGINE = MEMORY; INSERT INTO cache VALUES (1), (2)").await;
    let policy = json!({"backup_policy": {"keep_days": 1, "start_time": "02:00-03:00", "period": "1"}});
    api.put(&format!("{url}/backups/policy"), policy).await.expect(200);
    api.await_restorable(&instance).await;
    api.finish(&api.post(&format!("{url}/action"), json!({"enlarge_volume": {"size": 50}})).await).await;

    ledger.run("UPDATE cache SET n = 3 WHERE n = 1; DELETE FROM cache WHERE n = 2").await;
    let columns = Vec::from_iter((0..40).map(|n| format!("c{n} CHAR(255) CHARACTER SET latin1"))).join(", ");
    ledger.run(&format!("SET innodb_strict_mode = OFF; CREATE TABLE wide ({columns})")).await;
    ledger.run("CREATE PROCEDURE noted() BEGIN /* why */ DO 1; END").await;
    ledger.append().await;
    let (time, _) = ledger.moment().await;
    api.await_restorable(&instance).await;

    let refused = api.start_restore(&instance, time, json!({})).await;
    assert!(refused.status == 400 && refused.text.contains("50 GB"), "{refused:?}");
    let restored = api.restore(&instance, time, json!({"volume": {"type": "ULTRAHIGH", "size": 50}})).await;
    let mut ledger = Ledger::open(&restored).await;
    assert_eq!(ledger.rows().await, 1);
    let body = "SELECT ROUTINE_DEFINITION FROM information_schema.ROUTINES WHERE ROUTINE_NAME = 'noted'";
    assert!(ledger.column(body).await[0].contains("/* why */"));
}

/// No round of the archiver comes between the last commits and the delete.
#[tokio::test]
async fn the_last_commits_before_a_delete_restore_and_in_postgresql_to_the_millisecond() {
    let stack = Stack::with(&["--log-lag=600"]).await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(POSTGRESQL, json!({})).await;
    until("there is a backup", async || {
        api.backups(&instance, "").await.iter().any(|backup| backup["status"] == "COMPLETED")
    })
    .await;
    let mut ledger = Ledger::create(&instance).await;
    ledger.moment().await;
    let mut times = Vec::new();
    for _ in 0..3 {
        ledger.append().await;
        ledger.run("SELECT pg_sleep(0.002)").await;
        times.push(chrono::Utc::now().timestamp_millis());
        ledger.run("SELECT pg_sleep(0.002)").await;
    }
    api.finish(&api.delete(&url).await).await;
    assert_eq!([api.rows_at(&instance, times[1]).await, api.rows_at(&instance, times[2]).await], [2, 3]);
}
