//! The extensions that a build has, and those that a server's data uses. ICU counts as one, since a build without it
//! can neither sort nor index by its collations.

use std::fs;
use std::path::Path;

use tokio::process::Command;
use wellhouse_model::engine::{Extensions, version_numbers};
use wellhouse_sys::{files, tool};

use crate::build::Build;

const ICU: &str = "ICU";
/// From this series on, a build has ICU unless it says otherwise.
const ICU_IS_USUAL_FROM: u32 = 16;
/// The column of a database's provider is missing before series 15.
pub(super) const IN_USE: &str = "SELECT extname, extversion FROM pg_extension UNION ALL SELECT 'ICU', '' WHERE EXISTS \
    (SELECT FROM pg_collation c WHERE collprovider = 'i' AND (c.oid >= 16384 OR c.oid IN \
        (SELECT attcollation FROM pg_attribute UNION SELECT refobjid FROM pg_depend WHERE refclassid = c.tableoid AND deptype <> 'p'))) \
    OR EXISTS (SELECT FROM pg_database d WHERE datname = current_database() AND to_jsonb(d) ->> 'datlocprovider' = 'i')";

pub(crate) async fn offered_by(build: &Build) -> anyhow::Result<Extensions> {
    let config = build.server.with_file_name("pg_config");
    let (share, options) = if config.exists() {
        let report = tool::run(Command::new(config).args(["--sharedir", "--configure"])).await?;
        let (share, options) = report.split_once('\n').unwrap_or((&report, ""));
        (share.into(), options.to_owned())
    } else {
        // Fedora and its kin leave the tool to a package for developers.
        (Path::new("/usr/share/pgsql").to_owned(), "--with-icu".into())
    };
    let (directory, mut found) = (share.join("extension"), Extensions::new());
    for file in files::ids_in::<String>(&directory)? {
        if let Some(name) = file.strip_suffix(".control").filter(|name| !name.contains("--")) {
            let control = files::unless_missing(fs::read(directory.join(&file)))?.unwrap_or_default();
            found.insert(name.to_owned(), default_version(&String::from_utf8_lossy(&control)).to_owned());
        }
    }
    let is_usual = version_numbers(&build.engine.series) >= vec![ICU_IS_USUAL_FROM];
    if options.contains("--with-icu") || is_usual && !options.contains("--without-icu") {
        found.insert(ICU.into(), String::new());
    }
    Ok(found)
}

fn default_version(control: &str) -> &str {
    let line = control.lines().find_map(|line| line.trim_start().strip_prefix("default_version"));
    line.and_then(|line| line.split('\'').nth(1)).unwrap_or_default()
}
