//! MySQL cannot roll a change to a schema back. So this notes what a dump creates, and saves a copy of each thing
//! that is there already before the dump touches it. To undo is to drop the first, and to load the second.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use tempfile::TempDir;

use super::sql::{SYSTEM_DATABASES, dump_command, identifier};
use crate::dump::Edit;
use crate::transfer::client::Client;
use crate::transfer::target::Server;

/// A database, a kind as `DROP` spells it, a name, and the table that a dump holds it with if there is one.
type Object = (String, String, String, Option<String>);

const ENTANGLED: &str = "SELECT JSON_ARRAY(trigger_schema, LOWER(event_object_table)) FROM information_schema.triggers;
    SELECT JSON_ARRAY(table_schema, LOWER(table_name)) FROM information_schema.tables WHERE table_type = 'VIEW';
    SELECT JSON_ARRAY(unique_constraint_schema, LOWER(referenced_table_name)) FROM information_schema.referential_constraints
    WHERE delete_rule NOT IN ('RESTRICT', 'NO ACTION') OR update_rule NOT IN ('RESTRICT', 'NO ACTION')";

pub(super) struct Journal {
    /// Each with its collation.
    databases: BTreeMap<String, String>,
    objects: BTreeSet<Object>,
    /// In lower case, each with its database. Whatever is new and has none of these names is somebody else's.
    mentioned: BTreeSet<(String, String)>,
    /// The databases that the dump has created, altered or dropped.
    changed: BTreeSet<String>,
    /// A change to the rows of these can reach other tables, through a trigger, a view or a foreign key.
    entangled: BTreeSet<(String, String)>,
    /// Each a database and a table, or with none its routines and events.
    saved: BTreeMap<(String, Option<String>), PathBuf>,
    directory: TempDir,
}

impl Journal {
    pub(super) async fn begin(session: &mut Client) -> anyhow::Result<Self> {
        let databases = session
            .query("SELECT JSON_ARRAY(schema_name, default_collation_name) FROM information_schema.schemata")
            .await?;
        Ok(Self {
            databases: BTreeMap::from_iter::<Vec<(String, String)>>(databases),
            objects: objects(session).await?,
            entangled: session.query(ENTANGLED).await?.into_iter().collect(),
            mentioned: BTreeSet::new(),
            changed: BTreeSet::new(),
            saved: BTreeMap::new(),
            directory: tempfile::Builder::new()
                .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700))
                .tempdir()?,
        })
    }

    pub(super) fn had(&self, database: &str) -> bool {
        self.databases.contains_key(database)
    }

    pub(super) fn was_empty(&self, database: &str) -> bool {
        self.objects_in(database).next().is_none()
    }

    pub(super) fn note_change_of(&mut self, database: &str) {
        self.changed.insert(database.to_owned());
    }

    /// Notes the names in a statement. Returns what must be saved before it runs.
    pub(super) fn review(&mut self, edit: &Edit, current: &str) -> Vec<(String, Option<String>)> {
        let subject = if edit.holds_rows() {
            edit.after("INTO").map_or(0..edit.len(), |table| table..table + 3)
        } else {
            0..edit.len()
        };
        let is_column = |place: usize| edit.holds_rows() && edit.has(place.saturating_sub(1), "(");
        let is_name =
            |place: &usize| !(edit.is_text(*place) || edit.has(place + 1, ".") || is_column(*place));
        let qualified = |place: usize| {
            let database = place
                .checked_sub(2)
                .filter(|before| edit.has(before + 1, "."))
                .and_then(|before| edit.name(before));
            Some((database.unwrap_or(current.to_owned()), edit.name(place)?.to_lowercase()))
        };
        let names = BTreeSet::from_iter(subject.filter(is_name).filter_map(qualified));
        let alters = [
            "DROP",
            "TRUNCATE",
            "INSERT",
            "REPLACE",
            "UPDATE",
            "DELETE",
            "ALTER",
            "RENAME",
            "CREATE OR REPLACE",
            "CREATE INDEX",
            "CREATE UNIQUE",
        ];
        let mut touched = Vec::new();
        for (database, name) in names.iter().filter(|_| edit.begins_with_any(&alters)) {
            let named = self.objects_in(database).filter(|object| object.2.to_lowercase() == *name);
            touched.extend(named.map(|(.., table)| (database.clone(), table.clone())));
        }
        if edit.has(0, "DROP TABLE") {
            self.entangled.retain(|table| !names.contains(table));
        } else if edit.begins_with_any(&["INSERT", "REPLACE", "UPDATE", "DELETE"]) {
            touched
                .extend(names.intersection(&self.entangled).flat_map(|(database, _)| self.all_in(database)));
        } else if edit.has(0, "CALL") {
            touched.extend(self.all_in(current));
        }
        if edit.begins_with_any(&["CREATE", "RENAME", "ALTER"]) {
            self.mentioned.extend(names);
        }
        touched
    }

    pub(super) fn all_in(&self, database: &str) -> Vec<(String, Option<String>)> {
        self.objects_in(database).map(|(database, .., table)| (database.clone(), table.clone())).collect()
    }

    pub(super) async fn save(
        &mut self,
        server: &Server<'_>,
        part: (String, Option<String>),
    ) -> anyhow::Result<()> {
        if self.saved.contains_key(&part) {
            return Ok(());
        }
        let path = self.directory.path().join(format!("{}.sql", self.saved.len()));
        let mut command =
            dump_command(&server.endpoint, &server.programs.mysqldump(server.instance.product())?);
        match &part {
            (database, Some(table)) => command.args(["--", database, table]),
            (database, None) => command.args([
                "--no-data",
                "--no-create-info",
                "--skip-triggers",
                "--routines",
                "--events",
                "--",
                database,
            ]),
        };
        command
            .stdin(std::process::Stdio::null())
            .stdout(std::fs::File::create(&path)?)
            .stderr(std::process::Stdio::piped());
        let ended = tokio::process::Command::from(command)
            .kill_on_drop(true)
            .spawn()
            .context("Cannot run mysqldump")?
            .wait_with_output()
            .await?;
        ensure!(
            ended.status.success(),
            "Cannot save what the dump changes: {}",
            String::from_utf8_lossy(&ended.stderr).trim()
        );
        self.saved.insert(part, path);
        Ok(())
    }

    /// Drops what the dump has made, and puts each database's own definition back.
    pub(super) async fn clear(&self, session: &mut Client) -> anyhow::Result<()> {
        let mut statements = "SET foreign_key_checks = 0;".to_owned();
        let present = objects(session).await?;
        let views = BTreeSet::from_iter(
            present.iter().filter(|object| object.1 == "VIEW").map(|object| (&object.0, &object.2)),
        );
        for (database, kind, name, _) in present.difference(&self.objects) {
            if self.mentioned.contains(&(database.clone(), name.to_lowercase())) {
                statements +=
                    &format!("DROP {kind} IF EXISTS {}.{};", identifier(database), identifier(name));
            }
        }
        // All of them first, since a saved table's foreign key may not fit the dump's table that it names.
        for (database, table) in
            self.saved.keys().filter_map(|(database, table)| Some((database, table.as_ref()?)))
        {
            let name = format!("{}.{}", identifier(database), identifier(table));
            statements += &format!(
                "DROP {} IF EXISTS {name};",
                if views.contains(&(database, table)) { "VIEW" } else { "TABLE" }
            );
        }
        for database in &self.changed {
            let name = identifier(database);
            statements += &match self.databases.get(database) {
                Some(collation) => format!(
                    "CREATE DATABASE IF NOT EXISTS {name}; ALTER DATABASE {name} COLLATE {collation};"
                ),
                None => format!("DROP DATABASE IF EXISTS {name};"),
            };
        }
        session.run(&statements).await
    }

    /// Each file with its database.
    pub(super) fn saved_files(&self) -> Vec<(&str, &Path)> {
        self.saved.iter().map(|((database, _), path)| (database.as_str(), path.as_path())).collect()
    }

    pub(super) fn keep_files(self) -> PathBuf {
        self.directory.keep()
    }

    fn objects_in(&self, database: &str) -> impl Iterator<Item = &Object> {
        let first = (database.to_owned(), String::new(), String::new(), None);
        self.objects.range(first..).take_while(move |object| object.0 == database)
    }
}

async fn objects(session: &mut Client) -> anyhow::Result<BTreeSet<Object>> {
    let others = SYSTEM_DATABASES.join("', '");
    let queries = [
        ("table", "IF(table_type = 'VIEW', 'VIEW', 'TABLE')", "table_name"),
        ("trigger", "'TRIGGER'", "event_object_table"),
        ("routine", "CONCAT(routine_type)", "NULL"),
        ("event", "'EVENT'", "NULL"),
    ]
    .map(|(noun, kind, table)| {
        format!("SELECT JSON_ARRAY({noun}_schema, {kind}, {noun}_name, {table}) FROM information_schema.{noun}s WHERE {noun}_schema NOT IN ('{others}');")
    });
    Ok(session.query(&queries.concat()).await?.into_iter().collect())
}
