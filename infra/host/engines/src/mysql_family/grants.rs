//! Reads who has been granted what, whether through the API or in SQL.

use std::collections::BTreeSet;

use wellhouse_model::Result;
use wellhouse_model::contents::{Login, is_system_database};

use super::connection::Connection;
use super::dialect::Dialect;
use super::sql::{account_or_role, identifier};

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

pub(super) struct GrantTables {
    grants: Vec<Grant>,
    /// Each member, with its role.
    memberships: Vec<(Login, Login)>,
}

impl GrantTables {
    pub(super) async fn read<D: Dialect>(session: &mut Connection<D>) -> Result<Self> {
        let (login, mut grants) = (|name, host| Login { name, host }, Vec::new());
        let on_databases = format!("SELECT User, Host, Db, '', '', {WRITES}, Grant_priv = 'Y' FROM mysql.db");
        for query in [on_databases.as_str()].into_iter().chain(ON_OBJECTS) {
            for (name, host, stored, kind, object, writes, can_be_passed_on) in
                session.rows::<(String, String, String, String, String, bool, bool)>(query).await?
            {
                let (database, target) = match kind.is_empty() {
                    true => (D::granted_database(&stored), format!("{}.*", identifier(&stored))),
                    false => {
                        (stored.clone(), format!("{kind} {}.{}", identifier(&stored), identifier(&object)))
                    }
                };
                grants.push(Grant {
                    holder: login(name, host),
                    database,
                    writes,
                    target: Some(target),
                    can_be_passed_on,
                });
            }
        }
        if let Some(query) = D::global_grants(WRITES) {
            for (name, host, database, writes) in
                session.rows::<(String, String, String, bool)>(&query).await?
            {
                grants.push(Grant {
                    holder: login(name, host),
                    database,
                    writes,
                    target: None,
                    can_be_passed_on: false,
                });
            }
        }
        grants.retain(|grant| !is_system_database(&grant.database));
        let memberships = session.rows::<(String, String, String, String)>(D::MEMBERSHIPS).await?.into_iter();
        let memberships =
            memberships.map(|(name, host, role, roles_host)| (login(name, host), login(role, roles_host)));
        Ok(Self { grants, memberships: memberships.collect() })
    }

    pub(super) fn on(&self, database: &str) -> impl Iterator<Item = &Grant> {
        self.grants.iter().filter(move |grant| grant.database == database && grant.target.is_some())
    }

    /// Its own, and those of its roles and of theirs.
    pub(super) fn of(&self, login: &Login) -> impl Iterator<Item = &Grant> + use<'_> {
        let (mut holders, mut unseen) = (BTreeSet::new(), vec![login.clone()]);
        while let Some(holder) = unseen.pop() {
            if holders.insert(holder.clone()) {
                unseen.extend(
                    self.memberships
                        .iter()
                        .filter(|(member, _)| *member == holder)
                        .map(|(_, role)| role.clone()),
                );
            }
        }
        self.grants.iter().filter(move |grant| holders.contains(&grant.holder))
    }
}
