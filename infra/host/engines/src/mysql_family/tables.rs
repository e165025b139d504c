//! Copies single tables from a scratch server. They travel in a database of their own, from which one
//! statement moves them all into place.

use anyhow::ensure;
use wellhouse_model::JobId;
use wellhouse_model::backup::TableCopy;

use super::client::client;
use super::connection::Connection;
use super::dialect::{Dialect, Tool};
use super::sql;
use crate::ServerHome;
use wellhouse_sys::tool;

pub(crate) async fn copy<D: Dialect>(
    engine: &D,
    from: &ServerHome,
    to: &ServerHome,
    tables: &[TableCopy],
    job: JobId,
) -> anyhow::Result<()> {
    let carrier = carrier(job);
    let (quoted, seat) =
        (sql::identifier(&carrier), |index: usize| sql::table(&carrier, &format!("t{index}")));
    let mut scratch = Connection::<D>::open(from).await?;
    scratch.execute(format!("CREATE DATABASE {quoted}")).await?;
    for (index, table) in tables.iter().enumerate() {
        detach(&mut scratch, table.database.as_str(), &table.old_name).await?;
        scratch
            .execute(format!(
                "RENAME TABLE {} TO {}",
                sql::table(table.database.as_str(), &table.old_name),
                seat(index)
            ))
            .await?;
    }

    let run = async |statement: String| Connection::<D>::open(to).await?.execute(statement).await;
    run(format!("DROP DATABASE IF EXISTS {quoted}; CREATE DATABASE {quoted}")).await?;
    let dump = client(
        from,
        engine.program(Tool::Dump)?,
        &format!(
            "--hex-blob --skip-add-locks --skip-disable-keys --max-allowed-packet=1G --net-buffer-length=256K {} {carrier}",
            D::DUMP_OPTIONS
        ),
        &[],
    )?;
    // The options are split at spaces, so a comment stands for one.
    let load = client(
        to,
        engine.program(Tool::Client)?,
        &format!(
            "--binary-mode --max-allowed-packet=1G --init-command=SET/**/autocommit=1,lock_wait_timeout=30,{} {carrier}",
            D::OWN_SETTINGS
        ),
        &[],
    )?;
    tool::pipe(("Dumping the tables", dump), ("Loading the tables", load)).await?;
    let moves = tables.iter().enumerate().map(|(index, table)| {
        format!("{} TO {}", seat(index), sql::table(table.database.as_str(), &table.new_name))
    });
    let moves = Vec::from_iter(moves).join(", ");
    Ok(run(format!("RENAME TABLE {moves}")).await?)
}

pub(crate) async fn drop_carrier<D: Dialect>(home: &ServerHome, job: JobId) -> anyhow::Result<()> {
    let statement = format!("DROP DATABASE IF EXISTS {}", sql::identifier(&carrier(job)));
    Ok(Connection::<D>::open(home).await?.execute(statement).await?)
}

fn carrier(job: JobId) -> String {
    format!("restoring-{job}")
}

/// Drops a table's triggers and foreign keys. They would act on the live tables, where their names are taken. So
/// are the names of its checks, in MySQL.
async fn detach<D: Dialect>(scratch: &mut Connection<D>, database: &str, table: &str) -> anyhow::Result<()> {
    let named = |rows: Vec<(String, String, String)>| {
        Vec::from_iter(
            rows.into_iter().filter(|(d, t, _)| d == database && t == table).map(|(.., name)| name),
        )
    };
    let kind = named(
        scratch.rows("SELECT TABLE_SCHEMA, TABLE_NAME, TABLE_TYPE FROM information_schema.TABLES").await?,
    );
    ensure!(
        kind.iter().any(|kind| kind != "VIEW"),
        "The database '{database}' had no table '{table}' at that time"
    );
    for trigger in named(scratch.rows("SELECT EVENT_OBJECT_SCHEMA, EVENT_OBJECT_TABLE, TRIGGER_NAME FROM information_schema.TRIGGERS").await?) {
        scratch.execute(format!("DROP TRIGGER {}", sql::table(database, &trigger))).await?;
    }
    for key in named(scratch.rows("SELECT CONSTRAINT_SCHEMA, TABLE_NAME, CONSTRAINT_NAME FROM information_schema.REFERENTIAL_CONSTRAINTS").await?) {
        scratch.execute(format!("ALTER TABLE {} DROP FOREIGN KEY {}", sql::table(database, table), sql::identifier(&key))).await?;
    }
    if !D::HAS_SHARED_CHECK_NAMES {
        return Ok(());
    }
    // A check that is named after its table is renamed with it.
    let checks = named(scratch.rows("SELECT TABLE_SCHEMA, TABLE_NAME, CONSTRAINT_NAME FROM information_schema.TABLE_CONSTRAINTS WHERE CONSTRAINT_TYPE = 'CHECK'").await?);
    for check in checks.iter().filter(|check| !check.starts_with(&format!("{table}_chk_"))) {
        scratch
            .execute(format!(
                "ALTER TABLE {} DROP CHECK {}",
                sql::table(database, table),
                sql::identifier(check)
            ))
            .await?;
    }
    Ok(())
}
