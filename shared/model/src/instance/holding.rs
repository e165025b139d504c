//! What an instance takes of its quota and of its hosts. A change holds the larger of both specs.

use std::collections::BTreeMap;

use super::Instance;
use crate::HostId;
use crate::host::Reservation;
use crate::quota::Amounts;

impl Instance {
    /// A standby does not count.
    pub fn claim(&self) -> Amounts {
        let gigabytes = self.placement.as_ref().map_or(0, |_| self.room().storage_gb);
        Amounts { instances: 1, gigabytes, ..Amounts::default() }
    }

    pub fn reservations(&self) -> BTreeMap<HostId, Reservation> {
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

    /// The host whose pools its addresses are from.
    pub fn home(&self) -> Option<HostId> {
        let floating = self.pair.as_ref().and_then(|pair| pair.floating);
        self.placement.as_ref().map(|placement| floating.map_or(placement.host, |floating| floating.home))
    }

    /// What each of its servers needs.
    pub fn room(&self) -> Reservation {
        let (now, wanted) = (&self.spec, self.wanted_spec());
        Reservation {
            memory_mb: now.reserved_memory_mb().max(wanted.reserved_memory_mb()),
            storage_gb: now.volume_gb.max(wanted.volume_gb),
            ..Reservation::default()
        }
    }
}
