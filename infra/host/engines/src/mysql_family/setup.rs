//! What the service puts into a server: time zones, root's privileges, and procedures for what root cannot be granted.
//!
//! The same steps make a template and bring an older server up to date. They are not logged, so each server takes them
//! for itself, also a follower. The last procedure's comment says that all are done.

use async_trait::async_trait;
use wellhouse_model::{Context, Result};

use super::accounts::Grants;
use super::connection::Connection;
use super::time_zones;
use crate::ServerHome;

/// Raise it with each change to the procedures or to root's privileges.
const REVISION: u32 = 1;
const KILLING: &str = include_str!("kill.sql");

#[async_trait]
pub(crate) trait Setup: Grants {
    /// Its own, in the form of `kill.sql`.
    fn procedures() -> String {
        String::new()
    }

    /// Gives the root of an earlier release what it has now, if there is one.
    async fn update_root(_session: &mut Connection<Self>) -> Result<()> {
        Ok(())
    }
}

/// Of two marks, the later one sorts last. A host whose time zones have been updated loads those.
pub(crate) fn mark() -> String {
    format!("setup-{REVISION:03}-{}", time_zones::version())
}

pub(crate) async fn bring_up_to_date<D: Setup>(engine: &D, home: &ServerHome) -> Result<()> {
    const MARKED: &str = "rds_kill_query";
    let (mut session, wanted) = (Connection::<D>::open(home).await?, mark());
    let query = format!(
        "SELECT ROUTINE_COMMENT FROM information_schema.ROUTINES WHERE ROUTINE_SCHEMA = 'mysql' AND ROUTINE_NAME = '{MARKED}'"
    );
    if session.rows::<String>(&query).await?.concat() >= wanted {
        return Ok(());
    }
    session.stay().await?;
    session.execute("SET sql_log_bin = OFF, NAMES utf8mb4".into()).await?;
    time_zones::load(engine, &mut session).await.or_internal("load the time zones")?;
    let procedures = D::procedures() + KILLING;
    for procedure in Vec::from_iter(procedures.split("\nCREATE PROCEDURE ").skip(1)) {
        let name = procedure.split('(').next().unwrap_or_default();
        // A comment at its end is about the next.
        let procedure = procedure.rsplit_once("END;").map_or(procedure, |(body, _)| body);
        session.execute(format!("DROP PROCEDURE IF EXISTS {name}; CREATE PROCEDURE {procedure} END")).await?;
    }
    D::update_root(&mut session).await?;
    session.execute(format!("ALTER PROCEDURE {MARKED} COMMENT '{wanted}'")).await
}
