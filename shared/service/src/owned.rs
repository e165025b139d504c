use wellhouse_model::identity::Caller;
use wellhouse_model::{Error, Result};
use wellhouse_store::{Owned, Stored, journal};

use crate::Service;

impl Service {
    /// The caller's own resource with this id or, for an operator, any project's, as OpenStack's tools expect.
    pub(crate) async fn find_owned<T: Owned>(&self, caller: &Caller, id: &str) -> Result<Option<Stored<T>>> {
        let Some(id) = id.parse::<T::Id>().ok() else { return Ok(None) };
        let own = self.store.get(T::at(caller.project, id)).await?;
        let found = match own {
            None if caller.is_operator() => self.find_anywhere(id).await?,
            own => own,
        };
        journal::about(|| found.as_ref()?.subject());
        Ok(found)
    }

    async fn find_anywhere<T: Owned>(&self, id: T::Id) -> Result<Option<Stored<T>>> {
        let id = id.to_string();
        let listed = self.store.between(T::everywhere(), Some(&id), Some(&id), 1).await?;
        let Some(listed) = listed.first() else { return Ok(None) };
        self.store.get(listed.key()).await
    }

    pub(crate) async fn owned<T: Owned>(&self, caller: &Caller, id: &str) -> Result<Stored<T>> {
        self.find_owned(caller, id).await?.ok_or_else(|| missing::<T>(id))
    }
}

pub(crate) fn missing<T: Owned>(reference: impl std::fmt::Display) -> Error {
    Error::not_found(format!("There is no {} '{reference}'.", T::KIND.to_lowercase()))
}
