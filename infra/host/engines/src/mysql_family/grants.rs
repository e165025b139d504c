//! Reads who has been granted what, whether through the API or in SQL.

use std::collections::{BTreeMap, BTreeSet};

use wellhouse_model::Result;
use wellhouse_model::contents::{Login, is_system_database};

use super::connection::Connection;
use super::dialect::Dialect;
use super::sql::{account_or_role, bytes, identifier};

/// Of the columns of `mysql.db` and `mysql.user`.
const WRITES: &str = "'Y' IN (Insert_priv, Update_priv, Delete_priv, Create_priv, Drop_priv, Alter_priv, \
    Index_priv, Create_view_priv, Create_routine_priv, Trigger_priv, Event_priv)";
/// Each gives the holder, the database, the kind and the name of an object in it, whether the grant lets it write, and
/// whether it can be passed on.
const ON_OBJECTS: [&str; 2] = [
    "SELECT User, Host, Db, 'TABLE', Table_name, CONCAT(Table_priv, Column_priv) REGEXP \
        'Insert|Update|Delete|Create|Drop|Alter|Index|Trigger', Table_priv REGEXP 'Grant' FROM mysql.tables_priv",
    "SELECT User, Host, Db, Routine_type, Routine_name, Proc_priv REGEXP 'Alter', Proc_priv REGEXP 'Grant' FROM mysql.procs_priv",
];

pub(super) struct Grant {
    pub(super) holder: Login,
    pub(super) database: String,
    pub(super) writes: bool,
    /// What it is on, as a statement names that. `None` for one on the whole server.
    pub(super) target: Option<String>,
    can_be_passed_on: bool,
}

impl Grant {
    pub(super) fn revocations(&self) -> Vec<String> {
        let holder = account_or_role(&self.holder);
        let privileges =
            ["ALL PRIVILEGES"].into_iter().chain(self.can_be_passed_on.then_some("GRANT OPTION"));
        privileges
            .filter_map(|privileges| {
                Some(format!("REVOKE {privileges} ON {} FROM {holder}", self.target.as_ref()?))
            })
            .collect()
    }
}

/// A condition on the column `User`. With no `names`, every row meets it.
pub(super) fn is_named(names: Option<&[&str]>) -> String {
    let Some(names) = names else { return "TRUE".into() };
    let names = names.iter().map(|name| format!("CONVERT({} USING utf8mb3)", bytes(name)));
    format!("User IN ({})", Vec::from_iter(names.chain(["NULL".into()])).join(", "))
}

pub(super) struct GrantTables {
    /// By their holders.
    grants: BTreeMap<Login, Vec<Grant>>,
    /// Of each member.
    roles: BTreeMap<Login, Vec<Login>>,
    everyones_role: Option<Login>,
}

impl GrantTables {
    /// With `only`, it reads no more than [`Self::of`] needs for those.
    pub(super) async fn read<D: Dialect>(
        session: &mut Connection<D>,
        only: Option<&[Login]>,
    ) -> Result<Self> {
        let login = |name, host| Login { name, host };
        let everyones_role = D::EVERYONES_ROLE.map(|name| login(name.into(), String::new()));
        let mut tables = Self { grants: BTreeMap::new(), roles: BTreeMap::new(), everyones_role };
        for (name, host, role, roles_host) in session.rows(D::MEMBERSHIPS).await? {
            tables.roles.entry(login(name, host)).or_default().push(login(role, roles_host));
        }
        let holders = Vec::from_iter(only.into_iter().flatten().flat_map(|login| tables.holders_for(login)));
        let names = Vec::from_iter(holders.iter().map(|holder| holder.name.as_str()));
        let is_wanted = is_named(only.and(Some(&names)));

        let on_databases = format!("SELECT User, Host, Db, '', '', {WRITES}, Grant_priv = 'Y' FROM mysql.db");
        for query in [on_databases.as_str()].into_iter().chain(ON_OBJECTS) {
            let query = format!("{query} WHERE {is_wanted}");
            for (name, host, stored, kind, object, writes, can_be_passed_on) in
                session.rows::<(String, String, String, String, String, bool, bool)>(&query).await?
            {
                let (database, target) = match kind.is_empty() {
                    true => (D::granted_database(&stored), format!("{}.*", identifier(&stored))),
                    false => {
                        (stored.clone(), format!("{kind} {}.{}", identifier(&stored), identifier(&object)))
                    }
                };
                let (holder, target) = (login(name, host), Some(target));
                tables.add(Grant { holder, database, writes, target, can_be_passed_on });
            }
        }
        if let Some(query) = D::global_grants(WRITES) {
            for (name, host, database, writes) in session.rows(&format!("{query} AND {is_wanted}")).await? {
                tables.add(Grant {
                    holder: login(name, host),
                    database,
                    writes,
                    target: None,
                    can_be_passed_on: false,
                });
            }
        }
        Ok(tables)
    }

    fn add(&mut self, grant: Grant) {
        if !is_system_database(&grant.database) {
            self.grants.entry(grant.holder.clone()).or_default().push(grant);
        }
    }

    pub(super) fn on(&self, database: &str) -> impl Iterator<Item = &Grant> {
        self.grants
            .values()
            .flatten()
            .filter(move |grant| grant.database == database && grant.target.is_some())
    }

    pub(super) fn of(&self, login: &Login) -> impl Iterator<Item = &Grant> + use<'_> {
        self.holders_for(login).into_iter().filter_map(|holder| self.grants.get(&holder)).flatten()
    }

    /// Itself, its roles, and theirs.
    fn holders_for(&self, login: &Login) -> BTreeSet<Login> {
        let (mut holders, mut unseen) =
            (BTreeSet::new(), Vec::from_iter(self.everyones_role.iter().chain([login])));
        while let Some(holder) = unseen.pop() {
            if holders.insert(holder.clone()) {
                unseen.extend(self.roles.get(holder).into_iter().flatten());
            }
        }
        holders
    }
}
