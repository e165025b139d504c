//! What is on a host, for the commands that empty one.

use wellhouse_model::host::Reservation;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Destination, Instance};
use wellhouse_model::storage::Volume;
use wellhouse_model::{Error, HostId, InstanceId, JobId, ProjectId, Result, Time, VolumeId};
use wellhouse_store::{Owned, keys};

use crate::{HostSummary, Service};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Resident {
    Instance(ProjectId, InstanceId),
    Volume(ProjectId, VolumeId),
}

impl Resident {
    pub fn kind(self) -> &'static str {
        match self {
            Self::Instance(..) => "instance",
            Self::Volume(..) => "volume",
        }
    }

    pub fn id(self) -> String {
        match self {
            Self::Instance(_, id) => id.to_string(),
            Self::Volume(_, id) => id.to_string(),
        }
    }

    pub fn project(self) -> ProjectId {
        let (Self::Instance(project, _) | Self::Volume(project, _)) = self;
        project
    }
}

/// What the operator lets an instance give up in order to leave.
#[derive(Clone, Copy, Debug, Default)]
pub struct Concessions {
    pub new_address: bool,
    /// What no standby gets, such as the rows of unlogged tables.
    pub losses: bool,
}

/// How a resident would leave its host.
#[derive(Clone, Debug)]
pub struct Transfer {
    pub to: HostId,
    /// Its clients will need a new address.
    pub changes_address: bool,
    /// For one that is rebuilt from its backups.
    pub restored_to: Option<Time>,
    /// Set once it has been started.
    pub job: Option<JobId>,
}

impl Transfer {
    pub(super) fn to(to: HostId) -> Self {
        Self { to, changes_address: false, restored_to: None, job: None }
    }

    pub(super) fn of(instance: &Instance, destination: &Destination) -> Self {
        Self {
            changes_address: destination.strands_clients_of(instance),
            ..Self::to(destination.placement.host)
        }
    }

    pub(super) fn require_consent(&self, may_change_address: bool) -> Result<()> {
        if self.changes_address && !may_change_address {
            return Err(Error::wrong_state(
                "Its address would change. Allow that with --change-addresses, or 'change_address' in the API.",
            ));
        }
        Ok(())
    }
}

impl Service {
    pub async fn resident(&self, operator: &Caller, id: &str) -> Result<Resident> {
        if let Some(instance) = self.find_owned::<Instance>(operator, id).await? {
            return Ok(Resident::Instance(instance.project, instance.id));
        }
        let volume = self.find_owned::<Volume>(operator, id).await?;
        let volume =
            volume.ok_or_else(|| Error::not_found(format!("There is no instance or volume '{id}'.")))?;
        Ok(Resident::Volume(volume.project, volume.id))
    }

    /// Each with its name. Instances come oldest first, so that a branch can follow its source.
    pub async fn residents(&self, host: HostId) -> Result<Vec<(Resident, String)>> {
        self.control.host(host).await?;
        let mut instances = self.store.list(Instance::everywhere()).await?;
        instances.retain(|instance| instance.has_server_on(host));
        instances.sort_by_key(|instance| instance.created);
        let instances = instances.iter().map(|instance| {
            (Resident::Instance(instance.project, instance.id), instance.name.as_str().to_owned())
        });
        let volumes = self.store.list(keys::volumes_on(host)).await?.into_iter();
        let volumes = volumes.map(|volume| {
            (Resident::Volume(volume.project, volume.id), volume.labels.name.unwrap_or_default())
        });
        Ok(instances.chain(volumes).collect())
    }

    /// The host of a branch's source.
    pub(super) async fn parents_host(&self, instance: &Instance) -> Result<Option<HostId>> {
        let Some(branch) = &instance.branch else { return Ok(None) };
        let parent = self.store.get(Instance::at(instance.project, branch.parent)).await?;
        Ok(parent.and_then(|parent| parent.placement.as_ref().map(|placement| placement.host)))
    }
}

/// Counts a planned transfer, so that the next one in a plan finds the room that is left.
pub(super) fn pencil_in(fleet: &mut [HostSummary], host: HostId, room: &Reservation) -> Result<()> {
    let mut chosen = fleet.iter_mut().filter(|summary| summary.host.id == host);
    chosen.try_for_each(|summary| {
        summary.allocations.exchange(&summary.host.description, &Reservation::default(), room)
    })
}
