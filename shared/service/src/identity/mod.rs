//! Who may do what: logins and tokens, and the management of projects, users and their credentials.

mod credentials;
mod keystone;
mod login;
mod members;
mod passwords;
mod projects;
mod session;
mod signatures;
mod tokens;
mod users;

use std::str::FromStr;

use wellhouse_model::identity::check_name;
use wellhouse_model::{Context, Error, Result};
use wellhouse_store::keys::{self, Name, Namespace};
use wellhouse_store::{Stored, Transaction};

pub use credentials::NewCredential;
pub use members::UserUpdate;
pub use session::{Credential, Reference, Session, TokenScope};
pub use signatures::Signature;
pub use users::NewAccessKey;

use crate::Service;

impl Service {
    async fn stored_name(&self, space: Namespace, name: &str) -> Result<Option<Stored<Name>>> {
        // What cannot be a name may not fit in a key either.
        if check_name("", name).is_err() {
            return Ok(None);
        }
        self.store.get(keys::name(space, name)).await
    }

    async fn owner_of<Id: FromStr<Err = Error>>(&self, space: Namespace, name: &str) -> Result<Option<Id>> {
        let name = self.stored_name(space, name).await?;
        name.map(|name| name.owner.parse().or_internal("read the owner of a name")).transpose()
    }

    async fn release_name(&self, transaction: &mut Transaction, space: Namespace, name: &str) -> Result<()> {
        self.stored_name(space, name).await?.map_or(Ok(()), |name| transaction.delete(&name))
    }
}
