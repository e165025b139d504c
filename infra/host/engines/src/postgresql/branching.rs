use async_trait::async_trait;
use wellhouse_host_api::commands::BranchSetup;
use wellhouse_model::Result;
use wellhouse_model::contents::{Password, ROOT};
use wellhouse_sys::sandbox::DATA;

use super::session::Connection;
use super::sql::{identifier, literal};
use super::{Postgresql, config};
use crate::branching::{Branching, RootSession, remove_entries, run_setup};
use crate::{AGENT, Engine, ServerHome};

/// A subscription that kept its slot's name would drop that slot on its publisher when it is dropped itself.
const CUT_OFF: &str = "UPDATE pg_subscription SET subconninfo = '', subslotname = NULL";
const FORGET_FOREIGN_PASSWORDS: &str = "UPDATE pg_user_mapping \
    SET umoptions = NULLIF(ARRAY(SELECT o FROM unnest(umoptions) o WHERE o !~ '^(ssl)?password='), '{}')";
/// The planner's statistics hold values from the rows, and any reader can see those.
const FORGET_SAMPLES: &str = "DELETE FROM pg_statistic WHERE starelid >= 16384; UPDATE pg_statistic_ext_data SET stxdmcv = NULL, stxdexpr = NULL";
/// A statement from which a policy would hide rows then fails, and does not leave them unmasked.
const ROOTS_SETTINGS: &str = "-c row_security=off -c client_min_messages=error";
/// Of a row of `pg_class`. An extension's own tables keep their rows.
const IS_TENANTS: &str = "oid >= 16384 AND relpersistence <> 't' AND NOT EXISTS \
    (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (pg_class.tableoid, pg_class.oid, 'e'))";

#[async_trait]
impl Branching for Postgresql {
    async fn make_branch(&self, home: &ServerHome, setup: &BranchSetup) -> anyhow::Result<()> {
        self.recover_copy(home).await?;
        let server = self.start_scratch_for_root(home).await?;
        let prepare = async {
            self.bring_up_to_date(home).await?;
            let mut session = self.session(home).await?;
            let forget_passwords =
                format!("UPDATE pg_authid SET rolpassword = NULL WHERE rolname <> '{AGENT}'");
            session.execute(&format!("{forget_passwords}; {CUT_OFF}")).await?;
            in_each_database(&session, |inside| cut_off(inside, setup)).await?;
            let log_in = |password: Password, database: Option<String>| async move {
                let database = database.as_deref().unwrap_or("postgres");
                Connection::open_as(home, (ROOT, password.expose()), ROOTS_SETTINGS.into(), database).await
            };
            run_setup(&mut session, setup, log_in).await?;
            if !setup.statements.is_empty() {
                in_each_database(&session, |inside| async move { inside.execute("ANALYZE").await }).await?;
            }
            Ok(())
        };
        server.stop_after(prepare.await).await
    }
}

impl Postgresql {
    /// Recovers a copy of another server's files, and lets the agent in.
    pub(super) async fn recover_copy(&self, home: &ServerHome) -> anyhow::Result<()> {
        remove_entries(home, "", |name| ["postmaster.pid", "standby.signal"].contains(&name))?;
        for directory in ["pg_replslot", "pg_dynshmem", "pg_stat", "pg_stat_tmp"] {
            remove_entries(home, directory, |_| true)?;
        }
        let limits = self.control(home).await?.arguments_for_recovery()?.join(" ");
        let options = format!("--fsync=off --shared-buffers=64MB {limits}");
        self.run_alone(home.place(), DATA, &options, &config::adoption(&home.passwords)).await
    }
}

/// Also in those that take no connections.
async fn in_each_database<Work: Future<Output = Result<()>>>(
    session: &Connection,
    work: impl Fn(Connection) -> Work,
) -> Result<()> {
    let list =
        "SELECT datname, datallowconn FROM pg_database WHERE datconnlimit <> -2 AND datname <> 'template0'";
    for [name, is_open] in session.rows(list).await? {
        let allow = async |allows: bool| {
            let statement = format!("ALTER DATABASE {} ALLOW_CONNECTIONS {allows}", identifier(&name));
            if is_open == "t" { Ok(()) } else { session.execute(&statement).await }
        };
        allow(true).await?;
        work(session.enter(&name).await?).await?;
        allow(false).await?;
    }
    Ok(())
}

async fn cut_off(inside: Connection, setup: &BranchSetup) -> Result<()> {
    // Nobody would ever end them here, and they hold locks.
    for [id] in inside.rows("SELECT gid FROM pg_prepared_xacts WHERE database = current_database()").await? {
        inside.execute(&format!("ROLLBACK PREPARED {}", literal(&id))).await?;
    }
    inside.execute(FORGET_FOREIGN_PASSWORDS).await?;
    if setup.changes_rows() {
        inside.execute(FORGET_SAMPLES).await?;
    }
    if setup.is_schema_only { remove_rows(&inside).await } else { Ok(()) }
}

/// Each table has a transaction of its own, since one could not hold the locks of them all.
async fn remove_rows(inside: &Connection) -> Result<()> {
    // No tenant's code may run in this session. These triggers would fire in spite of its role.
    let silence = "SET session_replication_role = replica; \
        UPDATE pg_trigger SET tgenabled = 'D' WHERE tgenabled IN ('A', 'R') AND tgtype & 32 > 0";
    let list = "SELECT oid, tgenabled FROM pg_trigger WHERE tgenabled IN ('A', 'R') AND tgtype & 32 > 0";
    let silenced = inside.rows(list).await?;
    inside.execute(silence).await?;
    let statements = format!(
        "SELECT format(CASE relkind WHEN 'r' THEN 'TRUNCATE ONLY %s RESTART IDENTITY CASCADE' \
            ELSE 'REFRESH MATERIALIZED VIEW %s WITH NO DATA' END, oid::regclass) \
        FROM pg_class WHERE relkind IN ('r', 'm') AND {IS_TENANTS}"
    );
    for [statement] in inside.rows(&statements).await? {
        inside.execute(&statement).await?;
    }
    for [trigger, state] in silenced {
        inside.execute(&format!("UPDATE pg_trigger SET tgenabled = '{state}' WHERE oid = {trigger}")).await?;
    }
    inside
        .execute(
            "SET allow_system_table_mods = on; TRUNCATE pg_largeobject, pg_largeobject_metadata; \
            DELETE FROM pg_shdepend WHERE classid = 'pg_largeobject'::regclass \
                AND dbid = (SELECT oid FROM pg_database WHERE datname = current_database())",
        )
        .await
}

#[async_trait]
impl RootSession for Connection {
    async fn run(&mut self, statement: &str) -> Result<()> {
        self.execute(statement).await
    }

    async fn is_in_transaction(&mut self) -> Result<bool> {
        Ok(self.rows("SELECT pg_catalog.now() <> pg_catalog.statement_timestamp()").await? == [["t"]])
    }
}
