//! Databases and users.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wellhouse_http::Scalar;
use wellhouse_http::given;
use wellhouse_model::contents::{
    Account, AccountSpec, AccountUpdate, Contents, Database, DatabaseName, DatabaseSpec, Encoding,
    HostPattern, Login,
};
use wellhouse_model::{Error, Result, Secret};

use crate::rules;

#[derive(Deserialize, ToSchema)]
pub(crate) struct NewDatabase {
    /// Refused in v1, where the service assigns it.
    pub(crate) id: Option<Scalar>,
    name: String,
    /// `utf8` unless given, or implied by `collate`.
    character_set: Option<String>,
    collate: Option<String>,
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct NewUser {
    /// Refused in v1, where the service assigns it.
    pub(crate) id: Option<Scalar>,
    name: String,
    #[schema(value_type = String)]
    password: Secret,
    /// Where it may log in from: `%` unless given.
    host: Option<String>,
    /// The databases on which it gets all privileges.
    #[serde(default)]
    databases: Vec<Named>,
    /// The same as `databases`.
    #[serde(default)]
    database: Vec<Named>,
    /// The databases that it can only read, even if `databases` has them too.
    #[serde(default)]
    readonly_databases: Vec<Named>,
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct UserChanges {
    pub(crate) id: Option<Scalar>,
    name: Option<String>,
    host: Option<String>,
    #[schema(value_type = Option<String>)]
    password: Option<Secret>,
    /// Replaces its grants.
    databases: Option<Vec<Named>>,
}

#[derive(Deserialize, Serialize, ToSchema)]
pub(crate) struct Named {
    pub(crate) name: String,
}

pub(crate) fn encoding(character_set: Option<String>, collate: Option<String>) -> Encoding {
    Encoding { character_set: given(character_set), collation: given(collate) }
}

pub(crate) fn database_names(databases: impl IntoIterator<Item = Named>) -> Result<Vec<DatabaseName>> {
    databases.into_iter().map(|database| rules::database_name(&database.name)).collect()
}

pub(crate) fn contents(databases: Vec<NewDatabase>, users: Vec<NewUser>) -> Result<Contents> {
    Ok(Contents {
        databases: databases.into_iter().map(NewDatabase::validate).collect::<Result<_>>()?,
        accounts: users.into_iter().map(NewUser::validate).collect::<Result<_>>()?,
        root: None,
    })
}

impl NewDatabase {
    pub(crate) fn validate(self) -> Result<DatabaseSpec> {
        Ok(DatabaseSpec::new(rules::database_name(&self.name)?, encoding(self.character_set, self.collate)))
    }
}

impl NewUser {
    pub(crate) fn validate(self) -> Result<AccountSpec> {
        let host = given(self.host).map_or_else(|| Ok(HostPattern::any()), |host| HostPattern::new(&host))?;
        let read_only = database_names(self.readonly_databases)?;
        let mut databases = database_names(self.databases.into_iter().chain(self.database))?;
        databases.retain(|name| !read_only.contains(name));
        databases.extend(read_only.clone());
        Ok(AccountSpec {
            login: Login::new(&rules::user_name(&self.name)?, &host),
            password: rules::password(self.password)?,
            databases,
            read_only,
            comment: None,
        })
    }
}

impl UserChanges {
    pub(crate) fn validate(self, label: String) -> Result<AccountUpdate> {
        if self.name.is_none() && self.host.is_none() && self.password.is_none() && self.databases.is_none() {
            return Err(Error::invalid(
                "'user' needs a 'name', 'host', 'password' or 'databases' to change.",
            ));
        }
        Ok(AccountUpdate {
            label,
            name: self.name.as_deref().map(rules::user_name).transpose()?,
            host: given(self.host).as_deref().map(HostPattern::new).transpose()?,
            password: self.password.map(rules::password).transpose()?,
            databases: self.databases.map(database_names).transpose()?,
        })
    }
}

#[derive(Serialize, ToSchema)]
pub(crate) struct DatabaseView {
    name: String,
    character_set: String,
    collate: String,
}

impl From<Database> for DatabaseView {
    fn from(database: Database) -> Self {
        Self { name: database.name, character_set: database.character_set, collate: database.collation }
    }
}

#[derive(Serialize, ToSchema)]
pub(crate) struct UserView {
    name: String,
    host: String,
    pub(crate) databases: Vec<Named>,
    /// Those of `databases` that it can only read.
    #[serde(skip_serializing_if = "Option::is_none")]
    readonly_databases: Option<Vec<Named>>,
}

impl From<Account> for UserView {
    fn from(account: Account) -> Self {
        let named = |names: Vec<String>| Vec::from_iter(names.into_iter().map(|name| Named { name }));
        Self {
            name: account.login.name,
            host: account.login.host,
            databases: named(account.databases),
            readonly_databases: Some(named(account.read_only)).filter(|names| !names.is_empty()),
        }
    }
}
