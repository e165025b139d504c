//! Moves what is on a host to others. It keeps no state of its own: what is left to do is what is still there.

use wellhouse_control::Member;
use wellhouse_control::move_placement::{MoveNeeds, place_move};
use wellhouse_control::placement::filter_open;
use wellhouse_control::standby_placement::place_standby;
use wellhouse_model::host::{Host, Reservation};
use wellhouse_model::instance::{Destination, Instance};
use wellhouse_model::storage::{Snapshot, Volume};
use wellhouse_model::{Error, HostId, JobId, RequestId, Result};
use wellhouse_store::{Owned, Stored, retry_contended};
use wellhouse_workflows::{build_standby, move_instance, move_volume, switch_primary};

use super::residents::{Concessions, Resident, Transfer, pencil_in};
use crate::replication::require_ready;
use crate::{HostSummary, Service};

/// They change hosts in one transaction, which DynamoDB limits to 100 items.
const MOST_SNAPSHOTS: u64 = 90;

/// What a resident needs next.
enum Next {
    Nothing,
    Await(JobId),
    Move(Stored<Instance>, Destination),
    SwitchOver(Stored<Instance>, HostId),
    MoveStandby(Stored<Instance>, HostId),
    MoveVolume(Stored<Volume>, Vec<Stored<Snapshot>>, Host),
}

impl Service {
    /// Changes nothing but `fleet`. Returns `None` for one that is busy, or has left.
    pub async fn plan_evacuation(
        &self,
        host: HostId,
        resident: Resident,
        fleet: &mut [HostSummary],
    ) -> Result<Option<Transfer>> {
        let (transfer, room) = match self.next_for(host, resident, fleet).await? {
            Next::Nothing | Next::Await(_) => return Ok(None),
            Next::Move(instance, destination) => (Transfer::of(&instance, &destination), instance.room()),
            Next::SwitchOver(instance, to) | Next::MoveStandby(instance, to) => {
                (Transfer::to(to), instance.room())
            }
            Next::MoveVolume(volume, snapshots, to) => (Transfer::to(to.id), room_of(&volume, &snapshots)),
        };
        pencil_in(fleet, transfer.to, &room).map(|()| Some(transfer))
    }

    pub async fn require_drained(&self, host: HostId) -> Result<()> {
        let is_drained = self.control.host(host).await?.draining;
        is_drained.then_some(()).ok_or_else(|| Error::wrong_state("The host takes new work. Drain it first."))
    }

    /// Returns a job to wait for before asking again, or `None` once the resident has left.
    pub async fn evacuate(
        &self,
        host: HostId,
        resident: Resident,
        allowed: Concessions,
    ) -> Result<Option<JobId>> {
        let (control, request) = (&self.control, RequestId::random());
        retry_contended(|| async {
            Ok(Some(match self.next_for(host, resident, &self.fleet().await?).await? {
                Next::Nothing => return Ok(None),
                Next::Await(job) => job,
                Next::Move(instance, destination) => {
                    Transfer::of(&instance, &destination).require_consent(allowed.new_address)?;
                    let (target, transaction) = (instance.spec.clone(), self.store.transaction());
                    move_instance::start(
                        control,
                        (request, transaction),
                        instance,
                        (&destination, &target),
                        allowed.losses,
                    )
                    .await?
                    .1
                }
                Next::SwitchOver(instance, _) => {
                    switch_primary::start(control, request, instance, None, true).await?
                }
                Next::MoveStandby(mut instance, _) => {
                    let before = Instance::clone(&instance);
                    control.replace_standby(&mut instance, request, None).await?;
                    build_standby::start(control, request, &before, instance).await?
                }
                Next::MoveVolume(volume, snapshots, to) => {
                    move_volume::start(control, request, (volume, snapshots), &to).await?
                }
            }))
        })
        .await
    }

    async fn next_for(&self, host: HostId, resident: Resident, fleet: &[HostSummary]) -> Result<Next> {
        match resident {
            Resident::Instance(project, id) => match self.store.get(Instance::at(project, id)).await? {
                Some(instance) if instance.has_server_on(host) => {
                    self.next_for_instance(host, instance, fleet).await
                }
                _ => Ok(Next::Nothing),
            },
            Resident::Volume(project, id) => match self.store.get(Volume::at(project, id)).await? {
                Some(volume) if volume.host == host => self.next_for_volume(volume, fleet.to_vec()).await,
                _ => Ok(Next::Nothing),
            },
        }
    }

    async fn next_for_instance(
        &self,
        host: HostId,
        instance: Stored<Instance>,
        fleet: &[HostSummary],
    ) -> Result<Next> {
        let running = instance.activity.as_ref().map(|activity| activity.job).or(instance.backing_up);
        if let Some(job) = running.or(instance.dropping.values().next().copied()) {
            return Ok(Next::Await(job));
        }
        self.control.host(host).await?.require_current_agent()?;
        if instance.pair.is_some() || !instance.spec.is_stopped {
            require_ready(&instance)?;
        }
        let requirements = self.control.requirements_of(&instance, fleet, RequestId::random()).await?;
        let Some(pair) = &instance.pair else {
            let beside = self.parents_host(&instance).await?;
            let needs =
                MoveNeeds { target: &instance.spec, requirements, needs_new_addresses: false, beside };
            let destination = place_move(&instance, fleet.to_vec(), &needs)?;
            return Ok(Next::Move(instance, destination));
        };
        let (is_primary, mut switched) = (Member::Main.host(&instance)? == host, Instance::clone(&instance));
        if is_primary {
            pair.term.ok_or_else(|| Error::wrong_state("Its standby has not caught up."))?;
            switched.swap_roles(true);
        }
        let to = place_standby(&switched, fleet.to_vec(), None, &requirements)?.0.placement.host;
        Ok(if is_primary { Next::SwitchOver(instance, to) } else { Next::MoveStandby(instance, to) })
    }

    async fn next_for_volume(&self, volume: Stored<Volume>, mut fleet: Vec<HostSummary>) -> Result<Next> {
        if let Some((job, _)) = volume.life.running {
            return Ok(Next::Await(job));
        }
        self.control.host(volume.host).await?.require_current_agent()?;
        volume.require_usable()?;
        volume.require_unused()?;
        if volume.snapshots > MOST_SNAPSHOTS {
            return Err(Error::wrong_state(format!(
                "Only a volume with at most {MOST_SNAPSHOTS} snapshots can move."
            )));
        }
        let mut snapshots = self.store.all(Snapshot::of(volume.project)).await?;
        snapshots.retain(|snapshot| snapshot.volume == volume.id);
        snapshots.iter().try_for_each(|snapshot| snapshot.require_deletable())?;
        let spare_gb = |summary: &HostSummary| {
            summary.host.description.storage_gb.saturating_sub(summary.allocations.reserved.storage_gb)
        };
        fleet.retain(|summary| {
            summary.host.id != volume.host
                && summary.host.description.serves_volumes
                && summary.host.description.has_current_agent
        });
        filter_open(&mut fleet)?;
        fleet.retain(|summary| spare_gb(summary) >= room_of(&volume, &snapshots).storage_gb);
        let best = fleet
            .into_iter()
            .max_by_key(|summary| (summary.host.description.zone == volume.zone, spare_gb(summary)));
        let to = best.ok_or_else(|| Error::unavailable("No other host has the storage left for it."))?.host;
        Ok(Next::MoveVolume(volume, snapshots, to))
    }
}

fn room_of(volume: &Volume, snapshots: &[Stored<Snapshot>]) -> Reservation {
    let storage_gb = volume.size_gb + snapshots.iter().map(|snapshot| snapshot.size_gb).sum::<u64>();
    Reservation { storage_gb, ..Reservation::default() }
}
