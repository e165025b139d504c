//! An instance on its way to another host.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use super::{Instance, InstanceSpec, Pair, Placement};
use crate::HostId;
use crate::flavor::Flavor;
use crate::host::Reservation;
use crate::throttle::Throttle;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Move {
    pub from: HostId,
    /// All that it has reserved until the move has ended. Neither host's share changes when the two switch.
    pub held: BTreeMap<HostId, Reservation>,
    /// These four are what it has on arrival.
    pub flavor: Flavor,
    pub volume_gb: u64,
    pub throttle: Option<Throttle>,
    pub public_address: Option<Ipv4Addr>,
    pub is_resize: bool,
}

/// A place for an instance that exists.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Destination {
    pub placement: Placement,
    /// From that host's pools.
    pub address: Ipv4Addr,
    pub public_address: Option<Ipv4Addr>,
    /// The instance takes its addresses along. `address` is then needed only on the way.
    pub keeps_addresses: bool,
}

impl Destination {
    /// Whether a client of `instance` would have to be told.
    pub fn strands_clients_of(&self, instance: &Instance) -> bool {
        !self.keeps_addresses && instance.depends_on_addresses()
    }
}

impl Instance {
    /// It has an address that no DNS name stands for.
    pub fn depends_on_addresses(&self) -> bool {
        self.spec.public_address.is_some()
            || self.placement.as_ref().is_some_and(|placement| placement.dns.is_none())
    }

    /// Its pair, unless that exists only for a move.
    pub fn lasting_pair(&self) -> Option<&Pair> {
        self.pair.as_ref().filter(|_| self.moving.is_none())
    }

    /// It keeps its addresses, whichever host they are from.
    pub fn drop_pair(&mut self) -> Option<Pair> {
        self.lender = self.home().filter(|home| self.placement.as_ref().is_some_and(|own| own.host != *home));
        self.pair.take()
    }

    /// Holds the destination, besides all that it has.
    pub fn begin_move(&mut self, to: &Destination, target: &InstanceSpec) {
        let Some(from) = self.placement.as_ref().map(|placement| placement.host) else { return };
        let mut held = self.reservations();
        let share = held.entry(to.placement.host).or_default();
        share.addresses.extend([to.address].into_iter().chain(to.public_address));
        *share = Reservation { addresses: share.addresses.clone(), ..self.room_for(target) };
        let InstanceSpec { flavor, volume_gb, throttle, .. } = *target;
        let (public_address, is_resize) =
            (to.public_address.or(self.spec.public_address), *target != self.spec);
        self.moving =
            Some(Move { from, held, flavor, volume_gb, throttle, public_address, is_resize }.into());
    }

    /// Follows the change of its placement.
    pub fn arrive(&mut self) {
        if let Some(Move { flavor, volume_gb, throttle, public_address, .. }) =
            self.moving.as_deref().cloned()
        {
            self.spec = InstanceSpec { flavor, volume_gb, throttle, public_address, ..self.spec.clone() };
        }
    }

    /// Records it on the destination at once, for when its own host cannot hand over.
    pub fn relocate(&mut self, to: &Destination) {
        self.lender = self.home().filter(|home| to.keeps_addresses && *home != to.placement.host);
        self.placement = self.placement.take().map(|old| Placement { dns: old.dns, ..to.placement.clone() });
        if !to.keeps_addresses {
            self.spec.address = to.address;
        }
        self.arrive();
    }

    pub fn has_arrived(&self) -> bool {
        self.moving.as_ref().zip(self.placement.as_ref()).is_some_and(|(moving, now)| moving.from != now.host)
    }

    /// It stays on whichever host its record names.
    pub fn end_move(&mut self) {
        self.drop_pair();
        self.moving = None;
    }
}
