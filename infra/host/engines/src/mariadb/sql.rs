//! MariaDB's grants hold patterns, and its users' passwords enter as hashes, so that no log or process list can show one.

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

use crate::mysql_family::sql::identifier;

/// Everything in exactly this database. In a grant, `_` and `%` would be wildcards.
pub(super) fn grant_target(database: &str) -> String {
    format!("{}.*", identifier(&without_wildcards(database)))
}

/// Everything in the databases that begin with `prefix`.
pub(super) fn grant_target_beginning(prefix: &str) -> String {
    format!("{}.*", identifier(&format!("{}%", without_wildcards(prefix))))
}

fn without_wildcards(name: &str) -> String {
    name.replace('\\', r"\\").replace('_', r"\_").replace('%', r"\%")
}

/// The database that a stored grant is for.
pub(super) fn granted_database(pattern: &str) -> String {
    let mut characters = pattern.chars();
    std::iter::from_fn(|| {
        characters.next().map(|c| if c == '\\' { characters.next().unwrap_or(c) } else { c })
    })
    .collect()
}

/// A literal for `IDENTIFIED BY PASSWORD`: the hash of `mysql_native_password`, which every client speaks.
pub(super) fn password_hash(password: &str) -> String {
    let sha1 = |bytes: &[u8]| digest(&SHA1_FOR_LEGACY_USE_ONLY, bytes);
    format!("'*{}'", hex::encode_upper(sha1(sha1(password.as_bytes()).as_ref())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grant_names_one_database_and_reads_back_as_it() {
        assert_eq!(grant_target(r"a_b%`\"), r"`a\_b\%``\\`.*");
        assert_eq!(granted_database(r"a\_b\%`\\"), r"a_b%`\");
    }
}
