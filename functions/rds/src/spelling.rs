//! Terraform compares texts, so a field that can be spelled in several ways reads back as it was sent.

use std::collections::BTreeMap;

use wellhouse_model::instance::Instance;

// These names are stored.
pub(crate) const VERSION: &str = "version";
pub(crate) const TIME_ZONE: &str = "time_zone";
pub(crate) const BACKUP_WINDOW: &str = "backup_window";
pub(crate) const BACKUP_DAYS: &str = "backup_days";
pub(crate) const MAINTENANCE: &str = "maintenance";

/// Longer than any spelling that is not padded.
const LONGEST: usize = 64;

pub(crate) fn noted<const N: usize>(fields: [(&str, Option<String>); N]) -> BTreeMap<String, String> {
    let note = |(field, sent): (&str, Option<String>)| {
        Some((field.to_owned(), sent.filter(|text| text.len() <= LONGEST)?))
    };
    fields.into_iter().filter_map(note).collect()
}

/// What was sent for `field`, if that is still true of the instance.
pub(crate) fn sent(instance: &Instance, field: &str, is_true: impl FnOnce(&str) -> bool) -> Option<String> {
    instance.notes.spellings.get(field).filter(|text| is_true(text)).cloned()
}
