//! What lives inside a server: databases, accounts and grants. The engine is the truth for these.
//!
//! The rules here are those that hold in every API. An API may refuse more.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Error, Result, Secret};

pub const ROOT: &str = "root";
pub const ANY_HOST: &str = "%";

const SYSTEM_DATABASES: [&str; 5] =
    ["information_schema", "lost+found", "mysql", "performance_schema", "sys"];

pub fn is_system_database(name: &str) -> bool {
    SYSTEM_DATABASES.iter().any(|system| system.eq_ignore_ascii_case(name))
}

/// Whether an account belongs to Wellhouse or to the engine, and so is hidden from the tenant.
pub fn is_service_account(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    name.starts_with("wellhouse.") || name == "mariadb.sys" || name == "public"
}

pub(crate) fn check_sql_name(noun: &str, name: &str, longest: usize) -> Result<()> {
    let length = name.chars().count();
    if !(1..=longest).contains(&length) {
        return Err(Error::invalid(format!("A {noun} needs 1 to {longest} characters, not {length}.")));
    }
    let broken_rule = if name.chars().any(char::is_control) {
        "cannot contain control characters"
    } else if name.chars().any(|character| character > '\u{FFFD}') {
        "cannot contain characters above U+FFFD, such as emoji, which the engine does not store in names"
    } else if name.ends_with(' ') {
        "cannot end with a space"
    } else if matches!(name, "." | "..") {
        "cannot be '.' or '..', which no URL can name"
    } else {
        return Ok(());
    };
    Err(Error::invalid(format!("The {noun} {name:?} {broken_rule}.")))
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct DatabaseName(String);

impl DatabaseName {
    pub fn new(name: &str) -> Result<Self> {
        check_sql_name("database name", name, 64)?;
        if is_system_database(name) {
            return Err(Error::invalid(format!("The database name '{name}' is reserved.")));
        }
        Ok(Self(name.to_owned()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for DatabaseName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

/// A database's text encoding as it was asked for. The engine's offer fills in what is missing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Encoding {
    pub character_set: Option<String>,
    pub collation: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DatabaseSpec {
    pub name: DatabaseName,
    pub encoding: Encoding,
    /// What `encoding` was before it was put in the engine's own spelling, if that has changed a word.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub as_asked: Option<Encoding>,
    #[serde(default, skip_serializing_if = "DatabaseOptions::is_empty")]
    pub options: DatabaseOptions,
}

impl DatabaseSpec {
    pub fn new(name: DatabaseName, encoding: Encoding) -> Self {
        Self { name, encoding, as_asked: None, options: DatabaseOptions::default() }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DatabaseOptions {
    pub comment: Option<Comment>,
    /// A user's name. It gets to write the database.
    pub owner: Option<String>,
    /// The locale that says which characters are letters, if that is not the collation's.
    pub character_classes: Option<String>,
}

impl DatabaseOptions {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// On a database or a user.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Comment(String);

impl Comment {
    pub fn new(text: String) -> Result<Self> {
        if text.chars().count() > 512 {
            return Err(Error::invalid("A comment can have 512 characters at most."));
        }
        crate::text::check_description("comment", &text).map(|()| Self(text))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// A database as the engine lists it. `root` can make names in SQL that no API would accept.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Database {
    pub name: String,
    pub character_set: String,
    pub collation: String,
    pub comment: String,
    /// In an engine whose databases have one.
    pub owner: Option<String>,
    /// Measured only in such an engine, and when one database is asked for.
    pub bytes: Option<u64>,
}

/// One that a database has, or that its owner can give it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Extension {
    pub name: String,
    /// The version that the database has.
    pub installed: Option<String>,
    pub newest: String,
    /// One that the server must have loaded at its start.
    pub library: Option<String>,
    pub description: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct UserName(String);

impl UserName {
    pub fn new(name: &str) -> Result<Self> {
        check_sql_name("user name", name, 32)?;
        // `root@%` is a label of root's.
        if name.eq_ignore_ascii_case(ROOT) || name == "root@%" || is_service_account(name) {
            return Err(Error::invalid(format!("The user name '{name}' is reserved.")));
        }
        Ok(Self(name.to_owned()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// The client addresses from which an account may log in, with `%` and `_` as wildcards.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct HostPattern(String);

impl HostPattern {
    pub fn new(pattern: &str) -> Result<Self> {
        let allowed = |character: char| character.is_ascii_digit() || "%_.".contains(character);
        // Servers do not look up their clients' names, so an account with a name here could never log in.
        if !(1..=60).contains(&pattern.len()) || !pattern.chars().all(allowed) {
            return Err(Error::invalid(
                "A user's host is an IPv4 address, with % and _ as wildcards, as in '10.0.0.%'. It cannot be a name.",
            ));
        }
        Ok(Self(pattern.to_owned()))
    }

    pub fn any() -> Self {
        Self(ANY_HOST.to_owned())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Password(Secret);

impl Password {
    pub fn new(password: Secret) -> Result<Self> {
        if password.expose().is_empty() || password.expose().chars().any(char::is_control) {
            return Err(Error::invalid("A password cannot be empty or contain control characters."));
        }
        Ok(Self(password))
    }

    pub fn expose(&self) -> &str {
        self.0.expose()
    }
}

/// Who may log in, and from where.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Login {
    pub name: String,
    pub host: String,
}

impl Login {
    pub fn new(name: &UserName, host: &HostPattern) -> Self {
        Self { name: name.0.clone(), host: host.0.clone() }
    }

    pub fn root() -> Self {
        Self { name: ROOT.into(), host: ANY_HOST.into() }
    }

    /// The id in paths and markers: the name alone, unless the host is restricted.
    pub fn label(&self) -> String {
        if self.host == ANY_HOST { self.name.clone() } else { self.full_label() }
    }

    pub fn full_label(&self) -> String {
        format!("{}@{}", self.name, self.host)
    }

    pub fn answers_to(&self, label: &str) -> bool {
        let split = label.rsplit_once('@');
        (self.host == ANY_HOST && self.name == label)
            || split.is_some_and(|(name, host)| name == self.name && host.eq_ignore_ascii_case(&self.host))
    }

    /// The names that a login which answers to `label` can have.
    pub fn names_in(label: &str) -> Vec<&str> {
        [label].into_iter().chain(label.rsplit_once('@').map(|(name, _)| name)).collect()
    }

    /// Names may contain `@`, so two different logins could share a label. Only one may exist.
    pub fn clashes_with(&self, other: &Self) -> bool {
        self.answers_to(&other.label()) || other.answers_to(&self.label())
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AccountSpec {
    pub login: Login,
    pub password: Password,
    pub databases: Vec<DatabaseName>,
    /// Those of `databases` that it may only read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub read_only: Vec<DatabaseName>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comment: Option<Comment>,
}

/// An account as the engine lists it, with the databases on which it has been granted access.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Account {
    pub login: Login,
    pub databases: Vec<String>,
    /// Those of `databases` that it can only read.
    pub read_only: Vec<String>,
    /// All accounts of one name share it.
    #[serde(default)]
    pub comment: String,
    /// Where its host stood among several that were given together.
    #[serde(default)]
    pub host_place: Option<usize>,
    #[serde(default)]
    pub role: Option<Role>,
}

/// What PostgreSQL has on an account besides.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Role {
    /// The columns of `pg_roles` that say what it may do.
    pub attributes: serde_json::Value,
    /// Without the service's own groups.
    pub member_of: Vec<String>,
}

/// Changes to the account that answers to `label`. What is `None` stays as it is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AccountUpdate {
    pub label: String,
    pub name: Option<UserName>,
    pub host: Option<HostPattern>,
    pub password: Option<Password>,
    pub databases: Option<Vec<DatabaseName>>,
}

impl AccountUpdate {
    pub fn applied_to(&self, login: &Login) -> Login {
        Login {
            name: self.name.as_ref().map_or(&login.name, |name| &name.0).clone(),
            host: self.host.as_ref().map_or(&login.host, |host| &host.0).clone(),
        }
    }
}

/// Databases and accounts to make together.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Contents {
    pub databases: Vec<DatabaseSpec>,
    pub accounts: Vec<AccountSpec>,
    /// Enables root, on a new instance.
    pub root: Option<Password>,
}

impl Contents {
    /// Each grant is a statement of its own, and all must finish within one request.
    const MOST_GRANTS: usize = 1000;

    pub fn is_empty(&self) -> bool {
        self.databases.is_empty() && self.accounts.is_empty() && self.root.is_none()
    }

    pub fn check(&self) -> Result<()> {
        let twice = |noun, name| Error::invalid(format!("The request names the {noun} '{name}' twice."));
        if let Some(database) = repeated(&self.databases, |a, b| a.name == b.name) {
            return Err(twice("database", database.name.to_string()));
        }
        if let Some(account) = repeated(&self.accounts, |a, b| a.login.clashes_with(&b.login)) {
            return Err(twice("user", account.login.label()));
        }
        let grants: usize = self.accounts.iter().map(|account| account.databases.len()).sum();
        if grants > Self::MOST_GRANTS {
            let most = Self::MOST_GRANTS;
            return Err(Error::invalid(format!("One request can make {most} grants, not {grants}.")));
        }
        Ok(())
    }
}

fn repeated<T>(items: &[T], same: impl Fn(&T, &T) -> bool) -> Option<&T> {
    let seen_before = |(index, item): &(usize, &T)| items[..*index].iter().any(|other| same(item, other));
    items.iter().enumerate().find(seen_before).map(|(_, item)| item)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn login(name: &str, host: &str) -> Login {
        Login { name: name.into(), host: host.into() }
    }

    #[test]
    fn a_label_names_exactly_one_login() {
        assert!(login("app", "%").answers_to("app"));
        assert!(login("app", "%").answers_to("app@%"));
        assert!(login("a@b", "10.%").answers_to("a@b@10.%"));
        assert!(!login("app", "10.%").answers_to("app"));
        assert!(!login("my", "%").answers_to("my.userA"));
        assert!(!login("app", "%").answers_to("App"));
    }

    #[test]
    fn logins_that_share_a_label_clash() {
        assert!(login("a@b", "%").clashes_with(&login("a", "b")));
        assert!(login("a", "%").clashes_with(&login("a@%", "%")));
        assert!(!login("a", "%").clashes_with(&login("a", "b")));
    }

    #[test]
    fn lengths_count_characters() {
        assert!(DatabaseName::new(&"é".repeat(64)).is_ok());
        assert!(DatabaseName::new(&"e".repeat(65)).is_err());
    }
}
