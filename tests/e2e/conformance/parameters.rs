use serde_json::{Value, json};
use wellhouse_model::parameters::{Parameter, Range};

use crate::parameters::setting;
use crate::support::*;

/// The value at one end of a parameter's range. What takes memory at the start must fit a small flavor.
fn extreme(parameter: &Parameter, is_high: bool) -> String {
    match (parameter.name, parameter.range) {
        ("innodb_buffer_pool_size", _) if is_high => (768 << 20).to_string(),
        ("shared_buffers", _) if is_high => "65536".into(),
        ("max_locks_per_transaction", _) if is_high => "128".into(),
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
            for parameter in
                catalog.parameters().filter(|parameter| has_restarted || !parameter.needs_restart)
            {
                let found = parameter.spell(&setting(&instance, parameter.name).await).ok();
                assert_eq!(found, parameter.spell(&extreme(parameter, is_high)).ok(), "{}", parameter.name);
            }
        }
        // No value keeps the service from its own work.
        let user = json!({"name": format!("user-{is_high}"), "password": Rds::ROOT_PASSWORD});
        api.post(&format!("{url}/db_user"), user).await.expect(202);
    }
}
