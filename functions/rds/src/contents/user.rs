//! In this API a user is a name, with any number of hosts. MySQL has an account for each.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use wellhouse_model::Result;
use wellhouse_model::contents::{Account, Login};
use wellhouse_service::ServerContents;

use super::everything;

/// A database, or a user, with the access that the one has to the other.
#[derive(Deserialize, Serialize, ToSchema)]
pub(super) struct Grant {
    pub(super) name: String,
    #[serde(default)]
    pub(super) readonly: bool,
}

/// By name, each with its accounts in the order in which their hosts were given. Root is left out.
pub(super) async fn all(server: &ServerContents<'_>) -> Result<BTreeMap<String, Vec<Account>>> {
    let mut accounts = server.accounts(everything()).await?.items;
    accounts.sort_by_key(|account| account.host_place.unwrap_or(usize::MAX));
    let mut users = BTreeMap::<_, Vec<_>>::new();
    for account in accounts.into_iter().filter(|account| account.login != Login::root()) {
        users.entry(account.login.name.clone()).or_default().push(account);
    }
    Ok(users)
}

/// The most that any of the accounts can do in each database.
pub(super) fn grants(accounts: &[Account]) -> Vec<Grant> {
    let mut read_only = BTreeMap::new();
    for account in accounts {
        for name in &account.databases {
            *read_only.entry(name.clone()).or_insert(true) &= account.read_only.contains(name);
        }
    }
    read_only.into_iter().map(|(name, readonly)| Grant { name, readonly }).collect()
}

pub(super) fn labels(accounts: Vec<Account>) -> Vec<String> {
    accounts.iter().map(|account| account.login.label()).collect()
}
