//! The APIs let instances share a name, unless a request asks otherwise. Such a request reads the project's quota
//! before it looks at the names, and writes it back, as every create does. So of two rivals only one commits.

use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Instance, InstanceName};
use wellhouse_model::{Error, ErrorKind, InstanceId, ProjectId, Result, Topic};
use wellhouse_store::{Owned, retry_contended};

use crate::Service;

impl Service {
    pub(super) async fn require_free_name(
        &self,
        project: ProjectId,
        id: InstanceId,
        name: &InstanceName,
    ) -> Result<()> {
        let text = name.as_str();
        if text != id.to_string() && text.parse::<InstanceId>().is_ok() {
            return Err(Error::invalid(format!("The name '{text}' would be taken for an id.")));
        }
        let instances = self.store.list(Instance::of(project)).await?;
        if instances.iter().any(|other| other.name == *name && other.id != id) {
            let message = format!("There is an instance '{text}' already.");
            return Err(Error::new(ErrorKind::AlreadyExists, message).about(Topic::InstanceName));
        }
        Ok(())
    }

    pub(super) async fn rename_uniquely(
        &self,
        caller: &Caller,
        reference: &str,
        name: &InstanceName,
    ) -> Result<()> {
        retry_contended(|| async {
            let (mut instance, mut transaction) =
                (self.stored_instance(caller, reference).await?, self.store.transaction());
            transaction.save(&self.control.stored_quota(instance.project).await?)?;
            self.require_free_name(instance.project, instance.id, name).await?;
            instance.name = name.clone();
            transaction.save(&instance)?;
            self.store.commit(transaction).await
        })
        .await
    }
}
