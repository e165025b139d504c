//! Runs a pair through seeded histories of lost and late messages, partitions, crashes and drifting clocks.
//!
//! Every decision is made by the code that a deployment runs: the methods of [`Instance`], [`Pairing`],
//! [`HeldLease`] and [`GivenLease`]. What is simulated is around them: the network, the clocks, the engines, and the order of calls.

use std::net::Ipv4Addr;
use std::time::Duration;

use fastrand::Rng;
use serde_json::json;
use wellhouse_model::flavor::Flavor;
use wellhouse_model::instance::{
    Activity, Change, Fault, GivenLease, HeldLease, Instance, InstanceSpec, LEASE, Phase, Proof,
    SHORTEST_LEASE, Strategy, Switch,
};
use wellhouse_model::{HostId, InstanceId, JobId, ProjectId, Time};

use super::{Pairing, Peer};

const TICK: Duration = Duration::from_millis(100);
const TICKS: u32 = 3000;
/// Beside the hosts 0 and 1.
const CONTROL_PLANE: usize = 2;

#[test]
fn two_servers_never_take_writes_at_once_and_no_acknowledged_write_is_lost() {
    let mut failovers = 0;
    for seed in 0..150 {
        for strategy in [Strategy::Reliability, Strategy::Availability] {
            let mut world = World::new(seed, strategy, Duration::ZERO);
            assert_eq!(world.run(), Ok(()), "seed {seed}, {strategy:?}");
            failovers += world.failovers;
        }
    }
    assert!(failovers > 300, "{failovers}");
}

#[test]
fn the_simulation_catches_a_standby_that_does_not_wait_out_the_lease() {
    let outcome = (0..150).try_for_each(|seed| World::new(seed, Strategy::Reliability, SHORTEST_LEASE).run());
    assert_eq!(outcome, Err("two servers take writes"));
}

#[derive(Clone, Copy)]
struct Orders {
    generation: u64,
    is_primary: bool,
    pairing: Pairing,
}

enum Message {
    Orders(Orders),
    /// To the standby or to the control plane, with when it was sent by the primary's clock.
    AskForLease {
        asked: Duration,
        length: Duration,
        standby_lost_in: Option<u64>,
    },
    Lease {
        asked: Duration,
        length: Duration,
    },
    Log {
        writes: Vec<u32>,
        epoch: u64,
        term: Option<u64>,
    },
    Received {
        epoch: u64,
        count: usize,
    },
    PrimaryLost(Proof),
    Drain {
        generation: u64,
    },
    Drained {
        generation: u64,
        proof: Option<Proof>,
    },
}

struct Host {
    id: HostId,
    /// How fast its clock runs.
    rate: f64,
    is_up: bool,
    /// The watchdog and the server outlive it.
    has_agent: bool,
    lease: HeldLease,
    given: GivenLease,
    // The rest is on its disk.
    orders: Orders,
    proof: Option<Proof>,
    writes: Vec<u32>,
    /// The epoch in which `writes` were last copied from a primary.
    copied_in: u64,
}

struct World {
    random: Rng,
    /// How much too early a standby is promoted.
    haste: Duration,
    now: Duration,
    instance: Instance,
    hosts: [Host; 2],
    /// Each with when it arrives, its sender and its receiver.
    in_flight: Vec<(Duration, usize, usize, Message)>,
    /// The link that lacks each of the three parties.
    is_cut: [bool; 3],
    acknowledged: Vec<u32>,
    failovers: u32,
}

impl World {
    fn new(seed: u64, strategy: Strategy, haste: Duration) -> Self {
        let (mut random, ids) = (Rng::with_seed(seed), [HostId::named("0"), HostId::named("1")]);
        let instance = pair_on(ids, strategy);
        let hosts = ids.map(|id| Host {
            id,
            rate: 0.98 + random.f64() * 0.04,
            is_up: true,
            has_agent: true,
            lease: HeldLease::default(),
            given: GivenLease::assumed(Duration::ZERO),
            orders: orders_for(&instance, id, ids),
            proof: None,
            writes: Vec::new(),
            copied_in: 0,
        });
        let (now, in_flight, is_cut, acknowledged, failovers) = Default::default();
        Self { random, haste, now, instance, hosts, in_flight, is_cut, acknowledged, failovers }
    }

    fn run(&mut self) -> Result<(), &'static str> {
        for tick in 0..TICKS {
            self.now += TICK;
            self.disturb();
            let now = self.now;
            for (_, from, to, message) in
                Vec::from_iter(self.in_flight.extract_if(.., |(due, ..)| *due <= now))
            {
                match to {
                    CONTROL_PLANE => self.control_plane_receives(from, message),
                    _ if self.hosts[to].has_agent => self.host_receives(to, from, message),
                    _ => {}
                }
            }
            self.control_plane_acts();
            (0..2).for_each(|host| self.host_acts(host, tick));
            self.check()?;
        }
        Ok(())
    }

    fn check(&self) -> Result<(), &'static str> {
        let is_lossless =
            self.instance.pair.as_ref().is_some_and(|pair| pair.strategy == Strategy::Reliability);
        let lacks_a_write = |host: usize| {
            self.acknowledged.iter().any(|write| self.hosts[host].writes.binary_search(write).is_err())
        };
        match [self.takes_writes(0), self.takes_writes(1)] {
            [true, true] => Err("two servers take writes"),
            [false, false] => Ok(()),
            [_, second] if is_lossless && lacks_a_write(second.into()) => {
                Err("an acknowledged write is lost")
            }
            _ => Ok(()),
        }
    }

    /// The watchdog acts a tick late.
    fn takes_writes(&self, index: usize) -> bool {
        let Host { is_up, orders, lease, .. } = &self.hosts[index];
        let is_held = lease.ends > Duration::ZERO && lease.ends + TICK > self.clock(index);
        *is_up && orders.is_primary && (is_held || !orders.pairing.is_leased)
    }

    fn clock(&self, index: usize) -> Duration {
        self.now.mul_f64(self.hosts[index].rate)
    }

    /// Each function has a clock of its own.
    fn function_clock(&mut self) -> Time {
        Time::UNIX_EPOCH + self.now + Duration::from_millis(self.random.u64(..100))
    }

    fn once_in(&mut self, ticks: u32) -> bool {
        self.random.u32(..ticks) == 0
    }

    fn send(&mut self, from: usize, to: usize, message: Message) {
        let longest = if self.once_in(20) { 8000 } else { 150 };
        if !self.is_cut[3 - from - to] && !self.once_in(20) {
            self.in_flight.push((
                self.now + Duration::from_millis(self.random.u64(..longest)),
                from,
                to,
                message,
            ));
        }
    }

    fn disturb(&mut self) {
        for link in 0..3 {
            self.is_cut[link] ^= self.once_in(if self.is_cut[link] { 80 } else { 300 });
        }
        for index in 0..2 {
            let ([dies, loses_power, returns], now) =
                ([500, 500, 60].map(|ticks| self.once_in(ticks)), self.clock(index));
            let host = &mut self.hosts[index];
            if loses_power {
                (host.is_up, host.has_agent, host.lease) = (false, false, HeldLease::default());
            } else if dies {
                host.has_agent = false;
            } else if returns && !host.has_agent {
                (host.is_up, host.has_agent, host.given) = (true, true, GivenLease::assumed(now));
            }
        }
    }

    fn host_acts(&mut self, index: usize, write: u32) {
        let (Orders { is_primary, pairing, .. }, other, asked) =
            (self.hosts[index].orders, 1 - index, self.clock(index));
        if self.takes_writes(index) && self.once_in(10) {
            self.hosts[index].writes.push(write);
            self.acknowledged.extend((!pairing.waits()).then_some(write));
        }
        if !self.hosts[index].has_agent || !self.once_in(3) {
            return;
        }
        if is_primary {
            let standby_lost_in = pairing.term.filter(|_| self.once_in(150));
            // Now and then it is the watchdog that asks.
            let length = if self.once_in(10) { LEASE } else { pairing.lease };
            self.send(index, other, Message::AskForLease { asked, length, standby_lost_in });
            if standby_lost_in.is_some() || asked >= self.hosts[index].lease.is_late_from {
                self.send(index, CONTROL_PLANE, Message::AskForLease { asked, length, standby_lost_in });
            }
            if self.takes_writes(index) {
                let writes = self.hosts[index].writes.clone();
                self.send(index, other, Message::Log { writes, epoch: pairing.epoch, term: pairing.term });
            }
        } else if let Some(proof) = self.hosts[index].proof
            // A primary that is sick is reported while it still renews.
            && (asked > self.hosts[index].given.ends || self.once_in(100))
        {
            self.send(index, CONTROL_PLANE, Message::PrimaryLost(proof));
        }
    }

    fn host_receives(&mut self, index: usize, from: usize, message: Message) {
        let (now, took_writes, partner) =
            (self.clock(index), self.takes_writes(index), self.hosts[1 - index].id);
        let host = &mut self.hosts[index];
        let Orders { generation, is_primary, pairing } = host.orders;
        match message {
            Message::Orders(orders) if orders.generation > generation => {
                // A running primary that needed no lease gets a watchdog with a whole one.
                if took_writes && !pairing.is_leased {
                    host.lease = HeldLease::default().extended(now, LEASE);
                }
                host.proof = host.proof.filter(|_| !orders.is_primary);
                host.orders = orders;
            }
            Message::AskForLease { asked, length, .. } if !is_primary && pairing.renews_for(partner) => {
                host.given = host.given.extended(now, length);
                self.send(index, from, Message::Lease { asked, length });
            }
            Message::Lease { asked, length } if is_primary => host.lease = host.lease.extended(asked, length),
            Message::Log { writes, epoch, term } if !is_primary && epoch == pairing.epoch => {
                if std::mem::replace(&mut host.copied_in, epoch) != epoch || writes.len() > host.writes.len()
                {
                    host.writes = writes;
                }
                let proof = Some(Proof { epoch, term, data: None });
                if term == pairing.term && host.proof != proof {
                    (host.proof, host.given) = (proof, host.given.extended(now, LEASE));
                }
                let count = host.writes.len();
                self.send(index, from, Message::Received { epoch, count });
            }
            Message::Received { epoch, count } if took_writes && epoch == pairing.epoch => {
                let new = host.writes[..count].iter().filter(|write| Some(*write) > self.acknowledged.last());
                self.acknowledged.extend(Vec::from_iter(new.copied()));
            }
            Message::Drain { generation: asked }
                if asked == generation
                    && pairing.is_fencing
                    && now + self.haste >= host.given.allows_promotion_from() =>
            {
                let proof = host.proof;
                self.send(index, from, Message::Drained { generation, proof });
            }
            _ => {}
        }
    }

    fn control_plane_acts(&mut self) {
        let ids = self.hosts.each_ref().map(|host| host.id);
        for index in 0..2 {
            if self.once_in(4) {
                self.send(CONTROL_PLANE, index, Message::Orders(orders_for(&self.instance, ids[index], ids)));
            }
        }
        if self.instance.is_failing_over() {
            self.send(
                CONTROL_PLANE,
                1 - self.primary(),
                Message::Drain { generation: self.instance.generation },
            );
            if self.once_in(200) {
                self.give_up();
            }
        } else if self.instance.pair.as_ref().is_some_and(|pair| pair.term.is_none()) && self.once_in(30) {
            self.instance.begin_term();
        }
    }

    fn control_plane_receives(&mut self, from: usize, message: Message) {
        let (now, is_from_primary) = (self.function_clock(), from == self.primary());
        match message {
            Message::AskForLease { asked, standby_lost_in, .. } if is_from_primary => {
                if let Some(lease) = self.instance.grant_lease(standby_lost_in, now) {
                    self.send(CONTROL_PLANE, from, Message::Lease { asked, length: lease.length });
                }
            }
            Message::PrimaryLost(proof)
                if !is_from_primary
                    && self.instance.activity.is_none()
                    && self.instance.may_fail_over(&proof, now) =>
            {
                let id = self.instance.id;
                let switch = Switch { from: id, to: id, is_planned: false, phase: Phase::Fencing };
                self.instance
                    .begin(Activity { job: JobId::named("failover"), change: Change::Switch(switch) });
            }
            Message::Drained { generation, proof } if generation == self.instance.generation => {
                if self.instance.fail_over(proof, now).is_err() {
                    return self.give_up();
                }
                self.instance.complete();
                self.failovers += 1;
            }
            _ => {}
        }
    }

    fn give_up(&mut self) {
        let now = self.function_clock();
        self.instance.abandon_switch(Fault::new(String::new(), now));
    }

    fn primary(&self) -> usize {
        self.instance.placement.as_ref().is_some_and(|placement| placement.host == self.hosts[1].id).into()
    }
}

fn orders_for(instance: &Instance, host: HostId, both: [HostId; 2]) -> Orders {
    let other = if host == both[0] { both[1] } else { both[0] };
    let partner = Peer { host: other, endpoint: (Ipv4Addr::LOCALHOST, 0).into(), instance: instance.id };
    let is_primary = instance.placement.as_ref().is_some_and(|placement| placement.host == host);
    Orders {
        generation: instance.generation,
        is_primary,
        pairing: Pairing { lease: SHORTEST_LEASE, ..Pairing::of(instance, partner, LEASE).unwrap() },
    }
}

fn pair_on(hosts: [HostId; 2], strategy: Strategy) -> Instance {
    let [primary, standby] = hosts.map(|host| json!({"host": host, "zone": "", "unenforced": []}));
    let datastore =
        json!({"engine": {"kind": "mysql", "series": "10.11"}, "version": "", "full_version": ""});
    let instance = json!({
        "id": InstanceId::named("pair"), "project": ProjectId::NONE, "name": "pair", "placement": primary,
        "created": Time::UNIX_EPOCH, "updated": Time::UNIX_EPOCH, "notes": wellhouse_model::instance::Notes::default(),
        "datastore": datastore,
        "shape": InstanceSpec::new(serde_json::from_value(datastore.clone()).unwrap(), Flavor::ALL[0], 1, Ipv4Addr::LOCALHOST, 3306),
        "pair": {
            "standby": {"placement": standby, "address": Ipv4Addr::LOCALHOST, "fresh_from": 0},
            "is_synchronous": true, "strategy": strategy, "epoch": 1,
        },
        "generation": 1, "restart_generation": 0, "served_generation": 0,
        "replicas": [], "dropping": {}, "deletion_protection": false,
    });
    serde_json::from_value(instance).unwrap()
}
