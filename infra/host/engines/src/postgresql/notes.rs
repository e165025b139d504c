use async_trait::async_trait;
use wellhouse_model::Result;

use super::session::Connection;
use super::sql::{identifier, literal};
use crate::notes::{NoteKind, Notebook};

/// In the database `postgres`, and in a schema that no dump holds. It is made with its first row.
const TABLE: &str = "information_schema.wellhouse_notes";
const COLUMNS: &str = "(kind int, subject text, note text)";

async fn has_table(session: &Connection) -> Result<bool> {
    Ok(!session.rows::<0>(&format!("SELECT WHERE to_regclass('{TABLE}') IS NOT NULL")).await?.is_empty())
}

/// Statements that make the table again, if this database has it.
pub(super) async fn as_statements(session: &Connection) -> Result<String> {
    if !has_table(session).await? {
        return Ok(String::new());
    }
    let rows = format!(
        "SELECT format('INSERT INTO {TABLE} VALUES (%s, %L, %L);', kind, subject, note) FROM {TABLE}"
    );
    Ok(format!("CREATE TABLE {TABLE} {COLUMNS}; {}", session.rows::<1>(&rows).await?.concat().concat()))
}

/// Comments are the engine's own.
#[async_trait]
impl Notebook for Connection {
    async fn read_notes(&mut self) -> Result<Vec<(u8, String, String)>> {
        let (database, user) = (NoteKind::DatabaseComment as u8, NoteKind::UserComment as u8);
        let mut query = format!(
            "SELECT {database}, datname, description FROM pg_database d JOIN pg_shdescription ON (objoid, classoid) = (d.oid, d.tableoid);
            SELECT {user}, rolname, description FROM pg_authid r JOIN pg_shdescription ON (objoid, classoid) = (r.oid, r.tableoid);"
        );
        if has_table(self).await? {
            query += &format!("SELECT kind, subject, note FROM {TABLE}");
        }
        let note = |[kind, subject, text]: [String; 3]| Some((kind.parse().ok()?, subject, text));
        Ok(self.rows(&query).await?.into_iter().filter_map(note).collect())
    }

    async fn write_note(&mut self, kind: NoteKind, subject: &str, text: &str) -> Result<()> {
        let (number, name, text) = (kind as u8, literal(subject), literal(text));
        self.execute(&match kind {
            NoteKind::DatabaseComment => format!("COMMENT ON DATABASE {} IS {text}", identifier(subject)),
            NoteKind::UserComment => format!("COMMENT ON ROLE {} IS {text}", identifier(subject)),
            NoteKind::Spelling | NoteKind::Hosts => format!(
                "CREATE TABLE IF NOT EXISTS {TABLE} {COLUMNS};
                DELETE FROM {TABLE} WHERE (kind, subject) = ({number}, {name});
                INSERT INTO {TABLE} SELECT {number}, {name}, {text} WHERE {text} <> ''"
            ),
        })
        .await
    }
}
