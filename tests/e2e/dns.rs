//! Instances' names, in a Route 53 that throttles as the real one does.

use std::time::{Duration, Instant};

use serde_json::json;
use wellhouse_model::instance::Instance;
use wellhouse_store::{Owned, retry_contended};

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn creates_that_wait_for_their_names_leave_room_for_a_switch() {
    let (mut plane, route53) = ControlPlane::start_with(&["--hosts=2"], Route53::serve).await;
    plane.replace_workers();
    let api = Rds(plane.stack.demo().await);
    let (pair, url) = api.launch(POSTGRESQL, Pair::fields(POSTGRESQL, json!({}))).await;
    let address = || route53.zone().records[&text(&pair["hostname"])].clone();
    assert_eq!(address(), pair["ip"][0]);
    // As on AWS, its address cannot move, so its name must.
    let forget_network = || async {
        let key = Instance::at(api.project.parse()?, text(&pair["id"]).parse()?);
        let mut instance = plane.store.get(key).await?.unwrap();
        instance.pair.as_mut().unwrap().floating = None;
        plane.store.save(&mut instance).await
    };
    retry_contended(forget_network).await.unwrap();

    route53.zone().is_slow_to_spread = true;
    // On a busy machine, some lose so many races for the quota that they are told to try again.
    let create = async || {
        let reply = api.post("instances", instance_request(POSTGRESQL.fields(json!({})))).await;
        (reply.status != 503).then(|| text(&reply.expect(200)["instance"]["id"]))
    };
    let waiting = futures::future::join_all([(); 15].map(|()| eventually("it is accepted", create))).await;
    until("each has published its name", async || route53.zone().records.len() == 16).await;
    let (began, before) = (Instant::now(), route53.zone().requests);
    tokio::time::sleep(Duration::from_secs(4)).await;
    let polls = u64::from(route53.zone().requests - before);
    assert!(polls <= began.elapsed().as_secs() + 3, "{polls} requests");

    api.finish(&api.put(&format!("{url}/failover"), json!({})).await).await;
    let switched = api.instance(&text(&pair["id"])).await;
    assert!(switched["ip"][0] == address() && switched["ip"] != pair["ip"]);
    assert_eq!(api.instance(&waiting[0]).await["status"], "BUILD");

    route53.zone().is_slow_to_spread = false;
    api.await_status(&waiting[0], "ACTIVE").await;
    api.finish(&api.delete(&url).await).await;
    assert_eq!(route53.zone().records.len(), 15);
}
