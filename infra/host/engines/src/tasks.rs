//! Applies tasks to any engine. Most of these statements cannot be rolled back, so a task checks all that
//! it can before its first change.

use wellhouse_host_api::commands::{Access, Task};
use wellhouse_model::backup::TableCopy;
use wellhouse_model::contents::{
    Account, AccountUpdate, Contents, Database, DatabaseName, DatabaseSpec, Encoding, Login, ROOT,
};
use wellhouse_model::engine::Capabilities;
use wellhouse_model::{Error, ErrorKind, Result, Topic};

use super::{AdminSession, Loss};
use crate::notes::{NoteKind, Notes};

const MOST_NAMED: usize = 5;

pub async fn apply(session: &mut dyn AdminSession, engine: &'static Capabilities, task: &Task) -> Result<()> {
    let (databases, accounts) = (session.databases().await?, session.accounts(None).await?);
    let found = Holdings { engine, databases, accounts, notes: Notes::read(session).await? };
    match task {
        Task::Seed(contents) => seed(session, &found, contents).await,
        Task::Create(contents) => create(session, &found, contents).await,
        Task::AlterDatabase(database) => {
            found.require_database(&database.name)?;
            session.alter_database(database).await?;
            found.notes.set_spelling(session, database).await
        }
        Task::DropDatabase(name) => {
            session.drop_database(name).await?;
            let blank = DatabaseSpec::new(name.clone(), Encoding::default());
            Notes::read(session).await?.describe_database(session, &blank).await
        }
        Task::UpdateAccounts(updates) => update_accounts(session, &found, updates).await,
        Task::DropAccount { label } => drop_accounts(session, &found, std::slice::from_ref(label)).await,
        Task::DropAccounts(labels) => drop_accounts(session, &found, labels).await,
        Task::CommentOnDatabase(name, comment) => {
            found.require_database(name)?;
            found.notes.set(session, (NoteKind::DatabaseComment, name.as_str()), comment.as_str()).await
        }
        Task::CommentOnUser(label, comment) => {
            let subject = (NoteKind::UserComment, found.account(label)?.login.name.as_str());
            found.notes.set(session, subject, comment.as_str()).await
        }
        Task::SetOwner { database, owner } => {
            found.require_database(database)?;
            set_owner(session, &found, database, owner).await
        }
        Task::SetMembership { label, roles, is_member } => {
            session.set_membership(&found.account(label)?.login, roles, *is_member).await
        }
        Task::SetSchemaAccess { database, changes } => {
            found.require_database(database)?;
            changes.iter().try_for_each(|(label, ..)| found.account(label).map(drop))?;
            for (label, schema, access) in changes {
                session
                    .set_schema_access(&found.account(label)?.login, database.as_str(), schema, *access)
                    .await?;
            }
            Ok(())
        }
        Task::Grant { label, databases } => {
            let account = found.account(label)?;
            found.require_grantable(databases)?;
            for database in databases {
                set_access(session, account, database.as_str(), Access::Write).await?;
            }
            Ok(())
        }
        Task::Revoke { label, database } => {
            let account = found.account(label)?;
            if access(account, database.as_str()) == Access::None {
                return Err(Error::not_found(format!("The user '{label}' has no access to '{database}'.")));
            }
            require_settable(session, account, database.as_str(), Access::None).await?;
            set_access(session, account, database.as_str(), Access::None).await
        }
        Task::SetAccess { database, accounts } => {
            found.require_database(database)?;
            let changes = accounts.iter().map(|(label, access)| Ok((found.account(label)?, *access)));
            let changes = changes.collect::<Result<Vec<_>>>()?;
            for (account, access) in &changes {
                require_settable(session, account, database.as_str(), *access).await?;
            }
            for (account, access) in changes {
                set_access(session, account, database.as_str(), access).await?;
            }
            Ok(())
        }
        Task::CheckRoomFor(tables) => {
            for TableCopy { database, new_name, .. } in tables {
                found.require_database(database)?;
                if session.tables(database).await?.contains(new_name) {
                    return Err(Error::new(
                        ErrorKind::AlreadyExists,
                        format!("The table '{new_name}' exists already in '{database}'."),
                    ));
                }
            }
            Ok(())
        }
        Task::ChangeExtension { database, name, change } => {
            found.require_database(database)?;
            session.change_extension(database, name, *change).await
        }
        Task::EnableRoot(password) => session.enable_root(password).await,
        Task::DisableRoot => session.disable_root().await,
        Task::CheckMovable => match session.unreplicated().await?.join(", ") {
            losses if losses.is_empty() => Ok(()),
            losses => Err(Error::wrong_state(format!(
                "It would lose {losses}. An operator can allow that with --accept-losses."
            ))),
        },
        Task::Analyze => session.analyze().await,
        Task::CheckRoot(password) => match session.admits_root(password).await? {
            true => Ok(()),
            false => Err(Error::invalid("Root cannot log in with that password.").about(Topic::RootPassword)),
        },
    }
}

/// What the server held when the task began.
struct Holdings {
    engine: &'static Capabilities,
    databases: Vec<Database>,
    accounts: Vec<Account>,
    notes: Notes,
}

impl Holdings {
    fn has_database(&self, name: &DatabaseName) -> bool {
        self.databases.iter().any(|database| database.name == name.as_str())
    }

    fn require_database(&self, name: &DatabaseName) -> Result<()> {
        let missing = || Error::not_found(format!("There is no database '{name}'.")).about(Topic::Database);
        self.has_database(name).then_some(()).ok_or_else(missing)
    }

    fn require_grantable<'a>(&self, names: impl IntoIterator<Item = &'a DatabaseName>) -> Result<()> {
        names
            .into_iter()
            .filter(|_| !self.engine.grants_in_advance)
            .try_for_each(|name| self.require_database(name))
    }

    /// Root is never found: a grant or a revoke on it could uncover what is hidden from it.
    fn account(&self, label: &str) -> Result<&Account> {
        if Login::root().answers_to(label) {
            return Err(Error::invalid(
                "The user 'root' is reserved. Use the instance's root call to change it.",
            ));
        }
        let account = self.accounts.iter().find(|account| account.login.answers_to(label));
        account.ok_or_else(|| Error::not_found(format!("There is no user '{label}'.")).about(Topic::User))
    }

    /// The accounts of that name, or else the one with that label. Root has none.
    fn owners(&self, owner: &str) -> Result<Vec<&Account>> {
        let named = Vec::from_iter(self.accounts.iter().filter(|account| account.login.name == owner));
        match owner {
            ROOT => Ok(Vec::new()),
            _ if named.is_empty() => Ok(vec![self.account(owner)?]),
            _ => Ok(named),
        }
    }

    fn require_free(&self, wanted: &Login, except: Option<&Login>) -> Result<()> {
        self.engine.check_login(wanted)?;
        let mut others =
            self.accounts.iter().map(|account| &account.login).filter(|login| Some(*login) != except);
        let taken = |login: &Login| {
            Error::new(ErrorKind::AlreadyExists, format!("The user '{}' exists already.", login.label()))
        };
        others
            .find(|login| login.clashes_with(wanted))
            .map_or(Ok(()), |login| Err(taken(login).about(Topic::User)))
    }
}

async fn seed(session: &mut dyn AdminSession, found: &Holdings, contents: &Contents) -> Result<()> {
    for database in contents.databases.iter().filter(|database| !found.has_database(&database.name)) {
        session.create_database(database).await?;
        found.notes.describe_database(session, database).await?;
    }
    for account in &contents.accounts {
        session.set_up_account(&account.login, &account.password).await?;
        // It may have been restored, with grants of its own.
        let held = found.accounts.iter().find(|held| held.login == account.login);
        for database in &account.databases {
            let from = held.map_or(Access::None, |held| access(held, database.as_str()));
            session.change_access(&account.login, database.as_str(), from, Access::Write).await?;
        }
    }
    match &contents.root {
        Some(password) => session.enable_root(password).await,
        None => Ok(()),
    }
}

async fn create(session: &mut dyn AdminSession, found: &Holdings, contents: &Contents) -> Result<()> {
    let names = Vec::from_iter(contents.databases.iter().map(|database| &database.name));
    if let Some(name) = names.iter().find(|name| found.has_database(name)) {
        let message = format!("The database '{name}' exists already.");
        return Err(Error::new(ErrorKind::AlreadyExists, message).about(Topic::Database));
    }
    let mut owners = contents.databases.iter().filter_map(|database| database.options.owner.as_ref());
    owners.try_for_each(|owner| found.owners(owner).map(drop))?;
    for account in &contents.accounts {
        found.require_free(&account.login, None)?;
        require_no_role(session, &account.login).await?;
        found.require_grantable(account.databases.iter().filter(|name| !names.contains(name)))?;
    }

    // Only what this very task made is undone: root may be making databases too.
    let (mut databases, mut logins) = (Vec::new(), Vec::new());
    let make = async {
        for database in &contents.databases {
            session.create_database(database).await?;
            databases.push(&database.name);
            found.notes.describe_database(session, database).await?;
            if let Some(owner) = &database.options.owner {
                set_owner(session, found, &database.name, owner).await?;
            }
        }
        for account in &contents.accounts {
            session.set_up_account(&account.login, &account.password).await?;
            logins.push(&account.login);
            for database in &account.databases {
                let access = if account.read_only.contains(database) { Access::Read } else { Access::Write };
                session.change_access(&account.login, database.as_str(), Access::None, access).await?;
            }
        }
        for user in contents.accounts.chunk_by(|a, b| a.login.name == b.login.name) {
            let is_new = found.accounts.iter().all(|held| held.login.name != user[0].login.name);
            if is_new || user[0].comment.is_some() {
                found.notes.describe_user(session, user).await?;
            }
        }
        Ok(())
    };
    let Err(error) = make.await else { return Ok(()) };
    let mut undone = Ok(());
    for login in logins {
        undone = undone.and(session.drop_account(login).await);
    }
    for name in databases {
        undone = undone.and(session.drop_database(name).await);
    }
    if let Err(error) = undone {
        tracing::warn!(error = error.chain(), "part of a failed task was left in place");
    }
    Err(error)
}

async fn set_owner(
    session: &mut dyn AdminSession,
    found: &Holdings,
    database: &DatabaseName,
    owner: &str,
) -> Result<()> {
    let accounts = found.owners(owner)?;
    for account in &accounts {
        set_access(session, account, database.as_str(), Access::Write).await?;
    }
    session.set_owner(database, accounts.first().map_or(ROOT, |account| &account.login.name)).await
}

async fn drop_accounts(session: &mut dyn AdminSession, found: &Holdings, labels: &[String]) -> Result<()> {
    let logins = labels.iter().map(|label| Ok(&found.account(label)?.login)).collect::<Result<Vec<_>>>()?;
    for login in &logins {
        require_no_dependants(session, login, Loss::Everything).await?;
    }
    for login in logins {
        session.drop_account(login).await?;
    }
    Ok(())
}

async fn update_accounts(
    session: &mut dyn AdminSession,
    found: &Holdings,
    updates: &[AccountUpdate],
) -> Result<()> {
    let mut planned: Vec<(&Account, Login, &AccountUpdate)> = Vec::new();
    for update in updates {
        let account = found.account(&update.label)?;
        if planned.iter().any(|(earlier, ..)| earlier.login == account.login) {
            return Err(Error::invalid(format!(
                "The request names the user '{}' twice.",
                account.login.label()
            )));
        }
        let renamed = update.applied_to(&account.login);
        found.require_free(&renamed, Some(&account.login))?;
        found.require_grantable(update.databases.iter().flatten())?;
        if renamed != account.login {
            require_no_role(session, &renamed).await?;
            require_no_dependants(session, &account.login, Loss::Name).await?;
        }
        let is_lost = |held: &&String| {
            update.databases.as_ref().is_some_and(|kept| kept.iter().all(|name| name.as_str() != *held))
        };
        for database in Vec::from_iter(account.databases.iter().filter(is_lost)) {
            require_settable(session, account, database, Access::None).await?;
        }
        planned.push((account, renamed, update));
    }
    for (account, login, update) in planned {
        if login != account.login {
            session.rename_account(&account.login, &login).await?;
            if found.accounts.iter().all(|held| held.login.name != login.name) {
                let comment = found.notes.text(NoteKind::UserComment, &account.login.name);
                found.notes.set(session, (NoteKind::UserComment, &login.name), comment).await?;
            }
        }
        if let Some(password) = &update.password {
            session.set_up_account(&login, password).await?;
        }
        let Some(wanted) = &update.databases else { continue };
        let (account, wanted) =
            (Account { login, ..account.clone() }, Vec::from_iter(wanted.iter().map(DatabaseName::as_str)));
        // A database that it can only read stays so.
        for database in wanted.iter().filter(|name| access(&account, name) == Access::None) {
            set_access(session, &account, database, Access::Write).await?;
        }
        for database in account.databases.iter().filter(|held| !wanted.contains(&held.as_str())) {
            set_access(session, &account, database, Access::None).await?;
        }
    }
    Ok(())
}

async fn require_no_role(session: &mut dyn AdminSession, login: &Login) -> Result<()> {
    let taken =
        || Error::new(ErrorKind::AlreadyExists, format!("The role '{}' exists already.", login.label()));
    if session.is_taken(login).await? { Err(taken().about(Topic::User)) } else { Ok(()) }
}

async fn require_settable(
    session: &mut dyn AdminSession,
    account: &Account,
    database: &str,
    wanted: Access,
) -> Result<()> {
    match wanted < access(account, database) {
        true => require_no_dependants(session, &account.login, Loss::Access(database, wanted)).await,
        false => Ok(()),
    }
}

async fn require_no_dependants(session: &mut dyn AdminSession, login: &Login, loss: Loss<'_>) -> Result<()> {
    let dependants = session.dependants(login, loss).await?;
    if dependants.is_empty() {
        return Ok(());
    }
    let (named, rest) = dependants.split_at(dependants.len().min(MOST_NAMED));
    let more = if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) };
    Err(Error::invalid(format!(
        "These run with the rights of '{}', and would break: {}{more}. Drop them, or define them as another user.",
        login.label(),
        named.join(", ")
    )))
}

/// What is listed as some access may be only a grant on one table, so a grant is made even then.
async fn set_access(
    session: &mut dyn AdminSession,
    account: &Account,
    database: &str,
    wanted: Access,
) -> Result<()> {
    match (access(account, database), wanted) {
        (Access::None, Access::None) => Ok(()),
        (held, _) => session.change_access(&account.login, database, held, wanted).await,
    }
}

pub(super) fn access(account: &Account, database: &str) -> Access {
    match [&account.databases, &account.read_only].map(|names| names.iter().any(|name| name == database)) {
        [false, _] => Access::None,
        [true, true] => Access::Read,
        [true, false] => Access::Write,
    }
}

/// Accounts, from each one's grants: the database, if there is one, and whether it is read-only.
pub(super) fn accounts_from(mut grants: Vec<(Login, Option<String>, bool)>) -> Vec<Account> {
    // Of several grants on one database, one that writes comes first.
    grants.sort();
    grants.dedup_by(|later, earlier| (&later.0, &later.1) == (&earlier.0, &earlier.1));
    let account = |grants: &[(Login, Option<String>, bool)]| Account {
        login: grants[0].0.clone(),
        databases: grants.iter().filter_map(|(_, database, _)| database.clone()).collect(),
        read_only: grants
            .iter()
            .filter_map(|(_, database, is_read_only)| database.clone().filter(|_| *is_read_only))
            .collect(),
        comment: String::new(),
        host_place: None,
        role: None,
    };
    grants.chunk_by(|a, b| a.0 == b.0).map(account).collect()
}
