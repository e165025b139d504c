//! Points an engine's client programs at a server. A password goes in the environment, since every user of the
//! machine can read a command line.

use std::io::Write;
use std::process::Command;

use anyhow::{Context, bail, ensure};
use percent_encoding::percent_decode_str;
use reqwest::Url;
use tempfile::NamedTempFile;
use wellhouse_model::Secret;

use crate::api::Api;
use crate::engine::Product;
use crate::login::Login;
use crate::programs::Program;

const SECONDS_TO_CONNECT: &str = "15";

pub(crate) struct Endpoint {
    host: String,
    port: Option<u16>,
    user: Option<String>,
    password: Option<Secret>,
    pub(crate) database: Option<String>,
    kind: Kind,
}

enum Kind {
    /// One of our instances, with the file of the authority that has signed its certificate.
    Instance(NamedTempFile),
    /// Without its password. libpq reads the rest.
    ForeignPostgresql(Url),
    ForeignMysql {
        tls_mode: Option<String>,
        authority: Option<String>,
    },
}

impl Endpoint {
    pub(crate) async fn of(api: &Api, Login { instance, credentials }: Login) -> anyhow::Result<Self> {
        let mut authority = NamedTempFile::new().context("Cannot make a temporary file")?;
        authority.write_all(api.authority().await?.as_bytes())?;
        Ok(Self {
            host: instance.hostname,
            port: Some(instance.port),
            user: Some(credentials.user),
            password: Some(credentials.password),
            database: credentials.database,
            kind: Kind::Instance(authority),
        })
    }

    /// No error quotes the URL, since it may hold a password.
    pub(crate) fn at_url(text: &str) -> anyhow::Result<Self> {
        let mut url = Url::parse(text).context(
            "The URL cannot be read. Write characters such as / # ? in its password as %2F %23 %3F",
        )?;
        let decode = |part: &str| {
            Some(percent_decode_str(part).decode_utf8_lossy().into_owned()).filter(|part| !part.is_empty())
        };
        let mut password = url.password().and_then(decode);
        let (user, database) = (decode(url.username()), decode(url.path().trim_start_matches('/')));
        let (host, port) =
            (url.host_str().unwrap_or("localhost").trim_matches(['[', ']']).to_owned(), url.port());
        ensure!(database.is_some(), "The URL must end with the name of a database.");
        let query = url.query().unwrap_or_default().to_owned();
        let pairs = query.split('&').filter(|pair| !pair.is_empty());
        let (secret, options): (Vec<_>, Vec<_>) = pairs.partition(|pair| pair.starts_with("password="));
        password = secret.last().and_then(|pair| decode(&pair["password=".len()..])).or(password);
        let kind = match url.scheme() {
            "postgresql" | "postgres" => {
                ensure!(url.password().is_none() || url.set_password(None).is_ok(), "The URL has no host.");
                url.set_query(Some(options.join("&").as_str()).filter(|query| !query.is_empty()));
                Kind::ForeignPostgresql(url)
            }
            "mysql" | "mariadb" => {
                let (mut tls_mode, mut authority) = (None, None);
                for (name, value) in options.iter().map(|pair| pair.split_once('=').unwrap_or((pair, ""))) {
                    match name {
                        "ssl-mode" => tls_mode = Some(value.to_uppercase()),
                        "ssl-ca" => authority = decode(value),
                        _ => bail!(
                            "A mysql:// URL can have the options ssl-mode and ssl-ca, and not '{name}'."
                        ),
                    }
                }
                Kind::ForeignMysql { tls_mode, authority }
            }
            _ => bail!("The URL must begin with postgresql:// or mysql://."),
        };
        Ok(Self { host, port, user, password: password.map(Secret::new), database, kind })
    }

    pub(crate) fn is_foreign_postgresql(&self) -> bool {
        matches!(self.kind, Kind::ForeignPostgresql(_))
    }

    /// MySQL's programs are left to name their database themselves.
    pub(crate) fn command(&self, program: &Program, database: Option<&str>) -> Command {
        let mut command = Command::new(&program.path);
        match (&self.kind, program.product) {
            (Kind::ForeignPostgresql(url), _) => {
                command.arg(format!("--dbname={url}")).env("PGCONNECT_TIMEOUT", SECONDS_TO_CONNECT);
                command.envs(self.password.as_ref().map(|password| ("PGPASSWORD", password.expose())));
            }
            (Kind::Instance(authority), Product::Postgresql) => {
                // The user's own are for another server, and some would win over ours.
                for (name, _) in
                    std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"PG"))
                {
                    command.env_remove(name);
                }
                command.env("PGHOST", &self.host).envs(self.port.map(|port| ("PGPORT", port.to_string())));
                command.envs(self.user.as_ref().map(|user| ("PGUSER", user)));
                command.envs(self.password.as_ref().map(|password| ("PGPASSWORD", password.expose())));
                command
                    .env("PGDATABASE", database.unwrap_or("postgres"))
                    .env("PGCONNECT_TIMEOUT", SECONDS_TO_CONNECT);
                // Before series 15, libpq cannot find an address in a certificate.
                let mode = if program.series < 15 { "verify-ca" } else { "verify-full" };
                command.env("PGSSLMODE", mode).env("PGSSLROOTCERT", authority.path());
            }
            (Kind::Instance(authority), product) => {
                self.for_mysql(&mut command, product, Some("VERIFY_IDENTITY"), authority.path().to_str());
            }
            (Kind::ForeignMysql { tls_mode, authority }, product) => {
                self.for_mysql(&mut command, product, tls_mode.as_deref(), authority.as_deref());
            }
        }
        command
    }

    fn for_mysql(
        &self,
        command: &mut Command,
        product: Product,
        tls_mode: Option<&str>,
        authority: Option<&str>,
    ) {
        if let Some(password) = &self.password {
            // One in the user's option files would win.
            command
                .arg("--no-defaults")
                .env("MYSQL_PWD", password.expose())
                .env("MYSQL_TEST_LOGIN_FILE", "/nonexistent");
        }
        command.args(["--protocol=tcp", "--default-character-set=utf8mb4", &format!("--host={}", self.host)]);
        command.args(self.port.map(|port| format!("--port={port}")));
        command.args(self.user.as_ref().map(|user| format!("--user={user}")));
        command.args(authority.map(|file| format!("--ssl-ca={file}")));
        match (tls_mode, product) {
            (None | Some("PREFERRED"), _) => command,
            (Some(mode), Product::Mysql) => command.arg(format!("--ssl-mode={mode}")),
            (Some("DISABLED"), _) => command.arg("--skip-ssl"),
            (Some("REQUIRED"), _) => command.args(["--ssl", "--skip-ssl-verify-server-cert"]),
            (Some(_), _) => command.args(["--ssl", "--ssl-verify-server-cert"]),
        };
    }
}
