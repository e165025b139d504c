//! What an instance takes of its quota and of its hosts. A change holds the larger of both specs.

use std::collections::BTreeMap;

use super::{Instance, InstanceSpec};
use crate::HostId;
use crate::host::Reservation;
use crate::quota::Amounts;

impl Instance {
    /// A standby does not count.
    pub fn claim(&self) -> Amounts {
        let gigabytes = self.placement.as_ref().map_or(0, |_| self.room().storage_gb);
        let gigabytes = self.moving.as_ref().map_or(gigabytes, |moving| moving.volume_gb);
        Amounts { instances: 1, gigabytes, ..Amounts::default() }
    }

    pub fn reservations(&self) -> BTreeMap<HostId, Reservation> {
        if let Some(moving) = &self.moving {
            return moving.held.clone();
        }
        let Some((placement, home)) = self.placement.as_ref().zip(self.home()) else {
            return BTreeMap::new();
        };
        let mut shares = BTreeMap::from([(placement.host, self.room())]);
        let mut reserve = |host, address| shares.entry(host).or_default().addresses.extend(address);
        for spec in [&self.spec, self.wanted_spec()] {
            reserve(home, Some(spec.address));
            reserve(home, spec.public_address);
        }
        if let Some(pair) = &self.pair {
            reserve(placement.host, pair.floating.map(|floating| floating.spare_address));
            let standby = shares.entry(pair.standby.placement.host).or_default();
            *standby =
                Reservation { addresses: &standby.addresses | &[pair.standby.address].into(), ..self.room() };
        }
        shares
    }

    pub fn has_server_on(&self, host: HostId) -> bool {
        self.reservations().get(&host).is_some_and(Reservation::has_server)
    }

    /// The host whose pools its addresses are from.
    pub fn home(&self) -> Option<HostId> {
        let floating = self.pair.as_ref().and_then(|pair| pair.floating);
        self.placement
            .as_ref()
            .map(|placement| floating.map(|floating| floating.home).or(self.lender).unwrap_or(placement.host))
    }

    /// What it needs of the host on which it is to have `target`.
    pub fn room_for(&self, target: &InstanceSpec) -> Reservation {
        Reservation {
            memory_mb: self.spec.reserved_memory_mb().max(target.reserved_memory_mb()),
            storage_gb: self.spec.volume_gb.max(target.volume_gb),
            ..Reservation::default()
        }
    }

    /// What each of its servers needs.
    pub fn room(&self) -> Reservation {
        self.room_for(self.wanted_spec())
    }
}
