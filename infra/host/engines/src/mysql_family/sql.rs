//! Users' names enter SQL here, as quoted identifiers. Their one escape, the doubled back quote, does not depend on
//! `sql_mode`.

use std::collections::BTreeMap;

use anyhow::Context;
use wellhouse_model::contents::{Encoding, Login};

pub(crate) fn identifier(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

/// A literal for comparing with `CAST(… AS BINARY)`.
pub(crate) fn bytes(text: &str) -> String {
    format!("x'{}'", hex::encode(text))
}

pub(crate) fn table(database: &str, name: &str) -> String {
    format!("{}.{}", identifier(database), identifier(name))
}

pub(crate) fn account(login: &Login) -> String {
    format!("{}@{}", identifier(&login.name), identifier(&login.host))
}

/// In MariaDB a role has no host, and is named without one.
pub(crate) fn account_or_role(login: &Login) -> String {
    if login.host.is_empty() { identifier(&login.name) } else { account(login) }
}

pub(crate) fn encoding(encoding: &Encoding) -> String {
    let clauses = [(" CHARACTER SET ", &encoding.character_set), (" COLLATE ", &encoding.collation)];
    clauses
        .into_iter()
        .filter_map(|(keyword, name)| Some(format!("{keyword}{}", identifier(name.as_ref()?))))
        .collect()
}

/// The engine reads `utf8` back as `utf8mb3`.
pub(crate) fn usual_name(name: &str) -> String {
    name.replace("utf8mb3", "utf8")
}

/// Lists the collations, for [`read_collations`]. A file's name follows.
pub(crate) const WRITE_COLLATIONS: &str = "SELECT IFNULL(CHARACTER_SET_NAME, ''), COLLATION_NAME \
    FROM information_schema.COLLATIONS ORDER BY IS_DEFAULT DESC, ID INTO OUTFILE";

/// The collations of each character set, its default first. Those of all Unicode sets are under "".
pub(crate) fn read_collations(list: &str) -> anyhow::Result<BTreeMap<String, Vec<String>>> {
    let mut collations = BTreeMap::<_, Vec<_>>::new();
    for line in list.lines() {
        let (character_set, collation) =
            line.split_once('\t').context("The list of collations is damaged")?;
        collations.entry(usual_name(character_set)).or_default().push(usual_name(collation));
    }
    Ok(collations)
}
