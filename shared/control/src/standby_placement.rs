//! Chooses a standby's host.

use serde::Serialize;
use wellhouse_model::engine::{Engine, Extensions, Requirements};
use wellhouse_model::host::{Host, HostAllocations, Reservation};
use wellhouse_model::instance::{Floating, Instance, Pair, Placement, StandbyPlacement};
use wellhouse_model::{Error, RequestId, Result, Topic};

use crate::builds::{filter_builds, shortfall};
use crate::placement::{filter_open, filter_same_isolation, filter_zone};
use crate::{Control, HostSummary, Member};

#[derive(Clone, Debug, Serialize)]
pub struct NewStandby {
    /// With none, another than the primary's is preferred.
    pub zone: Option<String>,
    pub is_synchronous: bool,
}

impl NewStandby {
    /// `allocations` are those of the primary's host, with the primary in it.
    pub fn plan(
        &self,
        instance: &Instance,
        fleet: Vec<HostSummary>,
        allocations: &HostAllocations,
        needed: &Requirements,
    ) -> Result<Pair> {
        let (primary, generation) =
            (primary_host(instance, &fleet)?.host.description.clone(), instance.generation);
        let (standby, is_near) = place_standby(instance, fleet, self.zone.as_deref(), needed)?;
        let floating = is_near.then(|| {
            let spare_address = allocations.free_address(&primary, primary.private_pool);
            let spare_address =
                spare_address.ok_or_else(|| Error::unavailable("The primary's host has no address left."))?;
            Ok(Floating { home: instance.home().unwrap_or(allocations.host), spare_address })
        });
        Ok(Pair {
            is_synchronous: self.is_synchronous,
            ..Pair::new(standby, floating.transpose()?, generation)
        })
    }
}

impl Control {
    /// Gives the pair a standby on another host, in its record only. The old standby will be erased, so the primary is asked first: its host may have died a moment ago.
    pub async fn replace_standby(
        &self,
        instance: &mut Instance,
        request: RequestId,
        zone: Option<&str>,
    ) -> Result<()> {
        instance.generation += 1;
        let fleet = self.fleet().await?;
        let needed = self.requirements_of(instance, &fleet, request).await?;
        let (standby_place, _) = place_standby(instance, fleet, zone, &needed)?;
        self.node(Member::Main.host(instance)?, instance.id, request).await?.replication_status().await?;
        if let Some(pair) = &mut instance.pair {
            pair.replace_standby(standby_place, instance.generation);
        }
        Ok(())
    }
}

pub fn primary_host<'a>(instance: &Instance, fleet: &'a [HostSummary]) -> Result<&'a HostSummary> {
    let host = Member::Main.host(instance)?;
    fleet
        .iter()
        .find(|summary| summary.host.id == host)
        .ok_or_else(|| Error::unavailable("The primary's host is gone."))
}

/// Chooses another host than the instance's servers have now. Also returns whether it shares the primary's network.
pub fn place_standby(
    instance: &Instance,
    mut fleet: Vec<HostSummary>,
    zone: Option<&str>,
    needed: &Requirements,
) -> Result<(StandbyPlacement, bool)> {
    let primary = primary_host(instance, &fleet)?.host.clone();
    let present = instance.pair.as_ref().map(|pair| &pair.standby.placement);
    filter_zone(&mut fleet, zone)?;
    filter_same_isolation(&mut fleet, &Placement::on(&primary));
    fleet.retain(|summary| {
        summary.host.id != primary.id
            && present.is_none_or(|standby_place| standby_place.host != summary.host.id)
    });
    if fleet.is_empty() {
        let place = if zone.is_some() { "that zone has" } else { "there is" };
        let message =
            format!("The standby needs a host of its own with the primary's isolation, and {place} none.");
        return Err(Error::invalid(message).about(Topic::Zone));
    }

    let is_near = |summary: &HostSummary| summary.host.description.shares_network_with(&primary.description);
    if instance.depends_on_addresses()
        || instance.lender.is_some()
        || instance.pair.as_ref().is_some_and(|pair| pair.floating.is_some())
    {
        fleet.retain(is_near);
    }
    if fleet.is_empty() {
        let message = "The instance's address could not move to that zone, whose hosts share no network with the primary's. \
            Only an instance with a DNS name and no public address can have a standby there.";
        return Err(Error::invalid(message).about(Topic::Zone));
    }

    let engine = &instance.spec.datastore.engine;
    filter_partners(&mut fleet, &primary, engine, needed)?;
    filter_open(&mut fleet)?;
    // An extension that comes into use later must work after a failover too.
    let all_extensions = primary.description.offer(engine).and_then(|offer| offer.parts());
    let at_most = Requirements { extensions: all_extensions.unwrap_or_default(), ..Requirements::default() };
    fleet.sort_by_key(|summary| {
        let host = &summary.host.description;
        let is_in_its_zone = present.is_some_and(|standby_place| standby_place.zone == host.zone);
        let lacks_nothing = shortfall(&summary.host, engine, &at_most).is_none();
        (
            lacks_nothing,
            is_in_its_zone,
            host.zone != primary.description.zone,
            is_near(summary),
            summary.free_memory_mb(),
        )
    });
    let standby_place = |summary: &HostSummary| {
        let host = &summary.host.description;
        HostAllocations::clone(&summary.allocations)
            .exchange(host, &Reservation::default(), &instance.room())
            .ok()?;
        let address = summary.allocations.free_address(host, host.private_pool)?;
        Some((
            StandbyPlacement {
                placement: Placement::on(&summary.host),
                address,
                fresh_from: instance.generation,
            },
            is_near(summary),
        ))
    };
    let full = || Error::unavailable("No host has the room for the standby.").about(Topic::Flavor);
    fleet.iter().rev().find_map(standby_place).ok_or_else(full)
}

/// The two servers take turns, so each one's build must open what the other's has written.
fn filter_partners(
    fleet: &mut Vec<HostSummary>,
    primary: &Host,
    engine: &Engine,
    needed: &Requirements,
) -> Result<()> {
    let written_by = |host: &Host| {
        host.description.offer(engine).map(|offer| offer.requirements(Extensions::new())).unwrap_or_default()
    };
    filter_builds(fleet, engine, &needed.clone().and(written_by(primary)))?;
    let obstacle = |summary: &HostSummary| shortfall(primary, engine, &written_by(&summary.host));
    let reason = fleet.iter().find_map(obstacle);
    fleet.retain(|summary| obstacle(summary).is_none());
    match reason.filter(|_| fleet.is_empty()) {
        Some(reason) => {
            Err(Error::invalid(format!("The primary could not come back after a failover. {reason}"))
                .about(Topic::EngineVersion))
        }
        None => Ok(()),
    }
}
