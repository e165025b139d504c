//! What the service puts into a server: root's rights, the triggers that share objects, and the host's locales.
//!
//! The same steps make a template and bring an older server up to date. Each database is one transaction, and a mark
//! on the service's role says that all are done. The functions lie in `pg_catalog`, so that no dump holds them.

use std::collections::BTreeSet;

use wellhouse_model::Result;

use super::session::Connection;
use super::sql::{identifier, literal};
use crate::AGENT;

/// Raise it with each change to the SQL beside this file.
const REVISION: u32 = 2;
const SERVER: &str = concat!(include_str!("server.sql"), include_str!("statements.sql"));
const DATABASE: &str = concat!(
    include_str!("sharing.sql"),
    include_str!("ownership.sql"),
    include_str!("rights.sql"),
    include_str!("release_0_1.sql")
);

/// Of two marks, the later one sorts last. A host that has gained locales adds them.
pub(super) fn mark(locales: &BTreeSet<String>) -> String {
    format!("setup-{REVISION:03}-{:04}", locales.len())
}

pub(super) async fn bring_up_to_date(session: &Connection, locales: &BTreeSet<String>) -> Result<()> {
    let state = format!("SELECT pg_is_in_recovery(), shobj_description('\"{AGENT}\"'::regrole, 'pg_authid')");
    let [follows, found] = session.rows(&state).await?.pop().unwrap_or_default();
    if follows == "t" || found >= mark(locales) {
        return Ok(());
    }
    session.execute(SERVER).await?;
    // A copy may be made meanwhile of a database that is not done yet. One that is being dropped is left out.
    let (list, mut done) =
        ("SELECT datname, datallowconn FROM pg_database WHERE datconnlimit <> -2", BTreeSet::new());
    while let Some([name, is_open]) =
        session.rows(list).await?.into_iter().find(|[name, _]| !done.contains(name))
    {
        let allow = async |allows: bool| {
            let statement = format!("ALTER DATABASE {} ALLOW_CONNECTIONS {allows}", identifier(&name));
            if is_open == "t" && name != "template0" { Ok(()) } else { session.execute(&statement).await }
        };
        allow(true).await?;
        let set_up =
            async { session.enter(&name).await?.execute(&[DATABASE, &collations(locales)].concat()).await };
        set_up.await.and(allow(false).await)?;
        done.insert(name);
    }
    session.execute(&format!("COMMENT ON ROLE \"{AGENT}\" IS '{}'", mark(locales))).await
}

/// Each locale under the names that a stock server gives it, and as a database's locale is usually written.
pub(super) fn collations(locales: &BTreeSet<String>) -> String {
    let locales = Vec::from_iter(locales.iter().map(|locale| literal(locale))).join(", ");
    format!(
        "DO $$ DECLARE wanted record; BEGIN
            FOR wanted IN SELECT locale || '.utf8' AS locale, locale || ending AS name
                FROM unnest(ARRAY[{locales}]::text[]) locale, unnest('{{\"\", .utf8, .UTF-8}}'::text[]) ending
                WHERE getdatabaseencoding() = 'UTF8'
                    AND locale || ending NOT IN (SELECT collname FROM pg_collation WHERE collencoding IN (-1, 6))
            LOOP
                EXECUTE format('CREATE COLLATION pg_catalog.%I (locale = %L)', wanted.name, wanted.locale);
            END LOOP;
        END $$;"
    )
}
