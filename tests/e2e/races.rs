//! A request commits only if what it went by still holds, and what it begins is finished without it.

use serde_json::{Value, json};
use wellhouse_model::backup::{File, LogPosition, LogSegment};
use wellhouse_model::instance::SecurityGroup;
use wellhouse_store::{Stored, keys};

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn nothing_lands_on_a_host_that_is_drained_or_takes_a_template_that_is_deleted_meanwhile() {
    let mut plane = ControlPlane::start(&["--hosts=2"]).await;
    plane.replace_workers();
    let (api, fleet) = (Rds(plane.stack.demo().await), plane.service.fleet().await.unwrap());
    let host = fleet.iter().find(|summary| summary.host.description.zone == "az2").unwrap().host.id;
    let (_, url) = api.launch(MARIADB, Rds::without_policy()).await;
    let requests = [
        ("instances".to_owned(), instance_request(json!({"availability_zone": "az2"}))),
        ("/v1/volumes".into(), json!({"volume": {"size": 1, "availability_zone": "az2"}})),
        (format!("{url}/action"), json!({"single_to_ha": {"az_code_new_node": "az2"}})),
    ];
    for (path, body) in requests {
        plane.await_idle().await;
        let drain = async { plane.service.set_draining(host, true).await.unwrap() };
        let reply = plane.proxy.race(api.post(&path, body), drain).await;
        assert!(reply.status == 503 && reply.text.contains("open to new work"), "{reply:?}");
        plane.service.set_draining(host, false).await.unwrap();
    }

    let template = json!({"configuration": {"name": "brief", "values": {}, "datastore": {"type": "mysql"}}});
    let template = text(&api.post("configurations", template).await.expect(200)["configuration"]["id"]);
    let delete = async { drop(api.delete(&format!("configurations/{template}")).await.expect(202)) };
    let reply = plane
        .proxy
        .race(api.post("instances", instance_request(json!({"configuration": template}))), delete)
        .await;
    assert!(reply.status < 500 && reply.text.contains("no parameter template"), "{reply:?}");
    assert_eq!(api.usage().await, (1, 40));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_security_group_reaches_its_instances_however_the_index_lags_and_the_check_compares_them() {
    let mut plane = ControlPlane::start(&[]).await;
    plane.replace_workers();
    let (apis, mut nodes) =
        ([Rds(plane.stack.demo().await), Rds(plane.stack.tenant("other").await)], Vec::new());
    for api in &apis {
        nodes.push(plane.stack.node(&api.launch(MARIADB, Rds::without_policy()).await.0).join("node.json"));
    }
    let group = |cidr: &str| SecurityGroup { name: "group".into(), cidrs: vec![cidr.parse().unwrap()] };

    // As if an earlier release's command had stopped halfway.
    plane.store.replace(&group("192.0.2.0/24")).await.unwrap();
    let findings = plane.service.audit().await.unwrap();
    assert!(
        findings.len() == 2 && findings.iter().all(|found| found.problem.contains("Other networks")),
        "{findings:?}"
    );

    plane.proxy.take_calls();
    let through_proxy = plane.proxied_service();
    through_proxy.set_security_group(group("198.51.100.0/24")).await.unwrap();
    plane.await_sound("after the change").await;
    for node in nodes {
        let record: Value = serde_json::from_slice(&std::fs::read(node).unwrap()).unwrap();
        assert_eq!(record["spec"]["allowed_cidrs"], json!(["198.51.100.0/24"]));
    }
    assert!(plane.proxy.take_calls().iter().all(|call| call.request.get("IndexName").is_none()));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restore_request_reads_few_log_records_however_many_there_are() {
    let mut plane = ControlPlane::start(&["--log-lag=2"]).await;
    plane.start_scheduler();
    plane.replace_workers();
    let api = Rds(plane.stack.demo().await);
    let (instance, _) = api.launch(MARIADB, json!({})).await;
    api.await_restorable(&instance).await;
    let mut ledger = Ledger::create(&instance).await;
    ledger.append().await;
    let (time, _) = ledger.moment().await;
    ledger.append().await;
    api.await_restorable(&instance).await;
    plane.await_idle().await;

    let id = text(&instance["id"]).parse().unwrap();
    let mut series = plane.store.all(keys::all_series(id)).await.unwrap().remove(0);
    for _ in 0..1000 {
        let (position, now) = (LogPosition { series: series.id, number: series.next }, chrono::Utc::now());
        let file = File { name: "later".into(), bytes: 0, sha256: String::new() };
        let segment = LogSegment {
            instance: id,
            position,
            file,
            archived: now,
            volume_gb: 40,
            until: Some(now),
            bursts: vec![],
        };
        plane.store.save(&mut Stored::new(segment)).await.unwrap();
        series.next += 1;
    }
    plane.store.save(&mut series).await.unwrap();

    plane.proxy.take_calls();
    assert_eq!(api.rows_at(&instance, time).await, 1);
    let calls = plane.proxy.take_calls().into_iter().filter(|call| call.request.to_string().contains("LOG#"));
    let read: usize = calls.map(|call| call.items).sum();
    assert!((1..150).contains(&read), "{read}");
}
