//! Makes a copy of one server's data fit to be another's. That is done in a server that only the agent can reach.

use std::collections::BTreeSet;
use std::fs;

use async_trait::async_trait;
use wellhouse_host_api::commands::BranchSetup;
use wellhouse_model::contents::Password;
use wellhouse_model::instance::BranchScript;
use wellhouse_model::{Error, ErrorKind, Result};
use wellhouse_sys::files::{self, unless_missing};

use crate::home::{ServerHome, random_secret};
use crate::session::AdminSession;

/// A statement that begins with this goes on in a new session, in the database that it names.
const CONNECT: &str = "\\connect ";

#[async_trait]
pub trait Branching {
    /// The data may be as a crash would leave it, and a follower's. Afterwards it has none of its parent's passwords,
    /// keys or logs, follows nothing, schedules nothing, and has gone through `setup`.
    async fn make_branch(&self, home: &ServerHome, setup: &BranchSetup) -> anyhow::Result<()>;
}

/// A session as root, with no more rights than a tenant has.
#[async_trait]
pub(crate) trait RootSession: Send {
    async fn run(&mut self, statement: &str) -> Result<()>;

    async fn is_in_transaction(&mut self) -> Result<bool>;
}

/// Runs the statements of `setup`, and leaves root as that says. `log_in` is given a database, if there is any.
pub(crate) async fn run_setup<Session: RootSession, Login: Future<Output = Result<Session>>>(
    accounts: &mut impl AdminSession,
    setup: &BranchSetup,
    log_in: impl Fn(Password, Option<String>) -> Login,
) -> anyhow::Result<()> {
    let password =
        setup.root_password.clone().map_or_else(|| anyhow::Ok(Password::new(random_secret()?)?), Ok)?;
    if !setup.statements.is_empty() {
        accounts.enable_root(&password).await?;
        // As in the instance's URL.
        let names =
            BTreeSet::from_iter(accounts.databases().await?.into_iter().map(|database| database.name));
        let first = setup.database.as_ref().and_then(|name| names.get(name.as_str())).or(names.first());
        let mut root = log_in(password.clone(), first.cloned()).await?;
        for (number, statement) in (1..).zip(&setup.statements) {
            let blame = |error: Error| match error.kind {
                ErrorKind::Internal => Error::invalid(BranchScript::failure(number, &error.to_string())),
                _ => error,
            };
            if let Some(database) = statement.expose().strip_prefix(CONNECT) {
                require_committed(&mut root).await?;
                root = log_in(password.clone(), Some(database.into())).await.map_err(blame)?;
            } else {
                root.run(statement.expose()).await.map_err(blame)?;
            }
        }
        require_committed(&mut root).await?;
    }
    // The script may have changed root.
    accounts.enable_root(&password).await?;
    if setup.root_password.is_none() {
        accounts.disable_root().await?;
    }
    Ok(())
}

/// A transaction that is left open would be rolled back, and leave unmasked what its author takes for masked.
async fn require_committed(root: &mut impl RootSession) -> Result<()> {
    match root.is_in_transaction().await? {
        true => Err(Error::invalid("The script leaves a transaction open. Add COMMIT.")),
        false => Ok(()),
    }
}

/// Removes those entries of a directory in the data whose names `is_unwanted` picks.
pub(crate) fn remove_entries(
    home: &ServerHome,
    directory: &str,
    is_unwanted: impl Fn(&str) -> bool,
) -> anyhow::Result<()> {
    let directory = home.data().join(directory);
    for name in files::ids_in::<String>(&directory)?.into_iter().filter(|name| is_unwanted(name)) {
        let path = directory.join(name);
        unless_missing(if path.symlink_metadata()?.is_dir() {
            fs::remove_dir_all(path)
        } else {
            fs::remove_file(path)
        })?;
    }
    Ok(())
}
