//! A dump for a server that has none of the service's roles, and none of the instance's.

use std::collections::BTreeSet;
use std::process::Command;

use postgres_protocol::escape::{escape_identifier as identifier, escape_literal as literal};

use super::roles;
use crate::dump::Edit;
use crate::transfer::target::Server;

/// The tables whose policies hold for root.
const HAS_HIDDEN_ROWS: &str =
    "SELECT to_json(EXISTS (SELECT FROM pg_class WHERE relrowsecurity AND row_security_active(oid)))";

const OWNERS_OF_LARGE_OBJECTS: &str = "SELECT DISTINCT to_jsonb(lomowner::regrole) FROM pg_largeobject_metadata WHERE lomowner <> 'root'::regrole";

pub(in crate::transfer) struct Export {
    series: u32,
    declared: BTreeSet<String>,
    /// A role that reads every row, for as long as the export runs. To let root itself do so would show them to an
    /// application that logs in as root.
    reader: Option<String>,
}

impl Export {
    /// Also returns the command that writes the dump.
    pub(in crate::transfer) async fn begin(server: &Server<'_>) -> anyhow::Result<(Self, Command)> {
        let (database, series) = (Some(server.database()?), server.series());
        let (mut command, mut session) =
            (server.endpoint.command(&server.programs.pg_dump(series)?, database), server.connect(database)?);
        let reader = session
            .one::<bool>(HAS_HIDDEN_ROWS)
            .await?
            .then(|| format!("exporting_{:08x}", uuid::Uuid::new_v4().as_fields().0));
        if let Some(reader) = &reader {
            let bypass =
                format!("SELECT pg_catalog.wellhouse_set_role_attribute('{reader}', 'BYPASSRLS', true)");
            session.run(&format!("BEGIN; CREATE ROLE {reader} ROLE root; GRANT pg_read_all_data TO {reader}; {bypass}; COMMIT")).await?;
            command.arg(format!("--role={reader}"));
            // That role does not cover large objects, and series 14 cannot lift their rights.
            if series > 14 {
                command.env("PGOPTIONS", "-c lo_compat_privileges=on");
            } else {
                let owners: Vec<String> = session.query(OWNERS_OF_LARGE_OBJECTS).await?;
                session
                    .run(&String::from_iter(owners.iter().map(|owner| format!("GRANT {owner} TO {reader};"))))
                    .await?;
            }
        }
        command.args(["--no-password", "--no-subscriptions"]);
        session.close().await.map(|()| (Self { series, declared: BTreeSet::new(), reader }, command))
    }

    /// What root or the writers own goes to whoever loads it. Other roles are created if they are missing, so that
    /// grants and policies hold. Returns whether the statement stays.
    pub(in crate::transfer) fn make_portable(&mut self, edit: &mut Edit) -> bool {
        let named = roles::named_in(edit);
        let is_ours = named.iter().any(|role| role == "root" || roles::is_services(role));
        if is_ours && (roles::sets_owner(edit) || roles::is_grant(edit))
            || edit.has(0, "SET transaction_timeout") && self.series < 17
        {
            return false;
        }
        for role in named.into_iter().filter(|role| !roles::is_built_in(role)) {
            let name = identifier(&role);
            if self.declared.insert(role) {
                let block = format!(
                    "BEGIN IF to_regrole({}) IS NULL THEN CREATE ROLE {name} LOGIN; END IF; END",
                    literal(&name)
                );
                edit.precede_with(format!("DO {}", literal(&block)));
            }
        }
        true
    }

    pub(in crate::transfer) async fn end(self, server: &Server<'_>) -> anyhow::Result<()> {
        let Some(reader) = self.reader else { return Ok(()) };
        server.connect(None)?.run(&format!("DROP ROLE {reader}")).await
    }
}
