//! Brings a snapshot of the table up to date. It writes through dynoxide, which keeps the indexes.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Context;
use dynoxide::Database;
use serde_json::{Value, json};
use wellhouse_model::Secret;
use wellhouse_store::schema::{PARTITION, SORT};

use super::NAME;
use super::change_log::{Batch, ChangeLog};
use super::master_key::MasterKey;

pub(crate) struct Replay {
    file: PathBuf,
    log: ChangeLog,
    position: u64,
    /// By its key, each item as it was last written, or `None` if it was removed.
    items: BTreeMap<String, Option<Value>>,
    keyring: Option<Secret>,
}

impl Replay {
    pub(crate) fn onto(file: &Path, key: &MasterKey) -> anyhow::Result<Self> {
        let log = ChangeLog::open(file, key)?;
        Ok(Self {
            file: file.to_owned(),
            position: log.position()?,
            log,
            items: BTreeMap::new(),
            keyring: None,
        })
    }

    /// Returns false if changes are missing before these. Those that it has already are passed over.
    pub(crate) fn add(&mut self, Batch { up_to, changes, keyring }: Batch) -> anyhow::Result<bool> {
        let Some(new) = up_to.checked_sub(self.position) else { return Ok(true) };
        let Some(known) = changes.len().checked_sub(new as usize) else { return Ok(false) };
        for (is_removed, item) in &changes[known..] {
            let item: Value = serde_json::from_str(item)?;
            let key = json!({PARTITION: item[PARTITION], SORT: item[SORT]});
            self.items.insert(key.to_string(), (!is_removed).then_some(item));
        }
        (self.position, self.keyring) = (up_to, keyring);
        Ok(true)
    }

    pub(crate) fn finish(self) -> anyhow::Result<()> {
        let table = Database::new(self.file.to_str().context("The path is not UTF-8")?)?;
        for (key, item) in self.items {
            let key: Value = serde_json::from_str(&key)?;
            match item {
                Some(item) => {
                    drop(table.put_item(serde_json::from_value(json!({"TableName": NAME, "Item": item}))?)?)
                }
                None => {
                    drop(table.delete_item(serde_json::from_value(json!({"TableName": NAME, "Key": key}))?)?)
                }
            }
        }
        self.keyring.iter().try_for_each(|text| self.log.set_keyring(text.expose()))?;
        // The last connection to close moves SQLite's own log into the file.
        drop((table, self.log));
        anyhow::ensure!(
            !self.file.with_file_name("table-wal").try_exists()?,
            "The restored table was left open."
        );
        Ok(())
    }
}
