//! The extensions that a build has, and those that a server's data uses. ICU counts as one, since a build without it
//! can neither sort nor index by its collations. So does each of the system's locales.

pub(super) mod overlay;
pub(crate) mod trust;

use std::fs;
use std::path::PathBuf;

use tokio::process::Command;
use wellhouse_model::engine::Extensions;
use wellhouse_sys::{files, tool};

use crate::build::Build;

const ICU: &str = "ICU";
/// From this series on, a build has ICU unless it says otherwise.
const ICU_IS_USUAL_FROM: u32 = 16;
/// The column of a database's provider is missing before series 15. A subquery that named `c` would run again for each
/// of some 900 collations.
pub(super) const IN_USE: &str = "SELECT extname, extversion FROM pg_extension UNION ALL SELECT 'ICU', '' WHERE EXISTS \
    (SELECT FROM pg_collation c WHERE collprovider = 'i' AND (c.oid >= 16384 OR c.oid IN \
        (SELECT attcollation FROM pg_attribute UNION SELECT refobjid FROM pg_depend \
        WHERE refclassid = 'pg_collation'::regclass AND deptype <> 'p'))) \
    OR EXISTS (SELECT FROM pg_database d WHERE datname = current_database() AND to_jsonb(d) ->> 'datlocprovider' = 'i')";

/// The names of the system's locales that a database sorts by.
pub(super) const LOCALES_IN_USE: &str = "SELECT unnest(ARRAY[datcollate, datctype]::text[]) FROM pg_database \
    WHERE datname = current_database() UNION SELECT collcollate::text FROM pg_collation c WHERE collprovider = 'c' AND c.oid IN \
    (SELECT attcollation FROM pg_attribute UNION SELECT refobjid FROM pg_depend \
    WHERE refclassid = 'pg_collation'::regclass AND deptype <> 'p')";

/// Where a build has its files.
#[derive(Clone)]
pub(super) struct Layout {
    pub(super) share: PathBuf,
    libraries: PathBuf,
    /// Those that it was compiled with.
    options: String,
}

impl Layout {
    pub(super) async fn of(build: &Build) -> anyhow::Result<Self> {
        let config = build.server.with_file_name("pg_config");
        // Fedora and its kin leave the tool to a package for developers.
        let report = match config.exists() {
            true => {
                tool::run(Command::new(config).args(["--sharedir", "--pkglibdir", "--configure"])).await?
            }
            false => "/usr/share/pgsql\n/usr/lib64/pgsql\n--with-icu".into(),
        };
        let mut lines = report.lines();
        let [share, libraries, options] = [(); 3].map(|()| lines.next().unwrap_or_default());
        Ok(Self { share: share.into(), libraries: libraries.into(), options: options.into() })
    }

    pub(super) fn has_library(&self, name: &str) -> bool {
        self.libraries.join(name).with_extension("so").exists()
    }
}

pub(crate) async fn offered_by(build: &Build) -> anyhow::Result<Extensions> {
    let Layout { share, options, .. } = Layout::of(build).await?;
    let (directory, mut found) = (share.join("extension"), Extensions::new());
    for file in files::ids_in::<String>(&directory)? {
        if let Some(name) = file.strip_suffix(".control").filter(|name| !name.contains("--")) {
            let control = files::unless_missing(fs::read(directory.join(&file)))?.unwrap_or_default();
            found.insert(name.to_owned(), default_version(&String::from_utf8_lossy(&control)).to_owned());
        }
    }
    let is_usual = build.engine.is_at_least(ICU_IS_USUAL_FROM);
    if options.contains("--with-icu") || is_usual && !options.contains("--without-icu") {
        found.insert(ICU.into(), String::new());
    }
    Ok(found)
}

fn default_version(control: &str) -> &str {
    let line = control.lines().find_map(|line| line.trim_start().strip_prefix("default_version"));
    line.and_then(|line| line.split('\'').nth(1)).unwrap_or_default()
}
