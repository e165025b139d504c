use wellhouse_model::identity::Caller;
use wellhouse_model::instance::Instance;
use wellhouse_model::page::{Page, Window};
use wellhouse_model::{Error, InstanceId, Result, Topic};
use wellhouse_store::{Owned, Stored, journal};

use crate::Service;

impl Service {
    /// `reference` is an id, or a name that only one instance in the project has.
    pub async fn instance(&self, caller: &Caller, reference: &str) -> Result<Instance> {
        Ok(self.stored_instance(caller, reference).await?.into_inner())
    }

    pub async fn instances(&self, caller: &Caller, window: &Window) -> Result<Page<Instance>> {
        self.store.page(Instance::of(caller.project), window).await
    }

    /// The project's whole list, which its quota bounds.
    pub async fn project_instances(&self, caller: &Caller) -> Result<Vec<Instance>> {
        self.store.list(Instance::of(caller.project)).await
    }

    /// The instances of all projects, from an index that may lag.
    pub async fn instances_of_all_projects(
        &self,
        caller: &Caller,
        window: &Window,
    ) -> Result<Page<Instance>> {
        caller.require_operator()?;
        self.store.page(Instance::everywhere(), window).await
    }

    pub(crate) async fn stored_instance(&self, caller: &Caller, reference: &str) -> Result<Stored<Instance>> {
        if let Some(instance) = self.find_owned(caller, reference).await? {
            return Ok(instance);
        }
        // An id is never taken for a name, or a repeated delete could reach a copy that is named for its original.
        let mut named = match reference.parse::<InstanceId>() {
            Ok(_) => Vec::new(),
            Err(_) => self.store.all(Instance::of(caller.project)).await?,
        };
        named.retain(|instance| instance.name.as_str() == reference);
        match named.len() {
            0 => Err(Error::not_found(format!("There is no instance '{reference}'.")).about(Topic::Instance)),
            1 => {
                journal::about(|| Some((&*named[0]).into()));
                Ok(named.remove(0))
            }
            count => Err(Error::invalid(format!("{count} instances are named '{reference}'. Use an id."))),
        }
    }
}
