//! Keeps what a create reads from growing with the fleet. The scheduler reads every host, and writes a [`Shortlist`].
//! A create reads that, and then a few of the hosts that it names.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use chrono::{TimeDelta, Utc};
use wellhouse_model::engine::EngineOffer;
use wellhouse_model::shortlist::{HostKind, Shortlist};
use wellhouse_model::{HostId, Result};
use wellhouse_store::{Stored, keys};

use crate::{Control, HostSummary};

/// A fleet of up to this many hosts is read whole.
const SMALL_FLEET: usize = 10;
/// Enough to take a minute's creates, and few enough to keep the item small.
const MOST_OF_A_KIND: usize = 32;
/// Several rounds of the scheduler.
const GOOD_FOR: TimeDelta = TimeDelta::minutes(5);

impl Control {
    /// `None` if the fleet is small, or the scheduler has not run lately.
    pub async fn shortlist(&self) -> Result<Option<Shortlist>> {
        let stored = self.store.get(keys::shortlist()).await?.map(Stored::into_inner);
        Ok(stored.filter(|shortlist| Utc::now() < shortlist.made + GOOD_FOR))
    }

    /// A duty of the scheduler. The shortlist of a fleet that has become small just goes out of date.
    pub async fn renew_shortlist(&self) -> Result<()> {
        if self.store.between(keys::last_heartbeats(), None, None, SMALL_FLEET + 1).await?.len()
            <= SMALL_FLEET
        {
            return Ok(());
        }
        self.store.replace(&digest(self.fleet().await?)).await
    }

    /// Up to `count` hosts of the kinds that are wanted, chosen by chance so that rival requests seldom meet, and those
    /// that are `needed` anyway.
    pub async fn sample_fleet(
        &self,
        shortlist: &Shortlist,
        (count, is_wanted): (usize, impl Fn(&HostKind) -> bool),
        needed: impl IntoIterator<Item = HostId>,
    ) -> Result<Vec<HostSummary>> {
        let mut drawn = Vec::new();
        for (_, hosts) in shortlist.groups.iter().filter(|(kind, _)| is_wanted(kind)) {
            let mut hosts = hosts.clone();
            fastrand::shuffle(&mut hosts);
            // One of each kind comes before a second of any.
            drawn.extend(hosts.into_iter().enumerate().map(|(turn, host)| (turn, fastrand::u32(..), host)));
        }
        drawn.sort();
        let chosen = BTreeSet::from_iter(drawn.into_iter().take(count).map(|(.., host)| host).chain(needed));
        self.part_of_fleet(&chosen).await
    }
}

fn digest(mut fleet: Vec<HostSummary>) -> Shortlist {
    fleet.sort_by_key(|summary| Reverse(summary.free_memory_mb()));
    let (mut builds, mut groups) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for HostSummary { host, reporting, .. } in fleet {
        let description = &host.description;
        for offer in &description.engines {
            let build = EngineOffer::new(offer.engine.clone(), &offer.full_version, offer.origin, 0);
            builds.extend((!builds.contains(&build)).then_some(build));
        }
        if reporting && !host.draining {
            let engines = description.engines.iter().map(|offer| offer.engine.clone()).collect();
            let kind = HostKind {
                zone: description.zone.clone(),
                shared_network: description.shared_network,
                engines,
            };
            let group = groups.entry(kind).or_default();
            group.extend((group.len() < MOST_OF_A_KIND).then_some(host.id));
        }
    }
    Shortlist { made: Utc::now(), builds, groups: groups.into_iter().collect() }
}
