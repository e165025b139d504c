//! No tenant's account gets a privilege that reaches files, the service's accounts, the log's files or the server's
//! settings.

use async_trait::async_trait;
use wellhouse_host_api::commands::Access;
use wellhouse_model::contents::{ANY_HOST, Account, Login, Password, ROOT};
use wellhouse_model::{Error, Result, Secret};

use super::connection::Connection;
use super::definers::Defined;
use super::dialect::Dialect;
use super::grants::{Grant, GrantTables, is_named};
use super::sql;
use crate::replication::REPLICA;
use crate::tasks::accounts_from;
use crate::{AGENT, Accounts, Loss, PROBE};

#[async_trait]
pub(crate) trait Grants: Dialect + Sized {
    /// A table expression with the `User` and the `Host` of each account, without roles. Root is left out while it is locked.
    const ACCOUNTS: &'static str;

    /// A statement that lets root pass on its rights in the databases that there are now, if it takes one.
    const FOLLOW_DATABASES: Option<&'static str> = None;

    /// Everything in exactly this database, as a grant names it.
    fn grant_target(database: &str) -> String;

    /// Statements that create the account if need be, and set its password.
    fn set_password(login: &Login, password: &str) -> Vec<String>;

    async fn enable_root(session: &mut Connection<Self>, password: &Password) -> Result<()>;
}

#[async_trait]
impl<D: Grants> Accounts for Connection<D> {
    async fn accounts(&mut self, names: Option<&[&str]>) -> Result<Vec<Account>> {
        let query = format!("SELECT User, Host FROM {} a WHERE {}", D::ACCOUNTS, is_named(names));
        let logins = self.rows::<(String, String)>(&query).await?.into_iter();
        let logins = Vec::from_iter(logins.map(|(name, host)| Login { name, host }));
        let (tables, mut grants) = (GrantTables::read(self, names.and(Some(&logins))).await?, Vec::new());
        for login in logins.into_iter().filter(|login| !is_services(login)) {
            let held = tables.of(&login).filter(|_| login != Login::root());
            grants.extend(held.map(|grant| (login.clone(), Some(grant.database.clone()), !grant.writes)));
            grants.push((login, None, false));
        }
        Ok(accounts_from(grants))
    }

    async fn is_taken(&mut self, login: &Login) -> Result<bool> {
        let query = format!(
            "SELECT 1 FROM mysql.user WHERE CAST(CONCAT(User, '@', Host) AS BINARY) = {}",
            sql::bytes(&login.full_label())
        );
        Ok(!self.rows::<u8>(&query).await?.is_empty())
    }

    async fn dependants(&mut self, login: &Login, loss: Loss<'_>) -> Result<Vec<String>> {
        let mut defined = self.defined_by(login).await?;
        if let Loss::Access(database, left) = loss {
            defined.retain(|object| object.uses(database) && (left, &*object.kind) != (Access::Read, "VIEW"));
        }
        Ok(defined.iter().map(Defined::describe).collect())
    }

    async fn set_up_account(&mut self, login: &Login, password: &Password) -> Result<()> {
        self.execute_each(D::set_password(login, password.expose())).await
    }

    async fn rename_account(&mut self, from: &Login, to: &Login) -> Result<()> {
        self.execute(format!("RENAME USER {} TO {}", sql::account(from), sql::account(to))).await?;
        self.end_sessions(&from.name, None).await
    }

    async fn drop_account(&mut self, login: &Login) -> Result<()> {
        self.execute(format!("DROP USER IF EXISTS {}", sql::account(login))).await?;
        self.end_sessions(&login.name, None).await
    }

    async fn change_access(&mut self, login: &Login, database: &str, from: Access, to: Access) -> Result<()> {
        let (target, account) = (D::grant_target(database), sql::account(login));
        let is_loss = to < from;
        if is_loss {
            let tables = GrantTables::read(self, Some(std::slice::from_ref(login))).await?;
            let held = Vec::from_iter(tables.of(login).filter(|grant| grant.database == database));
            let is_beyond_reach = |grant: &&Grant| grant.holder != *login || grant.target.is_none();
            if held.iter().any(|grant| is_beyond_reach(grant) && (grant.writes || to == Access::None)) {
                return Err(Error::invalid(format!(
                    "The user '{}' has its access to '{database}' through a role, or a grant on the whole server. Change that in SQL.",
                    login.label()
                )));
            }
            self.revoke(held.into_iter().filter(|grant| grant.holder == *login)).await?;
        }
        match to {
            Access::None => {}
            Access::Read => self.execute(format!("GRANT SELECT, SHOW VIEW ON {target} TO {account}")).await?,
            Access::Write => self.execute(format!("GRANT ALL PRIVILEGES ON {target} TO {account}")).await?,
        }
        if is_loss { self.end_sessions(&login.name, Some(database)).await } else { Ok(()) }
    }

    async fn enable_root(&mut self, password: &Password) -> Result<()> {
        D::enable_root(self, password).await
    }

    async fn admits_root(&mut self, password: &Password) -> Result<bool> {
        self.admits(ROOT, &Secret::new(password.expose())).await
    }

    /// It is only locked, so that what it has defined goes on working.
    async fn disable_root(&mut self) -> Result<()> {
        self.execute(format!("ALTER USER IF EXISTS {} ACCOUNT LOCK", sql::account(&Login::root()))).await?;
        self.end_sessions(ROOT, None).await
    }
}

pub(super) fn is_services(Login { name, host }: &Login) -> bool {
    let is_local = host == "localhost"
        && [AGENT, "mariadb.sys", "mysql.infoschema", "mysql.session", "mysql.sys"].contains(&&**name);
    is_local || host == ANY_HOST && (name == PROBE || name.starts_with(REPLICA))
}

impl<D: Dialect> Connection<D> {
    /// MySQL's root can create an account with a name of the service's and a closer host, which would get its logins.
    pub(crate) async fn drop_namesakes(&mut self) -> Result<()> {
        let named = self
            .rows::<(String, String)>("SELECT User, Host FROM mysql.user WHERE User LIKE 'wellhouse.%'")
            .await?;
        let namesakes =
            named.into_iter().map(|(name, host)| Login { name, host }).filter(|login| !is_services(login));
        self.execute_each(
            namesakes.map(|login| format!("DROP USER IF EXISTS {}", sql::account(&login))).collect(),
        )
        .await
    }

    /// Takes back what every account but root has been granted on a database, and on what is in it.
    pub(super) async fn revoke_all_on(&mut self, database: &str) -> Result<()> {
        let tables = GrantTables::read(self, None).await?;
        let held = Vec::from_iter(tables.on(database).filter(|grant| grant.holder != Login::root()));
        self.revoke(held.iter().copied()).await?;
        for grant in held {
            self.end_sessions(&grant.holder.name, Some(database)).await?;
        }
        Ok(())
    }

    async fn revoke<'a>(&mut self, grants: impl Iterator<Item = &'a Grant>) -> Result<()> {
        self.execute_each(grants.flat_map(Grant::revocations).collect()).await
    }

    /// A session keeps the privileges that it had on its current database. The engine does not say
    /// which host pattern a session matched, so those of accounts with the same name end too.
    pub(crate) async fn end_sessions(&mut self, name: &str, only_in: Option<&str>) -> Result<()> {
        for thread in self.threads().await? {
            if thread.user == name && only_in.is_none_or(|only| thread.database == only) {
                self.kill(thread.id).await?;
            }
        }
        Ok(())
    }
}
