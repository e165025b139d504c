//! Loads a dump of MySQL or MariaDB, with a [journal](super::journal) that can undo it.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, anyhow};

use super::journal::Journal;
use super::rules::{Rules, database_in_header, unqualify};
use super::source::Source;
use super::sql::{SYSTEM_DATABASES, identifier};
use crate::dump::{Dialect, Edit, Input, Piece};
use crate::engine::Product;
use crate::transfer::changes::Changes;
use crate::transfer::client::Client;
use crate::transfer::target::{Plan, Server};

pub(in crate::transfer) struct Load<'a> {
    server: &'a Server<'a>,
    plan: Plan,
    rules: Rules,
    journal: Journal,
    session: Client,
    session_id: u64,
    /// `None` until the dump has named a database, or needed one.
    current: Option<String>,
    /// The database that the dump says it is of.
    origin: Option<String>,
    follows_use: bool,
    filled: BTreeSet<String>,
}

impl<'a> Load<'a> {
    pub(in crate::transfer) async fn begin(server: &'a Server<'a>, plan: Plan) -> anyhow::Result<Self> {
        let (mut session, product) = (server.connect(None)?, server.instance.product());
        let mut definers = BTreeSet::from([("root".to_owned(), "%".to_owned())]);
        let collations = if product == Product::Mysql {
            for user in server.api.users(&server.instance).await? {
                let (name, hosts): (String, Vec<String>) =
                    serde_json::from_value(serde_json::json!([user["name"], user["hosts"]]))?;
                definers.extend(hosts.into_iter().map(|host| (name.clone(), host)));
            }
            "SELECT JSON_QUOTE(collation_name) FROM information_schema.collations"
        } else {
            "SELECT JSON_QUOTE(full_collation_name) FROM information_schema.collation_character_set_applicability"
        };
        let collations = session.query(collations).await?;
        Ok(Self {
            rules: Rules { product, definers, collations: collations.into_iter().collect() },
            journal: Journal::begin(&mut session).await?,
            session_id: session.one("SELECT CONNECTION_ID()").await?,
            server,
            plan,
            session,
            current: None,
            origin: None,
            follows_use: false,
            filled: BTreeSet::new(),
        })
    }

    pub(in crate::transfer) async fn take(
        &mut self,
        piece: &Piece,
        changes: &mut Changes,
    ) -> anyhow::Result<()> {
        // The only command is DELIMITER, and each statement knows its own.
        let Piece::Sql(statement) = piece else { return Ok(()) };
        let mut edit = Edit::new(statement);
        self.origin = self.origin.take().or_else(|| database_in_header(statement.comments()));
        if edit.len() == 0 || !self.rules.adapt(&mut edit, changes) {
            return Ok(());
        }
        let is_renamed = self.plan.renames || !self.follows_use;
        if let Some(origin) = self
            .origin
            .as_ref()
            .filter(|origin| is_renamed && self.server.endpoint.database.as_ref() != Some(origin))
            && unqualify(&mut edit, origin)
        {
            changes.note(
                statement.line,
                format!("kept what names '{origin}', which may still mean the database of that name"),
            );
        }
        let stays = match database_in(&edit) {
            Some(place) => self.about_database(&mut edit, place, changes).await?,
            None => edit.has(0, "SET") || self.inside_database(&edit).await?,
        };
        if stays { self.session.send(&edit).await } else { Ok(()) }
    }

    /// Returns whether the statement stays.
    async fn about_database(
        &mut self,
        edit: &mut Edit<'_>,
        place: usize,
        changes: &mut Changes,
    ) -> anyhow::Result<bool> {
        let line = edit.statement.line;
        let named = edit.name(place).with_context(|| format!("Line {line}: this names no database."))?;
        if SYSTEM_DATABASES.contains(&named.as_str()) {
            changes.note(
                line,
                format!("left out the database '{named}', which is the server's own. Create the users again"),
            );
            self.current = edit.has(0, "USE").then_some(named).or(self.current.take());
            return Ok(false);
        }
        // A dump of one database names it only to alter it.
        let database =
            match edit.has(0, "ALTER") && !self.filled.contains(&named) && self.plan.renamed.is_none() {
                true => self.enter().await?,
                false => self.plan.destination(self.server, &named)?,
            };
        if database != named {
            changes.note(line, format!("put the database '{named}' into '{database}'"));
            edit.replace(place, identifier(&database));
        }
        if edit.has(0, "USE") {
            self.follows_use = true;
            self.filled.insert(self.current.insert(database).clone());
            return Ok(true);
        }
        self.journal.note_change_of(&database);
        if edit.has(0, "DROP") {
            self.save(self.journal.all_in(&database), line, true).await?;
        } else if edit.has(0, "CREATE") && self.journal.had(&database) {
            edit.remove(2..place);
            edit.replace(1, "DATABASE IF NOT EXISTS");
            // An empty one takes the dump's character set.
            if edit.len() > place + 1 && self.journal.was_empty(&database) {
                self.session.run(&format!("CREATE DATABASE IF NOT EXISTS {}", identifier(&database))).await?;
                edit.replace(0, "ALTER");
                edit.replace(1, "DATABASE");
            }
        }
        Ok(true)
    }

    /// Returns whether the statement stays.
    async fn inside_database(&mut self, edit: &Edit<'_>) -> anyhow::Result<bool> {
        let database = self.enter().await?;
        if SYSTEM_DATABASES.contains(&database.as_str()) {
            return Ok(false);
        }
        if edit.begins_with_any(&["ALTER DATABASE", "ALTER SCHEMA"]) {
            self.journal.note_change_of(&database);
        }
        let touched = self.journal.review(edit, &database);
        let loses =
            edit.begins_with_any(&["DROP", "TRUNCATE", "REPLACE", "UPDATE", "DELETE", "CREATE OR REPLACE"])
                || edit.has(0, "ALTER") && edit.after("DROP").is_some();
        self.save(touched, edit.statement.line, loses).await.map(|()| true)
    }

    async fn save(
        &mut self,
        parts: Vec<(String, Option<String>)>,
        line: u64,
        loses: bool,
    ) -> anyhow::Result<()> {
        for part in parts {
            if loses {
                self.plan.allow_loss(line, &format!("the database '{}'", part.0)).await?;
            }
            self.journal.save(self.server, part).await?;
        }
        Ok(())
    }

    /// The database that statements go to.
    async fn enter(&mut self) -> anyhow::Result<String> {
        if let Some(current) = &self.current {
            return Ok(current.clone());
        }
        let database = self.server.database()?.to_owned();
        let name = identifier(&database);
        if !self.journal.had(&database) {
            self.journal.note_change_of(&database);
            self.session.run(&format!("CREATE DATABASE IF NOT EXISTS {name} CHARACTER SET utf8mb4")).await?;
        }
        self.session.run(&format!("USE {name}")).await?;
        self.filled.insert(database.clone());
        Ok(self.current.insert(database).clone())
    }

    pub(in crate::transfer) async fn finish(&mut self, source: Option<&Source>) -> anyhow::Result<()> {
        self.session.run("COMMIT; SET NAMES utf8mb4").await?;
        let Some(source) = source else { return Ok(()) };
        source.check(&mut self.session).await
    }

    pub(in crate::transfer) async fn commit(self) -> anyhow::Result<BTreeSet<String>> {
        self.session.close().await.map(|()| self.filled)
    }

    pub(in crate::transfer) async fn undo(self) -> anyhow::Result<()> {
        let Self { server, rules, journal, session, session_id, .. } = self;
        drop(session);
        let undone = async {
            // A server goes on with a statement whose client has gone. This fails if that has ended too.
            server.connect(None)?.run(&format!("KILL {session_id}")).await.unwrap_or_default();
            let mut session = server.connect(None)?;
            journal.clear(&mut session).await?;
            session.close().await?;
            // A view needs what it reads, which can be another view. So the rounds go on while each gets further.
            let mut waiting = journal.saved_files();
            loop {
                let (mut left, mut failure) = (Vec::new(), Ok(()));
                for (database, path) in &waiting {
                    if let Err(error) = put_back(server, &rules, database, path).await {
                        failure = Err(error.context(path.display().to_string()));
                        left.push((*database, *path));
                    }
                }
                if left.is_empty() || left.len() == waiting.len() {
                    return failure;
                }
                waiting = left;
            }
        };
        undone.await.map_err(|error| match journal.saved_files().is_empty() {
            true => error,
            false => anyhow!(
                "{error:#}\nWhat the dump has changed is saved in {}.",
                journal.keep_files().display()
            ),
        })
    }
}

async fn put_back(server: &Server<'_>, rules: &Rules, database: &str, file: &Path) -> anyhow::Result<()> {
    let (mut session, mut saved) =
        (server.connect(Some(database))?, Input::open(file)?.read(Dialect::Mysql, server.programs)?);
    while let Some(piece) = saved.next().await? {
        let Piece::Sql(statement) = &piece else { continue };
        let mut edit = Edit::new(statement);
        if edit.len() > 0 && rules.adapt(&mut edit, &mut Changes::default()) {
            session.send(&edit).await?;
        }
    }
    session.close().await
}

/// The place of its name, in a statement about a database as a whole.
fn database_in(edit: &Edit) -> Option<usize> {
    if edit.has(0, "USE") {
        return Some(1);
    }
    let is_about_one = edit.begins_with_any(&["CREATE", "DROP", "ALTER"])
        && (edit.has(1, "DATABASE") || edit.has(1, "SCHEMA"));
    let place = edit.skip(edit.skip(2, "IF NOT EXISTS"), "IF EXISTS");
    (is_about_one && !["CHARACTER", "DEFAULT", "COLLATE"].iter().any(|word| edit.has(place, word)))
        .then_some(place)
}
