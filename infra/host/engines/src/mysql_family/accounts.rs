//! No tenant's account gets a global privilege that reaches files, other accounts or the server's
//! settings, nor the right to grant.

use async_trait::async_trait;
use wellhouse_host_api::commands::Access;
use wellhouse_model::Result;
use wellhouse_model::contents::{Account, Login, Password, ROOT, is_service_account};

use super::connection::Connection;
use super::dialect::Dialect;
use super::sql;
use crate::Accounts;
use crate::tasks::accounts_from;

#[async_trait]
pub(crate) trait Grants: Dialect + Sized {
    /// A table expression with the `User` and the `Host` of each account that can log in.
    const ACCOUNTS: &'static str;

    /// Everything in exactly this database, as a grant names it.
    fn grant_target(database: &str) -> String;

    /// The database that a stored grant is for.
    fn granted_database(stored: &str) -> String;

    /// Statements that create the account if need be, and set its password.
    fn set_password(login: &Login, password: &str) -> Vec<String>;

    async fn enable_root(session: &mut Connection<Self>, password: &Password) -> Result<()>;
}

#[async_trait]
impl<D: Grants> Accounts for Connection<D> {
    async fn accounts(&mut self) -> Result<Vec<Account>> {
        let query = format!(
            "SELECT a.User, a.Host, d.Db, d.Insert_priv <=> 'N' FROM {} a \
            LEFT JOIN mysql.db d ON d.User = a.User AND d.Host = a.Host",
            D::ACCOUNTS
        );
        let rows = self.rows::<(String, String, Option<String>, bool)>(&query).await?.into_iter();
        let grants =
            rows.filter(|(name, ..)| !is_service_account(name)).map(|(name, host, stored, is_read_only)| {
                // Root's grants are patterns, not databases.
                let database = stored.filter(|_| name != ROOT).map(|stored| D::granted_database(&stored));
                (Login { name, host }, database, is_read_only)
            });
        Ok(accounts_from(grants.collect()))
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
            self.execute(format!("REVOKE ALL PRIVILEGES ON {target} FROM {account}")).await?;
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

    async fn disable_root(&mut self) -> Result<()> {
        self.drop_account(&Login::root()).await
    }
}

impl<D: Dialect> Connection<D> {
    /// A session keeps the privileges that it had on its current database. The engine does not say
    /// which host pattern a session matched, so those of accounts with the same name end too.
    async fn end_sessions(&mut self, name: &str, only_in: Option<&str>) -> Result<()> {
        for thread in self.threads().await? {
            if thread.user == name && only_in.is_none_or(|only| thread.database == only) {
                self.kill(thread.id).await?;
            }
        }
        Ok(())
    }
}
