use reqwest::Method;
use serde_json::{Value, json};

use super::{Sender, assert_holds};
use crate::support::*;

const INSTANCE: &str = "/v1.0/{project}/instances/{instance}";
const GROUP: &str = "/v1.0/{project}/configurations/{group}";

pub async fn check(sender: &Sender, engine: Engine) {
    let access = || json!({"allowed_cidrs": [sender.pick(["10.9.8.7/24", "192.0.2.0/24", "2001:db8::/32"])]});
    let labels = || json!({"name": sender.prose(), "access": access(), "deletion_protection": sender.pick([true, false])});
    let mut id = Value::Null;
    for (list, updates) in [
        ("/v1/instances", &[Method::PATCH][..]),
        ("/v1.0/{project}/instances", &[Method::PUT, Method::PATCH]),
    ] {
        let (sent, one) = (labels(), format!("{list}/{{instance}}"));
        id = sender.send(Method::POST, list, &[], &instance_request(engine.fields(sent.clone()))).await["instance"]["id"].take();
        sender.api.await_status(&text(&id), "ACTIVE").await;
        assert_holds(&sender.read(INSTANCE, &[&id]).await["instance"], &sent);
        for method in updates {
            let sent = json!({"instance": labels()});
            sender.send(method.clone(), &one, &[&id], &sent).await;
            sender.api.await_status(&text(&id), "ACTIVE").await;
            assert_holds(&sender.read(INSTANCE, &[&id]).await, &sent);
        }
    }
    contents(sender, engine, &id).await;

    let sent = json!({"name": sender.prose(), "description": sender.prose()});
    let backup =
        json!({"backup": {"name": sent["name"], "description": sent["description"], "instance": id}});
    let backup =
        sender.send(Method::POST, "/v1.0/{project}/backups", &[], &backup).await["backup"]["id"].take();
    assert_holds(&sender.read("/v1.0/{project}/backups/{backup}", &[&backup]).await["backup"], &sent);

    let values = || match engine.speaks_mysql() {
        true => {
            json!({"autocommit": sender.pick([true, false]), "sql_mode": sender.pick(["strict_all_tables,ANSI_QUOTES", ""])})
        }
        false => json!({"work_mem": sender.pick(64..9999), "log_statement": sender.pick(["DDL", "none"])}),
    };
    let group = || json!({"name": sender.prose(), "description": sender.prose(), "values": values()});
    let sent = group();
    let request = json!({"configuration": engine.fields(sent.clone())});
    let made = sender.send(Method::POST, "/v1.0/{project}/configurations", &[], &request).await["configuration"]["id"].take();
    assert_holds(&sender.read(GROUP, &[&made]).await["configuration"], &sent);
    for method in [Method::PUT, Method::PATCH] {
        let sent = json!({"configuration": group()});
        sender.send(method, GROUP, &[&made], &sent).await;
        assert_holds(&sender.read(GROUP, &[&made]).await, &sent);
    }
}

async fn contents(sender: &Sender, engine: Engine, id: &Value) {
    let encoding = || match engine.speaks_mysql() {
        true => sender.pick([
            ["UTF8MB4", "utf8mb4_BIN"],
            ["utf8mb3", "utf8mb3_bin"],
            ["latin1", "latin1_swedish_ci"],
        ]),
        false => sender.pick([["UTF8", "C"], ["utf8", "C.UTF-8"], ["Utf8", "de_DE.utf8"], ["LATIN1", "C"]]),
    };
    let database = |name: Value, encoding: Value| json!({"name": name, "character_set": encoding[0], "collate": encoding[1]});
    let host = || if engine.speaks_mysql() { sender.pick(["10.%", "192.0.2._", "%"]) } else { "%".into() };
    let read = async |kind: &str, name: &Value| {
        let listed = sender.read(&format!("/v1/instances/{{instance}}/{kind}"), &[id]).await[kind].take();
        listed.as_array().unwrap().iter().find(|found| found["name"] == *name).cloned().unwrap_or_default()
    };
    let with_password = |mut user: Value| {
        user["password"] = "p".into();
        user
    };
    let label = |user: &Value| Value::from(format!("{}@{}", text(&user["name"]), text(&user["host"])));

    let (first, second) = (database(sender.sql_name(), encoding()), database(sender.sql_name(), encoding()));
    sender.send(Method::POST, &format!("{INSTANCE}/databases"), &[id], &json!({"databases": [first]})).await;
    sender
        .send(Method::POST, "/v1/instances/{instance}/databases", &[id], &json!({"database": second}))
        .await;
    for sent in [&first, &second] {
        assert_holds(&read("databases", &sent["name"]).await, sent);
    }
    // PostgreSQL can only keep what it has.
    let sent =
        if engine.speaks_mysql() { database(first["name"].clone(), encoding()) } else { first.clone() };
    let change = json!({"database": sent});
    sender
        .send(Method::PATCH, "/v1/instances/{instance}/databases/{database}", &[id, &first["name"]], &change)
        .await;
    assert_holds(&read("databases", &sent["name"]).await, &sent);

    let user = || json!({"name": sender.sql_name(), "host": host(), "databases": [{"name": sender.pick([&first, &second].map(|made| made["name"].clone()))}]});
    let (mut held, other) = (user(), user());
    sender
        .send(
            Method::POST,
            &format!("{INSTANCE}/users"),
            &[id],
            &json!({"users": [with_password(held.clone())]}),
        )
        .await;
    sender
        .send(
            Method::POST,
            "/v1/instances/{instance}/users",
            &[id],
            &json!({"user": with_password(other.clone())}),
        )
        .await;
    sender
        .send(
            Method::PUT,
            &format!("{INSTANCE}/users"),
            &[id],
            &json!({"users": [with_password(other.clone())]}),
        )
        .await;
    let third = user();
    let request = json!({"users": [with_password(third.clone())]});
    sender.send(Method::POST, &format!("{INSTANCE}/users/{{user}}"), &[id, &third["name"]], &request).await;
    for sent in [&held, &other, &third] {
        assert_holds(&read("users", &sent["name"]).await, sent);
    }
    for (method, instance) in [(Method::PUT, INSTANCE), (Method::PATCH, "/v1/instances/{instance}")] {
        let sent = user();
        sender
            .send(method, &format!("{instance}/users/{{user}}"), &[id, &label(&held)], &json!({"user": sent}))
            .await;
        assert_holds(&read("users", &sent["name"]).await, &sent);
        held = sent;
    }
}
