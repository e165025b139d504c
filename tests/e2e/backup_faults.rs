//! Backups, when an agent dies, a file is damaged or the bucket is out of reach.

use std::fs;

use serde_json::json;
use wellhouse_store::keys;

use crate::jobs::await_idle;
use crate::support::*;

#[tokio::test]
pub async fn a_backup_and_a_restore_go_on_after_their_agent_has_died() {
    on_each_engine(&[], async |stack, api, engine| {
        let (instance, _) = api.launch(engine, Rds::without_policy()).await;
        let mut ledger = Ledger::create(&instance).await;
        ledger.add_bulk("bulk", 50).await;
        ledger.append().await;
        let has_entry = |directory: std::path::PathBuf, part: &str| {
            fs::read_dir(directory)
                .unwrap()
                .any(|entry| entry.unwrap().file_name().to_string_lossy().contains(part))
        };

        let backup = api.start_backup(&instance, "interrupted").await;
        until("it is being sent", async || {
            has_entry(stack.bucket().join("../uploads"), "") || !stack.objects(&backup).is_empty()
        })
        .await;
        stack.kill_agent("az1").await;
        stack.restart_agent("az1");
        assert!(api.await_backup(&instance, &backup, "COMPLETED").await["size"].as_u64() > Some(20 << 10));

        let started = api.start_restore(&instance, backup, json!({})).await;
        let id = text(&started.expect(202)["instance"]["id"]);
        until("it is being unpacked", async || {
            has_entry(stack.host("az1").join("scratch"), "")
                || stack.host("az1").join("nodes").join(&id).exists()
        })
        .await;
        stack.kill_agent("az1").await;
        stack.restart_agent("az1");
        api.finish(&started).await;
        assert_eq!(Ledger::open(&api.instance(&id).await).await.rows().await, 1);
        assert!(!has_entry(stack.host("az1").join("scratch"), ""));
    })
    .await;
}

#[tokio::test]
pub async fn a_damaged_file_fails_its_restore_and_its_verification_by_name() {
    on_each_engine(&["--log-lag=2"], async |stack, api, engine| {
        let (instance, _) = api.launch(engine, json!({})).await;
        let mut ledger = Ledger::create(&instance).await;
        let backup = api.back_up(&instance, "manual").await;
        let file = &stack.objects(&backup)[0];
        let whole = fs::read(file).unwrap();
        let mut changed = whole.clone();
        changed[whole.len() / 2] ^= 1;
        let fails = async |point: serde_json::Value, cause: &str| {
            let started = api.start_restore(&instance, point, json!({})).await;
            let reason = text(&api.ended(&started).await["fail_reason"]);
            assert!(reason.contains(cause), "{reason}");
            let id = text(&started.expect(202)["instance"]["id"]);
            assert_eq!(api.instance(&id).await["status"], "ERROR");
            api.delete(&format!("/v1/instances/{id}")).await.expect(204);
            reason
        };

        let (verify, check) = (
            async || api.verify(&instance, &backup).await,
            async || stack.try_admin(&["check"]).await.stdout,
        );
        fs::write(file, &whole[..whole.len() - 9]).unwrap();
        assert!(check().await.contains("has the wrong length for its file"));
        for (bytes, cause) in [(&whole[..whole.len() - 9], "wrong length"), (&changed[..], "wrong checksum")]
        {
            fs::write(file, bytes).unwrap();
            assert!(fails(json!(backup), cause).await.contains(&backup));
            assert!(
                text(&api.await_backup(&instance, &backup, "FAILED").await["fail_reason"]).contains(cause)
            );
            fs::write(file, &whole).unwrap();
            assert_eq!(verify().await["status"], "PASSED");
            api.await_backup(&instance, &backup, "COMPLETED").await;
        }
        fs::remove_file(file).unwrap();
        assert!(text(&verify().await["reason"]).contains("is missing"));
        api.start_restore(&instance, backup.clone(), json!({})).await.error(
            400,
            "DBS.201203",
            "failed its verification",
        );
        fs::write(file, &whole).unwrap();
        assert!(verify().await["verified_at"].is_string());

        api.await_restorable(&instance).await;
        ledger.append().await;
        let (time, _) = ledger.moment().await;
        api.await_restorable(&instance).await;
        let first = text(&api.backups(&instance, "&backup_type=auto").await[0]["id"]);
        let logs =
            Vec::from_iter(stack.objects("/logs/").into_iter().map(|log| (fs::read(&log).unwrap(), log)));
        logs.iter().for_each(|(_, log)| fs::write(log, "").unwrap());
        fails(json!(time), "wrong length").await;
        api.start_restore(&instance, time, json!({})).await.error(400, "DBS.280001", "cannot be restored to");
        // Another backup opens the times again, and those that were lost come back with the files.
        api.await_restorable(&instance).await;
        assert!(api.windows(&instance).await.last().unwrap().0 > time);
        logs.iter().for_each(|(bytes, log)| fs::write(log, bytes).unwrap());
        assert!(check().await.contains("has a damaged copy of log file"));
        assert_eq!(api.verify(&instance, &first).await["status"], "PASSED");
        assert_eq!(api.rows_at(&instance, time).await, 1);
        await_idle(stack).await;
        assert_eq!(api.usage().await, (1, 40));
    })
    .await;
}

#[tokio::test]
async fn logs_wait_out_an_outage_up_to_the_cap_and_past_it_there_is_a_gap() {
    on_each_engine(&["--log-lag=2", "--log-cap=40"], async |stack, api, engine| {
        let (instance, _) = api.launch(engine, json!({})).await;
        let mut ledger = Ledger::create(&instance).await;
        api.await_restorable(&instance).await;
        await_idle(stack).await;
        // With a file in the place of the instance's folder, nothing can be stored.
        let (folder, aside) = (stack.bucket().join(text(&instance["id"])), stack.scratch().join("aside"));
        let begin_outage = async |ledger: &mut Ledger| {
            fs::rename(&folder, &aside).unwrap();
            fs::write(&folder, "").unwrap();
            ledger.append().await;
            let moment = ledger.moment().await;
            until("it is reported", async || api.show(&instance).await["archive_failing"] == true).await;
            moment
        };
        let end_outage = || fs::remove_file(&folder).and_then(|()| fs::rename(&aside, &folder)).unwrap();

        let (during, rows) = begin_outage(&mut ledger).await;
        assert!(api.windows(&instance).await[0].1 < during);
        end_outage();
        api.await_restorable(&instance).await;
        assert_eq!((api.windows(&instance).await.len(), api.rows_at(&instance, during).await), (1, rows));
        until("it is no longer reported", async || api.show(&instance).await["archive_failing"] == false)
            .await;

        let (lost, _) = begin_outage(&mut ledger).await;
        for table in ["first", "second", "third", "fourth"] {
            ledger.add_bulk(table, 17).await;
        }
        until("the logs are given up", async || {
            fs::read_to_string(stack.host("az1").join("agent.log")).unwrap().contains("has a gap")
        })
        .await;
        end_outage();
        api.await_restorable(&instance).await;
        let windows = api.windows(&instance).await;
        assert!(windows.len() == 2 && windows[0].1 < lost && lost < windows[1].0, "{lost} {windows:?}");
        assert_eq!(api.rows_at(&instance, windows[1].0).await, 2);
    })
    .await;
}

#[tokio::test]
async fn a_backup_that_cannot_be_stored_fails_and_can_be_deleted_and_later_ones_run() {
    let stack = Stack::with(&["--job-deadline=20"]).await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(any_mysql(), Rds::without_policy()).await;
    let folder = stack.bucket().join(text(&instance["id"]));
    fs::write(&folder, "").unwrap();

    let backup = api.start_backup(&instance, "doomed").await;
    assert_eq!(
        [&api.show(&instance).await["status"], &api.instance(&text(&instance["id"])).await["status"]],
        ["BACKING UP", "BACKUP"]
    );
    api.post(&format!("{url}/action"), json!({"restart": {}})).await.error(
        409,
        "DBS.201205",
        "being backed up",
    );
    api.post(&api.at("backups"), json!({"instance_id": instance["id"], "name": "second"})).await.error(
        409,
        "DBS.201205",
        "being backed up",
    );
    api.start_restore(&instance, backup.clone(), json!({})).await.error(
        400,
        "DBS.201203",
        "still being made",
    );
    Ledger::create(&instance).await;
    assert!(text(&api.await_backup(&instance, &backup, "FAILED").await["fail_reason"]).contains("bucket"));
    api.start_restore(&instance, backup.clone(), json!({})).await.error(400, "DBS.201203", "has failed");

    let given_up = api.start_backup(&instance, "given-up").await;
    api.delete(&api.at(&format!("backups/{given_up}"))).await.expect(200);
    assert_eq!(api.show(&instance).await["status"], "ACTIVE");
    fs::remove_file(&folder).unwrap();
    api.delete(&api.at(&format!("backups/{backup}"))).await.expect(200);
    api.back_up(&instance, "later").await;
    until("only that is left", async || api.backups(&instance, "").await.len() == 1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_that_s3_refuses_once_costs_no_backup_or_restore_its_progress() {
    let mut plane = ControlPlane::start(&[]).await;
    plane.replace_workers();
    let api = Rds(plane.stack.demo().await);
    let (instance, _) = api.launch(any_mysql(), Rds::without_policy()).await;
    let mut ledger = Ledger::create(&instance).await;
    ledger.add_bulk("bulk", 25).await;
    ledger.append().await;
    let failed_attempts = async |job| plane.store.get(keys::job(job)).await.unwrap().unwrap().failed_attempts;

    plane.bucket.refuse_first_attempts();
    let backup = api.start_backup(&instance, "parts").await;
    let taking = plane.service.open_jobs().await.unwrap()[0].id;
    api.await_backup(&instance, &backup, "COMPLETED").await;
    let started = api.start_restore(&instance, backup, json!({})).await;
    api.finish(&started).await;
    let started = started.expect(202);
    assert_eq!(Ledger::open(&api.instance(&text(&started["instance"]["id"])).await).await.rows().await, 1);
    assert_eq!(
        [failed_attempts(taking).await, failed_attempts(text(&started["job_id"]).parse().unwrap()).await],
        [0, 0]
    );
    // To begin, two parts, to finish, and to read.
    assert!(plane.bucket.refusals() >= 5);
}

#[tokio::test]
async fn a_restore_reserves_its_room_and_a_verification_that_found_none_is_repeated() {
    let stack = Stack::with(&["--log-lag=2"]).await;
    let (api, store) = (Rds(stack.demo().await), stack.store());
    let (instance, url) = api.launch(any_mysql(), Rds::without_policy()).await;
    let backup = api.back_up(&instance, "manual").await;
    let recover = async || {
        let request = json!({"source": Rds::point(&instance, backup.clone()), "target": {"instance_id": instance["id"]}});
        api.post(&api.at("instances/recovery"), request).await
    };
    let reserved = async || store.all(keys::all_allocations()).await.unwrap()[0].reserved.storage_gb;
    let set_size = async |gigabytes| {
        let mut host = store.all(keys::hosts()).await.unwrap().remove(0);
        host.description.storage_gb = gigabytes;
        store.save(&mut host).await.unwrap();
    };

    set_size(41).await;
    let refused = recover().await;
    assert!(refused.status == 503 && refused.text.contains("needs 40 GB"), "{refused:?}");
    let policy = json!({"backup_policy": {"keep_days": 1, "start_time": "02:00-03:00", "period": "1"}});
    api.put(&format!("{url}/backups/policy"), policy).await.expect(200);
    let verification = async || {
        api.backups(&instance, "&backup_type=auto").await.pop().unwrap_or_default()["verification"].take()
    };
    until("it is undecided", async || verification().await["status"] == "UNDECIDED").await;
    assert!(text(&verification().await["reason"]).contains("too little storage"));
    set_size(100).await;
    until("it has passed", async || verification().await["status"] == "PASSED").await;

    stack.signal_agent("az1", rustix::process::Signal::STOP);
    let started = recover().await;
    assert_eq!(reserved().await, 80);
    stack.signal_agent("az1", rustix::process::Signal::CONT);
    api.finish(&started).await;
    until("the room is free again", async || reserved().await == 40).await;
    assert!(stack.admin(&["check"]).await.is_empty());
}
