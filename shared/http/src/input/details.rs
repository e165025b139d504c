//! What an event keeps of a request's body. Any text could be a secret, so only that of a few known fields is kept.

use std::collections::BTreeMap;

use serde_json::Value;
use wellhouse_model::event::Event;

use super::tree::Tree;
use crate::event_kind;

const MOST_FIELDS: usize = 24;
const LONGEST: usize = 80;
const WITHHELD: &str = "…";
const PLAIN_FIELDS: [&str; 21] = [
    "allowed_cidrs",
    "availability_zone",
    "backupRef",
    "backup_id",
    "database",
    "datastore_version",
    "db_name",
    "events",
    "expires_at",
    "extension_name",
    "flavorRef",
    "host",
    "id",
    "instance",
    "instance_id",
    "name",
    "replica_of",
    "security_group_id",
    "spec_code",
    "type",
    "version",
];
/// Not even a number is kept from below a field with one of these in its name.
const SECRET_WORDS: [&str; 8] = ["pass", "pwd", "secret", "key", "token", "script", "url", "meta"];

pub(super) fn add_to(draft: &mut Event, body: &Tree) {
    collect(&mut draft.details, "", body);
    if let (Some(noun), Tree::Map(fields) | Tree::Children(fields)) =
        (draft.kind.strip_suffix(event_kind::ACTION), body)
        && let Some(verb) = fields.first().and_then(|(field, _)| event_kind::of_action(field))
    {
        draft.kind = format!("{noun}{verb}");
    }
}

fn collect(found: &mut BTreeMap<String, Value>, path: &str, tree: &Tree) {
    if found.len() >= MOST_FIELDS || path.len() > LONGEST {
        return;
    }
    let below = |name: &dyn std::fmt::Display| {
        if path.is_empty() { name.to_string() } else { format!("{path}.{name}") }
    };
    let lower_case = path.to_lowercase();
    let field = path.rsplit('.').find(|field| field.parse::<usize>().is_err()).unwrap_or_default();
    let value = match tree {
        Tree::Map(fields) | Tree::Children(fields) if !fields.is_empty() => {
            return fields.iter().for_each(|(name, tree)| collect(found, &below(name), tree));
        }
        Tree::List(members) if !members.is_empty() => {
            return members.iter().enumerate().for_each(|(index, tree)| collect(found, &below(&index), tree));
        }
        Tree::Null | Tree::Map(_) | Tree::Children(_) | Tree::List(_) => Value::Null,
        _ if SECRET_WORDS.iter().any(|word| lower_case.contains(word)) => WITHHELD.into(),
        Tree::Bool(value) => (*value).into(),
        Tree::Number(number) => number.clone().into(),
        Tree::Text(text) if PLAIN_FIELDS.contains(&field) || matches!(text.as_str(), "true" | "false") => {
            text[..text.floor_char_boundary(LONGEST)].into()
        }
        Tree::Text(_) => WITHHELD.into(),
    };
    found.insert(path.to_owned(), value);
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn switches_and_names_are_kept_and_no_secret_of_any_type() {
        let body = json!({
            "deletion_protection": false, "unheard_of": "hunter2", "auth": {"token": {"id": "hunter2"}},
            "users": [{"name": "ann", "password": 12_345_678}],
        });
        let mut event = Event::notice("instance.update", "");
        add_to(&mut event, &super::super::json::parse(&body.to_string()).unwrap());
        let expected = json!({
            "deletion_protection": false, "unheard_of": "…", "auth.token.id": "…",
            "users.0.name": "ann", "users.0.password": "…",
        });
        assert_eq!(json!(event.details), expected);
    }
}
