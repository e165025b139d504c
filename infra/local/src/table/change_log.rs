//! SQLite's triggers copy each written item into a log, in the transaction that writes it. The keyring is in the same
//! file, so that a batch of changes always comes with keys that open them.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::Context;
use rusqlite::{Connection, OptionalExtension};
use serde::{Deserialize, Serialize};
use wellhouse_model::Secret;

use super::master_key::MasterKey;

const KEYRING: &str = "keyring";
const TABLES: &str = "
    CREATE TABLE IF NOT EXISTS shipping_changes (id INTEGER PRIMARY KEY AUTOINCREMENT, is_removed, item);
    CREATE TABLE IF NOT EXISTS shipping_keyring (id INTEGER PRIMARY KEY CHECK (id = 1), sealed);";
const TRIGGERS: &str = "
    CREATE TRIGGER IF NOT EXISTS shipping_insert AFTER INSERT ON wellhouse
        BEGIN INSERT INTO shipping_changes (is_removed, item) VALUES (false, new.item_json); END;
    CREATE TRIGGER IF NOT EXISTS shipping_update AFTER UPDATE OF item_json ON wellhouse
        BEGIN INSERT INTO shipping_changes (is_removed, item) VALUES (false, new.item_json); END;
    CREATE TRIGGER IF NOT EXISTS shipping_delete AFTER DELETE ON wellhouse
        BEGIN INSERT INTO shipping_changes (is_removed, item) VALUES (true, old.item_json); END;";

pub struct ChangeLog {
    path: PathBuf,
    connection: Mutex<Connection>,
    key: MasterKey,
}

/// Whole transactions. The changes are numbered one by one, and the last has `up_to`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Batch {
    pub(crate) up_to: u64,
    /// Whether each item was removed, and the item in DynamoDB's JSON.
    pub(crate) changes: Vec<(bool, String)>,
    pub(crate) keyring: Option<Secret>,
}

impl ChangeLog {
    /// It fails if the file's keyring was sealed with another key.
    pub fn open(path: &Path, key: &MasterKey) -> anyhow::Result<Self> {
        let connection = Connection::open(path).with_context(|| format!("Cannot open {}", path.display()))?;
        connection.execute_batch(TABLES)?;
        let log = Self { path: path.to_owned(), connection: connection.into(), key: key.clone() };
        log.keyring().map(|_| log)
    }

    /// Once the table exists.
    pub(crate) fn follow_table(&self) -> anyhow::Result<()> {
        Ok(self.lock().execute_batch(TRIGGERS)?)
    }

    /// The number of the latest change.
    pub fn position(&self) -> anyhow::Result<u64> {
        position(&self.lock())
    }

    pub(crate) fn unshipped(&self) -> anyhow::Result<Batch> {
        let mut connection = self.lock();
        let view = connection.transaction()?;
        let mut query = view.prepare("SELECT is_removed, item FROM shipping_changes ORDER BY id")?;
        let changes = query.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?.collect::<Result<_, _>>()?;
        Ok(Batch { up_to: position(&view)?, changes, keyring: self.read_keyring(&view)? })
    }

    pub(crate) fn forget(&self, up_to: u64) -> anyhow::Result<()> {
        Ok(self.lock().execute("DELETE FROM shipping_changes WHERE id <= ?1", [up_to]).map(drop)?)
    }

    /// On a connection of its own, so that neither writers nor the log wait for it.
    pub(crate) fn copy_table_to(&self, path: &Path) -> anyhow::Result<()> {
        std::fs::File::create(path).with_context(|| format!("Cannot write {}", path.display()))?;
        let target = path.to_str().context("The path is not UTF-8")?;
        Ok(Connection::open(&self.path)?.execute("VACUUM INTO ?1", [target]).map(drop)?)
    }

    pub(crate) fn keyring(&self) -> anyhow::Result<Option<Secret>> {
        self.read_keyring(&self.lock())
    }

    pub(crate) fn set_keyring(&self, text: &str) -> anyhow::Result<()> {
        let sealed = self.key.seal(KEYRING, text.into())?;
        Ok(self
            .lock()
            .execute("INSERT OR REPLACE INTO shipping_keyring VALUES (1, ?1)", [sealed])
            .map(drop)?)
    }

    fn read_keyring(&self, connection: &Connection) -> anyhow::Result<Option<Secret>> {
        let sealed =
            connection.query_row("SELECT sealed FROM shipping_keyring", [], |row| row.get::<_, Vec<u8>>(0));
        let Some(sealed) = sealed.optional()? else { return Ok(None) };
        let text = self
            .key
            .open(KEYRING, &sealed)
            .context("The key file is not the one that this deployment began with")?;
        Ok(Some(Secret::new(String::from_utf8(text)?)))
    }

    fn lock(&self) -> MutexGuard<'_, Connection> {
        self.connection.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn position(connection: &Connection) -> anyhow::Result<u64> {
    let query = "SELECT seq FROM sqlite_sequence WHERE name = 'shipping_changes'";
    Ok(connection.query_row(query, [], |row| row.get(0)).optional()?.unwrap_or(0))
}
