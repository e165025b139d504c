use async_trait::async_trait;
use wellhouse_model::Result;

use super::connection::Connection;
use super::dialect::Dialect;
use super::sql::bytes;
use crate::notes::{NoteKind, Notebook};

const TABLE: &str = "wellhouse_notes";

/// The table is made with its first row, by a statement that followers get too.
#[async_trait]
impl<D: Dialect> Notebook for Connection<D> {
    async fn read_notes(&mut self) -> Result<Vec<(u8, String, String)>> {
        if self.rows::<String>(&format!("SHOW TABLES FROM mysql LIKE '{TABLE}'")).await?.is_empty() {
            return Ok(Vec::new());
        }
        self.rows(&format!("SELECT kind, subject, note FROM mysql.{TABLE}")).await
    }

    async fn write_note(&mut self, kind: NoteKind, subject: &str, text: &str) -> Result<()> {
        let (kind, subject) = (kind as u8, bytes(subject));
        let change = match text {
            "" => format!("DELETE FROM mysql.{TABLE} WHERE kind = {kind} AND subject = {subject}"),
            text => format!("REPLACE INTO mysql.{TABLE} VALUES ({kind}, {subject}, {})", bytes(text)),
        };
        self.execute(format!(
            "CREATE TABLE IF NOT EXISTS mysql.{TABLE} (kind TINYINT, subject VARBINARY(512), note BLOB NOT NULL,
                PRIMARY KEY (kind, subject)) ENGINE = InnoDB;
            {change}"
        ))
        .await
    }
}
