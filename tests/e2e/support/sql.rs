use mysql_async::prelude::{FromRow, Queryable};
use mysql_async::{Conn, Error, OptsBuilder};
use serde_json::Value;
use tokio::time::timeout;

use super::{PATIENCE, text};

#[derive(Clone, Debug)]
pub struct Address {
    pub host: String,
    pub port: u16,
}

impl From<&Value> for Address {
    fn from(instance: &Value) -> Self {
        Self {
            host: text(&instance["hostname"]),
            port: instance["port"].as_u64().unwrap().try_into().unwrap(),
        }
    }
}

/// A connection to a real server, over the network.
#[derive(Debug)]
pub struct Sql(Conn);

impl Sql {
    pub async fn try_connect(server: impl Into<Address>, user: &str, password: &str) -> Result<Self, Error> {
        let Address { host, port } = server.into();
        let options = OptsBuilder::default().ip_or_hostname(host).tcp_port(port).prefer_socket(false);
        timeout(PATIENCE, Conn::new(options.user(Some(user)).pass(Some(password)))).await.unwrap().map(Self)
    }

    pub async fn connect(server: impl Into<Address>, user: &str, password: &str) -> Self {
        Self::try_connect(server, user, password).await.unwrap_or_else(|error| panic!("{user:?}: {error}"))
    }

    /// As the user of [`super::instance_request`], in its database.
    pub async fn app(server: impl Into<Address>) -> Self {
        let mut sql = Self::connect(server, "app", "app-password").await;
        sql.run("USE app").await;
        sql
    }

    /// Whether the server itself turns the login down.
    pub async fn refuses(server: impl Into<Address>, user: &str, password: &str) -> bool {
        matches!(Self::try_connect(server, user, password).await, Err(Error::Server(_)))
    }

    pub async fn try_run(&mut self, statement: &str) -> Result<(), Error> {
        timeout(PATIENCE, self.0.query_drop(statement)).await.unwrap()
    }

    pub async fn run(&mut self, statement: &str) {
        self.try_run(statement).await.unwrap_or_else(|error| panic!("{statement}: {error}"));
    }

    /// Whether the statement fails for want of a privilege, or by the server's options.
    pub async fn is_denied(&mut self, statement: &str) -> bool {
        match self.try_run(statement).await {
            Ok(()) => false,
            Err(Error::Server(error))
                if [1044, 1045, 1095, 1142, 1143, 1227, 1290, 1370, 1465, 3552].contains(&error.code) =>
            {
                true
            }
            Err(error) => panic!("{statement}: {error}"),
        }
    }

    pub async fn try_rows<Row: FromRow + Send + 'static>(&mut self, query: &str) -> Result<Vec<Row>, Error> {
        timeout(PATIENCE, self.0.query(query)).await.unwrap()
    }

    pub async fn rows<Row: FromRow + Send + 'static>(&mut self, query: &str) -> Vec<Row> {
        self.try_rows(query).await.unwrap_or_else(|error| panic!("{query}: {error}"))
    }

    pub async fn one<Row: FromRow + Send + 'static>(&mut self, query: &str) -> Row {
        self.rows(query).await.pop().unwrap_or_else(|| panic!("{query} gave no row"))
    }

    /// Those that this user can see, without the engine's own.
    pub async fn databases(&mut self) -> Vec<String> {
        let mut names: Vec<String> = self.rows("SHOW DATABASES").await;
        names.retain(|name| {
            !["information_schema", "mysql", "performance_schema", "sys"].contains(&name.as_str())
        });
        names.sort();
        names
    }
}
