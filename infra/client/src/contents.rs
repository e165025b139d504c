//! The databases and grants in an instance, which both the verbs and an import work on.

use anyhow::Context;
use reqwest::StatusCode;
use serde_json::{Value, json};

use crate::api::{Api, Refusal, Service, escape};
use crate::instance::Instance;
use crate::terminal::Wait;

impl Api {
    pub(crate) async fn databases(&self, instance: &Instance) -> anyhow::Result<Vec<Value>> {
        self.list_contents(&instance.path("database/detail"), "databases").await
    }

    pub(crate) async fn require_database(&self, instance: &Instance, database: &str) -> anyhow::Result<()> {
        let found = self.get(Service::Database, instance.path(&format!("databases/{}", escape(database))));
        let name = &instance.name;
        let missing = || {
            format!(
                "'{name}' has no database '{database}'. `wellhouse db database list {name}` shows those it has."
            )
        };
        found.find::<Value>("database").await?.with_context(missing).map(drop)
    }

    /// Returns once it is gone.
    pub(crate) async fn drop_database(&self, instance: &Instance, name: &str) -> anyhow::Result<()> {
        let (path, mut wait) =
            (instance.path(&format!("database/{}", escape(name))), Wait::new(format!("Deleting '{name}'")));
        let mut has_begun = false;
        loop {
            match self.delete(Service::Rds, &path).send().await {
                Err(error) if error.to_string().contains("still being dropped") => wait.pause().await?,
                Err(error) if has_begun && Refusal::is(&error, StatusCode::NOT_FOUND) => return Ok(()),
                outcome => return outcome.map(drop),
            }
            has_begun = true;
        }
    }

    /// All but root.
    pub(crate) async fn users(&self, instance: &Instance) -> anyhow::Result<Vec<Value>> {
        self.list_contents(&instance.path("db_user/detail"), "users").await
    }

    /// Each has a `name`, and is `readonly` or not.
    pub(crate) async fn users_of(&self, instance: &Instance, database: &str) -> anyhow::Result<Vec<Value>> {
        self.list_contents(&instance.path(&format!("database/db_user?db-name={}", escape(database))), "users")
            .await
    }

    /// `user` is as [`Self::users_of`] has it.
    pub(crate) async fn grant(&self, instance: &Instance, database: &str, user: Value) -> anyhow::Result<()> {
        let grant = self.post(
            Service::Rds,
            instance.path("db_privilege"),
            json!({"db_name": database, "users": [user]}),
        );
        grant.repeatable(true).send().await.map(drop)
    }
}
