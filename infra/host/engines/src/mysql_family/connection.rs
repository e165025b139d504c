//! A session as the service's own account.

use std::marker::PhantomData;

use mysql_async::consts::StatusFlags;
use mysql_async::prelude::{FromRow, Queryable};
use mysql_async::{Conn, OptsBuilder, Row, SslOpts};
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::contents::{is_service_account, is_system_database};
use wellhouse_model::{Error, ErrorKind, Result, Secret};

use super::config;
use super::dialect::Dialect;
use crate::replication::REPLICA;
use crate::{
    AGENT, PROBE, ServerHome, ServicePasswords, connect_in_turn, locked_out, not_answering, refused,
};

const TOO_MANY_CONNECTIONS: u16 = 1040;
/// For a wrong or an expired password, and for a locked account.
const LOGIN_REFUSED: [u16; 7] = [1045, 1698, 1820, 1862, 3118, 3955, 4151];
const SHUTTING_DOWN: u16 = 1053;
const NO_SUCH_CONNECTION: u16 = 1094;
const LOCK_WAIT_TIMEOUT: u16 = 1205;
const DEADLOCK: u16 = 1213;
const TOO_MANY_OF_ONE_USER: u16 = 1226;
/// MariaDB's, and MySQL's.
const CONNECTION_KILLED: [u16; 2] = [1927, 3169];
/// MySQL makes one clone at a time.
const CLONE_IS_RUNNING: u16 = 3634;

/// No parameter of the tenant's applies to the service. Nor may an open transaction hold a task, and
/// those behind it, for a day.
const OWN_SETTINGS: &str = "autocommit = ON, sql_mode = '', wait_timeout = 3600, lock_wait_timeout = 5, \
    auto_increment_increment = 1, auto_increment_offset = 1, max_sort_length = 1024, group_concat_max_len = 1048576";

/// A session of the service's is in this database unless it is there to stay. So the process list tells them apart.
const BRIEF_SESSIONS_DATABASE: &str = "information_schema";

/// A line of the process list.
pub(crate) struct Thread {
    pub(crate) id: u64,
    pub(crate) user: String,
    pub(super) database: String,
    pub(crate) command: String,
    pub(crate) seconds: u64,
    pub(crate) state: String,
}

impl Thread {
    pub(crate) fn is_tenants(&self) -> bool {
        !is_service_account(&self.user) && !self.is_servers_own() && !self.is_logging_in()
    }

    pub(crate) fn is_servers_own(&self) -> bool {
        ["system user", "event_scheduler"].contains(&self.user.as_str())
    }

    /// It reads the binary log.
    pub(crate) fn is_stream(&self) -> bool {
        self.command.starts_with("Binlog Dump")
    }

    fn is_logging_in(&self) -> bool {
        self.user == "unauthenticated user"
    }

    pub(super) fn stays(&self) -> bool {
        !(self.is_servers_own()
            || self.is_logging_in()
            || self.user == AGENT && self.database == BRIEF_SESSIONS_DATABASE)
    }
}

pub(crate) struct Connection<D> {
    connection: Option<Conn>,
    pub(super) home: ServerHome,
    stays: bool,
    dialect: PhantomData<fn() -> D>,
}

/// Without this farewell, the server would log a warning each time.
impl<D> Drop for Connection<D> {
    fn drop(&mut self) {
        if let Some((connection, runtime)) =
            self.connection.take().zip(tokio::runtime::Handle::try_current().ok())
        {
            runtime.spawn(connection.disconnect());
        }
    }
}

impl<D: Dialect> Connection<D> {
    pub(crate) async fn open(home: &ServerHome) -> Result<Self> {
        let open = home.socket_directory()?;
        let directory = open.path();
        let socket = directory.join(config::SOCKET).display().to_string();
        let options = options(AGENT, &home.passwords.agent).socket(Some(socket));
        let options = options
            .init(vec![format!("SET {OWN_SETTINGS}, {}", D::OWN_SETTINGS)])
            .db_name(Some(BRIEF_SESSIONS_DATABASE));
        let connection =
            connect_in_turn(|| Conn::new(options.clone()), |error| has_code(error, TOO_MANY_CONNECTIONS));
        Ok(Self {
            connection: Some(connection.await.map_err(not_answering)?),
            home: home.clone(),
            stays: false,
            dialect: PhantomData,
        })
    }

    /// With no settings of the service's.
    pub(super) async fn open_as(
        home: &ServerHome,
        (user, password): (&str, &Secret),
        database: Option<&str>,
    ) -> Result<Self> {
        let open = home.socket_directory()?;
        let socket = open.path().join(config::SOCKET).display().to_string();
        let connection = Conn::new(options(user, password).socket(Some(socket)).db_name(database)).await;
        Ok(Self {
            connection: Some(connection.map_err(refusal)?),
            home: home.clone(),
            stays: false,
            dialect: PhantomData,
        })
    }

    pub(super) async fn has_open_transaction(&mut self) -> Result<bool> {
        self.execute("DO 0".into()).await?;
        let status = self.connection()?.last_ok_packet().map(|packet| packet.status_flags());
        Ok(status.is_some_and(|status| status.contains(StatusFlags::SERVER_STATUS_IN_TRANS)))
    }

    /// Whether another account can log in.
    pub(super) async fn admits(&self, user: &str, password: &Secret) -> Result<bool> {
        let open = self.home.socket_directory()?;
        let socket = open.path().join(config::SOCKET).display().to_string();
        match Conn::new(options(user, password).socket(Some(socket))).await {
            Ok(connection) => connection.disconnect().await.map(|()| true).map_err(not_answering),
            Err(error) if LOGIN_REFUSED.iter().any(|code| has_code(&error, *code)) => Ok(false),
            Err(error) => Err(not_answering(error)),
        }
    }

    pub(crate) async fn close(&mut self) -> Result<()> {
        match self.connection.take() {
            Some(connection) => connection.disconnect().await.map_err(not_answering),
            None => Ok(()),
        }
    }

    pub(crate) async fn stay(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.stays, true) { Ok(()) } else { self.execute("USE mysql".into()).await }
    }

    fn connection(&mut self) -> Result<&mut Conn> {
        self.connection.as_mut().ok_or_else(|| Error::internal("The session has ended."))
    }

    pub(crate) async fn execute(&mut self, statement: String) -> Result<()> {
        self.connection()?.query_drop(statement).await.map_err(refusal)
    }

    pub(crate) async fn execute_each(&mut self, statements: Vec<String>) -> Result<()> {
        for statement in statements {
            self.execute(statement).await?;
        }
        Ok(())
    }

    pub(crate) async fn kill(&mut self, connection: u64) -> Result<()> {
        match self.connection()?.query_drop(format!("KILL CONNECTION {connection}")).await {
            Err(error) if !has_code(&error, NO_SUCH_CONNECTION) => Err(refusal(error)),
            _ => Ok(()),
        }
    }

    /// Ends the sessions in which the tenant's own clients read the binary log.
    pub(super) async fn end_streams(&mut self) -> Result<()> {
        for thread in self
            .threads()
            .await?
            .into_iter()
            .filter(|thread| thread.is_stream() && !thread.user.starts_with(REPLICA))
        {
            self.kill(thread.id).await?;
        }
        Ok(())
    }

    pub(crate) async fn threads(&mut self) -> Result<Vec<Thread>> {
        let thread = |row: Row| {
            let text = |name: &str| row.get_opt(name).and_then(|value| value.ok()).unwrap_or_default();
            let number = |name: &str| row.get_opt(name).and_then(|value| value.ok()).unwrap_or_default();
            let (user, database, state, command): (String, _, _, _) =
                (text("User"), text("db"), text("State"), text("Command"));
            Thread { id: number("Id"), user, database, command, seconds: number("Time"), state }
        };
        Ok(self.rows("SHOW PROCESSLIST").await?.into_iter().map(thread).collect())
    }

    pub(crate) async fn committed(&mut self) -> Result<D::History> {
        self.rows::<String>(&format!("SELECT {}", D::COMMITTED)).await?.concat().parse()
    }

    /// The database and the name of each table that a statement is using, or a session has locked.
    pub(crate) async fn tables_in_use(&mut self) -> Result<Vec<(String, String)>> {
        let tables = self.rows::<(String, String, u64, u64)>("SHOW OPEN TABLES WHERE In_use > 0").await?;
        Ok(tables
            .into_iter()
            .filter(|(database, ..)| !is_system_database(database))
            .map(|(database, name, ..)| (database, name))
            .collect())
    }

    pub(crate) async fn rows<T: FromRow>(&mut self, query: &str) -> Result<Vec<T>> {
        let rows: Vec<Row> = self.connection()?.query(query).await.map_err(refusal)?;
        let unreadable = |_| Error::internal("The server's answer could not be read.");
        rows.into_iter().map(|row| T::from_row_opt(row).map_err(unreadable)).collect()
    }
}

pub(crate) async fn log_in_over_network(spec: &NodeSpec, passwords: &ServicePasswords) -> Result<()> {
    // The server is on this machine, and the account can do nothing.
    let tls =
        || SslOpts::default().with_danger_skip_domain_validation(true).with_danger_accept_invalid_certs(true);
    for address in spec.addresses() {
        let options =
            options(PROBE, &passwords.probe).ip_or_hostname(address.to_string()).tcp_port(spec.port);
        match Conn::new(options.ssl_opts(spec.requires_tls.then(tls))).await {
            Ok(connection) => connection.disconnect().await.map_err(not_answering)?,
            // Its tenant has filled it, so logins work.
            Err(error)
                if has_code(&error, TOO_MANY_CONNECTIONS) || has_code(&error, TOO_MANY_OF_ONE_USER) => {}
            Err(error) => return Err(not_answering(error)),
        }
    }
    Ok(())
}

/// Given both limits, the client does not begin with a query for them.
fn options(user: &str, password: &Secret) -> OptsBuilder {
    let options = OptsBuilder::default().max_allowed_packet(Some(1 << 20)).wait_timeout(Some(3600));
    options.user(Some(user)).pass(Some(password.expose())).prefer_socket(false)
}

fn has_code(error: &mysql_async::Error, code: u16) -> bool {
    matches!(error, mysql_async::Error::Server(error) if error.code == code)
}

fn refusal(error: mysql_async::Error) -> Error {
    let mysql_async::Error::Server(server) = &error else { return not_answering(error) };
    match server.code {
        LOCK_WAIT_TIMEOUT | DEADLOCK => locked_out(),
        CLONE_IS_RUNNING => Error::new(ErrorKind::Contended, "The server is making another copy."),
        code if code == SHUTTING_DOWN || CONNECTION_KILLED.contains(&code) => not_answering(error),
        _ => refused(&server.message),
    }
}
