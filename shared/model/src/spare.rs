//! A *spare* is a server that has been started ahead, for a create to claim. It has an instance's id and an address,
//! and nothing of a tenant's. No server ever becomes a spare again.

use std::net::Ipv4Addr;

use crate::host::{Description, HostAllocations};
pub use crate::host::{Spare, SpareKind};

/// What one create has done to a host's spares.
#[derive(Default)]
pub struct SpareExchange {
    pub claimed: Option<Spare>,
    /// It is yet to be started.
    pub ordered: Option<Spare>,
    /// Their addresses stay reserved until they have been removed.
    pub evicted: Vec<Spare>,
}

impl HostAllocations {
    /// Claims a spare if one is ready, and orders another of its kind either way. So a host comes to hold what is asked
    /// of it. `reserved` is the address that has been set aside for the instance, which trades it for the spare's.
    pub fn exchange_spare(
        &mut self,
        host: &Description,
        kind: &SpareKind,
        reserved: Ipv4Addr,
    ) -> SpareExchange {
        let ready = self.spares.iter().position(|spare| spare.is_ready && spare.kind == *kind);
        let mut exchange =
            SpareExchange { claimed: ready.map(|index| self.spares.remove(index)), ..Default::default() };
        let alike = self.spares.iter().filter(|spare| spare.kind == *kind).count() as u64;
        let address = match exchange.claimed {
            Some(_) => Some(reserved),
            None if (alike + 1) * kind.flavor.memory_mb > host.spare_memory_mb => None,
            None => self.free_address(host, host.private_pool),
        };
        if let Some(address) = address {
            let ordered = Spare::new(address, kind.clone());
            self.reserved.addresses.insert(address);
            self.spares.push(ordered.clone());
            (exchange.ordered, exchange.evicted) = (Some(ordered), self.evict_spares(host, Some(kind)));
        }
        exchange
    }

    /// Takes out the spares whose build the host no longer has, and then the oldest until the rest fit its budget.
    pub fn evict_spares(&mut self, host: &Description, except: Option<&SpareKind>) -> Vec<Spare> {
        let is_outdated = |Spare { kind, .. }: &mut Spare| {
            host.offer(&kind.engine).is_none_or(|offer| offer.full_version != kind.full_version)
        };
        let mut evicted = Vec::from_iter(self.spares.extract_if(.., is_outdated));
        while self.spares.iter().map(|spare| spare.kind.flavor.memory_mb).sum::<u64>() > host.spare_memory_mb
            && let Some(oldest) = self.spares.iter().position(|spare| Some(&spare.kind) != except)
        {
            evicted.push(self.spares.remove(oldest));
        }
        evicted
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::HostId;
    use crate::engine::{Engine, EngineOffer, Origin};
    use crate::flavor::Flavor;

    #[test]
    fn a_host_holds_what_was_last_asked_of_it_within_its_budget() {
        let engine: Engine = "mariadb:10.11".parse().unwrap();
        let engines = vec![EngineOffer::new(engine.clone(), "10.11.19", Origin::System, 3306)];
        let mut host = Description { engines, spare_memory_mb: 1024, ..crate::host::tests::host() };
        let [small, medium, large] = [0, 1, 2].map(|index| SpareKind {
            engine: engine.clone(),
            full_version: "10.11.19".into(),
            flavor: Flavor::ALL[index],
            volume_gb: 1,
            port: 3306,
            time_zone: 0,
            lower_case_names: false,
            sleeps: false,
        });
        let (mut held, own) = (HostAllocations::new(HostId::random()), Ipv4Addr::new(10, 0, 9, 9));
        let counts =
            |done: SpareExchange| (done.claimed.is_some(), done.ordered.is_some(), done.evicted.len());

        let unready = [(); 3].map(|()| counts(held.exchange_spare(&host, &small, own)));
        assert_eq!(unready, [(false, true, 0), (false, true, 0), (false, false, 0)]);
        held.spares[1].is_ready = true;
        let (ready, done) = (held.spares[1].id, held.exchange_spare(&host, &small, own));
        assert_eq!((done.claimed.unwrap().id, done.ordered.unwrap().address), (ready, own));
        assert_eq!(counts(held.exchange_spare(&host, &large, own)), (false, false, 0));
        assert_eq!(counts(held.exchange_spare(&host, &medium, own)), (false, true, 2));

        assert!(held.evict_spares(&host, None).is_empty());
        host.engines[0].full_version = "10.11.20".into();
        assert_eq!(held.evict_spares(&host, None).len(), 1);
    }
}
