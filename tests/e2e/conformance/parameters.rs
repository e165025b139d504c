use serde_json::{Value, json};
use wellhouse_model::parameters::{Parameter, Range};

use crate::jobs::await_idle;
use crate::parameters::{setting, settings};
use crate::support::*;

/// The value at one end of a parameter's range. What takes memory at the start must fit a small flavor.
fn extreme(parameter: &Parameter, is_high: bool) -> String {
    match (parameter.name, parameter.range) {
        ("innodb_buffer_pool_size", _) if is_high => (768 << 20).to_string(),
        ("shared_buffers", _) if is_high => "65536".into(),
        ("max_locks_per_transaction", _) if is_high => "128".into(),
        (name, Range::Name) if is_high && name.starts_with("collation") => "ascii_bin".into(),
        ("default_text_search_config", _) if is_high => "pg_catalog.german".into(),
        (_, Range::Name) => if is_high { "Europe/Berlin" } else { "" }.into(),
        (_, Range::Integer(low, high)) => if is_high { high } else { low }.to_string(),
        (_, Range::Float(low, high)) => if is_high { high } else { low }.to_string(),
        (_, Range::Boolean) => if is_high { "ON" } else { "OFF" }.into(),
        (_, Range::OneOf(words)) => words[if is_high { words.len() - 1 } else { 0 }].into(),
        (_, Range::List(words)) => words[..if is_high { words.len() } else { 0 }].join(","),
    }
}

pub async fn every_parameter_reaches_its_server_at_both_ends_of_its_range(engine: Engine) {
    let stack = Stack::having(&[engine], &[]).await;
    let (api, catalog) = (Rds(stack.demo().await), engine.product.capabilities());
    let (instance, url) = api.launch(engine, json!({})).await;
    // While a backup runs, the service raises a small `max_connections` to make room for it.
    let is_completed = |backup: &Value| backup["status"] == "COMPLETED";
    until("its first backup is made", async || api.backups(&instance, "").await.iter().any(is_completed))
        .await;
    for is_high in [true, false] {
        let values = catalog
            .parameters()
            .map(|parameter| (parameter.name.to_owned(), extreme(parameter, is_high).into()));
        let reply = api
            .put(&format!("{url}/configurations"), json!({"values": Value::Object(values.collect())}))
            .await;
        assert_eq!(reply.expect(200)["restart_required"], true);
        for has_restarted in [false, true] {
            if has_restarted {
                api.finish(&api.post(&format!("{url}/action"), json!({"restart": {}})).await).await;
            }
            // The agent obeys the first itself, and an empty name leaves the server its own.
            let is_shown = |parameter: &&Parameter| {
                parameter.name != "binlog_retention_hours"
                    && (is_high || !matches!(parameter.range, Range::Name))
            };
            let due = catalog.parameters().filter(|parameter| has_restarted || !parameter.needs_restart);
            let due = Vec::from_iter(due.filter(is_shown));
            let found = settings(&instance, due.iter().map(|parameter| parameter.name)).await;
            let differs = |(parameter, found): &(&Parameter, String)| {
                parameter.spell(found).ok() != parameter.spell(&extreme(parameter, is_high)).ok()
            };
            let wrong = due.into_iter().zip(found).filter(differs);
            assert_eq!(
                Vec::from_iter(wrong.map(|(parameter, found)| format!("{} = {found}", parameter.name))),
                [""; 0]
            );
        }
        // No value keeps the service from its own work.
        let user = json!({"name": format!("user-{is_high}"), "password": Rds::ROOT_PASSWORD});
        api.post(&format!("{url}/db_user"), user).await.expect(202);
    }
}

pub async fn a_parameter_that_is_put_back_follows_the_flavor_again(engine: Engine) {
    let stack = Stack::having(&[engine], &[]).await;
    let api = Rds(stack.demo().await);
    let (instance, url) = api.launch(engine, Rds::without_policy()).await;
    let usual = setting(&instance, "max_connections").await.parse::<u32>().unwrap();
    let zone = if engine.speaks_mysql() { "time_zone" } else { "timezone" };
    let usual_zone = setting(&instance, zone).await;
    api.set_parameters(&url, json!({"max_connections": usual, zone: "Asia/Tokyo"})).await;
    assert_eq!(api.get(&format!("{url}/parameter/{zone}")).await.expect(200)["value"], "Asia/Tokyo");

    // Only the server knows its zones.
    let refused = api.put(&format!("{url}/parameter/{zone}"), json!({"value": "Moon/Base"})).await;
    assert!(refused.status >= 400 && refused.text.to_lowercase().contains("zone"), "{}", refused.text);
    await_idle(&stack).await;
    assert_eq!(setting(&instance, zone).await, "Asia/Tokyo");

    api.set_parameters(&url, json!({"max_connections": null, zone: "DEFAULT"})).await;
    let flavor = text(&api.show(&instance).await["flavor_ref"]).replace("small", "large");
    api.finish(&api.post(&format!("{url}/action"), json!({"resize_flavor": {"spec_code": flavor}})).await)
        .await;
    assert!(setting(&instance, "max_connections").await.parse::<u32>().unwrap() > usual);
    assert_eq!(setting(&instance, zone).await, usual_zone);
}
