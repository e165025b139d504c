use wellhouse_model::identity::Caller;
use wellhouse_model::storage::{LabelChanges, Labels, Volume, VolumeType, VolumeTypes};
use wellhouse_model::{Error, Result, VolumeTypeId};
use wellhouse_store::{Owned, Stored, keys, retry_contended};

use crate::Service;

impl Service {
    pub async fn volume_types(&self) -> Result<Vec<VolumeType>> {
        Ok(self.stored_types().await?.into_inner().types)
    }

    /// `reference` is an id or a name.
    pub async fn volume_type(&self, reference: &str) -> Result<VolumeType> {
        self.stored_types().await?.find(reference).cloned()
    }

    pub async fn create_volume_type(&self, caller: &Caller, labels: Labels) -> Result<VolumeType> {
        let kind = VolumeType { id: VolumeTypeId::random(), labels };
        self.change_types(caller, |all| {
            all.types.retain(|other| other.id != kind.id);
            all.types.push(kind.clone());
            Ok(kind.clone())
        })
        .await
    }

    pub async fn label_volume_type(
        &self,
        caller: &Caller,
        reference: &str,
        changes: &LabelChanges,
    ) -> Result<VolumeType> {
        caller.require_operator()?;
        let kind = self.volume_type(reference).await?;
        if changes.name.as_ref().is_some_and(|name| name != kind.name()) {
            self.require_no_volumes(&kind).await?;
        }
        self.change_types(caller, |all| {
            let kind = all.find(reference)?;
            kind.labels.change(changes).map(|()| kind.clone())
        })
        .await
    }

    pub async fn delete_volume_type(&self, caller: &Caller, reference: &str) -> Result<()> {
        caller.require_operator()?;
        let kind = self.volume_type(reference).await?;
        self.require_no_volumes(&kind).await?;
        self.change_types(caller, |all| {
            all.types.retain(|other| other.id != kind.id);
            Ok(())
        })
        .await
    }

    /// The index may lag. A volume that it misses keeps the type's old name, and comes to no harm.
    async fn require_no_volumes(&self, kind: &VolumeType) -> Result<()> {
        let volumes = self.store.all(Volume::everywhere()).await?;
        match volumes.iter().find(|volume| volume.kind.as_ref().is_some_and(|(id, _)| *id == kind.id)) {
            Some(volume) => {
                Err(Error::invalid(format!("The volume {} has the type '{}'.", volume.id, kind.name())))
            }
            None => Ok(()),
        }
    }

    async fn change_types<T>(
        &self,
        caller: &Caller,
        change: impl Fn(&mut VolumeTypes) -> Result<T>,
    ) -> Result<T> {
        caller.require_operator()?;
        retry_contended(|| async {
            let mut all = self.stored_types().await?;
            let result = change(&mut all)?;
            all.check()?;
            self.store.save(&mut all).await.map(|()| result)
        })
        .await
    }

    async fn stored_types(&self) -> Result<Stored<VolumeTypes>> {
        Ok(self.store.get(keys::volume_types()).await?.unwrap_or_else(|| Stored::new(VolumeTypes::default())))
    }
}
