//! What MySQL and MariaDB have in common.

mod general;
mod innodb;

pub(super) use self::general::{GENERAL, ISOLATION};
pub(super) use self::innodb::INNODB;

use super::capabilities::ValueOf;

pub(super) const MB: i64 = 1 << 20;
pub(super) const BILLION: i64 = 1_000_000_000;

/// The server would adjust one of each pair without a word, or refuse to start.
pub(super) fn conflict(value: ValueOf) -> Option<String> {
    for scope in ["server", "database", "connection"] {
        let [collation, set] = ["collation", "character_set"].map(|kind| value(&format!("{kind}_{scope}")));
        if !collation.is_empty()
            && !collation.to_lowercase().replace("utf8mb3", "utf8").starts_with(&format!("{set}_"))
        {
            return Some(format!(
                "The 'collation_{scope}' {collation} is not one of {set}. Set 'character_set_{scope}' too."
            ));
        }
    }
    let number = |name| value(name).parse::<f64>().unwrap_or_default();
    let exceeded = BOUNDED.into_iter().find(|(lower, upper)| number(lower) > number(upper));
    exceeded
        .map(|(lower, upper)| format!("'{lower}' cannot be more than '{upper}', which is {}.", value(upper)))
}

/// The first of each pair cannot exceed the second.
pub const BOUNDED: [(&str, &str); 2] = [
    ("innodb_io_capacity", "innodb_io_capacity_max"),
    ("innodb_max_dirty_pages_pct_lwm", "innodb_max_dirty_pages_pct"),
];

/// A database is a directory among the engine's own files, whose names begin with the `reserved` prefixes.
pub(super) fn flaw_of_directory_name(name: &str, reserved: &[&str]) -> Option<&'static str> {
    // The directory's name has 255 bytes, and spells unusual characters in up to five.
    let unusual = name.chars().filter(|c| !c.is_ascii_alphanumeric() && *c != '_').count();
    if name.chars().count() + 4 * unusual > 255 {
        return Some("has too many characters other than ASCII letters and digits for the engine to store");
    }
    let is_reserved = reserved.iter().any(|prefix| name.starts_with(prefix));
    is_reserved.then_some("is reserved, since the engine's own files begin like that")
}
