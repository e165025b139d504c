//! Makes and removes the roles that stand for a database's writers and readers.

use wellhouse_model::contents::ROOT;
use wellhouse_model::{Error, Result};

use super::session::Connection;
use super::sql::{identifier, literal};

pub(super) const WRITERS: &str = "wellhouse.writers.";
pub(super) const READERS: &str = "wellhouse.readers.";
/// Owns what a user has left behind.
pub(super) const FORMER: &str = "wellhouse.former.";
/// With these, anyone who can connect could store data.
const LARGE_OBJECTS: &str = "FUNCTION lo_create, lo_creat, lo_from_bytea";

/// Their names, as they are written in SQL.
pub(super) struct Groups {
    pub(super) writers: String,
    pub(super) readers: String,
}

impl Connection {
    /// Those of this session's database. It gets them with its first grant, and is a stock database until then.
    pub(super) async fn ensure_groups(&self) -> Result<Groups> {
        let query = "SELECT wellhouse_group('writers'), wellhouse_group('readers'), current_database()";
        let [writers, readers, name] = self.rows(query).await?.pop().unwrap_or_default();
        if !writers.is_empty() && !readers.is_empty() {
            return Ok(Groups { writers, readers });
        }
        self.drop_unused_groups().await?;
        let (mut groups, mut statements) = (Groups { writers, readers }, String::new());
        if groups.readers.is_empty() {
            groups.readers = self.free_name(READERS, &name).await?;
            statements += &format!(
                "CREATE ROLE {0} ADMIN {ROOT}; GRANT CONNECT ON DATABASE {1} TO {0};",
                groups.readers,
                identifier(&name)
            );
        }
        if groups.writers.is_empty() {
            groups.writers = self.free_name(WRITERS, &name).await?;
            statements += &self.begin_sharing(&name, &groups.writers).await?;
        }
        self.execute(&statements).await.map(|()| groups)
    }

    /// Statements that make the writers' group, and give it what root has made so far.
    async fn begin_sharing(&self, database: &str, writers: &str) -> Result<String> {
        let (database, as_text) = (identifier(database), literal(writers));
        let mut statements = format!("CREATE ROLE {writers} ADMIN {ROOT};");
        // A copy of another database comes with that one's writers, who keep the access that they have had.
        let strangers = format!(
            "SELECT DISTINCT holder::regrole FROM wellhouse_holdings() WHERE starts_with(pg_get_userbyid(holder), '{WRITERS}')"
        );
        for [stranger] in self.rows(&strangers).await? {
            let members = format!(
                "SELECT member::regrole FROM pg_auth_members WHERE roleid = {}::regrole AND member <> '{ROOT}'::regrole \
                AND has_database_privilege(member, current_database(), 'CONNECT')",
                literal(&stranger)
            );
            statements.extend(
                self.rows(&members).await?.iter().map(|[member]| format!("GRANT {writers} TO {member};")),
            );
            statements += &format!(
                "REASSIGN OWNED BY {stranger} TO {writers}; SELECT wellhouse_revoke({}, {as_text});
                REVOKE ALL ON {LARGE_OBJECTS} FROM {stranger};",
                literal(&stranger)
            );
        }
        Ok(statements
            + &format!(
                "REVOKE ALL ON DATABASE {database} FROM PUBLIC; GRANT ALL ON DATABASE {database} TO {writers};
                SELECT wellhouse_admit(false);
                REVOKE ALL ON {LARGE_OBJECTS} FROM PUBLIC; GRANT ALL ON {LARGE_OBJECTS} TO {writers}, pg_database_owner;
                SELECT wellhouse_settle_rights();
                {}
                SELECT wellhouse_share({as_text}, catalog, object) FROM (SELECT * FROM wellhouse_holdings()
                    WHERE holder = '{ROOT}'::regrole AND is_owner ORDER BY catalog = 'pg_namespace'::regclass DESC, object) owned;",
                self.share_public_schema(writers).await?
            ))
    }

    /// It may be gone, or have been given to somebody.
    async fn share_public_schema(&self, writers: &str) -> Result<String> {
        let query = "SELECT FROM pg_namespace WHERE nspname = 'public' AND nspowner < 16384";
        let statements = format!(
            "ALTER SCHEMA public OWNER TO {writers}; REVOKE CREATE ON SCHEMA public FROM PUBLIC;
            GRANT ALL ON SCHEMA public TO pg_database_owner;"
        );
        Ok(if self.rows::<0>(query).await?.is_empty() { String::new() } else { statements })
    }

    /// Drops those that nothing refers to any more, whether the service or root has dropped their databases.
    pub(super) async fn drop_unused_groups(&self) -> Result<()> {
        let query = format!(
            "SELECT oid::regrole FROM pg_roles WHERE rolname ^@ ANY ('{{{WRITERS}, {READERS}, {FORMER}}}') \
            AND NOT EXISTS (SELECT FROM pg_shdepend WHERE refobjid = pg_roles.oid AND refclassid = 'pg_authid'::regclass)"
        );
        self.execute(&String::from_iter(
            self.rows(&query).await?.iter().map(|[group]| format!("DROP ROLE {group};")),
        ))
        .await
    }

    /// A group is named after its subject, so that a dump names the same group wherever it is loaded.
    pub(super) async fn free_name(&self, prefix: &str, subject: &str) -> Result<String> {
        let query = format!(
            "SELECT quote_ident(name) FROM generate_series(0, 1000) n, CAST('{prefix}' || \
            CASE n WHEN 0 THEN '' ELSE n || '.' END || {} AS name) name \
            WHERE to_regrole(quote_ident(name)) IS NULL LIMIT 1",
            literal(subject)
        );
        let taken = || Error::wrong_state(format!("Too many roles are named like '{prefix}{subject}'."));
        self.rows(&query).await?.pop().map(|[name]| name).ok_or_else(taken)
    }
}
