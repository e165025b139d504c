//! Gives an instance another spec on its own host or, if a larger size does not fit there, on another.

use wellhouse_control::Control;
use wellhouse_control::move_placement::{MoveNeeds, place_move};
use wellhouse_model::instance::{Destination, Instance, InstanceSpec};
use wellhouse_model::{Error, JobId, RequestId, Result};
use wellhouse_store::{Stored, Transaction, keys};

use crate::{modify_instance, move_instance};

/// Also commits `transaction`. Returns the instance with the change in progress.
pub async fn start(
    control: &Control,
    (request, transaction): (RequestId, Transaction),
    instance: Stored<Instance>,
    target: InstanceSpec,
) -> Result<(Instance, JobId)> {
    let Some(shortage) = shortage(control, &instance, &target).await? else {
        return modify_instance::start_with(control, (request, transaction), instance, target).await;
    };
    let destination = Box::pin(find_room(control, request, &instance, &target)).await.map_err(|error| {
        Error::new(shortage.kind, format!("{shortage} The instance cannot move. {error}")).because(error)
    })?;
    Box::pin(move_instance::start(control, (request, transaction), instance, (&destination, &target), false))
        .await
}

async fn shortage(control: &Control, instance: &Instance, target: &InstanceSpec) -> Result<Option<Error>> {
    let (host, room) = (instance.attended_placement()?.host, instance.room_for(target));
    if (target.flavor, target.volume_gb) == (instance.spec.flavor, instance.spec.volume_gb) {
        return Ok(None);
    }
    let (host, allocations) = control.store.get_both(keys::host(host), keys::allocations(host)).await?;
    let Some((host, mut allocations)) = host.zip(allocations) else { return Ok(None) };
    Ok(allocations.exchange(&host.description, &instance.room(), &room).err())
}

async fn find_room(
    control: &Control,
    request: RequestId,
    instance: &Instance,
    target: &InstanceSpec,
) -> Result<Destination> {
    let InstanceSpec { flavor, volume_gb, throttle, .. } = *target;
    if *target != (InstanceSpec { flavor, volume_gb, throttle, ..instance.spec.clone() }) {
        return Err(Error::invalid("Ask for the new size alone, without other changes."));
    }
    if instance.pair.is_some() {
        return Err(Error::invalid("Drop its standby first, and add one again afterwards."));
    }
    let fleet = control.fleet().await?;
    let requirements = control.requirements_of(instance, &fleet, request).await?;
    let destination = place_move(
        instance,
        fleet,
        &MoveNeeds { target, requirements, needs_new_addresses: false, beside: None },
    )?;
    if destination.strands_clients_of(instance) {
        return Err(Error::invalid("Its address would change, since no host with room shares its network."));
    }
    Ok(destination)
}
