//! How a record becomes an item, and back.

use std::collections::HashMap;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use aws_sdk_dynamodb::types::AttributeValue;
use serde::Serialize;
use serde::de::DeserializeOwned;
use wellhouse_model::event::Subject;
use wellhouse_model::{Context, Error, HostId, Result, Time};

use crate::schema::{self, Index};

pub(crate) const BODY: &str = "body";
pub(crate) const FORMAT: &str = "format";
pub(crate) const VERSION: &str = "version";

pub(crate) type Item = HashMap<String, AttributeValue>;

pub trait Document: Serialize + DeserializeOwned + Send + Sync {
    /// Raise it when older code would misread the document, and keep reading the older forms. A receipt holds a
    /// whole resource, so its format rises with any of theirs.
    const FORMAT: u32 = 1;

    fn key(&self) -> Key<Self>;

    /// Its partition and position in the directory index, if it is listed there.
    fn directory_entry(&self) -> Option<(&'static str, String)> {
        None
    }

    fn host(&self) -> Option<HostId> {
        None
    }

    /// Where it is in the two indexes. An event has partitions there that the two methods above cannot name.
    fn index_keys(&self) -> (Option<(String, String)>, Option<String>) {
        let entry = self.directory_entry().map(|(list, position)| (list.to_owned(), position));
        (entry, self.host().map(|host| host.to_string()))
    }

    /// What a write to it changes in a user's eyes. `None` for the service's own bookkeeping.
    fn subject(&self) -> Option<Subject> {
        None
    }

    /// The same for a write to it alone, since some documents are bookkeeping only as a part of another change.
    fn subject_alone(&self) -> Option<Subject> {
        self.subject()
    }

    fn expires(&self) -> Option<Time> {
        None
    }

    /// Takes in attributes that are written apart from the document.
    fn absorb(&mut self, _item: &Item) -> Result<()> {
        Ok(())
    }
}

pub struct Key<T> {
    pub(crate) partition: String,
    pub(crate) sort: String,
    document: PhantomData<fn() -> T>,
}

impl<T> Key<T> {
    pub(crate) fn new(partition: impl Into<String>, sort: impl Into<String>) -> Self {
        Self { partition: partition.into(), sort: sort.into(), document: PhantomData }
    }

    pub(crate) fn attributes(&self) -> Item {
        Item::from([
            (schema::PARTITION.into(), text(&self.partition)),
            (schema::SORT.into(), text(&self.sort)),
        ])
    }

    pub(crate) fn identifies(&self, item: &Item) -> bool {
        string(item, schema::PARTITION) == Some(&self.partition)
            && string(item, schema::SORT) == Some(&self.sort)
    }
}

/// The documents of one partition whose sort key is `kind`, `#` and an id.
pub struct KeyRange<T> {
    pub(crate) index: Option<Index>,
    pub(crate) partition: String,
    pub(crate) kind: &'static str,
    document: PhantomData<fn() -> T>,
}

impl<T> KeyRange<T> {
    pub(crate) fn new(index: Option<Index>, partition: impl Into<String>, kind: &'static str) -> Self {
        Self { index, partition: partition.into(), kind, document: PhantomData }
    }

    pub(crate) fn position(&self, id: impl std::fmt::Display) -> String {
        format!("{}#{id}", self.kind)
    }

    pub(crate) fn key(&self, id: impl std::fmt::Display) -> Key<T> {
        Key::new(&self.partition, self.position(id))
    }
}

/// A document and the write version at which it was read.
#[derive(Clone, Debug)]
pub struct Stored<T> {
    document: T,
    /// `None` for one that is not in the table yet.
    pub(crate) version: Option<String>,
}

impl<T> Stored<T> {
    pub fn new(document: T) -> Self {
        Self { document, version: None }
    }

    pub fn into_inner(self) -> T {
        self.document
    }

    pub fn is_same_version(&self, other: &Self) -> bool {
        self.version == other.version
    }
}

impl<T: Document> Stored<T> {
    pub(crate) fn decode(item: &Item) -> Result<Self> {
        let unreadable = |why: String| {
            let key = (string(item, schema::PARTITION), string(item, schema::SORT));
            Error::internal("A stored record could not be read.").because(format!("{key:?}: {why}"))
        };
        let format = item.get(FORMAT).and_then(|format| format.as_n().ok()?.parse::<u32>().ok());
        if format.is_none_or(|format| format > T::FORMAT) {
            return Err(unreadable(format!(
                "its format is {format:?}; this release reads up to {}",
                T::FORMAT
            )));
        }
        let body = string(item, BODY).map_or("", String::as_str);
        let mut document: T = serde_json::from_str(body).map_err(|error| unreadable(error.to_string()))?;
        document.absorb(item)?;
        Ok(Self { document, version: string(item, VERSION).cloned() })
    }

    /// Every attribute that a write sets, or removes where it is `None`.
    pub(crate) fn encode(&self) -> Result<Vec<(&'static str, Option<AttributeValue>)>> {
        let body = serde_json::to_string(&self.document).or_internal("encode a record")?;
        let (entry, host) = self.index_keys();
        let (list, position) = entry.unzip();
        Ok(vec![
            (BODY, Some(text(body))),
            (FORMAT, Some(number(T::FORMAT))),
            (schema::DIRECTORY.partition, list.map(text)),
            (schema::DIRECTORY.sort, position.map(text)),
            (schema::BY_HOST.partition, host.map(text)),
            (schema::EXPIRES, self.expires().map(|time| number(time.timestamp()))),
        ])
    }
}

impl<T> Deref for Stored<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.document
    }
}

impl<T> DerefMut for Stored<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.document
    }
}

pub(crate) fn text(value: impl ToString) -> AttributeValue {
    AttributeValue::S(value.to_string())
}

pub(crate) fn number(value: impl ToString) -> AttributeValue {
    AttributeValue::N(value.to_string())
}

pub(crate) fn string<'a>(item: &'a Item, name: &str) -> Option<&'a String> {
    item.get(name)?.as_s().ok()
}

#[cfg(test)]
mod tests {
    use wellhouse_model::identity::Project;

    use super::*;

    #[test]
    fn a_record_from_a_later_release_is_refused_rather_than_misread() {
        let body = text(r#"{"id": "0123456789abcdef0123456789abcdef", "name": "demo"}"#);
        let item = |format| Item::from([(BODY.into(), body.clone()), (FORMAT.into(), number(format))]);
        assert_eq!(Stored::<Project>::decode(&item(1)).unwrap().name, "demo");
        assert!(Stored::<Project>::decode(&item(2)).unwrap_err().chain().contains("reads up to 1"));
    }
}
