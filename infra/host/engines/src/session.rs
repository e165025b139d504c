//! What the service does inside a running server. These are single steps: `tasks` checks that they apply.

use async_trait::async_trait;
use wellhouse_host_api::commands::{Access, ExtensionChange, NodeSpec};
use wellhouse_model::contents::{Account, Database, DatabaseName, DatabaseSpec, Extension, Login, Password};
use wellhouse_model::engine::Extensions;
use wellhouse_model::metrics::Measure;
use wellhouse_model::workload::Workload;
use wellhouse_model::{Error, Result};

use super::{CommitLog, Replicator};
use crate::notes::Notebook;

/// A connection as the service's own account.
#[async_trait]
pub trait AdminSession: Accounts + Notebook + CommitLog + Replicator {
    /// Has the server take up all of `spec` that needs no restart. Its configuration files say so already.
    async fn apply_live_settings(&mut self, spec: &NodeSpec) -> Result<()>;

    /// Has new sessions get the certificate that is in its files, unless taking up settings does that too.
    async fn reload_certificate(&mut self) -> Result<()> {
        Ok(())
    }

    /// Sees to it that the service can still log in when its tenant has used every connection. An engine that keeps
    /// enough of them aside has nothing to do.
    async fn keep_room(&mut self, _spec: &NodeSpec, _room: Room) -> Result<()> {
        Ok(())
    }

    /// Undoes what a tenant's rights let it do to backups, failovers or the volume. It is called every few seconds.
    async fn tend(&mut self, spec: &NodeSpec, free_bytes: u64) -> Result<()>;

    async fn readings(&mut self) -> Result<Vec<(Measure, Reading)>>;

    async fn workload(&mut self) -> Result<Workload>;

    /// Ends one of the tenant's sessions, and returns whether there was such a one.
    async fn end_session(&mut self, id: u64) -> Result<bool>;

    /// The full version of the running server, as it says that.
    async fn version(&mut self) -> Result<String>;

    /// What an upgrade would drop without a word, each as a sentence that says what to do.
    async fn obstacles_to_upgrade(&mut self) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// Names a few of the things that a restart keeps, and that a standby does not get.
    async fn unreplicated(&mut self) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    async fn analyze(&mut self) -> Result<()> {
        Ok(())
    }

    async fn clients(&mut self) -> Result<Clients>;

    /// Puts every commit so far into the server's files, even if a tenant has asked it not to hurry.
    async fn flush(&mut self) -> Result<()>;

    async fn databases(&mut self) -> Result<Vec<Database>>;

    /// In an engine that has a cheap way to tell.
    async fn size_of(&mut self, _database: &str) -> Result<Option<u64>> {
        Ok(None)
    }

    /// The parts of its build that its data depends on.
    async fn extensions(&mut self) -> Result<Extensions> {
        Ok(Extensions::new())
    }

    /// Those that the database has or can be given. Only an engine that has extensions is asked.
    async fn extensions_of(&mut self, _database: &DatabaseName) -> Result<Vec<Extension>> {
        Ok(Vec::new())
    }

    async fn change_extension(
        &mut self,
        _database: &DatabaseName,
        _name: &str,
        _: ExtensionChange,
    ) -> Result<()> {
        Err(Error::invalid("This engine has no extensions."))
    }

    /// The names of a database's tables. Only an engine that can restore single tables is asked.
    async fn tables(&mut self, _database: &DatabaseName) -> Result<Vec<String>> {
        Err(Error::invalid("This engine cannot restore single tables."))
    }

    /// On a spare: does ahead of time what its first database would have to wait for. [`Self::tend`] undoes that once
    /// it has been claimed.
    async fn make_blank_database(&mut self) -> Result<()> {
        Ok(())
    }

    async fn create_database(&mut self, database: &DatabaseSpec) -> Result<()>;

    async fn alter_database(&mut self, database: &DatabaseSpec) -> Result<()>;

    /// An engine whose databases have no owner has nothing to do.
    async fn set_owner(&mut self, _database: &DatabaseName, _owner: &str) -> Result<()> {
        Ok(())
    }

    /// Drops a database and the grants on it, whether or not it exists.
    async fn drop_database(&mut self, name: &DatabaseName) -> Result<()>;
}

/// No tenant's account, root included, can reach the host's files, the service's accounts or the
/// server's settings. Whatever takes access away also ends the sessions that had it.
#[async_trait]
pub trait Accounts: Send {
    /// With what each can really do, also if that was granted in SQL. Root is among them while it is enabled, with no
    /// databases. With `names`, those of other names are not read.
    async fn accounts(&mut self, names: Option<&[&str]>) -> Result<Vec<Account>>;

    /// Whether anything has that name, such as a role that cannot log in.
    async fn is_taken(&mut self, login: &Login) -> Result<bool>;

    /// Names what runs with the account's rights, and so would break by that loss.
    async fn dependants(&mut self, login: &Login, loss: Loss<'_>) -> Result<Vec<String>>;

    /// Creates the account if need be, and otherwise changes only its password.
    async fn set_up_account(&mut self, login: &Login, password: &Password) -> Result<()>;

    async fn rename_account(&mut self, from: &Login, to: &Login) -> Result<()>;

    /// Drops an account, and keeps its tables.
    async fn drop_account(&mut self, login: &Login) -> Result<()>;

    /// It can be repeated. It refuses to take away what the account has through a role.
    async fn change_access(&mut self, login: &Login, database: &str, from: Access, to: Access) -> Result<()>;

    async fn set_schema_access(
        &mut self,
        _: &Login,
        _database: &str,
        _schema: &str,
        _: Access,
    ) -> Result<()> {
        Err(Error::invalid("Only PostgreSQL's databases have schemas."))
    }

    /// It can grant what root can.
    async fn set_membership(&mut self, _: &Login, _roles: &[String], _is_member: bool) -> Result<()> {
        Err(Error::invalid("Only PostgreSQL's roles can be given here. Grant others in SQL."))
    }

    async fn enable_root(&mut self, password: &Password) -> Result<()>;

    async fn disable_root(&mut self) -> Result<()>;

    async fn admits_root(&mut self, password: &Password) -> Result<bool>;
}

#[derive(Clone, Copy)]
pub struct Clients {
    /// Whether a tenant has a session.
    pub is_any_connected: bool,
    /// A count that grows with each session, the service's too.
    pub sessions: u64,
}

/// What an account is about to lose.
#[derive(Clone, Copy, PartialEq)]
pub enum Loss<'a> {
    Name,
    Everything,
    /// It keeps that much in that database.
    Access(&'a str, Access),
}

/// What the service needs besides the sessions that it has, and one more for a moment.
#[derive(Clone, Copy)]
pub struct Room {
    /// The session that asks will stay open.
    pub stays: bool,
    /// A tool is about to log in, several times at once.
    pub expects_tool: bool,
}

#[derive(Clone, Copy)]
pub enum Reading {
    Level(f64),
    /// A count since the server's start. The measure is how fast it grows.
    Total(f64),
    /// Two such counts. The measure is the share of new requests that did not miss.
    Hits {
        requests: f64,
        misses: f64,
    },
}
