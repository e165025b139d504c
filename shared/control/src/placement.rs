//! Chooses the host of a new instance or volume.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use wellhouse_model::engine::{Datastore, EngineOffer, Requirements};
use wellhouse_model::flavor::Flavor;
use wellhouse_model::host::{Host, HostAllocations, Limit, Reservation};
use wellhouse_model::instance::{Placement, Sleep};
use wellhouse_model::shortlist::HostKind;
use wellhouse_model::{Error, ErrorKind, HostId, Result, Topic};
use wellhouse_store::{Stored, Transaction, keys};

use crate::builds::filter_builds;
use crate::{Control, HostSummary};

/// For each server or volume, in a fleet that has a shortlist. The best of a few by chance balances hosts well.
pub const HOSTS_SAMPLED: usize = 3;

/// What a new instance needs of its host.
pub struct Needs<'a> {
    pub flavor: Flavor,
    pub sleep: Option<Sleep>,
    pub volume_gb: u64,
    pub zone: Option<&'a str>,
    pub address: Option<Ipv4Addr>,
    pub public: bool,
    /// Of the data that it begins with.
    pub requirements: Requirements,
}

/// A place for a new instance. It is reserved once `allocations` are saved.
pub struct ReservedPlace {
    pub placement: Placement,
    pub address: Ipv4Addr,
    pub public: Option<Ipv4Addr>,
    pub offer: EngineOffer,
    pub allocations: Stored<HostAllocations>,
}

/// Chooses the suitable host with the most memory to spare.
pub fn place_instance(
    mut fleet: Vec<HostSummary>,
    datastore: &Datastore,
    needs: &Needs,
) -> Result<ReservedPlace> {
    filter_zone(&mut fleet, needs.zone)?;
    if let Some(address) = needs.address {
        let pools =
            Vec::from_iter(fleet.iter().map(|summary| summary.host.description.private_pool.to_string()))
                .join(", ");
        fleet.retain(|summary| summary.host.description.private_pool.contains(&address));
        let outside =
            || Error::invalid(format!("The address {address} is in none of the zone's pools: {pools}."));
        let HostSummary { host, allocations, .. } = fleet.first().ok_or_else(outside)?;
        allocations.require_free(&host.description, host.description.private_pool, address)?;
    }
    if needs.public && fleet.iter().all(|summary| summary.host.description.public_pool.is_none()) {
        return Err(Error::invalid("No host has public addresses. Ask for a private instance."));
    }
    filter_builds(&mut fleet, &datastore.engine, &needs.requirements)?;
    filter_open(&mut fleet)?;
    fleet.retain(|summary| needs.sleep.is_none() || summary.host.description.can_sleep);
    if fleet.is_empty() {
        return Err(cannot_sleep());
    }
    fleet.sort_by_key(HostSummary::free_memory_mb);
    fleet.into_iter().rev().find_map(|summary| reserve(summary, datastore, needs)).ok_or_else(|| {
        Error::unavailable(format!(
            "No host has the memory, storage and addresses left for flavor {} with {} GB.",
            needs.flavor.id, needs.volume_gb
        ))
        .about(Topic::Flavor)
    })
}

pub fn cannot_sleep() -> Error {
    Error::invalid(
        "The host cannot let a server sleep. That takes a current agent, and Linux 5.9 with seccomp.",
    )
}

impl Control {
    /// Makes a transaction that gives a host new work fail if the host is drained first.
    pub async fn require_open(&self, transaction: &mut Transaction, host: HostId) -> Result<()> {
        let host = self.store.get(keys::host(host)).await?.filter(|host| !host.draining);
        let closed = || Error::new(ErrorKind::Contended, "The chosen host has just been drained.");
        transaction.require_unchanged(&host.ok_or_else(closed)?)
    }

    /// Chooses the host with the most storage to spare, unless the volume must be beside its source.
    pub async fn place_volume(
        &self,
        size_gb: u64,
        zone: Option<&str>,
        beside: Option<HostId>,
    ) -> Result<Host> {
        if let Some(shortlist) = self.shortlist().await? {
            let is_wanted = |kind: &HostKind| beside.is_none() && zone.is_none_or(|zone| zone == kind.zone);
            let sample = self.sample_fleet(&shortlist, (HOSTS_SAMPLED, is_wanted), beside).await?;
            if let Ok(summary) = host_for_volume(sample, zone, beside)
                && (beside.is_some() || free_gigabytes(&summary) >= size_gb)
            {
                return Ok(summary.host);
            }
        }
        host_for_volume(self.fleet().await?, zone, beside).map(|summary| summary.host)
    }
}

fn host_for_volume(
    mut fleet: Vec<HostSummary>,
    zone: Option<&str>,
    beside: Option<HostId>,
) -> Result<HostSummary> {
    filter_zone(&mut fleet, zone)?;
    fleet.retain(|summary| beside.is_none_or(|host| host == summary.host.id));
    if let (Some(zone), true) = (zone, fleet.is_empty()) {
        return Err(Error::invalid(format!(
            "A copy is made in its source's availability zone, not in '{zone}'."
        )));
    }
    filter_open(&mut fleet)?;
    fleet.retain(|summary| summary.host.description.serves_volumes);
    let roomiest = fleet.into_iter().max_by_key(free_gigabytes);
    roomiest.ok_or_else(|| Error::unavailable("No host that could take it has QEMU's storage tools."))
}

fn free_gigabytes(summary: &HostSummary) -> u64 {
    summary.host.description.storage_gb.saturating_sub(summary.allocations.reserved.storage_gb)
}

pub fn filter_zone(fleet: &mut Vec<HostSummary>, zone: Option<&str>) -> Result<()> {
    let Some(zone) = zone else { return Ok(()) };
    let zones: BTreeSet<_> = fleet.iter().map(|summary| summary.host.description.zone.clone()).collect();
    if !zones.contains(zone) {
        let zones = Vec::from_iter(zones).join(", ");
        return Err(Error::invalid(format!("There is no availability zone '{zone}'. There is: {zones}."))
            .about(Topic::Zone));
    }
    fleet.retain(|summary| summary.host.description.zone == zone);
    Ok(())
}

pub fn filter_open(fleet: &mut Vec<HostSummary>) -> Result<()> {
    fleet.retain(|summary| summary.reporting && !summary.host.draining);
    if fleet.is_empty() {
        return Err(Error::unavailable("No host that could take it is responding and open to new work."));
    }
    Ok(())
}

/// Keeps the hosts that can follow `primary`. Its firewall lets a follower in by the follower's own address, and only
/// a server in `full` isolation calls from that.
pub fn filter_same_isolation(fleet: &mut Vec<HostSummary>, primary: &Placement) {
    let has_firewall = |unenforced: &BTreeSet<Limit>| !unenforced.contains(&Limit::AllowedCidrs);
    fleet.retain(|summary| {
        has_firewall(&summary.host.description.unenforced) == has_firewall(&primary.unenforced)
    });
}

fn reserve(summary: HostSummary, datastore: &Datastore, needs: &Needs) -> Option<ReservedPlace> {
    let HostSummary { host, mut allocations, .. } = summary;
    let description = &host.description;
    let offer = description.offer(&datastore.engine)?.clone();
    let address =
        needs.address.or_else(|| allocations.free_address(description, description.private_pool))?;
    let public = if needs.public {
        Some(allocations.free_address(description, description.public_pool?)?)
    } else {
        None
    };
    let reservation = Reservation {
        memory_mb: needs.sleep.map_or(needs.flavor.memory_mb, |sleep| sleep.share_of(needs.flavor.memory_mb)),
        storage_gb: needs.volume_gb,
        addresses: std::iter::once(address).chain(public).collect(),
    };
    allocations.exchange(description, &Reservation::default(), &reservation).ok()?;
    Some(ReservedPlace { placement: Placement::on(&host), address, public, offer, allocations })
}

#[cfg(test)]
mod tests {
    use wellhouse_model::engine::{Engine, Product};
    use wellhouse_model::host::Description;

    use super::*;

    fn engine() -> Engine {
        Engine { product: Product::Mariadb, series: "10.11".into() }
    }

    /// A host in the zone of that number, with the pool `10.0.<number>.0/29`.
    fn host(number: u8, memory_mb: u64) -> HostSummary {
        let description = Description {
            zone: format!("az{number}"),
            endpoint: ([10, 1, 0, number], 8780).into(),
            memory_mb,
            storage_gb: 10,
            private_pool: format!("10.0.{number}.0/29").parse().unwrap(),
            public_pool: None,
            shared_network: None,
            engines: vec![EngineOffer::new(engine(), "10.11.19", Default::default(), 3306)],
            unenforced: BTreeSet::new(),
            serves_volumes: false,
            outbound: Default::default(),
            has_reflinks: false,
            can_sleep: false,
            has_current_agent: false,
            spare_memory_mb: 0,
        };
        let host = Host {
            id: HostId::random(),
            public_key: Vec::new(),
            draining: false,
            description,
            is_unsurveyed: false,
        };
        HostSummary {
            allocations: Stored::new(HostAllocations::new(host.id)),
            host,
            last_heartbeat: None,
            reporting: true,
        }
    }

    fn zone_for(fleet: &[HostSummary], change: impl FnOnce(&mut Needs)) -> Result<String, String> {
        let (datastore, requirements) = (Datastore::new(engine(), ""), Requirements::default());
        let mut needs = Needs {
            flavor: Flavor::ALL[1],
            sleep: None,
            volume_gb: 5,
            zone: None,
            address: None,
            public: false,
            requirements,
        };
        change(&mut needs);
        place_instance(fleet.to_vec(), &datastore, &needs)
            .map(|place| place.placement.zone)
            .map_err(|error| error.message)
    }

    #[test]
    fn the_host_with_the_most_memory_to_spare_is_chosen_among_those_that_can_take_it() {
        let mut fleet = [1, 2, 3, 4, 5].map(|number| host(number, 2048 * u64::from(number)));
        let spoilers: [fn(&mut HostSummary); 4] = [
            |summary| summary.host.draining = true,
            |summary| summary.reporting = false,
            |summary| summary.host.description.engines.clear(),
            |summary| summary.allocations.reserved.storage_gb = 6,
        ];
        for (index, spoil) in (1..5).rev().zip(spoilers) {
            assert_eq!(zone_for(&fleet, |_| {}), Ok(format!("az{}", index + 1)));
            spoil(&mut fleet[index]);
        }
        assert_eq!(zone_for(&fleet, |_| {}), Ok("az1".into()));
        fleet[0].allocations.reserved.memory_mb = 1025;
        assert!(zone_for(&fleet, |_| {}).unwrap_err().contains("No host has the memory"));
    }

    #[test]
    fn data_goes_only_to_a_build_that_has_its_extensions() {
        let mut fleet = [host(1, 2048), host(2, 4096), host(3, 8192)];
        let vector = || [("vector".to_owned(), "0.8.1".to_owned())].into();
        fleet[0].host.description.engines[0].extensions = Some(vector());
        fleet[2].host.description.engines.clear();
        let in_zone =
            |zone| zone_for(&fleet, |needs| (needs.zone, needs.requirements.extensions) = (zone, vector()));
        assert_eq!(in_zone(None), Ok("az1".into()));
        assert!(
            in_zone(Some("az2"))
                .unwrap_err()
                .contains("in az2 has MariaDB 10.11.19 without the extension 'vector'")
        );
        assert!(in_zone(Some("az3")).unwrap_err().contains("in az3 does not have MariaDB 10.11"));
    }

    #[test]
    fn a_zone_or_an_address_that_is_asked_for_is_obeyed_or_refused() {
        let mut fleet = [host(1, 2048), host(2, 4096)];
        let address = |text: &'static str| move |needs: &mut Needs| needs.address = text.parse().ok();
        assert_eq!(zone_for(&fleet, |needs| needs.zone = Some("az1")), Ok("az1".into()));
        assert_eq!(zone_for(&fleet, address("10.0.1.3")), Ok("az1".into()));
        fleet[0].allocations.reserved.addresses.insert([10, 0, 1, 3].into());
        let refusals = [
            (zone_for(&fleet, address("10.0.1.3")), "is in use"),
            (zone_for(&fleet, address("10.0.9.3")), "in none of the zone's pools"),
            (zone_for(&fleet, |needs| needs.zone = Some("az9")), "There is: az1, az2"),
            (zone_for(&fleet, |needs| needs.public = true), "No host has public addresses"),
        ];
        for (refusal, reason) in refusals {
            assert!(refusal.as_ref().is_err_and(|message| message.contains(reason)), "{refusal:?}");
        }
    }
}
