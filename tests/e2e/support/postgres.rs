use tokio::time::timeout;
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config, Error, NoTls, SimpleQueryMessage};

use super::{Address, PATIENCE};

/// A connection to a real PostgreSQL server, over the network.
pub struct Postgres(Client);

impl Postgres {
    pub async fn try_connect(
        server: impl Into<Address>,
        user: &str,
        password: &str,
        database: &str,
    ) -> Result<Self, Error> {
        let (Address { host, port }, mut config) = (server.into(), Config::new());
        config.host(host).port(port).user(user).password(password).dbname(database);
        let (client, driver) = timeout(PATIENCE, config.connect(NoTls)).await.unwrap()?;
        tokio::spawn(driver);
        Ok(Self(client))
    }

    pub async fn connect(server: impl Into<Address>, user: &str, password: &str, database: &str) -> Self {
        Self::try_connect(server, user, password, database)
            .await
            .unwrap_or_else(|error| panic!("{user:?}: {error:?}"))
    }

    /// As the user of [`super::instance_request`], in its database.
    pub async fn app(server: impl Into<Address>) -> Self {
        Self::connect(server, "app", "app-password", "app").await
    }

    /// Whether the server itself turns the login down.
    pub async fn refuses(server: impl Into<Address>, user: &str, password: &str, database: &str) -> bool {
        Self::try_connect(server, user, password, database).await.is_err_and(|error| error.code().is_some())
    }

    /// The first column of each row.
    pub async fn try_run(&self, statements: &str) -> Result<Vec<String>, Error> {
        let first = |message| match message {
            SimpleQueryMessage::Row(row) => Some(row.get(0).unwrap_or_default().to_owned()),
            _ => None,
        };
        Ok(timeout(PATIENCE, self.0.simple_query(statements))
            .await
            .unwrap()?
            .into_iter()
            .filter_map(first)
            .collect())
    }

    pub async fn run(&self, statements: &str) -> Vec<String> {
        self.try_run(statements).await.unwrap_or_else(|error| panic!("{statements}: {error:?}"))
    }

    pub async fn is_denied(&self, statements: &str) -> bool {
        match self.try_run(statements).await {
            Ok(_) => false,
            Err(error) if error.code() == Some(&SqlState::INSUFFICIENT_PRIVILEGE) => true,
            Err(error) => panic!("{statements}: {error:?}"),
        }
    }
}
