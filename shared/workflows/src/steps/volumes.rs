use std::net::SocketAddrV4;

use wellhouse_host_api::commands::Progress;
use wellhouse_host_api::storage::{EnsureVolume, Export};
use wellhouse_model::host::Reservation;
use wellhouse_model::quota::{Amounts, Holding};
use wellhouse_model::storage::{Connection, Operation, Volume};
use wellhouse_model::{Result, VolumeId};
use wellhouse_store::{Document, Key, Owned, Stored};

use crate::workflow::{Ending, Run};

impl Run<'_, VolumeId> {
    /// Has the host hold and serve what the volume's record asks for.
    pub(crate) async fn converge(&self) -> Result<Progress> {
        // A clean-up can outlive the volume.
        let Some(volume) = self.volume().await?.filter(|volume| volume.life.deleting().is_none()) else {
            return Ok(Progress::Done(()));
        };
        let mut export = None;
        if let Some(Connection { address, key, .. }) = &volume.connection {
            let key = self.control.keys.open(&self.id.to_string(), key).await?;
            let address = SocketAddrV4::new(*address, Connection::PORT);
            export = Some(Export { address, key, read_only: volume.is_served_read_only() });
        }
        let origin = matches!(volume.life.running, Some((_, Operation::Create))).then_some(volume.origin);
        let command =
            EnsureVolume { generation: volume.generation, size_gb: volume.wanted_size_gb(), origin, export };
        self.control
            .host_client(volume.host, self.job.request)
            .await?
            .ensure_volume(self.job.project, self.id, &command)
            .await
    }

    pub(crate) async fn volume(&self) -> Result<Option<Stored<Volume>>> {
        self.control.store.get(Volume::at(self.job.project, self.id)).await
    }
}

impl<S: Sync> Run<'_, S> {
    /// Changes a record in the transaction that ends the job, unless the record is gone.
    pub(crate) async fn amend<T: Document>(
        &self,
        ending: &mut Ending,
        key: Key<T>,
        change: impl FnOnce(&mut T),
    ) -> Result<()> {
        let Some(mut stored) = self.control.store.get(key).await? else { return Ok(()) };
        change(&mut stored);
        ending.transaction.save(&stored)
    }

    /// Removes a deleted volume or snapshot, and returns its quota. Its share of the host is freed too or, if the
    /// host has yet to be cleared, handed back for a clean-up to free.
    pub(crate) async fn forget<T: Document + Holding>(
        &self,
        ending: &mut Ending,
        resource: &Stored<T>,
    ) -> Result<Option<Reservation>> {
        let (control, job, transaction) = (self.control, self.job, &mut ending.transaction);
        transaction.delete(resource)?;
        if ending.is_without_host {
            control.exchange_claim(transaction, job.project, resource.claim(), Amounts::default()).await?;
            return Ok(Some(resource.reservation()));
        }
        control.account_for(transaction, (job.project, job.host), &**resource, &()).await.map(|()| None)
    }
}
