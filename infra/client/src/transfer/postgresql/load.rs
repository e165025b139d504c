//! Loads a PostgreSQL dump, so that none of it shows until all of it has.
//!
//! What goes into an existing database is one transaction, and so are the changes to roles. A new database is
//! [swapped in](super::swap). New roles must be seen by all of those, so they are made at once, and dropped on failure.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, anyhow, bail};
use postgres_protocol::escape::{escape_identifier as identifier, escape_literal as literal};

use super::roles;
use super::rules::{Meaning, Rules, database_to_connect, is_clean_up, make_setval_undoable};
use super::source::Source;
use super::swap::{Predecessor, Swap, is_empty};
use crate::dump::{Edit, Piece, Statement};
use crate::transfer::changes::Changes;
use crate::transfer::client::Client;
use crate::transfer::target::{Plan, RowCounts, Server};

/// Roles are changed from there, and databases renamed.
const HOME: &str = "postgres";
const USUAL_SUPERUSER: &str = "postgres";
const TEMPLATES: [&str; 2] = ["template0", "template1"];
const LONGEST_PREAMBLE: usize = 64 << 10;

pub(in crate::transfer) struct Load<'a> {
    server: &'a Server<'a>,
    plan: Plan,
    rules: Rules,
    /// What it runs takes effect at once.
    admin: Client,
    /// The `application_name` of its sessions.
    label: String,
    /// By the databases' final names.
    sessions: BTreeMap<String, Client>,
    swaps: BTreeMap<String, Swap>,
    /// The databases that there were at the start, and whether each was empty if that has been asked.
    existing: BTreeMap<String, Option<bool>>,
    dropped: BTreeSet<String>,
    filled: BTreeSet<String>,
    /// `None` until the dump has named a database, or needed one.
    current: Option<String>,
    /// The settings that came before that, which each session gets.
    preamble: Vec<u8>,
    /// Those whose rights root has, which it needs to give them anything.
    ready_roles: BTreeSet<String>,
    new_roles: Vec<String>,
    joined_roles: Vec<String>,
    stand_ins: BTreeSet<String>,
}

impl<'a> Load<'a> {
    pub(in crate::transfer) async fn begin(server: &'a Server<'a>, plan: Plan) -> anyhow::Result<Self> {
        let (mut admin, label) =
            (server.connect(None)?, format!("wellhouse import {}", uuid::Uuid::new_v4().simple()));
        admin.run(&format!("SET application_name = '{label}'")).await?;
        let databases: Vec<String> = admin.query("SELECT to_json(datname) FROM pg_database").await?;
        Ok(Self {
            rules: Rules { series: server.series(), keeps_owners: plan.keeps_owners },
            ready_roles: admin
                .query("SELECT to_json(rolname) FROM pg_roles WHERE pg_has_role(oid, 'USAGE')")
                .await?
                .into_iter()
                .collect(),
            existing: databases.into_iter().map(|name| (name, None)).collect(),
            label,
            server,
            plan,
            admin,
            sessions: BTreeMap::new(),
            swaps: BTreeMap::new(),
            dropped: BTreeSet::new(),
            filled: BTreeSet::new(),
            current: None,
            preamble: Vec::new(),
            new_roles: Vec::new(),
            joined_roles: Vec::new(),
            stand_ins: BTreeSet::new(),
        })
    }

    pub(in crate::transfer) async fn take(
        &mut self,
        piece: &Piece,
        changes: &mut Changes,
    ) -> anyhow::Result<()> {
        match piece {
            Piece::Sql(statement) => self.run(Edit::new(statement), changes).await,
            Piece::Command(command) => self.obey(command).await,
            Piece::Rows(rows) => match self.current.as_ref().and_then(|name| self.sessions.get_mut(name)) {
                Some(session) => session.send_rows(rows).await,
                None => Ok(()),
            },
        }
    }

    async fn obey(&mut self, command: &Statement) -> anyhow::Result<()> {
        let (text, line) = (String::from_utf8_lossy(command.body()), command.line);
        let (name, arguments) = text.split_once(char::is_whitespace).unwrap_or((&text, ""));
        match name {
            "\\connect" | "\\c" => {
                let named = database_to_connect(arguments)
                    .with_context(|| format!("Line {line}: this names no database."))?;
                let next = self.destination(&named)?;
                // Its work needs no transaction, and a dump can have more databases than a server has connections.
                let left = self
                    .current
                    .replace(next.clone())
                    .filter(|left| *left != next && self.swaps.contains_key(left));
                match left.and_then(|left| self.sessions.remove(&left)) {
                    Some(session) => session.commit().await,
                    None => Ok(()),
                }
            }
            "\\restrict" | "\\unrestrict" | "\\encoding" | "\\echo" => Ok(()),
            "\\set" if arguments.starts_with("ON_ERROR_STOP") => Ok(()),
            _ => bail!("Line {line}: an import does not run psql's command {name}."),
        }
    }

    async fn run(&mut self, mut edit: Edit<'_>, changes: &mut Changes) -> anyhow::Result<()> {
        let (line, meaning) = (edit.statement.line, self.rules.adapt(&mut edit, changes));
        if meaning != Meaning::Skip || edit.begins_with_any(&["CREATE ROLE", "CREATE USER"]) {
            for role in roles::named_in(&edit) {
                self.prepare_role(role.clone(), &edit, changes)
                    .await
                    .with_context(|| format!("Line {line}"))?;
                // A dump of one database does not say who is one.
                let is_superuser = if meaning == Meaning::AboutRoles {
                    edit.after("SUPERUSER").is_some()
                } else {
                    role == USUAL_SUPERUSER && roles::sets_owner(&edit)
                };
                if is_superuser {
                    self.stand_in_for_superuser(&role, line, changes).await?;
                }
            }
        }
        let database = match meaning {
            Meaning::Skip => return Ok(()),
            Meaning::Rollback => bail!("Line {line}: a dump cannot end the import's transaction."),
            Meaning::Setting if self.current.is_none() && self.preamble.len() < LONGEST_PREAMBLE => {
                self.preamble.extend([&edit.result(), &b"\n;\n"[..]].concat());
                return Ok(());
            }
            Meaning::AboutRoles => HOME.to_owned(),
            Meaning::CreateDatabase(place) | Meaning::DropDatabase(place) | Meaning::AboutDatabase(place) => {
                let named =
                    edit.name(place).with_context(|| format!("Line {line}: this names no database."))?;
                let database = self.destination(&named)?;
                if is_servers_own(&database) {
                    changes.note(line, format!("left the database '{database}' itself as it is"));
                    return Ok(());
                }
                match meaning {
                    Meaning::CreateDatabase(_) => {
                        return self.create_database(&database, edit, changes).await;
                    }
                    Meaning::DropDatabase(_) => return self.drop_database(database, line).await,
                    _ => edit.replace(place, identifier(self.actual_name(&database))),
                }
                database
            }
            Meaning::Setting | Meaning::Transaction | Meaning::Ordinary | Meaning::Destructive => {
                self.enter().await?
            }
        };
        if TEMPLATES.contains(&database.as_str()) {
            (meaning != Meaning::Setting).then(|| changes.note(line, "left out what is in the templates"));
            return Ok(());
        }
        if meaning == Meaning::Transaction && !self.swaps.contains_key(&database) {
            return Ok(());
        }
        if matches!(meaning, Meaning::Ordinary | Meaning::Destructive) {
            if !self.filled.contains(&database) && is_clean_up(&edit) && self.was_empty(&database).await? {
                changes.note(line, "left out dropping what is not there");
                return Ok(());
            }
            self.guard(&database, &mut edit, meaning == Meaning::Destructive).await?;
        }
        self.session(&database).await?.send(&edit).await
    }

    /// Protects what an existing database holds.
    async fn guard(
        &mut self,
        database: &str,
        edit: &mut Edit<'_>,
        is_destructive: bool,
    ) -> anyhow::Result<()> {
        if !self.filled.contains(database) {
            self.filled.insert(database.to_owned());
        }
        if self.swaps.contains_key(database) {
            return Ok(());
        }
        if is_destructive && !self.was_empty(database).await? {
            self.plan.allow_loss(edit.statement.line, &format!("the database '{database}'")).await?;
        }
        make_setval_undoable(edit);
        Ok(())
    }

    /// The database that statements go to.
    async fn enter(&mut self) -> anyhow::Result<String> {
        if let Some(current) = &self.current {
            return Ok(current.clone());
        }
        let database = self.server.database()?.to_owned();
        if !self.existing.contains_key(&database) && !self.swaps.contains_key(&database) {
            let swap = self.swaps.entry(database.clone()).or_insert(Swap::new(&database, Predecessor::None));
            self.admin.run(&format!("CREATE DATABASE {}", identifier(&swap.scratch))).await?;
        }
        Ok(self.current.insert(database).clone())
    }

    async fn create_database(
        &mut self,
        name: &str,
        mut edit: Edit<'_>,
        changes: &mut Changes,
    ) -> anyhow::Result<()> {
        let line = edit.statement.line;
        let predecessor = match self.existing.contains_key(name) {
            _ if self.swaps.contains_key(name) => {
                bail!("Line {line}: the dump creates the database '{name}' twice.")
            }
            false => Predecessor::None,
            true if self.dropped.contains(name) => Predecessor::Dropped,
            true if !self.sessions.contains_key(name) && self.was_empty(name).await? => Predecessor::Empty,
            true => {
                changes.note(
                    line,
                    format!("added to the database '{name}', which keeps its own encoding and locale"),
                );
                return Ok(());
            }
        };
        if let Some(named) = edit.name(2).filter(|named| named != name) {
            changes.note(line, format!("put the database '{named}' into '{name}'"));
        }
        self.filled.insert(name.to_owned());
        let swap = self.swaps.entry(name.to_owned()).or_insert(Swap::new(name, predecessor));
        edit.replace(2, identifier(&swap.scratch));
        self.admin.send(&edit).await?;
        self.admin.run("").await
    }

    /// It goes only if the dump creates another in its place.
    async fn drop_database(&mut self, name: String, line: u64) -> anyhow::Result<()> {
        if self.existing.contains_key(&name)
            && !self.sessions.contains_key(&name)
            && !self.was_empty(&name).await?
        {
            self.plan.allow_loss(line, &format!("the database '{name}'")).await?;
            self.dropped.insert(name);
        }
        Ok(())
    }

    async fn prepare_role(
        &mut self,
        role: String,
        edit: &Edit<'_>,
        changes: &mut Changes,
    ) -> anyhow::Result<()> {
        if roles::is_built_in(&role) || roles::is_services(&role) || !self.ready_roles.insert(role.clone()) {
            return Ok(());
        }
        let name = identifier(&role);
        if self.admin.one(&format!("SELECT to_json(to_regrole({}) IS NULL)", literal(&name))).await? {
            let login = if edit.has(0, "CREATE ROLE") { "NOLOGIN" } else { "LOGIN" };
            if !edit.begins_with_any(&["CREATE ROLE", "CREATE USER"]) {
                let instance = &self.server.instance.name;
                let advice = format!("`wellhouse db user reset-password {instance} {role}` lets it log in");
                changes.note(
                    edit.statement.line,
                    format!("created the role '{role}', with no password. {advice}"),
                );
            }
            self.new_roles.push(name.clone());
            self.admin.run(&format!("CREATE ROLE {name} {login}")).await?;
        } else {
            self.joined_roles.push(name.clone());
        }
        self.admin.run(&format!("GRANT {name} TO root")).await
    }

    /// A superuser needs no grant for what its views and functions read, so the dump has none.
    async fn stand_in_for_superuser(
        &mut self,
        role: &str,
        line: u64,
        changes: &mut Changes,
    ) -> anyhow::Result<()> {
        let name = identifier(role);
        if !self.new_roles.contains(&name) || !self.stand_ins.insert(name.clone()) {
            return Ok(());
        }
        changes.note(line, format!("let '{role}' read and write every table, as a superuser could"));
        self.admin.run(&format!("GRANT pg_read_all_data, pg_write_all_data TO {name}")).await
    }

    fn destination(&mut self, named: &str) -> anyhow::Result<String> {
        // Many servers keep their data in `postgres`. It is only passed over after another database has been renamed.
        if TEMPLATES.contains(&named)
            || named == HOME && self.plan.renamed.as_ref().is_some_and(|first| first != HOME)
        {
            Ok(named.to_owned())
        } else {
            self.plan.destination(self.server, named)
        }
    }

    fn actual_name<'n>(&'n self, database: &'n str) -> &'n str {
        self.swaps.get(database).map_or(database, |swap| &swap.scratch)
    }

    async fn was_empty(&mut self, database: &str) -> anyhow::Result<bool> {
        Ok(match self.existing.get_mut(database) {
            Some(Some(known)) => *known,
            Some(unknown) => *unknown.insert(is_empty(self.server, database).await?),
            None => true,
        })
    }

    async fn session(&mut self, database: &str) -> anyhow::Result<&mut Client> {
        if !self.sessions.contains_key(database) {
            let mut session = self.server.connect(Some(self.actual_name(database)))?;
            let begin = if self.swaps.contains_key(database) { "" } else { "BEGIN;" };
            let start = format!(
                "{}SET application_name = '{}'; {begin}\n",
                self.server.client.restriction(),
                self.label
            );
            session.send_at(None, &[start.as_bytes(), &self.preamble]).await?;
            self.sessions.insert(database.to_owned(), session);
        }
        self.sessions.get_mut(database).context("The session is gone.")
    }

    /// Does all that can fail for a reason in the dump.
    pub(in crate::transfer) async fn finish(&mut self, source: Option<&Source>) -> anyhow::Result<()> {
        if let Some(name) = self.dropped.iter().find(|name| !self.swaps.contains_key(*name)) {
            bail!(
                "The dump drops the database '{name}', and makes no other. `wellhouse db database delete` does that."
            );
        }
        let mut renames = String::new();
        for session in self.sessions.values_mut() {
            session.run("SET CONSTRAINTS ALL IMMEDIATE; RESET ROLE; RESET client_encoding").await?;
        }
        if let Some(Source { counts, .. }) = source {
            let database = self.server.database()?;
            let (begin, end) = if self.swaps.contains_key(database) {
                ("BEGIN", "ROLLBACK")
            } else {
                ("SAVEPOINT counting", "ROLLBACK TO counting")
            };
            let session = self.session(database).await?;
            // A policy can hide rows even from a table's owner.
            session
                .run(&format!(
                    "{begin}; SELECT pg_catalog.wellhouse_set_role_attribute('root', 'BYPASSRLS', true)"
                ))
                .await?;
            counts.differences(session).await?.first().map(RowCounts::mismatch).map_or(Ok(()), Err)?;
            session.run(end).await?;
            counts.tell();
        }
        for (name, swap) in &mut self.swaps {
            if let Some(session) = self.sessions.remove(name) {
                session.commit().await?;
            }
            renames += &swap.prepare(self.server).await?;
        }
        if renames.is_empty() { Ok(()) } else { self.session(HOME).await?.run(&renames).await }
    }

    pub(in crate::transfer) async fn commit(self) -> anyhow::Result<BTreeSet<String>> {
        for (database, session) in self.sessions {
            let unsure =
                |error| anyhow!("The commit in '{database}' failed, so look what has arrived: {error:#}");
            session.commit().await.map_err(unsure)?;
        }
        for swap in self.swaps.into_values() {
            swap.tidy(self.server)
                .await
                .context("The dump has been imported, but the tidying after it failed")?;
        }
        Ok(self.filled)
    }

    pub(in crate::transfer) async fn undo(self) -> anyhow::Result<()> {
        drop((self.admin, self.sessions));
        // A server goes on with a statement whose client has gone.
        let mut statements = format!(
            "SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE application_name = '{}';",
            self.label
        );
        statements.extend(
            self.swaps.values().map(|swap| format!("DROP DATABASE IF EXISTS {};", identifier(&swap.scratch))),
        );
        statements.extend(self.joined_roles.iter().map(|role| format!("REVOKE {role} FROM root;")));
        statements.extend(self.new_roles.iter().map(|role| format!("DROP ROLE IF EXISTS {role};")));
        self.server.connect(None)?.run(&statements).await
    }
}

fn is_servers_own(database: &str) -> bool {
    database == HOME || TEMPLATES.contains(&database)
}
