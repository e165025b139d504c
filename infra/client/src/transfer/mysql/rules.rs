//! What must change in a dump of MySQL or MariaDB, since root is not all-powerful and the two have drifted apart.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::dump::Edit;
use crate::engine::Product;
use crate::transfer::changes::Changes;

pub(super) struct Rules {
    pub(super) product: Product,
    /// The accounts that root can name as a definer, each a name and a host.
    pub(super) definers: BTreeSet<(String, String)>,
    pub(super) collations: BTreeSet<String>,
}

impl Rules {
    /// Returns whether the statement stays.
    pub(super) fn adapt(&self, edit: &mut Edit, changes: &mut Changes) -> bool {
        let line = edit.statement.line;
        if is_about_replication(edit) {
            changes.note(line, "left out what sets up replication, such as the source's GTIDs");
            return false;
        }
        if edit.begins_with_any(&["SET GLOBAL", "SET @ @ GLOBAL"]) {
            changes.note(
                line,
                "left out SET GLOBAL. `wellhouse db parameter set` changes the server's settings",
            );
            return false;
        }
        // They gain nothing with InnoDB, and keep a default from reading its sequence.
        if edit.begins_with_any(&["LOCK TABLES", "UNLOCK TABLES"]) {
            return false;
        }
        if edit.has(0, "CREATE TABLE") && edit.after("WITH SYSTEM VERSIONING").is_some() {
            changes.note(
                line,
                "a system-versioned table has no history, unless the dump was made with --dump-history",
            );
        }
        if edit.has(0, "FLUSH") {
            changes.note(line, "left out FLUSH, which root cannot run and a load does not need");
            return false;
        }
        if let Some((places, account)) = definer(edit).filter(|(_, account)| !self.definers.contains(account))
        {
            let (name, host) = account;
            changes.note(line, format!("what had DEFINER={name}@{host} runs with root's rights here"));
            edit.remove(places);
        }
        if edit.begins_with_any(&["CREATE", "ALTER", "SET"]) {
            (1..edit.len()).for_each(|place| self.adapt_word(edit, place, changes));
        }
        true
    }

    fn adapt_word(&self, edit: &mut Edit, place: usize, changes: &mut Changes) {
        let introduced_by =
            |word: &str| edit.has(place - 1, word) || place > 1 && edit.has(place - 2, &format!("{word} ="));
        let line = edit.statement.line;
        if introduced_by("COLLATE") || edit.has(0, "SET") && introduced_by("collation_connection") {
            let unknown = edit
                .name(place)
                .map(|name| name.to_lowercase())
                .filter(|name| !self.collations.contains(name));
            let nearest = |name: &String| {
                nearest_collations(name).into_iter().find(|other| self.collations.contains(other))
            };
            if let Some((name, nearest)) = unknown.and_then(|name| Some((name.clone(), nearest(&name)?))) {
                changes.note(
                    line,
                    format!("used the collation {nearest} for {name}, which {} does not have", self.product),
                );
                edit.replace(place, nearest);
            }
        } else if edit.has(0, "SET") && introduced_by("sql_mode") && self.product == Product::Mysql {
            let modes = edit.name(place).filter(|_| edit.is_text(place)).unwrap_or_default();
            let (gone, known): (Vec<_>, Vec<_>) =
                modes.split(',').partition(|mode| *mode == "NO_AUTO_CREATE_USER");
            if !gone.is_empty() && !modes.contains(['\'', '\\']) {
                changes.note(line, "left out the mode NO_AUTO_CREATE_USER, which MySQL 8 always has");
                edit.replace(place, format!("'{}'", known.join(",")));
            }
        }
    }
}

/// A stock server has none of the instance's users, and may call the database otherwise.
pub(in crate::transfer) fn make_portable(edit: &mut Edit, database: &str) {
    if let Some((places, _)) = definer(edit) {
        edit.remove(places);
    }
    if edit.has(0, "ALTER DATABASE") {
        edit.remove(2..3);
    }
    unqualify(edit, database);
}

/// MariaDB's dumps name their own database in triggers and in defaults from sequences. Returns whether its name is
/// left before a dot elsewhere, where it could also be a table's.
pub(super) fn unqualify(edit: &mut Edit, database: &str) -> bool {
    let body = edit.after("FOR EACH ROW").filter(|_| edit.after("TRIGGER").is_some()).unwrap_or(0);
    let mut is_left = false;
    for dot in if edit.has(0, "CREATE") { edit.places_of(".") } else { Vec::new() } {
        if edit.name(dot - 1).as_deref() != Some(database) {
            continue;
        }
        match dot < body || dot > 2 && edit.has(dot - 3, "nextval (") {
            true => edit.remove(dot - 1..dot + 1),
            false => is_left = true,
        }
    }
    is_left
}

pub(super) fn database_in_header(comments: &[u8]) -> Option<String> {
    let comments = String::from_utf8_lossy(comments);
    let (_, name) = comments.lines().find(|line| line.starts_with("-- Host: "))?.split_once("Database: ")?;
    Some(name.trim().to_owned())
}

fn is_about_replication(edit: &Edit) -> bool {
    let sets = |name: &str| edit.after(&format!("{name} =")).is_some();
    edit.has(0, "SET") && ["SQL_LOG_BIN", "GTID_PURGED", "gtid_slave_pos"].into_iter().any(sets)
        || edit.begins_with_any(&["CHANGE MASTER", "CHANGE REPLICATION"])
        || edit.begins_with_any(&["START", "STOP", "RESET"])
            && ["SLAVE", "REPLICA", "ALL SLAVES", "MASTER"].iter().any(|word| edit.has(1, word))
}

/// The clause, and the account that it names. It can only stand among a statement's first words.
fn definer(edit: &Edit) -> Option<(Range<usize>, (String, String))> {
    let verb =
        ["CREATE", "ALTER"].into_iter().map(|verb| edit.skip(0, verb)).max().filter(|after| *after > 0)?;
    let start = edit.skip(verb, "OR REPLACE");
    let start = if edit.has(start, "ALGORITHM =") { start + 3 } else { start };
    let name = edit
        .name(start + 2)
        .filter(|_| edit.has(start, "DEFINER =") && !edit.has(start + 2, "CURRENT_USER"))?;
    Some(match edit.has(start + 3, "@") {
        true => (start..start + 5, (name, edit.name(start + 4)?)),
        false => (start..start + 3, (name, "%".into())),
    })
}

/// The best first. Both products' newest follow the Unicode algorithm, and only MariaDB's can pad with spaces.
fn nearest_collations(name: &str) -> Vec<String> {
    let sensitivity =
        ["ai_ci", "as_ci", "as_cs"].into_iter().find(|ending| name.contains(ending)).unwrap_or("ai_ci");
    match name.split_once('_') {
        Some(("utf8mb4", "0900_bin")) => vec!["utf8mb4_nopad_bin".into()],
        Some(("utf8mb4", "nopad_bin")) => vec!["utf8mb4_0900_bin".into()],
        Some(("utf8mb4", rest)) if rest.contains("0900") => {
            vec![format!("utf8mb4_uca1400_nopad_{sensitivity}"), "utf8mb4_unicode_520_nopad_ci".into()]
        }
        Some((set, rest)) if rest.starts_with("uca1400") => {
            vec![format!("{set}_0900_{sensitivity}"), format!("{set}_unicode_520_ci")]
        }
        _ => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dump::{Dialect, Piece};

    fn adapted(product: Product, text: &str) -> Option<String> {
        let pieces = crate::dump::tests::pieces(text.as_bytes(), Dialect::Mysql).unwrap();
        let Piece::Sql(statement) = &pieces[0] else { panic!() };
        let mut edit = Edit::new(statement);
        let rules = Rules {
            product,
            definers: [("app".into(), "%".into())].into(),
            collations: ["utf8mb4_uca1400_nopad_ai_ci".into()].into(),
        };
        rules
            .adapt(&mut edit, &mut Changes::default())
            .then(|| String::from_utf8_lossy(&edit.result()).into_owned())
    }

    #[test]
    fn statements_change() {
        for (text, expected) in [
            (
                "/*!50003 CREATE*/ /*!50017 DEFINER=`a`@`b`*/ /*!50003 TRIGGER t */",
                "/*!50003 CREATE*/ /*!50017 */ /*!50003 TRIGGER t */",
            ),
            (
                "/*!50001 CREATE ALGORITHM=MERGE */ /*!50013 DEFINER=`a`@`b` SQL SECURITY DEFINER */",
                "/*!50001 CREATE ALGORITHM=MERGE */ /*!50013  SQL SECURITY DEFINER */",
            ),
            (
                "CREATE TABLE t (a text) COLLATE=utf8mb4_0900_ai_ci",
                "CREATE TABLE t (a text) COLLATE=utf8mb4_uca1400_nopad_ai_ci",
            ),
            ("SET sql_mode = 'ANSI,NO_AUTO_CREATE_USER'", "SET sql_mode = 'ANSI'"),
        ] {
            assert_eq!(adapted(Product::Mysql, text).as_deref(), Some(expected));
        }
        for text in ["SET @@GLOBAL.GTID_PURGED=/*!80000 '+'*/ 'a:1-5'", "SET @@SESSION.SQL_LOG_BIN= 0"] {
            assert_eq!(adapted(Product::Mysql, text), None);
        }
    }

    #[test]
    fn data_does_not() {
        for text in [
            "INSERT INTO t VALUES ('CREATE DEFINER=`a`@`b` COLLATE utf8mb4_0900_ai_ci')",
            "CREATE TABLE t (definer int DEFAULT 'DEFINER=a@b' COMMENT 'COLLATE utf8mb4_0900_ai_ci')",
            "CREATE DEFINER=`app`@`%` PROCEDURE p() UPDATE t SET definer = a",
            "SET @note = 'SQL_LOG_BIN = 0'",
        ] {
            assert_eq!(adapted(Product::Mariadb, text).as_deref(), Some(text));
        }
    }
}
