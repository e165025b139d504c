//! Finds the engines' own client programs. A machine can have several of each.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::Context;

use crate::engine::Product;

#[derive(Clone)]
pub(crate) struct Program {
    pub(crate) path: PathBuf,
    /// Debian's `mysql` is MariaDB's.
    pub(crate) product: Product,
    /// The two numbers of its version, in PostgreSQL.
    pub(crate) series: u32,
    patch: u32,
}

impl Program {
    /// What keeps a `psql` from running any of its own commands, such as `\!`, whatever a dump hides. It is a line,
    /// or empty for a release before August 2025.
    pub(crate) fn restriction(&self) -> String {
        let first = [(13, 22), (14, 19), (15, 14), (16, 10), (17, 6)]
            .into_iter()
            .find(|(series, _)| *series == self.series);
        match self.series >= 18 || first.is_some_and(|(_, patch)| self.patch >= patch) {
            true => format!("\\restrict {}\n", uuid::Uuid::new_v4().simple()),
            false => String::new(),
        }
    }
}

pub(crate) struct Programs(Vec<PathBuf>);

impl Programs {
    pub(crate) fn in_path_and(others: &[PathBuf]) -> Self {
        let debian = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
        let path = std::env::var_os("PATH").unwrap_or_default();
        let directories = std::env::split_paths(&path).chain(debian.map(|series| series.path().join("bin")));
        Self(directories.chain(others.iter().cloned()).collect())
    }

    /// The one that runs SQL. MySQL's and MariaDB's can stand in for each other.
    pub(crate) fn client(&self, product: Product) -> anyhow::Result<Program> {
        if product == Product::Postgresql {
            return self.newest("psql");
        }
        let found = self.all(&["mysql", "mariadb"]).min_by_key(|program| program.product != product);
        found.with_context(|| missing(product, "mysql"))
    }

    pub(crate) fn newest(&self, name: &str) -> anyhow::Result<Program> {
        self.all(&[name])
            .max_by_key(|program| program.series)
            .with_context(|| missing(Product::Postgresql, name))
    }

    /// It must be as new as the server, and a newer one writes what that series may not load.
    pub(crate) fn pg_dump(&self, series: u32) -> anyhow::Result<Program> {
        let fitting = self.all(&["pg_dump"]).filter(|program| program.series >= series);
        fitting.min_by_key(|program| program.series).with_context(|| {
            format!(
                "The server is PostgreSQL {series}, and this machine has no pg_dump that new. Install \
                postgresql-client-{series}, or run `wellhouse engine install postgresql:{series}`."
            )
        })
    }

    /// The other product's would get generated columns wrong.
    pub(crate) fn mysqldump(&self, product: Product) -> anyhow::Result<Program> {
        let own = self.all(&["mysqldump", "mariadb-dump"]).find(|program| program.product == product);
        own.with_context(|| missing(product, "mysqldump"))
    }

    fn all(&self, names: &[&str]) -> impl Iterator<Item = Program> {
        let mut seen = BTreeSet::new();
        let paths = self.0.iter().flat_map(move |directory| names.iter().map(|name| directory.join(name)));
        // Debian's wrapper only chooses among those that are found anyway.
        let is_new = move |path: &PathBuf| {
            path.canonicalize().is_ok_and(|real| !real.ends_with("pg_wrapper") && seen.insert(real))
        };
        paths.filter(is_new).filter_map(identify)
    }
}

fn identify(path: PathBuf) -> Option<Program> {
    let output = Command::new(&path).arg("--version").stdin(Stdio::null()).output().ok()?;
    let banner = String::from_utf8(output.stdout).ok().filter(|_| output.status.success())?;
    Some(match banner.split_once("(PostgreSQL) ") {
        Some((_, version)) => {
            let patch = version.split_once('.').and_then(|(_, rest)| leading_number(rest)).unwrap_or(0);
            Program { path, product: Product::Postgresql, series: leading_number(version)?, patch }
        }
        None => Program { path, product: Product::of("mysql", &banner), series: 0, patch: 0 },
    })
}

pub(crate) fn leading_number(version: &str) -> Option<u32> {
    version.split(|character: char| !character.is_ascii_digit()).next()?.parse().ok()
}

fn missing(product: Product, name: &str) -> String {
    let advice = match product {
        Product::Postgresql => "Install postgresql-client, or run `wellhouse engine install postgresql:18`",
        Product::Mysql => "Install Oracle's mysql-client, or run `wellhouse engine install mysql:8.4`",
        Product::Mariadb => "Install mariadb-client",
    };
    format!("This needs {product}'s program {name}, and this machine has none. {advice}.")
}
