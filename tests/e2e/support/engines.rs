//! The engines that tests run on: the system's MariaDB and PostgreSQL, and those that `make engines` installs.

use std::fmt;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use wellhouse_model::engine::Product;

use super::{Address, Rds, Stack, command, repository, tools_path};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Engine {
    pub product: Product,
    /// The series that `make engines` has installed. With none, it is whichever the system has.
    pub series: Option<&'static str>,
}

pub const MARIADB: Engine = Engine { product: Product::Mariadb, series: None };
pub const MYSQL: Engine = Engine::installed(Product::Mysql, "8.4");
pub const OLD_MYSQL: Engine = Engine::installed(Product::Mysql, "8.0");
pub const NEWEST_POSTGRESQL: Engine = Engine::installed(Product::Postgresql, "18");
pub const POSTGRESQL: Engine = Engine { product: Product::Postgresql, series: None };

/// Those that the suites of failovers and faults run on. `TEST_ON_MYSQL=1` makes that MySQL.
pub fn engines() -> Vec<Engine> {
    if std::env::var_os("TEST_ON_MYSQL").is_some() { vec![MYSQL] } else { vec![MARIADB, POSTGRESQL] }
}

/// For a test of those suites that needs only one engine, which speaks MySQL's protocol.
pub fn any_mysql() -> Engine {
    engines()[0]
}

impl Engine {
    pub const fn installed(product: Product, series: &'static str) -> Self {
        Self { product, series: Some(series) }
    }

    pub fn speaks_mysql(self) -> bool {
        self.product != Product::Postgresql
    }

    /// As the RDS API spells it.
    pub fn datastore(self) -> &'static str {
        self.product.capabilities().datastores[0].title()
    }

    /// `more`, and the field that makes a request of the Database API ask for this engine.
    pub fn fields(self, mut more: Value) -> Value {
        more["datastore"] = json!({"type": self.datastore(), "version": self.series});
        more
    }

    /// The parameter from which a statement counts as slow.
    pub fn slow_setting(self) -> &'static str {
        if self.speaks_mysql() { "long_query_time" } else { "log_min_duration_statement" }
    }

    /// Its directory, if it is not the system's.
    pub fn prefix(self) -> Option<PathBuf> {
        let name = format!("{}-{}-", self.product.capabilities().title.to_lowercase(), self.series?);
        let builds = std::fs::read_dir(repository().join("target/engines")).into_iter().flatten().flatten();
        let builds = builds.filter(|build| build.file_name().to_string_lossy().starts_with(&name));
        let newest = builds.max_by_key(|build| build.metadata().unwrap().modified().unwrap());
        Some(newest.unwrap_or_else(|| panic!("{self} is missing (`make test-full` installs it)")).path())
    }

    /// One of an installed engine's own.
    pub fn program(self, name: &str) -> tokio::process::Command {
        command(self.prefix().unwrap().join("bin").join(name))
    }

    /// A shell that is still to be given its script. Its clients are this engine's, and log in to `instance` as root.
    pub fn shell(self, stack: &Stack, instance: &Value) -> tokio::process::Command {
        let (mut shell, Address { host, port }) = (command("bash"), instance.into());
        let own = self.prefix().map(|prefix| format!("{}/bin:", prefix.display())).unwrap_or_default();
        shell.args(["-eo", "pipefail", "-c"]).current_dir(stack.scratch()).env("PATH", own + &tools_path());
        shell.env("HOME", stack.scratch()).env("PGUSER", "root");
        shell.envs(["HOST", "PGHOST"].map(|name| (name, &host)));
        shell.envs(["PORT", "PGPORT", "MYSQL_TCP_PORT"].map(|name| (name, port.to_string())));
        shell.envs(["MYSQL_PWD", "PGPASSWORD"].map(|name| (name, Rds::ROOT_PASSWORD)));
        shell
    }

    /// Makes it one of the builds in that engine directory.
    pub fn link_into(self, directory: &Path) {
        let Some(prefix) = self.prefix() else { return };
        std::fs::create_dir_all(directory).unwrap();
        std::os::unix::fs::symlink(&prefix, directory.join(prefix.file_name().unwrap())).unwrap();
    }
}

impl fmt::Display for Engine {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.product.capabilities().title)?;
        self.series.iter().try_for_each(|series| write!(formatter, " {series}"))
    }
}
