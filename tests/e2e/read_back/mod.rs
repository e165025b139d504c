//! What was sent reads back as it was sent, for random values in every create and update. Terraform depends on that.

mod database;
mod rds;
mod storage;

use std::cell::RefCell;
use std::collections::BTreeSet;

use reqwest::Method;
use serde_json::Value;

use crate::support::*;
use crate::user_text::{is_allowed, texts};

const ROUNDS: u64 = 3;
/// The ends of the paths whose bodies say nothing that could be read, or whose effect other tests read in the server.
const EXCUSED: [&str; 29] = [
    "/webhooks",
    "/action",
    "/root",
    "/password",
    "/resetpwd",
    "/recovery",
    "/restore/tables",
    "/apply",
    "/extensions",
    "/migrateslave",
    "/failover/mode",
    "/failover/strategy",
    "/ip",
    "/public-ip",
    "/db-user-role",
    "/database/owner",
    "/db-auto-upgrade",
    "/db-upgrade",
    "/recycle-bin/{instance}/restore",
    "/recycle-policy",
    "/major-upgrade",
    "/major-version/inspection",
    "/major-version/upgrade",
    "/second-level-monitor",
    "/datastore-versions/{version}",
    "/mgmt/quotas/{tenant}",
    "/evacuation",
    "/os-quota-sets/{id}",
    "/users/{user}/databases",
];

/// Checks that `read` has all that `sent` has. A number or a boolean may have been sent as a text.
#[track_caller]
pub fn assert_holds(read: &Value, sent: &Value) {
    fn holds(read: &Value, sent: &Value) -> bool {
        match (read, sent) {
            (_, Value::Object(fields)) => fields.iter().all(|(name, value)| holds(&read[name], value)),
            (Value::Array(found), Value::Array(items)) => {
                found.len() == items.len() && found.iter().zip(items).all(|(read, sent)| holds(read, sent))
            }
            (Value::Number(_) | Value::Bool(_), Value::String(text)) => {
                text.parse::<Value>().is_ok_and(|sent| sent == *read)
            }
            _ => read == sent,
        }
    }
    assert!(holds(read, sent), "{sent} reads back as {read}");
}

/// Sends requests by the paths that the description has for them, and notes which it has sent.
struct Sender {
    api: Rds,
    random: RefCell<fastrand::Rng>,
    used: RefCell<BTreeSet<String>>,
}

impl Sender {
    /// `ids` fill the path's parameters after the project.
    fn url(&self, path: &str, ids: &[&Value]) -> String {
        let (path, mut ids) = (path.replace("{project}", &self.api.project), ids.iter());
        let fill = |segment: &str| match segment.starts_with('{') {
            true => wellhouse_http::url_escape(&text(ids.next().unwrap())),
            false => segment.to_owned(),
        };
        Vec::from_iter(path.split('/').map(fill)).join("/")
    }

    /// Returns the reply's body, if it has one.
    async fn send(&self, method: Method, path: &str, ids: &[&Value], body: &Value) -> Value {
        self.used.borrow_mut().insert(format!("{} {path}", method.as_str().to_lowercase()));
        let reply = self.api.request(method, &self.url(path, ids)).json(body).reply().await;
        assert!(reply.status < 300, "{path} {body}: {}", reply.text);
        let sent = reply.text.parse::<Value>().unwrap_or_default();
        if sent["job_id"].is_string() {
            self.api.finish(&reply).await;
        }
        sent
    }

    async fn read(&self, path: &str, ids: &[&Value]) -> Value {
        self.api.get(&self.url(path, ids)).await.expect(200)
    }

    fn pick<T: Into<Value>>(
        &self,
        choices: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
    ) -> Value {
        self.random.borrow_mut().choice(choices).unwrap().into()
    }

    /// Of letters and digits.
    fn word(&self) -> Value {
        let mut random = self.random.borrow_mut();
        format!("w{}", String::from_iter((0..8).map(|_| random.alphanumeric()))).into()
    }

    /// With quotes, spaces and other scripts.
    fn prose(&self) -> Value {
        format!("p{}", texts(self.random.borrow_mut().u64(..), 8).find(|text| !text.contains('\n')).unwrap())
            .into()
    }

    /// For a database or a user.
    fn sql_name(&self) -> Value {
        let mut random = self.random.borrow_mut();
        format!("{}{}", random.u16(..), texts(random.u64(..), 1).find(|text| is_allowed(text)).unwrap())
            .into()
    }
}

#[tokio::test]
async fn every_create_and_update_reads_back_as_it_was_sent() {
    let stack = Stack::start().await;
    let sender = async |api: Api, seed| Sender {
        api: Rds(api),
        random: fastrand::Rng::with_seed(seed).into(),
        used: Default::default(),
    };
    let round = async |seed: u64| {
        let engine = [MARIADB, POSTGRESQL][seed as usize % 2];
        let member = sender(stack.tenant(&format!("project{seed}")).await, seed).await;
        let admin = sender(stack.log_in("admin").await, seed).await;
        Box::pin(database::check(&member, engine)).await;
        Box::pin(rds::check(&member, engine)).await;
        Box::pin(storage::check(&admin)).await;
        &member.used.into_inner() | &admin.used.into_inner()
    };
    let used =
        BTreeSet::from_iter(futures::future::join_all((0..ROUNDS).map(round)).await.into_iter().flatten());

    let described = stack.demo().await.get("/openapi.json").await.expect(200)["paths"].take();
    let mut untried = Vec::new();
    for (path, operations) in described.as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let is_due = operation.get("requestBody").is_some()
                && method != "delete"
                && operation["tags"][0] != "Identity";
            let name = format!("{method} {path}");
            if is_due && !used.contains(&name) && !EXCUSED.iter().any(|end| path.ends_with(end)) {
                untried.push(name);
            }
        }
    }
    assert_eq!(untried, [""; 0]);
}

#[tokio::test]
async fn a_new_name_that_would_act_on_a_terminal_is_refused() {
    let stack = SharedStack::join().await;
    let api = Storage(stack.member().await);
    let (instance, path) = api.create(serde_json::json!({})).await;
    for name in ["a\0b", "\u{1b}[2J", "a\nb", "\u{9b}2J", "   "] {
        let named = |key: &str| serde_json::json!({key: {"name": name, "display_name": name, "size": 1, "instance": instance["id"], "values": {}}});
        for reply in [
            api.post("instances", instance_request(serde_json::json!({"name": name}))).await,
            api.put(&path, named("instance")).await,
            api.post("backups", named("backup")).await,
            api.post("configurations", named("configuration")).await,
            api.post(&api.at("volumes"), named("volume")).await,
        ] {
            reply.fault(400, "control characters");
        }
    }
}
