//! Gives a user one schema of a database, with the engine's ordinary grants.

use wellhouse_host_api::commands::Access;
use wellhouse_model::contents::ROOT;
use wellhouse_model::{Error, Result};

use super::session::Connection;
use super::sql::{identifier, literal};

impl Connection {
    /// In this session's database. It covers the tables that root, the schema's owner and today's writers make later.
    pub(super) async fn change_schema_access(&self, user: &str, schema: &str, access: Access) -> Result<()> {
        let makers = format!(
            "SELECT r.oid::regrole, current_database() FROM pg_roles r, pg_namespace WHERE nspname = {} AND nspname !~ '^(pg_|information_schema$)'
            AND NOT rolsuper AND rolname <> {} AND (rolname = '{ROOT}' OR pg_has_role(r.oid, nspowner, 'MEMBER'))",
            literal(schema),
            literal(user)
        );
        let makers = self.rows::<2>(&makers).await?;
        let Some([_, database]) = makers.first() else {
            return Err(Error::invalid(format!("The database has no schema '{schema}'.")));
        };
        let makers = Vec::from_iter(makers.iter().map(|[maker, _]| maker.as_str())).join(", ");
        let (role, schema, database) = (identifier(user), identifier(schema), identifier(database));
        let on_contents = |verb: &str, to: &str| {
            ["TABLES", "SEQUENCES"].map(|kind| {
                format!(
                    "{verb} ON ALL {kind} IN SCHEMA {schema} {to} {role};
                    ALTER DEFAULT PRIVILEGES FOR ROLE {makers} IN SCHEMA {schema} {verb} ON {kind} {to} {role};"
                )
            })
        };
        let grant = |on_schema: &str, verb: &str| {
            format!(
                "GRANT CONNECT ON DATABASE {database} TO {role}; GRANT {on_schema} ON SCHEMA {schema} TO {role};"
            ) + &on_contents(verb, "TO").concat()
        };
        let then = match access {
            Access::Read => grant("USAGE", "GRANT SELECT"),
            Access::Write => grant("ALL", "GRANT ALL"),
            Access::None => {
                let role = format!("{}::regrole", literal(&role));
                format!(
                    "SELECT wellhouse_revoke({role}) WHERE NOT EXISTS (SELECT FROM wellhouse_holdings() WHERE holder = {role})"
                )
            }
        };
        let revoke = on_contents("REVOKE ALL", "FROM").concat();
        self.execute(&format!("REVOKE ALL ON SCHEMA {schema} FROM {role}; {revoke} {then}")).await
    }
}
