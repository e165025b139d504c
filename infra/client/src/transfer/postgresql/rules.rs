//! What each statement of a PostgreSQL dump means for a load, and what must change since root is no superuser.

use postgres_protocol::escape::{escape_identifier as identifier, escape_literal as literal};

use super::roles;
use crate::dump::Edit;
use crate::transfer::changes::Changes;

#[derive(Debug, PartialEq)]
pub(super) enum Meaning {
    Skip,
    /// It holds for the session.
    Setting,
    Ordinary,
    /// It can lose what the database holds.
    Destructive,
    /// It is about no one database.
    AboutRoles,
    /// Each has the place of the database's name.
    CreateDatabase(usize),
    DropDatabase(usize),
    AboutDatabase(usize),
    /// It begins or commits one, as large objects need.
    Transaction,
    /// The load has its own transactions, so that part cannot be undone alone.
    Rollback,
}

/// These would open the host.
const WITHHELD_ROLES: [&str; 3] =
    ["pg_execute_server_program", "pg_read_server_files", "pg_write_server_files"];

pub(super) struct Rules {
    pub(super) series: u32,
    pub(super) keeps_owners: bool,
}

impl Rules {
    pub(super) fn adapt(&self, edit: &mut Edit, changes: &mut Changes) -> Meaning {
        if let Some(reason) = self.reason_to_leave_out(edit) {
            changes.note(edit.statement.line, format!("left out {reason}"));
            return Meaning::Skip;
        }
        let line = edit.statement.line;
        let mut note = |what: &str| changes.note(line, what);
        if roles::is_grant(edit) {
            edit.places_of("GRANTED BY").into_iter().for_each(|place| edit.remove(place..place + 3));
        }
        if edit.len() == 0 {
            Meaning::Skip
        } else if edit.begins_with_any(&["BEGIN", "START TRANSACTION", "COMMIT", "END"]) {
            Meaning::Transaction
        } else if edit.begins_with_any(&["ROLLBACK", "ABORT", "PREPARE TRANSACTION"])
            && edit.after("TO").is_none()
        {
            Meaning::Rollback
        } else if edit.has(1, "SESSION AUTHORIZATION") {
            note("ran SET ROLE for SET SESSION AUTHORIZATION, which is a superuser's");
            edit.remove(1..2);
            edit.replace(2, if edit.has(3, "DEFAULT") { "ROLE TO" } else { "ROLE" });
            Meaning::Ordinary
        } else if edit.has(0, "SET default_tablespace") && edit.name(3).is_some_and(|name| !name.is_empty()) {
            note("left out tablespaces, since an instance has one volume");
            Meaning::Skip
        } else if edit.begins_with_any(&["SET", "SELECT pg_catalog . set_config"]) && !edit.has(1, "ROLE") {
            Meaning::Setting
        } else if edit.has(0, "CREATE DATABASE") {
            self.adapt_new_database(edit);
            Meaning::CreateDatabase(2)
        } else if edit.has(0, "DROP DATABASE") {
            Meaning::DropDatabase(edit.skip(2, "IF EXISTS"))
        } else if let Some(place) = database_in(edit) {
            Meaning::AboutDatabase(place)
        } else if roles::is_membership(edit) {
            self.adapt_membership(edit);
            Meaning::AboutRoles
        } else if is_about_a_role(edit) {
            adapt_role(edit, &mut note)
        } else if edit.has(0, "ALTER TABLE") && edit.has(edit.len().saturating_sub(2), "TRIGGER ALL") {
            note(
                "set the session's replication role in place of turning all triggers off, which is a superuser's",
            );
            let role = if edit.has(edit.len() - 3, "DISABLE") { "replica" } else { "origin" };
            edit.remove(0..edit.len());
            edit.replace(0, format!("SELECT pg_catalog.wellhouse_set_replication_role('{role}')"));
            Meaning::Ordinary
        } else if edit.begins_with_any(&["DROP", "TRUNCATE", "DELETE", "UPDATE"])
            || edit.has(0, "ALTER TABLE") && edit.after("DROP COLUMN").is_some()
        {
            Meaning::Destructive
        } else {
            Meaning::Ordinary
        }
    }

    fn reason_to_leave_out(&self, edit: &Edit) -> Option<String> {
        let named = roles::named_in(edit);
        let names = |wanted: fn(&str) -> bool| named.iter().any(|role| wanted(role));
        let is_about_roles = is_about_a_role(edit) || roles::is_membership(edit);
        let is_about_rights = roles::sets_owner(edit) || roles::is_grant(edit) && !roles::is_membership(edit);
        let reason = if !self.keeps_owners && (is_about_rights || edit.has(1, "SESSION AUTHORIZATION")) {
            "owners and grants, as --no-owner asks"
        } else if names(roles::is_services) && !edit.has(1, "POLICY") {
            "what names the roles of another Wellhouse instance. Grant its users their access again"
        } else if is_about_roles && names(|role| role == "root") {
            "changes to root and its memberships"
        } else if is_about_roles && names(|role| WITHHELD_ROLES.contains(&role)) {
            "access to the server's files and programs"
        } else if edit.begins_with_any(&["DROP ROLE", "DROP USER"]) && !edit.has(2, "MAPPING") {
            "dropping roles"
        } else if edit.has(1, "TABLESPACE") || edit.after("ON TABLESPACE").is_some() && !edit.holds_rows() {
            "tablespaces, since an instance has one volume"
        } else if edit.has(0, "SET transaction_timeout") && self.series < 17 {
            "the setting transaction_timeout, which this series does not have"
        } else if edit.begins_with_any(&[
            "COMMENT ON EXTENSION plpgsql",
            "DROP EXTENSION plpgsql",
            "UPDATE pg_catalog . pg_database",
        ]) {
            "a change to what the server itself owns"
        } else {
            return None;
        };
        Some(reason.into())
    }

    fn adapt_new_database(&self, edit: &mut Edit) {
        let unknown = edit.places_of("LOCALE_PROVIDER = libc").into_iter().filter(|_| self.series < 15);
        for place in Vec::from_iter(unknown.chain(edit.places_of("TABLESPACE ="))) {
            edit.remove(place..place + 3);
        }
    }

    /// Before series 16, that is how every membership is.
    fn adapt_membership(&self, edit: &mut Edit) {
        if let Some(end) = edit.after("INHERIT TRUE").filter(|end| self.series < 16 && !edit.has(*end, ",")) {
            edit.remove(end - 3..end);
        }
    }
}

fn is_about_a_role(edit: &Edit) -> bool {
    edit.begins_with_any(&["CREATE ROLE", "ALTER ROLE", "CREATE USER", "ALTER USER", "COMMENT ON ROLE"])
        && !edit.has(2, "MAPPING")
}

fn database_in(edit: &Edit) -> Option<usize> {
    if edit.has(0, "ALTER DATABASE") {
        Some(2)
    } else if edit.begins_with_any(&["COMMENT ON DATABASE", "GRANT", "REVOKE", "SECURITY LABEL"]) {
        edit.after("ON DATABASE")
    } else {
        edit.after("IN DATABASE").filter(|_| is_about_a_role(edit))
    }
}

/// The load has created the role by the time that this runs.
fn adapt_role(edit: &mut Edit, note: &mut impl FnMut(&str)) -> Meaning {
    let role = edit.name(2).unwrap_or_default();
    if edit.has(0, "CREATE") {
        if edit.len() == 3 {
            return Meaning::Skip;
        }
        edit.replace(0, "ALTER");
    }
    if edit.has(0, "COMMENT") || edit.has(3, "SET") {
        return Meaning::AboutRoles;
    }
    let set = |attribute, is_on| {
        format!(
            "SELECT pg_catalog.wellhouse_set_role_attribute({}, '{attribute}', {is_on})",
            literal(&identifier(&role))
        )
    };
    for place in 3..edit.len() {
        if edit.has(place, "SUPERUSER") {
            note(&format!("'{role}' is no superuser here"));
        }
        if edit.has(place, "PASSWORD") && edit.raw(place + 1).starts_with(b"'md5") {
            note(&format!(
                "'{role}' has an MD5 password, with which nobody can log in here. Give it a new one"
            ));
        }
        for attribute in ["SUPERUSER", "REPLICATION", "BYPASSRLS"] {
            let is_on = edit.has(place, attribute);
            if !is_on && !edit.has(place, &format!("NO{attribute}")) {
                continue;
            }
            edit.remove(place..place + 1);
            if attribute != "SUPERUSER" {
                // Before series 16, root cannot alter a role while that has REPLICATION.
                edit.precede_with(set(attribute, false));
                is_on.then(|| edit.follow_with(&set(attribute, true)));
            }
        }
    }
    Meaning::AboutRoles
}

/// What `pg_dump --clean` begins with. It fails where there is nothing to drop.
pub(super) fn is_clean_up(edit: &Edit) -> bool {
    let drops = edit.has(0, "DROP") || edit.has(0, "ALTER") && edit.after("DROP").is_some();
    let is_there_from_the_start = edit.has(0, "DROP SCHEMA") && edit.has(edit.skip(2, "IF EXISTS"), "public");
    drops && !is_there_from_the_start || edit.has(0, "SELECT pg_catalog . lo_unlink")
}

/// A rollback does not undo `setval`, except on a sequence that the transaction has altered.
pub(super) fn make_setval_undoable(edit: &mut Edit) {
    const ALTER: &str = "DO $$ BEGIN EXECUTE (SELECT format('ALTER SEQUENCE %s CACHE %s', seqrelid::regclass, seqcache) \
        FROM pg_catalog.pg_sequence WHERE seqrelid = current_setting('wellhouse.sequence')::oid); END $$";
    for call in if edit.has(0, "SELECT") { edit.places_of("setval (") } else { Vec::new() } {
        let name = edit.skip(call + 2, "pg_catalog .");
        let sequence = match edit.has(name, "pg_get_serial_sequence (") {
            true if edit.is_text(name + 2) && edit.is_text(name + 4) => name..name + 6,
            false if edit.is_text(name) => name..name + 1,
            _ => continue,
        };
        let sequence = Vec::from_iter(sequence.map(|place| edit.raw(place))).concat();
        edit.precede_with(
            [b"SELECT set_config('wellhouse.sequence', ", &sequence[..], b"::regclass::oid::text, true)"]
                .concat(),
        );
        edit.precede_with(ALTER);
    }
}

/// The database that a `\connect` names, in either of the forms that `pg_dump` writes.
pub(super) fn database_to_connect(arguments: &str) -> Option<String> {
    let arguments = arguments.trim_start_matches("-reuse-previous=on").trim();
    let Some(quoted) = arguments.strip_prefix('"') else {
        return arguments.split_whitespace().next().map(str::to_owned);
    };
    let name = quoted.strip_suffix('"')?.replace("\"\"", "\"");
    let Some(value) = name.strip_prefix("dbname=") else { return Some(name) };
    let mut characters =
        value.strip_prefix('\'').and_then(|value| value.strip_suffix('\'')).unwrap_or(value).chars();
    Some(
        std::iter::from_fn(|| {
            characters.next().and_then(|next| if next == '\\' { characters.next() } else { Some(next) })
        })
        .collect(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dump::{Dialect, Piece};

    fn adapted(text: &str) -> (Meaning, String, Vec<String>) {
        let pieces = crate::dump::tests::pieces(text.as_bytes(), Dialect::Postgresql).unwrap();
        let Piece::Sql(statement) = &pieces[0] else { panic!() };
        let mut edit = Edit::new(statement);
        let meaning = Rules { series: 14, keeps_owners: true }.adapt(&mut edit, &mut Changes::default());
        let words =
            Vec::from_iter(String::from_utf8_lossy(&edit.result()).split_whitespace().map(str::to_owned));
        (meaning, words.join(" "), roles::named_in(&edit))
    }

    #[test]
    fn roles_are_found_wherever_a_dump_names_them() {
        for (text, roles) in [
            ("ALTER TABLE public.t OWNER TO \"App Owner\"", &["App Owner"][..]),
            ("GRANT SELECT(a) ON TABLE t TO Ann, PUBLIC, bob WITH GRANT OPTION", &["ann", "bob"]),
            (
                "ALTER DEFAULT PRIVILEGES FOR ROLE ann IN SCHEMA s REVOKE ALL ON TABLES FROM bob",
                &["bob", "ann"],
            ),
            ("CREATE POLICY p ON t FOR SELECT TO ann, bob USING (a SIMILAR TO b)", &["ann", "bob"]),
            ("CREATE POLICY p ON t USING (a SIMILAR TO b)", &[]),
            ("INSERT INTO t VALUES ('ALTER TABLE t OWNER TO x')", &[]),
            ("COMMENT ON TABLE t IS 'GRANT a TO b'", &[]),
        ] {
            assert_eq!(adapted(text).2, roles, "{text}");
        }
    }

    #[test]
    fn what_needs_a_superuser_is_changed_or_left_out() {
        let call = |on| format!("SELECT pg_catalog.wellhouse_set_role_attribute('\"a\"', 'BYPASSRLS', {on})");
        let role = adapted("ALTER ROLE a WITH SUPERUSER LOGIN BYPASSRLS PASSWORD 'SUPERUSER'").1;
        assert_eq!(
            role,
            format!("{}; ALTER ROLE a WITH LOGIN PASSWORD 'SUPERUSER' ; {}", call(false), call(true))
        );
        assert_eq!(adapted("GRANT a TO b WITH INHERIT TRUE GRANTED BY postgres").1, "GRANT a TO b");
        assert_eq!(adapted("SET SESSION AUTHORIZATION 'a'").1, "SET ROLE 'a'");
        for text in
            ["ALTER ROLE root PASSWORD 'x'", "GRANT pg_read_server_files TO a", "SET transaction_timeout = 0"]
        {
            assert_eq!(adapted(text).0, Meaning::Skip, "{text}");
        }
    }

    #[test]
    fn a_connect_names_its_database_in_three_ways() {
        let forms = ["shop", "\"my \"\"shop\"\"\"", r#"-reuse-previous=on "dbname='ann\'s-shop'""#];
        assert_eq!(
            forms.map(|form| database_to_connect(form).unwrap()),
            ["shop", "my \"shop\"", "ann's-shop"]
        );
    }
}
