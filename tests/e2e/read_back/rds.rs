use reqwest::Method;
use serde_json::{Value, json};

use super::{Sender, assert_holds};
use crate::support::*;

const INSTANCE: &str = "/v3/{project}/instances/{instance}";
const TEMPLATE: &str = "/v3/{project}/configurations/{template}";

pub async fn check(sender: &Sender, engine: Engine) {
    let window = || sender.pick(["00:15-01:15", "23:30-00:30"]);
    let build = sender.api.get("instances").await.expect(200)["instances"][0]["datastore"].take();
    let datastore = json!({"type": engine.datastore(), "version": sender.pick([build["version"].clone(), build["version_number"].clone()])});
    let sent = json!({
        "name": sender.word(), "datastore": datastore, "vpc_id": sender.word(), "subnet_id": sender.word(),
        "security_group_id": sender.word(), "enterprise_project_id": sender.word(), "port": sender.pick(["4001", "4002"]),
        "time_zone": sender.pick(["UTC+00:00", "UTC", "UTC-03:00"]), "tags": [{"key": sender.word(), "value": sender.word()}],
        "backup_strategy": {"start_time": window(), "keep_days": sender.pick([0, 0, 9])},
    });
    let request = sender.api.request_for(engine, sent.clone()).await;
    let instance =
        sender.send(Method::POST, "/v3/{project}/instances", &[], &request).await["instance"].take();
    let (id, show) = (&instance["id"], async || sender.api.show(&instance).await);
    assert_holds(&show().await, &sent);

    let put = async |rest: &str, body: &Value| {
        sender.send(Method::PUT, &format!("{INSTANCE}/{rest}"), &[id], body).await
    };
    for (rest, field, shown, value) in [
        ("name", "name", "name", sender.word()),
        ("alias", "alias", "alias", sender.prose()),
        ("port", "port", "port", sender.pick(4003..4100)),
        ("security-group", "security_group_id", "security_group_id", sender.word()),
        ("ssl", "ssl_option", "enable_ssl", sender.pick([true, false])),
    ] {
        put(rest, &json!({field: value})).await;
        assert_eq!(show().await[shown], value);
    }
    let start = text(&sender.pick(["2:00", "02:00"]));
    put("ops-window", &json!({"start_time": start, "end_time": "06:00"})).await;
    assert_eq!(show().await["maintenance_window"], format!("{start}-06:00"));

    let policy = json!({"keep_days": sender.pick([0, 5]), "start_time": window(), "period": sender.pick(["3,1", "1, 2", "7"])});
    let growth = json!({"switch_option": true, "limit_size": sender.pick(40..999), "trigger_threshold": sender.pick(5..90)});
    let retention = engine
        .speaks_mysql()
        .then(|| ("binlog/clear-policy", json!({"binlog_retention_hours": sender.pick(0..99)})));
    for (rest, sent) in
        [("backups/policy", json!({"backup_policy": policy})), ("disk-auto-expansion", growth)]
            .into_iter()
            .chain(retention)
    {
        put(rest, &sent).await;
        assert_holds(&sender.read(&format!("{INSTANCE}/{rest}"), &[id]).await, &sent);
    }
    parameters(sender, engine, &instance).await;
    contents(sender, engine, id).await;

    let sent = json!({"instance_id": id, "name": sender.word(), "description": sender.word()});
    let backup = sender.send(Method::POST, "/v3/{project}/backups", &[], &sent).await["backup"]["id"].take();
    assert_holds(&sender.api.backup(&instance, &text(&backup)).await, &sent);
}

async fn parameters(sender: &Sender, engine: Engine, instance: &Value) {
    let names = if engine.speaks_mysql() {
        ["autocommit", "long_query_time"]
    } else {
        ["enable_sort", "random_page_cost"]
    };
    let values =
        || json!({names[0]: sender.pick(["1", "on", "FALSE"]), names[1]: sender.pick(["1.50", "02", "3"])});
    let read = async |path: &str, id: &Value| {
        let mut shown = sender.read(path, &[id]).await;
        let listed = shown["configuration_parameters"].as_array().unwrap().iter();
        shown["values"] =
            Value::from_iter(listed.map(|parameter| (text(&parameter["name"]), parameter["value"].clone())));
        shown
    };
    let (own, id) = (format!("{INSTANCE}/configurations"), &instance["id"]);
    for path in [own.clone(), own.replace("/v3/", "/v3.1/")] {
        let sent = json!({"values": values()});
        sender.send(Method::PUT, &path, &[id], &sent).await;
        assert_holds(&read(&own, id).await, &sent);
    }
    let (one, sent) = (format!("{INSTANCE}/parameter/{{parameter}}"), json!({"value": values()[names[0]]}));
    sender.send(Method::PUT, &one, &[id, &names[0].into()], &sent).await;
    assert_holds(&sender.read(&one, &[id, &names[0].into()]).await, &sent);

    let template = || json!({"name": sender.word(), "description": sender.word(), "values": values()});
    let (sent, changed) = (template(), template());
    let mut request = sent.clone();
    request["datastore"] = instance["datastore"].clone();
    let made =
        sender.send(Method::POST, "/v3/{project}/configurations", &[], &request).await["configuration"]["id"]
            .take();
    assert_holds(&read(TEMPLATE, &made).await, &sent);
    sender.send(Method::PUT, TEMPLATE, &[&made], &changed).await;
    assert_holds(&read(TEMPLATE, &made).await, &changed);
}

async fn contents(sender: &Sender, engine: Engine, id: &Value) {
    let post = async |rest: &str, body: &Value| {
        sender.send(Method::POST, &format!("{INSTANCE}/{rest}"), &[id], body).await
    };
    let read = async |rest: &str, list: &str| {
        sender.read(&format!("{INSTANCE}/{rest}/detail?page=1&limit=9"), &[id]).await[list][0].take()
    };
    let database = json!({"name": sender.word(), "character_set": sender.pick(["UTF8", "utf8", "Latin1"]), "comment": sender.prose()});
    post("database", &database).await;
    assert_holds(&read("database", "databases").await, &database);
    let changed = json!({"name": database["name"], "comment": sender.pick([sender.prose(), "".into()])});
    post("database/update", &changed).await;
    assert_holds(&read("database", "databases").await, &changed);

    let hosts =
        if engine.speaks_mysql() { sender.pick([["192.%", "10.%"], ["10.%", "%"]]) } else { json!(["%"]) };
    let grant = json!([{"name": database["name"], "readonly": sender.pick([true, false])}]);
    let user = json!({"name": sender.word(), "hosts": hosts, "comment": sender.prose(), "databases": grant});
    let mut request = user.clone();
    request["password"] = Rds::ROOT_PASSWORD.into();
    post("db_user", &request).await;
    assert_holds(&read("db_user", "users").await, &user);
    let (changed, readonly) = (json!({"comment": sender.prose()}), sender.pick([true, false]));
    sender
        .send(Method::PUT, &format!("{INSTANCE}/db-users/{{user}}/comment"), &[id, &user["name"]], &changed)
        .await;
    post(
        "db_privilege",
        &json!({"db_name": database["name"], "users": [{"name": user["name"], "readonly": readonly}]}),
    )
    .await;
    assert_holds(
        &read("db_user", "users").await,
        &json!({"comment": changed["comment"], "databases": [{"readonly": readonly}]}),
    );
}
