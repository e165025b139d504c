//! Views, routines, triggers and events run with the rights of the account that defined them, and find it by name.

use wellhouse_model::Result;
use wellhouse_model::contents::Login;

use super::connection::Connection;
use super::dialect::Dialect;
use super::sql;

/// Each gives an object's kind, database, name and text.
const KINDS: [&str; 4] = [
    "'VIEW', TABLE_SCHEMA, TABLE_NAME, VIEW_DEFINITION FROM information_schema.VIEWS WHERE SECURITY_TYPE = 'DEFINER'",
    "ROUTINE_TYPE, ROUTINE_SCHEMA, ROUTINE_NAME, ROUTINE_DEFINITION FROM information_schema.ROUTINES WHERE SECURITY_TYPE = 'DEFINER'",
    "'TRIGGER', TRIGGER_SCHEMA, TRIGGER_NAME, ACTION_STATEMENT FROM information_schema.TRIGGERS WHERE TRUE",
    "'EVENT', EVENT_SCHEMA, EVENT_NAME, EVENT_DEFINITION FROM information_schema.EVENTS WHERE TRUE",
];

pub(super) struct Defined {
    pub(super) kind: String,
    database: String,
    name: String,
    text: String,
}

impl Defined {
    pub(super) fn uses(&self, database: &str) -> bool {
        self.database == database
            || [format!("{database}."), sql::identifier(database) + "."]
                .iter()
                .any(|name| self.text.contains(name))
    }

    pub(super) fn describe(&self) -> String {
        format!("{} {}.{}", self.kind.to_lowercase(), self.database, self.name)
    }

    pub(super) fn drop_statement(&self) -> String {
        format!("DROP {} IF EXISTS {}", self.kind, sql::table(&self.database, &self.name))
    }
}

impl<D: Dialect> Connection<D> {
    pub(super) async fn defined_by(&mut self, login: &Login) -> Result<Vec<Defined>> {
        let (definer, mut found) = (sql::bytes(&login.full_label()), Vec::new());
        for kind in KINDS {
            let query = format!("SELECT {kind} AND CAST(DEFINER AS BINARY) = {definer}");
            for (kind, database, name, text) in
                self.rows::<(String, String, String, Option<Vec<u8>>)>(&query).await?
            {
                let text = String::from_utf8_lossy(&text.unwrap_or_default()).into_owned();
                found.push(Defined { kind, database, name, text });
            }
        }
        Ok(found)
    }
}
