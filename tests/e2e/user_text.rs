//! Whatever users write stays text: it is kept exactly, or refused with a 400.

use serde_json::json;
use wellhouse_http::url_escape;

use crate::support::*;

const SEGMENTS: [&str; 44] = [
    "a", "B", "7", "_", "%", "-", ".", " ", "?", "#", "@", "$", "&", "+", "=", "*", "(", ")", "<", ">", "[",
    "{", "|", "~", "!", ":", "é", "ß", "Ж", "日", "--", "%41", "%2F", ".json", "select", "\u{a0}",
    "\u{202e}", "\u{fffd}", "'", "\"", "`", "\\", ";", "\n",
];

pub fn texts(seed: u64, most_segments: usize) -> impl Iterator<Item = String> {
    let mut random = fastrand::Rng::with_seed(seed);
    std::iter::repeat_with(move || {
        (0..random.usize(1..=most_segments)).map(|_| random.choice(SEGMENTS).unwrap()).collect()
    })
}

/// The specification's rule.
pub fn is_allowed(text: &str) -> bool {
    let edge = ['@', '?', '#', ' '];
    !text.contains(['\'', '"', '`', '\\', ';', '\n']) && !text.starts_with(edge) && !text.ends_with(edge)
}

#[tokio::test]
async fn a_database_is_made_granted_and_dropped_under_exactly_its_name() {
    let stack = SharedStack::join().await;
    let api = stack.member().await;
    let (instance, path) = api.create(json!({"databases": [{"name": "app"}, {"name": "a"}]})).await;
    let mut root = crate::root::log_in(&api, &instance).await;
    let reported = ["ak-test", "select", "a b", "a?b", "a#b", "a.xml", "%", "APP"].map(String::from);
    let longest = ["n".repeat(64), "日".repeat(51), "_".repeat(32)];

    for name in reported.into_iter().chain(longest).chain(texts(1, 5).take(70)).filter(|name| name != "a") {
        let databases = json!({"databases": [{"name": name}]});
        let reply = api.post(&format!("{path}/databases"), databases.clone()).await;
        if !is_allowed(&name) || matches!(name.as_str(), "." | "..") {
            reply.fault(400, "database name");
            continue;
        }
        assert_eq!(reply.status, 202, "{name:?}: {}", reply.text);
        api.put(&format!("{path}/users/app/databases"), databases).await.expect(202);
        let mut expected = ["app".to_owned(), name.clone()];
        expected.sort();
        assert_eq!(Sql::app(&instance).await.databases().await, expected);
        assert_eq!(api.names(&format!("{path}/users/app/databases")).await, expected);

        let own =
            api.get(&format!("/v1/{path}/databases/{}", url_escape(&name))).await.expect(200)["database"]
                .take();
        assert_eq!(own["name"], name);
        api.delete(&text(&own["links"]["self"])).await.expect(204);
        assert_eq!(root.databases().await, ["a", "app"], "{name:?}");
    }
}

#[tokio::test]
async fn a_user_logs_in_with_exactly_its_name_and_password() {
    let stack = SharedStack::join().await;
    let api = stack.member().await;
    let (instance, path) = api.create(json!({})).await;
    let reported =
        ["a\"b", "a'b", "a\\b", "a$b", "a b", "😀"].map(|password| ("user".to_owned(), password.to_owned()));
    let mut accepted = 0;

    for (name, password) in reported.into_iter().chain(texts(2, 2).zip(texts(3, 6)).take(150)) {
        let user = json!({"user": {"name": name, "password": password, "databases": [{"name": "app"}]}});
        let reply = api.post(&format!("/v1/{path}/users"), user).await;
        if !is_allowed(&name) || !is_allowed(&password) || matches!(name.as_str(), "." | "..") {
            reply.fault(400, "cannot");
            continue;
        }
        assert_eq!(reply.expect(201)["user"]["name"], name);
        let mut sql = Sql::connect(&instance, &name, &password).await;
        assert_eq!(sql.one::<String>("SELECT CURRENT_USER()").await, format!("{name}@%"));
        assert_eq!(sql.databases().await, ["app"]);
        assert!(Sql::refuses(&instance, &name, &format!("{password}x")).await);
        api.delete(reply.header("location")).await.expect(204);
        assert_eq!(api.names(&format!("{path}/users")).await, ["app"], "{name:?}");
        accepted += 1;
    }
    assert!(accepted > 40, "only {accepted} cases reached the server");
}

#[tokio::test]
async fn an_instance_keeps_any_name_in_json_and_in_xml() {
    let stack = SharedStack::join().await;
    let api = stack.member().await;
    let (instance, path) = api.create(json!({"name": "a [mariadbd] skip_grant_tables"})).await;
    assert!(Sql::refuses(&instance, "app", "wrong").await);
    for name in texts(4, 12).take(60) {
        let reply = api.put(&path, json!({"instance": {"name": name}})).await;
        if name.contains('\n') || name.trim().is_empty() {
            reply.fault(400, "control characters");
            continue;
        }
        reply.expect(202);
        assert_eq!(api.instance(&path).await["name"], name);
        assert_eq!(crate::xml::get(&api, &path).await.attributes["name"], name);
    }
}
