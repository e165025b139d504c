//! What root and the other users can do in SQL, beyond what the conformance suite asks of every engine.

mod extensions;
mod mysql_family;
mod outbound;
mod roles;
mod streams;

use serde_json::{Value, json};

use crate::support::*;

/// An instance with root enabled, and with the user and the database `app`.
struct Server {
    api: Rds,
    instance: Value,
    path: String,
}

impl Server {
    async fn create(api: Api, engine: Engine) -> Self {
        let (instance, path) = crate::conformance::contents::create(&api, engine).await;
        Self { api: Rds(api), instance, path }
    }

    fn url(&self, rest: &str) -> String {
        self.api.at(&format!("{}{rest}", self.path))
    }

    /// A writer of each of `databases`, with root's password.
    async fn add_user(&self, name: &str, databases: &[&str]) {
        let databases = Value::from_iter(databases.iter().map(|name| json!({"name": name})));
        let user = json!({"name": name, "password": Rds::ROOT_PASSWORD, "databases": databases});
        self.api.post(&format!("{}/users", self.path), json!({"users": [user]})).await.expect(202);
    }

    async fn let_read(&self, name: &str, database: &str) -> Reply {
        let grant = json!({"db_name": database, "users": [{"name": name, "readonly": true}]});
        self.api.post(&self.url("/db_privilege"), grant).await
    }

    async fn access_of(&self, user: &str) -> Vec<String> {
        crate::conformance::administration::listed_access(&self.api, &self.url(""), user).await
    }

    /// As root, or as a user that has its password.
    async fn postgres(&self, user: &str, database: &str) -> Postgres {
        Postgres::connect(&self.instance, user, Rds::ROOT_PASSWORD, database).await
    }

    async fn mysql(&self, user: &str) -> Sql {
        Sql::connect(&self.instance, user, Rds::ROOT_PASSWORD).await
    }
}
