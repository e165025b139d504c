//! A database that a dump creates is loaded under a scratch name, and gets its own only at the end.

use anyhow::ensure;
use postgres_protocol::escape::{escape_identifier as identifier, escape_literal as literal};
use serde_json::Value;

use crate::transfer::target::Server;

const HOLDS_NOTHING: &str = "SELECT to_json(NOT EXISTS (SELECT FROM pg_largeobject_metadata) AND NOT EXISTS (
    SELECT FROM pg_namespace n WHERE nspname !~ '^(pg_|information_schema$)' AND (nspname <> 'public'
        OR EXISTS (SELECT FROM pg_depend WHERE (refclassid, refobjid) = (n.tableoid, n.oid) AND deptype = 'n'))))";

pub(super) async fn is_empty(server: &Server<'_>, database: &str) -> anyhow::Result<bool> {
    let mut client = server.connect(Some(database))?;
    let is_empty = client.one(HOLDS_NOTHING).await?;
    client.close().await.map(|()| is_empty)
}

pub(super) struct Swap {
    pub(super) scratch: String,
    pub(super) name: String,
    pub(super) predecessor: Predecessor,
    /// Those who had access to the predecessor.
    users: Vec<Value>,
}

/// The database that has the name now.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Predecessor {
    None,
    Empty,
    /// The dump drops it, and the user has agreed.
    Dropped,
}

impl Swap {
    pub(super) fn new(name: &str, predecessor: Predecessor) -> Self {
        let scratch = format!("importing_{:08x}", uuid::Uuid::new_v4().as_fields().0);
        Self { scratch, name: name.to_owned(), predecessor, users: Vec::new() }
    }

    /// The statements that give it its name.
    pub(super) async fn prepare(&mut self, server: &Server<'_>) -> anyhow::Result<String> {
        let [scratch, name, former] =
            [&self.scratch, &self.name, &self.former()].map(|name| identifier(name));
        let mut statements = String::new();
        if self.predecessor != Predecessor::None {
            let is_expendable =
                self.predecessor == Predecessor::Dropped || is_empty(server, &self.name).await?;
            ensure!(is_expendable, "Something has been created in '{}' during the import.", self.name);
            self.users = server.api.users_of(&server.instance, &self.name).await?;
            statements = format!(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity JOIN pg_roles r ON r.oid = usesysid
                WHERE datname = {} AND NOT rolsuper; ALTER DATABASE {name} RENAME TO {former};",
                literal(&self.name)
            );
        }
        Ok(format!("{statements} ALTER DATABASE {scratch} RENAME TO {name};"))
    }

    /// Once it has its name.
    pub(super) async fn tidy(self, server: &Server<'_>) -> anyhow::Result<()> {
        if self.predecessor != Predecessor::None {
            server.api.drop_database(&server.instance, &self.former()).await?;
        }
        for user in self.users {
            server.api.grant(&server.instance, &self.name, user).await?;
        }
        Ok(())
    }

    fn former(&self) -> String {
        format!("{}_former", self.scratch)
    }
}
