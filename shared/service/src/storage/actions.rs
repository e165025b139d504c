//! Attaching. The record changes at once. If that changes what the host should serve, a job follows,
//! and the request waits for it.

use std::net::SocketAddrV4;

use chrono::Utc;
use wellhouse_control::secrets::sha256;
use wellhouse_model::identity::Caller;
use wellhouse_model::storage::{Attachment, Connection, Operation, Usage, Volume};
use wellhouse_model::{AttachmentId, Error, Result, Secret};
use wellhouse_store::{keys, retry_contended};
use wellhouse_workflows::{cancel, export_volume};

use crate::{Service, random_secret};

#[derive(Clone, Debug)]
pub enum VolumeAction {
    Reserve,
    Unreserve,
    Attach(NewAttachment),
    BeginDetaching,
    RollDetaching,
    Detach(Option<AttachmentId>),
    /// With a client, only that one's connection.
    Disconnect(Option<String>),
    SetBootable(bool),
    SetReadOnly(bool),
    /// An admin's: frees the volume from whoever has it, and clears a failed extension.
    Reset,
}

#[derive(Clone, Debug)]
pub struct NewAttachment {
    pub server: Option<String>,
    pub host_name: Option<String>,
    pub device: Option<String>,
    /// As the volume is, unless given.
    pub read_only: Option<bool>,
}

/// What a client needs in order to reach a volume.
pub struct VolumeAccess {
    pub volume: Volume,
    pub address: SocketAddrV4,
    /// In hex.
    pub key: Secret,
}

impl Service {
    /// If the host does not answer in time, it applies the change when it can.
    pub async fn act_on_volume(&self, caller: &Caller, id: &str, action: &VolumeAction) -> Result<()> {
        if matches!(action, VolumeAction::Reset) {
            caller.require_operator()?;
        }
        let job = retry_contended(|| async {
            let mut volume = self.owned::<Volume>(caller, id).await?;
            if let (VolumeAction::Reset, Some((job, Operation::Extend { .. }))) =
                (action, volume.life.running)
            {
                cancel(&self.control, job, "Its status was reset.").await?;
                volume = self.owned(caller, id).await?;
            }
            volume.require_usable()?;
            let before = Volume::clone(&volume);
            apply(action.clone(), &mut volume)?;
            let served = |volume: &Volume| volume.connection.as_ref().map(|_| volume.is_served_read_only());
            if served(&before) == served(&volume) {
                return self.store.save(&mut volume).await.map(|()| None);
            }
            let job = export_volume::start(&self.control, caller.request, &before, &mut volume).await?;
            Ok((!self.control.is_host_silent(volume.host).await?).then_some(job))
        });
        let Some(job) = job.await? else { return Ok(()) };
        self.await_job(job).await.map(drop)
    }

    /// Returns once the export is up. The same client gets the same answer again.
    pub async fn connect_volume(
        &self,
        caller: &Caller,
        id: &str,
        client: Option<&str>,
    ) -> Result<VolumeAccess> {
        let (volume, connection, job) = retry_contended(|| async {
            let mut volume = self.owned::<Volume>(caller, id).await?;
            volume.require_usable()?;
            volume.require_client(client)?;
            if self.control.is_host_silent(volume.host).await? {
                return Err(Error::unavailable("The volume's host is not responding."));
            }
            let before = Volume::clone(&volume);
            let connection = match &before.connection {
                Some(connection) => connection.clone(),
                None => self.new_connection(&volume, client).await?,
            };
            volume.connection = Some(connection.clone());
            volume.life.failed = None;
            let job = export_volume::start(&self.control, caller.request, &before, &mut volume).await?;
            Ok((volume.into_inner(), connection, job))
        })
        .await?;
        if !self.await_job(job).await? {
            return Err(Error::unavailable(
                "The volume's host has not opened the connection yet. Ask again.",
            ));
        }
        let key = self.control.keys.open(&volume.id.to_string(), &connection.key).await?;
        Ok(VolumeAccess { volume, address: SocketAddrV4::new(connection.address, Connection::PORT), key })
    }

    async fn new_connection(&self, volume: &Volume, client: Option<&str>) -> Result<Connection> {
        let (host, allocations) =
            self.store.get_both(keys::host(volume.host), keys::allocations(volume.host)).await?;
        let address = host.zip(allocations).and_then(|(host, allocations)| {
            allocations.free_address(&host.description, host.description.private_pool)
        });
        let key = Secret::new(sha256(random_secret(64)?.expose()));
        Ok(Connection {
            client: client.map(str::to_owned),
            address: address.ok_or_else(|| Error::unavailable("The volume's host has no address left."))?,
            key: self.control.keys.seal_lasting(&volume.id.to_string(), &key).await?,
        })
    }
}

fn apply(action: VolumeAction, volume: &mut Volume) -> Result<()> {
    volume.life.failed = None;
    match action {
        VolumeAction::Reserve => volume.reserve()?,
        VolumeAction::Unreserve => volume.unreserve(),
        VolumeAction::Attach(NewAttachment { server, host_name, device, read_only }) => {
            let (id, read_only) = (AttachmentId::random(), read_only.unwrap_or(volume.read_only));
            volume.attach(Attachment { id, server, host_name, device, read_only, since: Utc::now() })?;
        }
        VolumeAction::BeginDetaching => volume.begin_detaching()?,
        VolumeAction::RollDetaching => volume.roll_detaching(),
        VolumeAction::Detach(id) => volume.detach(id)?,
        VolumeAction::Disconnect(client) => {
            if client.is_some() {
                volume.require_client(client.as_deref())?;
            }
            volume.connection = None;
        }
        VolumeAction::SetBootable(bootable) => volume.bootable = bootable,
        VolumeAction::SetReadOnly(read_only) => {
            volume.require_unused()?;
            volume.read_only = read_only;
        }
        VolumeAction::Reset => (volume.usage, volume.connection) = (Usage::Free, None),
    }
    Ok(())
}
