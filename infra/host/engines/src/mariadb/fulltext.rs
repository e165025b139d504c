//! A full-text index of MyISAM or Aria fits only the `ft_min_word_len` that it was built under. Under another, the
//! next change to one of its rows marks the table as crashed. A backup does not say which that was.

use wellhouse_sys::fault::HostFault;

use super::Mariadb;
use crate::ServerHome;
use crate::mysql_family::connection::Connection;
use crate::mysql_family::sql;

/// Whether a tenant has any table of those engines. It takes no server to tell.
pub(super) fn may_have_indexes(home: &ServerHome) -> bool {
    let files = walkdir::WalkDir::new(home.data()).max_depth(2).into_iter();
    let mut files = files.filter_entry(|entry| entry.file_name() != "mysql").flatten();
    files.any(|file| file.path().extension().is_some_and(|ending| ending == "MYI" || ending == "MAI"))
}

/// Rebuilds the full-text indexes of the server that is running in `home`, for its own length of words.
pub(super) async fn rebuild_indexes(home: &ServerHome) -> anyhow::Result<()> {
    if !may_have_indexes(home) {
        return Ok(());
    }
    let mut session = Connection::<Mariadb>::open(home).await?;
    let query = "SELECT DISTINCT TABLE_SCHEMA, TABLE_NAME FROM information_schema.STATISTICS JOIN information_schema.TABLES \
        USING (TABLE_SCHEMA, TABLE_NAME) WHERE INDEX_TYPE = 'FULLTEXT' AND ENGINE IN ('MyISAM', 'Aria')";
    for (database, table) in session.rows::<(String, String)>(query).await? {
        let statement = format!("REPAIR LOCAL TABLE {} QUICK", sql::table(&database, &table));
        for (name, _, kind, message) in session.rows::<(String, String, String, String)>(&statement).await? {
            if kind.eq_ignore_ascii_case("error") {
                return Err(HostFault::or_other(format!(
                    "The full-text index of {name} could not be built: {message}"
                )));
            }
        }
    }
    Ok(())
}
