use std::time::Duration;

use async_trait::async_trait;
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config, NoTls, SimpleQueryMessage};
use wellhouse_host_api::commands::{ExtensionChange, NodeSpec};
use wellhouse_model::contents::{Database, DatabaseName, DatabaseSpec, Extension, ROOT};
use wellhouse_model::engine::{Engine, Extensions, Requirements, locale_in, locale_part};
use wellhouse_model::metrics::Measure;
use wellhouse_model::workload::Workload;
use wellhouse_model::{Error, ErrorKind, Result, Topic};

use super::extensions::{IN_USE, LOCALES_IN_USE};
use super::sql::{POSITION, identifier, is_own_database, literal};
use crate::{
    AGENT, AdminSession, Clients, PROBE, Reading, ServerHome, ServicePasswords, connect_in_turn, locked_out,
    not_answering, refused,
};
use wellhouse_sys::files;
use wellhouse_sys::sandbox::RUN;

/// These override whatever a tenant has set on a database. The search path above all must hold nothing
/// of the tenant's, since this session is a superuser's.
const OWN_SETTINGS: &str = "-c search_path=pg_catalog,pg_temp -c role=none -c lock_timeout=5s -c statement_timeout=0 \
    -c idle_in_transaction_session_timeout=0 -c default_transaction_read_only=off -c default_transaction_isolation=read\\ committed \
    -c local_preload_libraries= -c idle_session_timeout=0 -c session_replication_role=origin -c row_security=on \
    -c standard_conforming_strings=on -c check_function_bodies=on -c exit_on_error=off -c plpgsql.extra_errors=none -c jit=off \
    -c synchronous_commit=on -c log_min_duration_statement=-1 -c log_min_error_statement=panic -c log_statement=none \
    -c log_duration=off -c pg_stat_statements.track=none -c auto_explain.log_min_duration=-1";
/// The state with which a statement of the service's refuses what was asked.
pub(super) const REFUSED: &str = "WH001";

pub(super) fn own_settings(engine: &Engine) -> String {
    [OWN_SETTINGS, if engine.is_at_least(17) { " -c transaction_timeout=0" } else { "" }].concat()
}

/// Each measure, whether it is a total, and how to find it. The word `POSITION` stands for [`POSITION`].
const READINGS: [(Measure, bool, &str); 11] = [
    (Measure::Backends, false, "count(*) - 1 FROM pg_stat_activity WHERE backend_type = 'client backend'"),
    (
        Measure::ActiveConnections,
        false,
        "count(*) - 1 FROM pg_stat_activity WHERE backend_type = 'client backend' AND state = 'active'",
    ),
    (Measure::TransactionIdsUsed, false, "max(age(datfrozenxid)) FROM pg_database"),
    (Measure::WalMegabytes, false, "sum(size) / 1048576 FROM pg_ls_waldir()"),
    (Measure::SlotMegabytes, false, "max(POSITION - restart_lsn) / 1048576 FROM pg_replication_slots"),
    (Measure::SlotLagMegabytes, false, "max(POSITION - flush_lsn) / 1048576 FROM pg_stat_replication"),
    (Measure::WalMegabytesWritten, true, "(POSITION - '0/0') / 1048576"),
    (Measure::Transactions, true, "sum(xact_commit + xact_rollback) FROM pg_stat_database"),
    (Measure::RowsInserted, true, "sum(tup_inserted) FROM pg_stat_database"),
    (Measure::BufferReads, true, "sum(blks_hit + blks_read) FROM pg_stat_database"),
    (Measure::PagesRead, true, "sum(blks_read) FROM pg_stat_database"),
];

pub(super) struct Connection {
    home: ServerHome,
    settings: String,
    client: Client,
}

impl Connection {
    pub(super) async fn open(home: &ServerHome, settings: String, database: &str) -> Result<Self> {
        Self::open_as(home, (AGENT, home.passwords.agent.expose()), settings, database).await
    }

    pub(super) async fn open_as(
        home: &ServerHome,
        (user, password): (&str, &str),
        settings: String,
        database: &str,
    ) -> Result<Self> {
        let open = home.socket_directory()?;
        let directory = open.path();
        let mut config = Config::new();
        config.host_path(directory).port(port(home)?).user(user).password(password);
        config.dbname(database).options(&settings);
        let is_full = |error: &tokio_postgres::Error| error.code() == Some(&SqlState::TOO_MANY_CONNECTIONS);
        let (client, driver) =
            connect_in_turn(|| config.connect(NoTls), is_full).await.map_err(|error| match error.code() {
                Some(&SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE) => {
                    Error::wrong_state(format!("The database '{database}' does not allow connections."))
                        .about(Topic::Standstill)
                }
                Some(&SqlState::INVALID_CATALOG_NAME) if user != AGENT => refusal(error),
                _ => not_answering(error),
            })?;
        // It ends with the client, whose calls report its failure.
        tokio::spawn(driver);
        Ok(Self { home: home.clone(), settings, client })
    }

    /// Several statements are one transaction.
    pub(super) async fn execute(&self, statements: &str) -> Result<()> {
        self.client.batch_execute(statements).await.map_err(refusal)
    }

    /// With root's rights alone. What the server then refuses follows from the request, or from the tenant's objects.
    pub(super) async fn execute_as_root(&self, statements: &str) -> Result<()> {
        let told = |error: Error| {
            if error.kind == ErrorKind::Internal { Error::invalid(error.message) } else { error }
        };
        self.execute(&format!("SET LOCAL SESSION AUTHORIZATION {ROOT}; {statements}")).await.map_err(told)
    }

    /// Null is an empty text.
    pub(super) async fn rows<const COLUMNS: usize>(&self, query: &str) -> Result<Vec<[String; COLUMNS]>> {
        let row = |message| match message {
            SimpleQueryMessage::Row(row) => Some(std::array::from_fn(|column| {
                row.try_get(column).ok().flatten().unwrap_or_default().to_owned()
            })),
            _ => None,
        };
        Ok(self.client.simple_query(query).await.map_err(refusal)?.into_iter().filter_map(row).collect())
    }

    /// Privileges on tables can be changed only from inside their database.
    pub(super) async fn enter(&self, database: &str) -> Result<Self> {
        Self::open(&self.home, self.settings.clone(), database).await
    }

    /// A database that takes no connections has none to give, and nor has one that is dropped meanwhile.
    pub(super) async fn rows_in<const COLUMNS: usize>(
        &self,
        database: &str,
        query: &str,
    ) -> Result<Vec<[String; COLUMNS]>> {
        let is_open = format!(
            "SELECT FROM pg_database WHERE datname = {} AND datallowconn AND datconnlimit <> -2",
            literal(database)
        );
        match async { self.enter(database).await?.rows(query).await }.await {
            Err(_) if self.rows::<0>(&is_open).await?.is_empty() => Ok(Vec::new()),
            rows => rows,
        }
    }
}

#[async_trait]
impl AdminSession for Connection {
    async fn apply_live_settings(&mut self, spec: &NodeSpec) -> Result<()> {
        const LOADED: &str = "SELECT pg_conf_load_time()";
        // The settings may name it.
        self.tend_standby_slot(spec).await?;
        // A reload would pass over such a value, and the next start would fail on it.
        if let Some([error]) = self
            .rows(
                "SELECT concat(name, ': ', error) FROM pg_file_settings f WHERE error IS NOT NULL \
                AND NOT EXISTS (SELECT FROM pg_settings WHERE name = f.name AND context = 'postmaster')",
            )
            .await?
            .pop()
        {
            return Err(refused(&error));
        }
        let before = self.rows::<1>(LOADED).await?;
        self.execute("SELECT pg_reload_conf()").await?;
        // The server reads the files before it tells its sessions to. The caller bounds this wait.
        while self.rows::<1>(LOADED).await? == before {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        Ok(())
    }

    async fn tend(&mut self, spec: &NodeSpec, free_bytes: u64) -> Result<()> {
        if spec.as_primary().is_some() {
            self.end_impostors().await?;
            self.tend_standby_slot(spec).await?;
        }
        self.drop_spent_databases(spec).await?;
        self.bound_log(free_bytes).await
    }

    async fn readings(&mut self) -> Result<Vec<(Measure, Reading)>> {
        let values = self
            .rows(
                &READINGS
                    .map(|(.., query)| format!("SELECT {query};"))
                    .concat()
                    .replace("POSITION", POSITION),
            )
            .await?;
        let values = values.iter().map(|[value]| value.parse().unwrap_or(0.0));
        let reading = |((measure, is_total, _), value)| {
            (measure, if is_total { Reading::Total(value) } else { Reading::Level(value) })
        };
        let mut readings = Vec::from_iter(READINGS.into_iter().zip(values).map(reading));
        if let [.., (_, Reading::Total(requests)), (_, Reading::Total(misses))] = readings[..] {
            readings.push((Measure::BufferHitRatio, Reading::Hits { requests, misses }));
        }
        Ok(readings)
    }

    async fn workload(&mut self) -> Result<Workload> {
        self.read_workload().await
    }

    async fn end_session(&mut self, id: u64) -> Result<bool> {
        self.end_tenants_session(id).await
    }

    async fn version(&mut self) -> Result<String> {
        Ok(self.rows::<1>("SHOW server_version").await?.concat().concat())
    }

    async fn obstacles_to_upgrade(&mut self) -> Result<Vec<String>> {
        Ok(self.rows::<1>(include_str!("upgrade/obstacles.sql")).await?.concat())
    }

    async fn unreplicated(&mut self) -> Result<Vec<String>> {
        let slots = "SELECT format('the replication slot %I', slot_name) FROM pg_replication_slots \
            WHERE NOT temporary AND slot_name !~ '^wellhouse_'";
        let tables = "SELECT format('the rows of the unlogged table %I.%s', current_database(), oid::regclass) FROM pg_class \
            WHERE relpersistence = 'u' AND relkind = 'r' AND pg_relation_size(oid) > 0 LIMIT 3";
        let mut found = self.rows::<1>(slots).await?;
        for [database] in self.rows("SELECT datname FROM pg_database").await? {
            found.extend(self.rows_in::<1>(&database, tables).await?);
        }
        Ok(found.into_iter().flatten().take(3).collect())
    }

    async fn analyze(&mut self) -> Result<()> {
        for [database] in self.rows("SELECT datname FROM pg_database").await? {
            self.rows_in::<0>(&database, "ANALYZE (SKIP_LOCKED)").await?;
        }
        Ok(())
    }

    async fn clients(&mut self) -> Result<Clients> {
        let query = "SELECT EXISTS (SELECT FROM pg_stat_activity WHERE client_addr IS NOT NULL), sum(sessions) FROM pg_stat_database";
        let [is_any_connected, sessions] = self.rows(query).await?.pop().unwrap_or_default();
        Ok(Clients {
            is_any_connected: is_any_connected == "t",
            sessions: sessions.parse().unwrap_or_default(),
        })
    }

    /// A copy then also has little to recover.
    async fn flush(&mut self) -> Result<()> {
        self.execute("CHECKPOINT").await
    }

    async fn databases(&mut self) -> Result<Vec<Database>> {
        let query = &format!(
            "SELECT datname, lower(pg_encoding_to_char(encoding)), \
            CASE WHEN datcollate ~ '_' THEN datcollate ELSE lower(datcollate) END, pg_get_userbyid(datdba) \
            FROM pg_database WHERE datname NOT IN ('postgres', 'template0', 'template1') AND NOT {}",
            is_own_database()
        );
        let database = |[name, character_set, collation, owner]: [String; 4]| Database {
            name,
            character_set,
            collation,
            owner: Some(owner),
            ..Database::default()
        };
        Ok(self.rows(query).await?.into_iter().map(database).collect())
    }

    async fn size_of(&mut self, database: &str) -> Result<Option<u64>> {
        let query =
            format!("SELECT pg_database_size(oid) FROM pg_database WHERE datname = {}", literal(database));
        Ok(self.rows::<1>(&query).await?.concat().concat().parse().ok())
    }

    async fn set_owner(&mut self, database: &DatabaseName, owner: &str) -> Result<()> {
        self.execute(&format!(
            "ALTER DATABASE {} OWNER TO {}",
            identifier(database.as_str()),
            identifier(owner)
        ))
        .await
    }

    async fn extensions(&mut self) -> Result<Extensions> {
        let (mut used, query) = (
            Requirements::default(),
            format!("{IN_USE} UNION ALL SELECT NULL, * FROM ({LOCALES_IN_USE}) locales"),
        );
        for [database] in self.rows("SELECT datname FROM pg_database WHERE datallowconn").await? {
            let part = |[name, detail]: [String; 2]| match name.is_empty() {
                true => Some((locale_part(&locale_in(&detail)?), String::new())),
                false => Some((name, detail)),
            };
            let extensions = self.rows_in(&database, &query).await?.into_iter().filter_map(part).collect();
            used = used.and(Requirements { extensions, ..Requirements::default() });
        }
        Ok(used.extensions)
    }

    async fn extensions_of(&mut self, database: &DatabaseName) -> Result<Vec<Extension>> {
        self.enter(database.as_str()).await?.available_extensions().await
    }

    async fn change_extension(
        &mut self,
        database: &DatabaseName,
        name: &str,
        change: ExtensionChange,
    ) -> Result<()> {
        self.enter(database.as_str()).await?.alter_extension(name, change).await
    }

    async fn make_blank_database(&mut self) -> Result<()> {
        self.create_blank().await
    }

    async fn create_database(
        &mut self,
        DatabaseSpec { name, encoding, options, .. }: &DatabaseSpec,
    ) -> Result<()> {
        let spelled = |name: &Option<String>| match name.as_deref().unwrap_or_default() {
            locale if locale_in(locale).is_some() => literal(locale),
            name => literal(&name.to_ascii_uppercase()),
        };
        let classes = spelled(&options.character_classes.clone().or(encoding.collation.clone()));
        let (name, encoding, locale) =
            (identifier(name.as_str()), spelled(&encoding.character_set), spelled(&encoding.collation));
        if self.claim_blank(&name, [&encoding, &locale, &classes]).await? {
            return Ok(());
        }
        self.execute(&format!(
            "CREATE DATABASE {name} OWNER root TEMPLATE template0 ENCODING {encoding} LC_COLLATE {locale} LC_CTYPE {classes}"
        ))
        .await?;
        self.execute(&format!("REVOKE ALL ON DATABASE {name} FROM PUBLIC")).await
    }

    async fn alter_database(&mut self, DatabaseSpec { name, encoding, .. }: &DatabaseSpec) -> Result<()> {
        let is_as_asked = |database: Database| {
            database.name == name.as_str()
                && (Some(database.character_set), Some(database.collation))
                    == (encoding.character_set.clone(), encoding.collation.clone())
        };
        let is_unchanged = self.databases().await?.into_iter().any(is_as_asked);
        is_unchanged.then_some(()).ok_or_else(|| {
            Error::invalid("PostgreSQL cannot change a database's character set or collation.")
        })
    }

    async fn drop_database(&mut self, name: &DatabaseName) -> Result<()> {
        let is_template =
            format!("SELECT FROM pg_database WHERE datistemplate AND datname = {}", literal(name.as_str()));
        let name = identifier(name.as_str());
        if !self.rows::<0>(&is_template).await?.is_empty() {
            self.execute(&format!("ALTER DATABASE {name} IS_TEMPLATE false")).await?;
        }
        self.execute(&format!("DROP DATABASE IF EXISTS {name} WITH (FORCE)")).await?;
        // The next drop tries again, and until then they give access to nothing.
        if let Err(error) = self.drop_unused_groups().await {
            tracing::warn!(error = error.chain(), "a dropped database's groups were left");
        }
        Ok(())
    }
}

/// The running server's port, which may not be the wanted one. It is in the name of the server's socket.
pub(super) fn port(home: &ServerHome) -> Result<u16> {
    let names = files::ids_in::<String>(&home.directory.join(RUN))
        .map_err(|error| not_answering(std::io::Error::other(error)))?;
    let port = names.iter().find_map(|name| name.strip_prefix(".s.PGSQL.")?.parse().ok());
    port.ok_or_else(|| not_answering(std::io::Error::other("it has no socket")))
}

pub(super) async fn log_in_over_network(spec: &NodeSpec, passwords: &ServicePasswords) -> Result<()> {
    for address in spec.addresses() {
        let mut config = Config::new();
        config
            .hostaddr(address.into())
            .port(spec.port)
            .user(PROBE)
            .password(passwords.probe.expose())
            .dbname("postgres");
        match config.connect(NoTls).await {
            Ok((client, driver)) => {
                drop(client);
                driver.await.map_err(not_answering)?;
            }
            // Its tenant has filled it, so logins work.
            Err(error) if error.code() == Some(&SqlState::TOO_MANY_CONNECTIONS) => {}
            Err(error) => return Err(not_answering(error)),
        }
    }
    Ok(())
}

fn refusal(error: tokio_postgres::Error) -> Error {
    let Some(server) = error.as_db_error() else { return not_answering(error) };
    match *server.code() {
        SqlState::LOCK_NOT_AVAILABLE | SqlState::T_R_DEADLOCK_DETECTED => locked_out(),
        SqlState::ADMIN_SHUTDOWN | SqlState::CRASH_SHUTDOWN | SqlState::CANNOT_CONNECT_NOW => {
            not_answering(error)
        }
        _ if server.code().code() == REFUSED => Error::invalid(server.message()),
        _ => refused(server.message()),
    }
}
