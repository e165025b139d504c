//! Users are ordinary roles, and root can make and change them in SQL too.
//!
//! A writer is a member of the database's writers' group. An event trigger gives that group what root and the writers
//! make, so they share their tables as in MySQL. What has been given an owner of its own is as on a stock server. A
//! reader is a member of the readers' group, and the trigger grants each member every new table.
//!
//! What is listed is what a role can really do, however it came by that.

use std::collections::BTreeMap;

use async_trait::async_trait;
use wellhouse_host_api::commands::Access;
use wellhouse_model::Result;
use wellhouse_model::contents::{ANY_HOST, Account, Login, Password, ROOT};

use super::groups::{FORMER, Groups, WRITERS};
use super::session::{Connection, REFUSED};
use super::sql::{identifier, is_own_database, is_verifier_of, literal, verifier};
use crate::replication::REPLICA;
use crate::tasks::accounts_from;
use crate::{AGENT, Accounts, Loss, PROBE};

/// What the role `r` of `pg_roles` can do in the session's database: 0 is nothing, 1 to read and 2 to write.
const ACCESS: &str = "(WITH tables AS (SELECT oid FROM pg_class WHERE oid >= 16384 AND relpersistence <> 't'
        AND relkind IN ('r', 'p', 'v', 'm', 'f') AND has_schema_privilege(r.oid, relnamespace, 'USAGE') AND NOT EXISTS
            (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (pg_class.tableoid, pg_class.oid, 'e')))
    SELECT CASE WHEN NOT has_database_privilege(r.oid, oid, 'CONNECT') THEN 0
        WHEN has_database_privilege(r.oid, oid, 'CREATE')
            OR EXISTS (SELECT FROM pg_namespace WHERE nspname !~ '^pg_' AND has_schema_privilege(r.oid, oid, 'CREATE'))
            OR EXISTS (SELECT FROM tables WHERE has_any_column_privilege(r.oid, oid, 'INSERT, UPDATE')
                OR has_table_privilege(r.oid, oid, 'DELETE, TRUNCATE')) THEN 2
        WHEN EXISTS (SELECT FROM aclexplode(datacl) WHERE grantee <> 0 AND pg_has_role(r.oid, grantee, 'USAGE'))
            OR EXISTS (SELECT FROM tables WHERE has_any_column_privilege(r.oid, oid, 'SELECT')) THEN 1
        ELSE 0 END
    FROM pg_database WHERE datname = current_database())";

/// The role `r` as the JSON of a [`Role`](wellhouse_model::contents::Role).
const ROLE: &str = "json_build_object('attributes', to_jsonb(r) - '{oid, rolname, rolpassword, rolvaliduntil, rolconfig}'::text[],
    'member_of', ARRAY(SELECT DISTINCT pg_get_userbyid(roleid) FROM pg_auth_members
        WHERE member = r.oid AND NOT pg_get_userbyid(roleid) ^@ 'wellhouse.'))";

#[async_trait]
impl Accounts for Connection {
    async fn accounts(&mut self, names: Option<&[&str]>) -> Result<Vec<Account>> {
        let login = |name: &str| Login { name: name.to_owned(), host: ANY_HOST.into() };
        let mut users = format!("rolcanlogin AND rolname NOT IN ('{AGENT}', '{PROBE}', '{REPLICA}')");
        if let Some(names) = names {
            let names = names.iter().filter(|name| !name.contains('\0')).map(|name| literal(name));
            users += &format!(" AND rolname = ANY (ARRAY[{}]::text[])", Vec::from_iter(names).join(", "));
        }
        let roles = self.rows(&format!("SELECT rolname, {ROLE} FROM pg_roles r WHERE {users}")).await?;
        let roles = BTreeMap::from_iter(roles.into_iter().map(|[name, role]| (name, role)));
        let mut grants = Vec::from_iter(roles.keys().map(|name| (login(name), None, false)));

        // Only a database in which somebody is no plain writer has to be asked.
        let (users, mut unclear) = (format!("{users} AND rolname <> '{ROOT}'"), Vec::new());
        let visitors = format!(
            "SELECT datname, rolname, has_database_privilege(r.oid, d.oid, 'CREATE') FROM pg_database d, pg_roles r \
            WHERE {users} AND datname NOT IN ('postgres', 'template0', 'template1') AND NOT {} \
            AND has_database_privilege(r.oid, d.oid, 'CONNECT') ORDER BY datname",
            is_own_database()
        );
        for [database, name, can_create] in self.rows(&visitors).await? {
            match can_create.as_str() {
                "t" => grants.push((login(&name), Some(database), false)),
                _ => unclear.push(database),
            }
        }
        unclear.dedup();
        let query = format!(
            "SELECT rolname, {ACCESS} FROM pg_roles r WHERE {users} AND NOT has_database_privilege(r.oid, current_database(), 'CREATE')"
        );
        for database in unclear {
            let found =
                self.rows_in(&database, &query).await?.into_iter().filter(|[_, access]| access != "0");
            grants.extend(found.map(|[name, access]| (login(&name), Some(database.clone()), access == "1")));
        }
        let with_role = |account: Account| Account {
            role: roles.get(&account.login.name).and_then(|role| serde_json::from_str(role).ok()),
            ..account
        };
        Ok(accounts_from(grants).into_iter().map(with_role).collect())
    }

    async fn is_taken(&mut self, login: &Login) -> Result<bool> {
        Ok(!self
            .rows::<0>(&format!("SELECT FROM pg_roles WHERE rolname = {}", literal(&login.name)))
            .await?
            .is_empty())
    }

    async fn set_up_account(&mut self, login: &Login, password: &Password) -> Result<()> {
        let (role, verifier) = (identifier(&login.name), verifier(password.expose()));
        if self.is_taken(login).await? {
            return self.execute(&format!("ALTER ROLE {role} LOGIN PASSWORD {verifier}")).await;
        }
        self.execute(&format!("CREATE ROLE {role} LOGIN PASSWORD {verifier} ADMIN {ROOT}")).await
    }

    async fn rename_account(&mut self, from: &Login, to: &Login) -> Result<()> {
        self.execute(&format!("ALTER ROLE {} RENAME TO {}", identifier(&from.name), identifier(&to.name)))
            .await?;
        self.end_sessions(&to.name, "true").await
    }

    /// What it owns goes to a role that cannot log in, so nobody gains or loses access by it.
    async fn drop_account(&mut self, login: &Login) -> Result<()> {
        let (name, role) = (&login.name, identifier(&login.name));
        // Its own sessions could hold locks that are needed. One that begins meanwhile is left with no user.
        self.end_sessions(name, "true").await?;
        for database in self.places_of(name).await? {
            let inside = self.enter(&database).await?;
            inside.execute(&format!("{} DROP OWNED BY {role}", inside.hand_over(name).await?)).await?;
        }
        // A database that root gave to it must not go with it.
        let databases = self.give_databases(name, ROOT).await?;
        self.execute(&format!("{databases} DROP OWNED BY {role}; DROP ROLE {role}")).await?;
        self.execute("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE backend_type = 'client backend' AND usename IS NULL AND usesysid IS NOT NULL").await
    }

    /// Another owner would lack the rights that were given to this one alone.
    async fn dependants(&mut self, login: &Login, loss: Loss<'_>) -> Result<Vec<String>> {
        let role = format!("{}::regrole", literal(&identifier(&login.name)));
        let query = format!(
            "SELECT concat(type, ' ', identity, ' in ', current_database()) FROM (
                SELECT tableoid, oid FROM pg_class WHERE relowner = {role} AND relkind IN ('v', 'm') AND relpersistence <> 't'
                UNION ALL SELECT tableoid, oid FROM pg_proc WHERE proowner = {role} AND prosecdef
            ) owned (catalog, object), pg_identify_object(catalog, object, 0)
            WHERE EXISTS (SELECT FROM wellhouse_holdings() WHERE holder = {role} AND NOT is_owner)
                OR EXISTS (SELECT FROM pg_auth_members WHERE member = {role} AND NOT pg_get_userbyid(roleid) ^@ 'wellhouse.')"
        );
        let mut found = Vec::new();
        for database in self.places_of(&login.name).await? {
            if matches!(loss, Loss::Access(lost, _) if lost == database) || loss == Loss::Everything {
                found.extend(self.rows_in::<1>(&database, &query).await?.concat());
            }
        }
        Ok(found)
    }

    async fn change_access(&mut self, login: &Login, database: &str, from: Access, to: Access) -> Result<()> {
        let inside = self.enter(database).await?;
        let Groups { writers, readers } = inside.ensure_groups().await?;
        let (role, in_database) = (identifier(&login.name), format!("datname = {}", literal(database)));
        let [as_text, readers_as_text] = [&role, &readers].map(|name| format!("{}::regrole", literal(name)));
        let join = match to {
            Access::None => String::new(),
            // What has been revoked from a reader stays so.
            Access::Read => format!(
                "SELECT wellhouse_let_read({as_text}, catalog, object) FROM wellhouse_holdings()
                WHERE is_owner AND NOT pg_has_role({as_text}, {readers_as_text}, 'MEMBER');
                GRANT {readers} TO {role};"
            ),
            Access::Write => format!("REVOKE {readers} FROM {role}; GRANT {writers} TO {role};"),
        };
        if to >= from {
            return inside.execute(&join).await;
        }
        let refusal = literal(&format!(
            "The user '{}' has its access to '{database}' as its owner or through a role. Change that in SQL.",
            login.name
        ));
        let (hand_over, most) = (inside.hand_over(&login.name).await?, u8::from(to == Access::Read));
        let statements = format!(
            "{hand_over} REVOKE {writers}, {readers} FROM {role}; SELECT wellhouse_revoke({as_text}); {join}
            ALTER ROLE {role} IN DATABASE {} RESET lo_compat_privileges;
            DO {}",
            identifier(database),
            literal(&format!(
                "BEGIN IF (SELECT {ACCESS} > {most} OR pg_has_role(r.oid, datdba, 'USAGE') FROM pg_roles r, pg_database
                    WHERE r.oid = {as_text} AND datname = current_database()) THEN
                    RAISE SQLSTATE '{REFUSED}' USING MESSAGE = {refusal};
                END IF; END"
            ))
        );
        self.end_sessions(&login.name, &in_database).await?;
        inside.execute(&statements).await?;
        self.end_sessions(&login.name, &in_database).await
    }

    async fn set_schema_access(
        &mut self,
        login: &Login,
        database: &str,
        schema: &str,
        access: Access,
    ) -> Result<()> {
        self.enter(database).await?.change_schema_access(&login.name, schema, access).await?;
        match access {
            Access::None => self.end_sessions(&login.name, &format!("datname = {}", literal(database))).await,
            Access::Read | Access::Write => Ok(()),
        }
    }

    async fn set_membership(&mut self, login: &Login, roles: &[String], is_member: bool) -> Result<()> {
        let (roles, role) =
            (Vec::from_iter(roles.iter().map(|role| identifier(role))).join(", "), identifier(&login.name));
        let (verb, preposition) = if is_member { ("GRANT", "TO") } else { ("REVOKE", "FROM") };
        self.execute_as_root(&format!("{verb} {roles} {preposition} {role}")).await
    }

    /// It also gives back what root may have taken from itself.
    async fn enable_root(&mut self, password: &Password) -> Result<()> {
        let attributes = "LOGIN CREATEDB CREATEROLE CONNECTION LIMIT -1 VALID UNTIL 'infinity'";
        self.execute(&format!("ALTER ROLE {ROOT} {attributes} PASSWORD {}", verifier(password.expose())))
            .await
    }

    /// Only the service can log in at the socket, so this goes by what the server has stored.
    async fn admits_root(&mut self, password: &Password) -> Result<bool> {
        let query = format!(
            "SELECT rolpassword FROM pg_authid WHERE rolname = '{ROOT}' AND rolcanlogin AND (rolvaliduntil < now()) IS NOT TRUE"
        );
        Ok(is_verifier_of(&self.rows::<1>(&query).await?.concat().concat(), password.expose()) == Some(true))
    }

    async fn disable_root(&mut self) -> Result<()> {
        self.execute(&format!("ALTER ROLE {ROOT} NOLOGIN PASSWORD NULL")).await?;
        self.end_sessions(ROOT, "true").await
    }
}

impl Connection {
    /// The databases in which it owns something, or is named in a grant or a policy.
    async fn places_of(&self, name: &str) -> Result<Vec<String>> {
        let query = format!(
            "SELECT DISTINCT datname FROM pg_shdepend JOIN pg_database d ON d.oid = dbid \
            JOIN pg_roles r ON r.oid = refobjid WHERE rolname = {}",
            literal(name)
        );
        Ok(self.rows::<1>(&query).await?.concat())
    }

    /// Statements that give what `owner` has in this database to a new role. Root would be a worse successor, since
    /// a table's indexes and keys run code with its owner's rights.
    async fn hand_over(&self, owner: &str) -> Result<String> {
        let role = identifier(owner);
        let holdings = format!(
            "SELECT FROM wellhouse_holdings() WHERE is_owner AND holder = {}::regrole LIMIT 1",
            literal(&role)
        );
        if self.rows::<0>(&holdings).await?.is_empty() {
            return Ok(String::new());
        }
        let successor = self.free_name(FORMER, owner).await?;
        let groups = format!(
            "SELECT roleid::regrole FROM pg_auth_members WHERE member = {}::regrole AND pg_get_userbyid(roleid) ^@ '{WRITERS}'",
            literal(&role)
        );
        let groups = String::from_iter(
            self.rows(&groups).await?.iter().map(|[group]| format!("GRANT {group} TO {successor};")),
        );
        // The engine's own statement also gives away whole databases.
        let databases = self.give_databases(owner, owner).await?;
        Ok(format!(
            "CREATE ROLE {successor} ADMIN {ROOT}; {groups} REASSIGN OWNED BY {role} TO {successor}; {databases}"
        ))
    }

    /// Statements that give `successor` the databases that `owner` has now.
    async fn give_databases(&self, owner: &str, successor: &str) -> Result<String> {
        let query =
            format!("SELECT datname FROM pg_database WHERE pg_get_userbyid(datdba) = {}", literal(owner));
        let give = |[name]: &[String; 1]| {
            format!("ALTER DATABASE {} OWNER TO {};", identifier(name), identifier(successor))
        };
        Ok(self.rows(&query).await?.iter().map(give).collect())
    }

    async fn end_sessions(&self, user: &str, condition: &str) -> Result<()> {
        let sessions = format!("FROM pg_stat_activity WHERE usename = {} AND {condition}", literal(user));
        self.execute(&format!("SELECT pg_terminate_backend(pid) {sessions}")).await
    }
}
