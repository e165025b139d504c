use serde_json::{Value, json};

use super::{Api, Ledger, Rds, Reply, text};

/// An instance, and the password that the service keeps for its root.
pub struct Root {
    pub instance: Value,
    pub password: String,
}

impl Root {
    pub async fn ledger(&self) -> Ledger {
        Ledger::try_log_in(&self.instance, ("root", &self.password), "shop").await.unwrap()
    }

    /// Gives root the tests' usual password, so that their other helpers can log in.
    pub async fn into_usual(self) -> Value {
        let statement = match self.ledger().await {
            Ledger::Postgresql(_) => format!("ALTER ROLE root PASSWORD '{}'", Rds::ROOT_PASSWORD),
            _ if text(&self.instance["datastore"]["version_number"]).contains("MariaDB") => {
                format!("SET PASSWORD = PASSWORD('{}')", Rds::ROOT_PASSWORD)
            }
            _ => format!("SET PASSWORD = '{}'", Rds::ROOT_PASSWORD),
        };
        self.ledger().await.run(&statement).await;
        self.instance
    }
}

impl Api {
    /// `options` go into `branch_of`.
    pub async fn start_branch(&self, source: &Value, mut options: Value) -> Reply {
        options["id"] = source["id"].clone();
        self.post("instances", json!({"instance": {"branch_of": options, "managed_root_password": true}}))
            .await
    }

    pub async fn branch(&self, source: &Value, options: Value) -> Root {
        let reply = self.start_branch(source, options).await.expect(200);
        let instance = self.await_status(&text(&reply["instance"]["id"]), "ACTIVE").await;
        Root { instance, password: text(&reply["credentials"]["password"]) }
    }

    /// An action that takes no options.
    pub async fn act(&self, instance: &Value, action: &str) -> Reply {
        self.post(&format!("instances/{}/action", text(&instance["id"])), json!({action: {}})).await
    }

    pub async fn change(&self, instance: &Value, fields: Value) -> Reply {
        self.patch(&format!("instances/{}", text(&instance["id"])), json!({"instance": fields})).await
    }

    /// Its server restarts for that.
    pub async fn let_sleep(&self, instance: &Value, after_seconds: u32) {
        self.change(instance, json!({"sleep_after_seconds": after_seconds})).await.expect(202);
        self.await_status(&text(&instance["id"]), "ACTIVE").await;
    }

    pub async fn await_asleep(&self, instance: &Value) {
        super::until("it is asleep", async || self.instance(&text(&instance["id"])).await["asleep"] == true)
            .await;
    }
}
