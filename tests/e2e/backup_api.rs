//! Backups' rules in both APIs, their clients, and who can reach them.

use chrono::{TimeDelta, Utc};
use rcgen::{KeyPair, SigningKey};
use reqwest::Method;
use serde_json::{Value, json};
use wellhouse_host_api::archive::ARCHIVE;
use wellhouse_host_api::reports::SIGNATURE_HEADER;

use crate::clients::{Openstack, tempest};
use crate::support::*;

#[tokio::test]
async fn what_cannot_work_is_refused_at_once_and_uses_no_quota() {
    let stack = SharedStack::join().await;
    let (api, other) = (Rds(stack.member().await), Rds(stack.member().await));
    let (instance, url) = api.launch(MARIADB, json!({"volume": {"type": "ULTRAHIGH", "size": 50}})).await;
    let backup = api.back_up(&instance, "first").await;

    for (fields, status, code) in [
        (json!({"name": "first"}), 409, "DBS.201201"),
        (json!({"name": "1st!"}), 400, "DBS.280277"),
        (json!({"name": "second", "description": "a < b"}), 400, "DBS.280127"),
    ] {
        let mut request = fields;
        request["instance_id"] = instance["id"].clone();
        api.post(&api.at("backups"), request).await.error(status, code, "");
    }
    for (policy, code) in [
        (json!({"keep_days": 733, "start_time": "01:00-02:00", "period": "1"}), "DBS.201106"),
        (json!({"keep_days": 1, "period": "1"}), "DBS.201103"),
        (json!({"keep_days": 1, "start_time": "01:00-02:00"}), "DBS.201101"),
        (json!({"keep_days": 1, "start_time": "01:00-02:00", "period": "0,8"}), "DBS.201101"),
    ] {
        api.put(&format!("{url}/backups/policy"), json!({"backup_policy": policy}))
            .await
            .error(400, code, "");
    }
    api.start_restore(&instance, backup.clone(), json!({})).await.error(400, "DBS.200023", "50 GB");
    let as_postgresql = json!({"id": instance["id"], "datastore": {"type": "postgresql"}});
    let large = json!({"volume": {"type": "ULTRAHIGH", "size": 50}});
    api.start_restore(&as_postgresql, backup.clone(), large.clone()).await.error(
        400,
        "DBS.200041",
        "only into mysql",
    );
    api.start_restore(&instance, "absent", large.clone()).await.error(404, "DBS.201010", "no backup");
    let mut through_trove = instance_request(POSTGRESQL.fields(json!({})));
    through_trove["instance"]["restorePoint"] = json!({"backupRef": backup});
    api.post("instances", through_trove.clone()).await.fault(400, "only into mysql");

    other.start_restore(&instance, backup.clone(), large.clone()).await.error(404, "DBS.201010", "no backup");
    other.start_restore(&instance, Utc::now().timestamp_millis(), large).await.error(
        404,
        "DBS.200002",
        "no instance",
    );
    other.get(&other.at(&format!("backup-files?backup_id={backup}"))).await.error(
        404,
        "DBS.201010",
        "no backup",
    );
    let log = eventually("a log is listed", async || {
        api.backups(&instance, "&backup_type=incremental").await.pop()
    })
    .await;
    other.get(&other.at(&format!("backup-files?backup_id={}", text(&log["id"])))).await.error(
        404,
        "DBS.201010",
        "no backup",
    );
    for reply in [
        other.get(&format!("backups/{backup}")).await,
        other.delete(&format!("backups/{backup}")).await,
        other.post("instances", through_trove).await,
    ] {
        reply.fault(404, "no backup");
    }
    assert_eq!(
        (other.backups(&instance, "").await.len(), other.usage().await, api.usage().await),
        (0, (0, 0), (1, 50))
    );

    let span = |from, to| {
        [from, to].map(|minutes| {
            (Utc::now() + TimeDelta::minutes(minutes)).format("%Y-%m-%dT%H:%M:%SZ").to_string()
        })
    };
    for ([begin, end], count) in [(span(-9, 9), 1), (span(9, 19), 0)] {
        assert_eq!(
            api.backups(&instance, &format!("&backup_type=manual&begin_time={begin}&end_time={end}"))
                .await
                .len(),
            count
        );
    }
}

#[tokio::test]
async fn a_host_gets_links_only_for_its_own_work() {
    let stack = Stack::with(&["--hosts=2"]).await;
    let api = Rds(stack.demo().await);
    let (instance, _) = api.launch(MARIADB, json!({})).await;
    let backup = api.back_up(&instance, "manual").await;
    let ask = async |zone: &str, signer: &str, request: Value| {
        let host = |zone: &str| stack.file(&format!("hosts/{zone}/host.json"));
        let body = json!({"host": host(zone)["id"], "sent": Utc::now(), "request": request}).to_string();
        let signature =
            KeyPair::from_pem(&text(&host(signer)["key_pem"])).unwrap().sign(body.as_bytes()).unwrap();
        api.with_token(None)
            .request(Method::POST, ARCHIVE)
            .header(SIGNATURE_HEADER, hex::encode(signature))
            .body(body)
            .reply()
            .await
            .status
    };
    let logs = json!({"logs": {"project": api.project, "instance": instance["id"], "series": 1}});
    let write = |name: &str| json!({"write": {"folder": logs, "name": name, "step": "whole"}});
    assert_eq!(ask("az1", "az1", write("a.zst")).await, 200);
    assert_eq!(
        [ask("az2", "az2", write("a.zst")).await, ask("az1", "az2", write("a.zst")).await],
        [403, 401]
    );
    assert_eq!(ask("az1", "az1", write("a/../../../b")).await, 403);

    stack.signal_agent("az2", rustix::process::Signal::STOP);
    let started = api.start_restore(&instance, backup.clone(), json!({"availability_zone": "az2"})).await;
    let read =
        json!({"read": {"job": started.expect(202)["job_id"], "name": "0000.xb.zst", "is_log": false}});
    assert_eq!([ask("az2", "az2", read.clone()).await, ask("az1", "az1", read.clone()).await], [200, 403]);
    api.delete(&format!("backups/{backup}")).await.fault(422, "being restored");
    stack.signal_agent("az2", rustix::process::Signal::CONT);
    api.finish(&started).await;
    assert_eq!(ask("az2", "az2", read).await, 403);
}

#[tokio::test]
async fn huaweis_sdk_backs_up_and_restores() {
    crate::rds_clients::huawei("huawei_backups.py", &["--log-lag=2"]).await;
}

#[tokio::test]
async fn the_openstack_command_backs_up_and_restores() {
    let stack = Stack::start().await;
    let (api, cli) = (stack.demo().await, Openstack { stack: &stack, cloud: "wellhouse" });
    let (instance, path) = api.create(json!({"name": "shop"})).await;
    Sql::app(&instance).await.run("CREATE TABLE kept SELECT 7 AS n").await;
    let id = text(&cli.read("database backup create nightly --instance shop").await["id"]);
    let url = format!("backups/{id}");
    until("it is made", async || api.get(&url).await.expect(200)["backup"]["status"] == "COMPLETED").await;
    assert_eq!(api.names(&format!("{path}/backups")).await, ["nightly"]);
    api.delete(&format!("/v1/{path}")).await.expect(204);

    assert_eq!(cli.read("database backup list").await[0]["Status"], "COMPLETED");
    cli.run("database instance create copy --flavor 1 --size 1 --backup nightly").await;
    assert_eq!(
        Sql::app(&api.await_status("copy", "ACTIVE").await).await.one::<u32>("SELECT n FROM kept").await,
        7
    );
    cli.run("database backup delete nightly").await;
    api.await_gone(&url).await;
    assert!(stack.objects("").is_empty());
}

#[tokio::test]
async fn tempest_passes_on_backups_of_mysql() {
    tempest(&[
        "test_backup.TestBackupMySQL.test_backup_full",
        "test_backup.TestBackupMySQL.test_backup_incremental",
    ])
    .await;
}

#[tokio::test]
async fn tempest_passes_on_backups_of_postgresql() {
    tempest(&[
        "test_backup.TestBackupPostgreSQL.test_backup_full",
        "test_backup.TestBackupPostgreSQL.test_backup_incremental",
    ])
    .await;
}
