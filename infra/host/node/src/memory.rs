//! Keeps the servers that are awake within the host's memory. The control plane has reserved only a share of it for
//! those that sleep, so it cannot know.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use wellhouse_model::InstanceId;

pub(crate) const NO_MEMORY: &str = "The host has too little memory left to start the server";

pub(crate) struct MemoryLedger {
    capacity_mb: u64,
    claims: Mutex<BTreeMap<InstanceId, Claim>>,
}

#[derive(Clone, Copy)]
pub(crate) struct Claim {
    pub(crate) memory_mb: u64,
    /// The control plane has not reserved all of it.
    pub(crate) is_sleepers: bool,
}

impl MemoryLedger {
    pub(crate) fn new(capacity_mb: u64) -> Self {
        Self { capacity_mb, claims: Mutex::default() }
    }

    /// Returns whether there is room. There always is for a server that `had_as_much` already.
    pub(crate) fn claim(&self, server: InstanceId, claim: Claim, had_as_much: bool) -> bool {
        let mut claims = self.claims.lock().unwrap_or_else(PoisonError::into_inner);
        let others = claims.iter().filter(|(other, _)| **other != server).map(|(_, claim)| claim);
        let all = Vec::from_iter(others.chain([&claim]).copied());
        let fits = all.iter().map(|claim| claim.memory_mb).sum::<u64>() <= self.capacity_mb;
        let is_granted = had_as_much || fits || !all.iter().any(|claim| claim.is_sleepers);
        claims.extend(is_granted.then_some((server, claim)));
        is_granted
    }

    pub(crate) fn release(&self, server: InstanceId) {
        self.claims.lock().unwrap_or_else(PoisonError::into_inner).remove(&server);
    }
}

#[test]
fn only_sleepers_make_the_host_refuse_and_never_a_server_that_had_as_much() {
    let (ledger, [first, second, third]) = (MemoryLedger::new(1024), [(); 3].map(|()| InstanceId::random()));
    let [sleeper, usual] = [true, false].map(|is_sleepers| Claim { memory_mb: 512, is_sleepers });
    assert!(ledger.claim(first, usual, false) && ledger.claim(second, sleeper, false));
    assert!(!ledger.claim(third, sleeper, false) && !ledger.claim(third, usual, false));
    assert!(ledger.claim(second, sleeper, false) && ledger.claim(third, usual, true));
    ledger.release(second);
    assert!(!ledger.claim(second, sleeper, false) && ledger.claim(second, usual, false));
}
