//! Chooses another host for an instance that exists.

use wellhouse_model::engine::Requirements;
use wellhouse_model::host::{HostAllocations, Reservation};
use wellhouse_model::instance::{Destination, Instance, InstanceSpec, Placement};
use wellhouse_model::{Error, HostId, Result, Topic};

use crate::HostSummary;
use crate::builds::filter_builds;
use crate::placement::{cannot_sleep, filter_open, filter_same_isolation};
use crate::standby_placement::primary_host;

pub struct MoveNeeds<'a> {
    pub target: &'a InstanceSpec,
    pub requirements: Requirements,
    /// Its old server may still be answering on its addresses.
    pub needs_new_addresses: bool,
    /// The host of a branch's source. Only there can it be reset.
    pub beside: Option<HostId>,
}

/// Prefers a host to which its addresses can move, and then one in its zone.
pub fn place_move(
    instance: &Instance,
    mut fleet: Vec<HostSummary>,
    needs: &MoveNeeds,
) -> Result<Destination> {
    let own = primary_host(instance, &fleet)?.host.clone();
    filter_same_isolation(&mut fleet, &Placement::on(&own));
    fleet.retain(|summary| summary.host.id != own.id && summary.host.description.has_current_agent);
    if fleet.is_empty() {
        return Err(Error::unavailable(
            "There is no other host with the same isolation and a current agent.",
        ));
    }
    filter_open(&mut fleet)?;
    filter_builds(&mut fleet, &instance.spec.datastore.engine, &needs.requirements)?;
    fleet.retain(|summary| instance.spec.sleep.is_none() || summary.host.description.can_sleep);
    if fleet.is_empty() {
        return Err(cannot_sleep());
    }
    let keeps_addresses = |summary: &HostSummary| {
        !needs.needs_new_addresses && summary.host.description.shares_network_with(&own.description)
    };
    fleet.sort_by_key(|summary| {
        let host = &summary.host.description;
        let spare_mb = host.memory_mb.saturating_sub(summary.allocations.reserved.memory_mb);
        (
            keeps_addresses(summary),
            Some(summary.host.id) == needs.beside,
            host.zone == own.description.zone,
            spare_mb,
        )
    });
    let destination = |summary: &HostSummary| {
        let (host, keeps_addresses) = (&summary.host.description, keeps_addresses(summary));
        let mut allocations = HostAllocations::clone(&summary.allocations);
        allocations.exchange(host, &Reservation::default(), &instance.room_for(needs.target)).ok()?;
        let public_address = match instance.spec.public_address.filter(|_| !keeps_addresses) {
            Some(_) => Some(allocations.free_address(host, host.public_pool?)?),
            None => None,
        };
        let address = allocations.free_address(host, host.private_pool)?;
        Some(Destination {
            placement: Placement::on(&summary.host),
            address,
            public_address,
            keeps_addresses,
        })
    };
    let full = || {
        Error::unavailable("No other host has the memory, storage and addresses left for it.")
            .about(Topic::Flavor)
    };
    fleet.iter().rev().find_map(destination).ok_or_else(full)
}
