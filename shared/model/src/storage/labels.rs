use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::text::{check_description, check_name};
use crate::{Error, ErrorKind, Result};

pub type Metadata = BTreeMap<String, String>;

/// Small enough that a page of volumes fits in one reply.
const LARGEST_METADATA: usize = 8 << 10;

/// What its owner writes on a volume, a snapshot or a type. None of it has any effect.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Labels {
    pub name: Option<String>,
    pub description: Option<String>,
    pub metadata: Metadata,
}

/// What is `None` stays as it is.
#[derive(Clone, Debug, Default)]
pub struct LabelChanges {
    pub name: Option<String>,
    pub description: Option<String>,
    /// In place of all the metadata.
    pub replace: Option<Metadata>,
    pub merge: Metadata,
    pub remove: Option<String>,
}

impl Labels {
    pub fn new(changes: &LabelChanges) -> Result<Self> {
        let mut labels = Self::default();
        labels.change(changes).map(|()| labels)
    }

    pub fn change(&mut self, changes: &LabelChanges) -> Result<()> {
        let LabelChanges { name, description, replace, merge, remove } = changes.clone();
        // A client may send back the name that an earlier release has accepted.
        name.iter().filter(|_| name != self.name).try_for_each(|name| check_name("name", name))?;
        let mut changed = description.iter().filter(|_| description != self.description);
        changed.try_for_each(|text| check_description("description", text))?;
        self.name = name.or(self.name.take());
        self.description = description.or(self.description.take());
        self.metadata = replace.unwrap_or_else(|| std::mem::take(&mut self.metadata));
        self.metadata.extend(merge);
        if let Some(key) = remove
            && self.metadata.remove(&key).is_none()
        {
            return Err(Error::not_found(format!("There is no key '{key}'.")));
        }
        self.check()
    }

    fn check(&self) -> Result<()> {
        let texts = [("name", &self.name), ("description", &self.description)];
        let texts = texts.into_iter().filter_map(|(what, text)| Some((what, text.as_ref()?)));
        let pairs =
            self.metadata.iter().flat_map(|(key, value)| [("metadata key", key), ("metadata value", value)]);
        if let Some((what, _)) = texts.chain(pairs).find(|(_, text)| text.chars().count() > 255) {
            return Err(Error::invalid(format!("A {what} can have 255 characters at most.")));
        }
        if self.metadata.keys().any(|key| matches!(key.as_str(), "" | "." | "..")) {
            return Err(Error::invalid("A metadata key cannot be empty, '.' or '..'."));
        }
        let size: usize = self.metadata.iter().map(|(key, value)| key.len() + value.len()).sum();
        if self.metadata.len() > 128 || size > LARGEST_METADATA {
            return Err(Error::new(ErrorKind::OverLimit, "Metadata can have 128 keys and 8 KiB at most."));
        }
        Ok(())
    }
}
