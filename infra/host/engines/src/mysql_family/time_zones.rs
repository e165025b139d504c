//! Fills a server's tables of time zones from the system's, with the engine's own tool.

use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::Context;
use tokio::process::Command;
use wellhouse_sys::{files, tool};

use super::connection::Connection;
use super::dialect::{Dialect, Tool};

const ZONES: &str = "/usr/share/zoneinfo";
/// Copies of the other zones, and the host's own.
const LEFT_OUT: [&str; 4] = ["posix", "right", "posixrules", "localtime"];
const TABLES: [&str; 4] =
    ["time_zone", "time_zone_name", "time_zone_transition", "time_zone_transition_type"];
const EACH_ZONE_BEGINS: &str = "INSERT INTO time_zone (";

/// Such as `2025b`. It is empty if the system does not say.
pub(super) fn version() -> String {
    let first_line =
        || BufReader::new(std::fs::File::open(Path::new(ZONES).join("tzdata.zi")).ok()?).lines().next()?.ok();
    first_line()
        .unwrap_or_default()
        .trim_start_matches("# version ")
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .take(8)
        .collect()
}

/// Its other sessions see either the old zones or the new ones. A host that has none leaves the old.
pub(super) async fn load<D: Dialect>(engine: &D, session: &mut Connection<D>) -> anyhow::Result<()> {
    if !Path::new(ZONES).exists() {
        tracing::warn!("the host has no time zones to give its servers: install tzdata");
        return Ok(());
    }
    let view = tempfile::tempdir()?;
    for name in
        files::ids_in::<String>(ZONES.as_ref())?.iter().filter(|name| !LEFT_OUT.contains(&name.as_str()))
    {
        std::os::unix::fs::symlink(Path::new(ZONES).join(name), view.path().join(name))?;
    }
    let script = tool::run(Command::new(engine.program(Tool::TimeZones)?).arg(view.path())).await?;
    // What the tool puts around the zones would empty the tables at once, for every session.
    let end = ["\nUNLOCK TABLES", "\nCOMMIT"].iter().find_map(|end| script.find(end));
    let zones = script[..end.context("The list of time zones is cut short")?].split(EACH_ZONE_BEGINS).skip(1);

    // MariaDB's tables have no transactions, and MySQL's need no lock.
    let locks = TABLES.map(|table| format!("{table} WRITE")).join(", ");
    let deletes = TABLES.map(|table| format!("DELETE FROM {table};")).concat();
    session.execute(format!("SET autocommit = OFF; LOCK TABLES {locks}; {deletes}")).await?;
    session
        .execute_each(zones.map(|zone| format!("{EACH_ZONE_BEGINS}{}", zone.trim_end())).collect())
        .await?;
    Ok(session.execute("COMMIT; UNLOCK TABLES; SET autocommit = ON".into()).await?)
}
