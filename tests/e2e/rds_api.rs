//! The RDS API's rules, errors and lists, and instances that both APIs see.

use std::fs;

use aws_lc_rs::{digest, hmac};
use chrono::{TimeDelta, Utc};
use reqwest::Method;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::jobs::await_idle;
use crate::support::*;

#[tokio::test]
async fn a_bad_create_gets_its_own_code_and_changes_nothing() {
    let stack = Stack::with(&["--quota-gigabytes=100"]).await;
    let api = Rds(stack.demo().await);
    let volume = |kind: &str, size: i64| json!({"volume": {"type": kind, "size": size}});
    let backups =
        |start: &str, days: i64| json!({"backup_strategy": {"start_time": start, "keep_days": days}});
    let tags = |keys: &[u32]| json!({"tags": Vec::from_iter(keys.iter().map(|key| json!({"key": key.to_string()})))});
    let cases = [
        (json!({"name": "abc"}), 400, "DBS.200021", "4 to 64"),
        (json!({"name": "1abc"}), 400, "DBS.200021", "begin with a letter"),
        (json!({"name": null}), 400, "DBS.280001", "name"),
        (
            json!({"datastore": {"type": "SQLServer", "version": "2014_SE"}}),
            400,
            "DBS.200040",
            "not supported",
        ),
        (json!({"datastore": {"type": "MySQL", "version": "5.6"}}), 400, "DBS.200041", "There is: "),
        (json!({"flavor_ref": "rds.mysql.s1.vast"}), 400, "DBS.200053", "rds.mysql.s1.small"),
        (json!({"flavor_ref": "rds.pg.s1.small"}), 400, "DBS.200054", "rds.mysql.s1.small"),
        (json!({"flavor_ref": "rds.mysql.s1.small.ha"}), 400, "DBS.200054", "flavor"),
        (volume("COMMON", 40), 400, "DBS.200026", "ULTRAHIGH"),
        (volume("ULTRAHIGH", 30), 400, "DBS.200023", "40 to 4000"),
        (volume("ULTRAHIGH", 45), 400, "DBS.200027", "multiple of 10"),
        (volume("ULTRAHIGH", 110), 413, "DBS.200046", "100"),
        (json!({"region": "elsewhere"}), 400, "DBS.200024", "'local'"),
        (json!({"availability_zone": "az1,az2"}), 400, "DBS.200025", "There is: az1"),
        (json!({"vpc_id": null}), 400, "DBS.200048", "vpc_id"),
        (json!({"subnet_id": "a b"}), 400, "DBS.200049", "subnet_id"),
        (json!({"security_group_id": ""}), 400, "DBS.280001", "security_group_id"),
        (json!({"password": "alllowercase1"}), 400, "DBS.200052", "three of these"),
        (json!({"password": "Quote'd-123"}), 400, "DBS.200052", "8 to 32"),
        (json!({"port": 12017}), 400, "DBS.280001", "reserved"),
        (json!({"port": "1023"}), 400, "DBS.280001", "1024 to 65535"),
        (json!({"time_zone": "UTC+08:30"}), 400, "DBS.280001", "whole hour"),
        (json!({"data_vip": "192.0.2.7"}), 400, "DBS.280001", "pools"),
        (json!({"configuration_id": "absent"}), 404, "DBS.212001", "template"),
        (json!({"charge_info": {"charge_mode": "prePaid"}}), 400, "DBS.280001", "postPaid"),
        (json!({"disk_encryption_id": "key"}), 400, "DBS.200506", "key service"),
        (backups("08:10-09:10", 1), 400, "DBS.201103", "quarter"),
        (backups("08:15-10:15", 1), 400, "DBS.201103", "one hour"),
        (backups("08:15-09:15", 733), 400, "DBS.201106", "0 to 732"),
        (tags(&[1, 1]), 400, "DBS.280272", "twice"),
        (tags(&Vec::from_iter(0..21)), 400, "DBS.200087", "20 tags"),
    ];
    for (fields, status, code, cause) in cases {
        api.post(&api.at("instances"), api.request_for(MARIADB, fields).await)
            .await
            .error(status, code, cause);
    }
    let request = api.request_for(POSTGRESQL, json!({"port": 9501})).await;
    api.post(&api.at("instances"), request).await.error(400, "DBS.280001", "2100 to 9500");
    api.post(&api.at("instances"), api.request_for(MARIADB, json!({"dry_run": true})).await)
        .await
        .expect(202);
    assert_eq!((api.usage().await, api.names("instances").await.len()), ((0, 0), 0));
}

/// Written from the description of the scheme, apart from the service's own code.
/// Returns `X-Sdk-Date` and `Authorization`.
pub fn signature(keys: &Value, method: &str, (path, query): (String, String), age: TimeDelta) -> [String; 2] {
    let sha256 = |text: &str| hex::encode(digest::digest(&digest::SHA256, text.as_bytes()));
    let date = (Utc::now() - age).format("%Y%m%dT%H%M%SZ").to_string();
    let request = format!("{method}\n{path}/\n{query}\nx-sdk-date:{date}\n\nx-sdk-date\n{}", sha256(""));
    let key = hmac::Key::new(hmac::HMAC_SHA256, text(&keys["secret_key"]).as_bytes());
    let signature =
        hex::encode(hmac::sign(&key, format!("SDK-HMAC-SHA256\n{date}\n{}", sha256(&request)).as_bytes()));
    let access = text(&keys["access_key"]);
    [date, format!("SDK-HMAC-SHA256 Access={access}, SignedHeaders=x-sdk-date, Signature={signature}")]
}

fn sign(api: &Rds, keys: &Value, age: TimeDelta, signed_query: &str) -> reqwest::RequestBuilder {
    let path = format!("/v3/{}/instances", api.project);
    let [date, header] = signature(keys, "GET", (path.clone(), signed_query.into()), age);
    let request = api.with_token(None).request(Method::GET, &format!("{path}?name=a%20b&limit=5"));
    request.header("x-sdk-date", date).header("authorization", header)
}

#[tokio::test]
async fn a_request_needs_a_token_or_a_fresh_signature_over_all_of_it() {
    let stack = Stack::start().await;
    let (api, keys) = (Rds(stack.demo().await), &stack.credentials["demo"]);
    let (query, minutes) = ("limit=5&name=a%20b", TimeDelta::minutes);
    for age in [-12, 0, 12] {
        sign(&api, keys, minutes(age), query).reply().await.expect(200);
    }
    for age in [-18, 18] {
        sign(&api, keys, minutes(age), query).reply().await.error(401, "APIGW.0301", "15 minutes");
    }
    let wrong_secret = json!({"access_key": keys["access_key"], "secret_key": "wrong"});
    let unknown_key = json!({"access_key": "unknown", "secret_key": keys["secret_key"]});
    for (keys, query) in [(keys, "limit=6&name=a%20b"), (&wrong_secret, query), (&unknown_key, query)] {
        sign(&api, keys, minutes(0), query).reply().await.error(401, "APIGW.0301", "signature is wrong");
    }
    sign(&api, keys, minutes(0), query).body("more").reply().await.error(
        401,
        "APIGW.0301",
        "signature is wrong",
    );
    stack.admin(&["access-key", "delete", &text(&keys["access_key"])]).await;
    sign(&api, keys, minutes(0), query).reply().await.error(401, "APIGW.0301", "signature is wrong");

    let api = Rds(stack.demo().await);
    let list = api.at("instances");
    api.with_token(None).get(&list).await.error(401, "APIGW.0301", "X-Auth-Token");
    api.with_token(Some("stale")).get(&list).await.error(403, "DBS.280056", "token");
    api.get(&api.at("nothing")).await.error(404, "APIGW.0101", "could not be found");

    let created = api.post(&list, api.request_for(MARIADB, json!({})).await).await.expect(202);
    let other = Rds(stack.tenant("other").await);
    other.get(&list).await.error(403, "DBS.200044", "project");
    other.delete(&other.at(&format!("instances/{}", text(&created["instance"]["id"])))).await.error(
        404,
        "DBS.200002",
        "no instance",
    );
    other.get(&other.at(&format!("jobs?id={}", text(&created["job_id"])))).await.error(
        400,
        "DBS.200543",
        "no job",
    );
}

#[tokio::test]
async fn both_apis_see_and_manage_the_same_instances() {
    let stack = SharedStack::join().await;
    let api = Rds(stack.member().await);
    let (trove, trove_path) = api.create(json!({"name": "from trove", "deletion_protection": true})).await;
    let chosen = format!("{}.77", text(&trove["hostname"]).rsplit_once('.').unwrap().0);
    let fields = json!({"name": "from-rds", "data_vip": chosen, "vpc_id": "blue", "tags": [{"key": "a", "value": "1"}]});
    let (rds, rds_url) = api.launch(POSTGRESQL, fields.clone()).await;
    assert_eq!(
        [&rds["hostname"], &rds["datastore"]["type"], &rds["flavor"]["id"]],
        [&chosen, "postgresql", "2"]
    );
    api.post(&api.at("instances"), api.request_for(MARIADB, fields).await).await.error(
        400,
        "DBS.280001",
        "in use",
    );

    let both = ["from-rds", "from trove"];
    let by_id = format!("id=*{}", &text(&trove["id"])[3..20]);
    for (filter, names, total) in [
        ("type=Single", &both[..], 2),
        ("type=Ha", &[], 0),
        ("name=from", &[], 0),
        ("name=*m-r", &both[..1], 1),
        ("id=from-rds", &[], 0),
        (&by_id, &both[1..], 1),
        ("datastore_type=MySQL", &both[1..], 1),
        ("datastore_type=SQLServer", &[], 0),
        ("vpc_id=blue&subnet_id=subnet&tags=a=1", &both[..1], 1),
        ("tags=a=2", &[], 0),
        ("limit=1", &both[..1], 2),
        ("offset=1", &both[1..], 2),
        ("offset=2", &[], 2),
    ] {
        let url = api.at(&format!("instances?{filter}"));
        assert_eq!(api.names(&url).await, names, "{filter}");
        assert_eq!(api.get(&url).await.expect(200)["total_count"], total);
    }
    for filter in ["limit=0", "limit=101", "offset=-1", "name=*", "type=Big", "datastore_type=Oracle"] {
        api.get(&api.at(&format!("instances?{filter}"))).await.error(
            400,
            "DBS.280001",
            filter.split('=').next().unwrap(),
        );
    }

    let trove_url = api.at(&trove_path);
    assert_eq!(
        api.get(&format!("{trove_url}/db_user/detail?page=1&limit=9")).await.expect(200)["users"][0]["name"],
        "app"
    );
    let elsewhere = json!({"name": "app", "hosts": ["10.%"], "password": Rds::ROOT_PASSWORD});
    api.post(&format!("{trove_url}/db_user/resetpwd"), elsewhere).await.error(400, "DBS.280001", "'hosts'");
    api.finish(&api.post(&format!("{trove_url}/action"), json!({"enlarge_volume": {"size": 40}})).await)
        .await;
    assert_eq!(api.instance(&trove_path).await["volume"]["size"], 40);
    api.delete(&trove_url).await.error(400, "DBS.200086", "deletion_protection");
    api.delete(&api.at("instances/from-rds")).await.error(400, "DBS.280404", "id");

    api.post("instances/from-rds/databases", json!({"databases": [{"name": "shop"}]})).await.expect(202);
    Postgres::connect(&rds, "root", Rds::ROOT_PASSWORD, "shop").await;
    api.delete("/v1/instances/from-rds").await.expect(204);
    api.delete(&rds_url).await.error(404, "DBS.200002", "no instance");
}

#[tokio::test]
async fn a_busy_or_failed_instance_refuses_changes() {
    let stack = Stack::start().await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(MARIADB, json!({})).await;
    let changes = [
        (Method::POST, "action", json!({"resize_flavor": {"spec_code": "rds.mysql.s1.medium"}})),
        (Method::POST, "action", json!({"enlarge_volume": {"size": 50}})),
        (Method::POST, "database", json!({"name": "a", "character_set": "utf8"})),
        (Method::POST, "db_user", json!({"name": "a", "password": Rds::ROOT_PASSWORD})),
        (Method::POST, "password", json!({"db_user_pwd": "Other@12345678"})),
        (Method::POST, "action", json!({"restart": {}})),
        (Method::PUT, "ssl", json!({"ssl_option": true})),
        (Method::PUT, "port", json!({"port": 4001})),
        (Method::PUT, "public-ip", json!({"is_bind": true})),
        (Method::PUT, "security-group", json!({"security_group_id": "other"})),
        (Method::PUT, "configurations", json!({"values": {"wait_timeout": "9"}})),
    ];
    let refuse = async |changes: &[(Method, &str, Value)], cause| {
        for (method, path, body) in changes {
            api.request(method.clone(), &format!("{url}/{path}")).json(body).reply().await.error(
                409,
                "DBS.200019",
                cause,
            );
        }
    };
    api.post(&format!("{url}/action"), json!({"enlarge_volume": {"size": 40}})).await.error(
        400,
        "DBS.200306",
        "already",
    );

    stack.signal_agent("az1", Signal::STOP);
    let started = api.put(&format!("{url}/port"), json!({"port": 4000})).await;
    assert_eq!(api.show(&instance).await["status"], "MODIFYING DATABASE PORT");
    refuse(&changes, "being changed").await;
    api.delete(&url).await.error(409, "DBS.200019", "being changed");
    stack.signal_agent("az1", Signal::CONT);
    api.finish(&started).await;

    let server = stack.server_pid(&instance).unwrap();
    signal(server, Signal::STOP);
    until("it has failed", async || api.show(&instance).await["status"] == "FAILED").await;
    refuse(&changes[..5], "not serving").await;
    api.finish(&api.post(&format!("{url}/action"), json!({"restart": {}})).await).await;
    Sql::connect(&api.instance(&text(&instance["id"])).await, "root", Rds::ROOT_PASSWORD).await;
}

#[tokio::test]
async fn the_host_is_told_a_security_groups_networks_and_says_that_it_does_not_enforce_them() {
    let stack = Stack::start().await;
    let api = Rds(stack.demo().await);
    let (instance, _) = api.launch(MARIADB, json!({"security_group_id": "office"})).await;
    let told = || {
        serde_json::from_slice::<Value>(&fs::read(stack.node(&instance).join("node.json")).unwrap()).unwrap()
            ["spec"]["allowed_cidrs"]
            .take()
    };
    let (private, server) = (told(), stack.server_pid(&instance));
    assert_eq!(private[0], "10.0.0.0/8");

    stack.admin(&["security-group", "set", "office", "192.0.2.0/24"]).await;
    await_idle(&stack).await;
    assert_eq!(told(), json!(["192.0.2.0/24"]));
    stack.admin(&["security-group", "delete", "office"]).await;
    await_idle(&stack).await;
    assert_eq!((told(), stack.server_pid(&instance)), (private, server));
    assert!(
        api.show(&instance).await["unenforced_limits"].as_array().unwrap().contains(&json!("allowed_cidrs"))
    );
}
