//! What a request has said about a database or a user that its engine has no place for. It is kept inside the server,
//! so that backups and followers have it too.

use std::collections::BTreeMap;

use async_trait::async_trait;
use wellhouse_model::Result;
use wellhouse_model::contents::{Account, AccountSpec, Comment, Database, DatabaseSpec, Encoding};

/// Their numbers are stored.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum NoteKind {
    DatabaseComment = 1,
    UserComment = 2,
    /// A database's character set and collation as the engine has them, and as they were asked for.
    Spelling = 3,
    /// A user's hosts, in the order in which they were given.
    Hosts = 4,
}

#[async_trait]
pub trait Notebook: Send {
    /// Each has its kind's number, its subject's name, and its text.
    async fn read_notes(&mut self) -> Result<Vec<(u8, String, String)>>;

    /// An empty text removes it.
    async fn write_note(&mut self, kind: NoteKind, subject: &str, text: &str) -> Result<()>;
}

pub struct Notes(BTreeMap<(u8, String), String>);

impl Notes {
    pub async fn read(server: &mut (impl Notebook + ?Sized)) -> Result<Self> {
        let notes = server.read_notes().await?.into_iter();
        Ok(Self(notes.map(|(kind, subject, text)| ((kind, subject), text)).collect()))
    }

    pub(crate) fn text(&self, kind: NoteKind, subject: &str) -> &str {
        self.0.get(&(kind as u8, subject.to_owned())).map_or("", String::as_str)
    }

    /// A spelling counts only while the database has what it stands for.
    pub fn complete_database(&self, database: &mut Database) {
        database.comment = self.text(NoteKind::DatabaseComment, &database.name).to_owned();
        let spelling = serde_json::from_str(self.text(NoteKind::Spelling, &database.name));
        let [held, asked]: [Encoding; 2] = spelling.unwrap_or_default();
        for (own, held, asked) in [
            (&mut database.character_set, held.character_set, asked.character_set),
            (&mut database.collation, held.collation, asked.collation),
        ] {
            if let Some(asked) = asked.filter(|_| held.as_ref() == Some(own)) {
                *own = asked;
            }
        }
    }

    pub fn complete_account(&self, account: &mut Account) {
        account.comment = self.text(NoteKind::UserComment, &account.login.name).to_owned();
        let mut hosts = self.text(NoteKind::Hosts, &account.login.name).split(',');
        account.host_place = hosts.position(|host| host == account.login.host);
    }

    /// Writes only what differs from these notes.
    pub(crate) async fn set(
        &self,
        server: &mut (impl Notebook + ?Sized),
        (kind, subject): (NoteKind, &str),
        text: &str,
    ) -> Result<()> {
        if self.text(kind, subject) == text { Ok(()) } else { server.write_note(kind, subject, text).await }
    }

    pub(crate) async fn set_spelling(
        &self,
        server: &mut (impl Notebook + ?Sized),
        database: &DatabaseSpec,
    ) -> Result<()> {
        let pair =
            database.as_asked.as_ref().map(|asked| serde_json::json!([database.encoding, asked]).to_string());
        self.set(server, (NoteKind::Spelling, database.name.as_str()), &pair.unwrap_or_default()).await
    }

    /// This also replaces what was left by one of that name that was dropped in SQL.
    pub(crate) async fn describe_database(
        &self,
        server: &mut (impl Notebook + ?Sized),
        database: &DatabaseSpec,
    ) -> Result<()> {
        let comment = database.options.comment.as_ref().map_or("", Comment::as_str);
        self.set(server, (NoteKind::DatabaseComment, database.name.as_str()), comment).await?;
        self.set_spelling(server, database).await
    }

    /// `accounts` have one name, which no account has had until now.
    pub(crate) async fn describe_user(
        &self,
        server: &mut (impl Notebook + ?Sized),
        accounts: &[AccountSpec],
    ) -> Result<()> {
        let Some(AccountSpec { login, comment, .. }) = accounts.first() else { return Ok(()) };
        self.set(server, (NoteKind::UserComment, &login.name), comment.as_ref().map_or("", Comment::as_str))
            .await?;
        let hosts = accounts.iter().map(|account| account.login.host.as_str()).filter(|_| accounts.len() > 1);
        self.set(server, (NoteKind::Hosts, &login.name), &Vec::from_iter(hosts).join(",")).await
    }
}
