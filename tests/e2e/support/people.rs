//! What a caller can ask about itself, and about what has happened.

use serde_json::{Value, json};

use super::{Api, Reply, Send, eventually, text};

impl Api {
    /// The path of its user.
    pub async fn own_path(&self) -> String {
        let validate = self.request(reqwest::Method::GET, "/identity/v3/auth/tokens");
        let token =
            validate.header("x-subject-token", self.token.as_ref().unwrap()).reply().await.expect(200);
        format!("/identity/v3/users/{}", text(&token["token"]["user"]["id"]))
    }

    pub async fn make_credential(&self, fields: Value) -> Value {
        let path = format!("{}/application_credentials", self.own_path().await);
        self.post(&path, json!({"application_credential": fields})).await.expect(201)["application_credential"].take()
    }

    pub async fn try_credential(&self, credential: &Value) -> Reply {
        let proof = json!({"id": credential["id"], "secret": credential["secret"]});
        let identity = json!({"methods": ["application_credential"], "application_credential": proof});
        self.with_token(None).post("/identity/v3/auth/tokens", json!({"auth": {"identity": identity}})).await
    }

    pub async fn with_credential(&self, credential: &Value) -> Self {
        let reply = self.try_credential(credential).await;
        reply.expect(201);
        self.with_token(Some(reply.header("x-subject-token")))
    }

    /// The newest first.
    pub async fn events(&self, filter: &str) -> Vec<Value> {
        serde_json::from_value(
            self.get(&format!("events?limit=500&{filter}")).await.expect(200)["events"].take(),
        )
        .unwrap()
    }

    /// The newest that passes the filter.
    pub async fn await_event(&self, filter: &str) -> Value {
        eventually(&format!("there is an event with {filter}"), async || {
            self.events(filter).await.into_iter().next()
        })
        .await
    }
}
