use std::net::Ipv4Addr;

use super::*;
use crate::engine::{Engine, Product};
use crate::flavor::Flavor;
use crate::host::HostAllocations;
use crate::quota::{Amounts, Quota};

fn active() -> Instance {
    let engine = Engine { product: Product::Mariadb, series: "10.11".into() };
    let datastore = Datastore::new(engine, "10.11.0");
    Instance {
        id: InstanceId::random(),
        project: ProjectId::random(),
        name: InstanceName("db".into()),
        created: Time::UNIX_EPOCH,
        updated: Time::UNIX_EPOCH,
        first_datastore: datastore.clone(),
        spec: InstanceSpec::new(datastore, Flavor::ALL[1], 2, Ipv4Addr::LOCALHOST, 3306),
        placement: Some(Placement {
            host: HostId::random(),
            zone: "az1".into(),
            unenforced: BTreeSet::new(),
            dns: None,
        }),
        pair: None,
        lender: None,
        moving: None,
        source: None,
        detachment: None,
        replicas: BTreeSet::new(),
        generation: 1,
        restart_generation: 0,
        served_generation: 0,
        activity: None,
        fault: None,
        dropping: BTreeMap::new(),
        backing_up: None,
        deletion_protection: false,
        doubt: None,
        notes: Notes::default(),
        observed: None,
        managed_root: None,
        branch: None,
        expires: None,
        host_silent: false,
    }
}

#[test]
fn a_change_holds_the_larger_of_both_shapes_until_it_ends() {
    let mut instance = active();
    let target = Box::new(InstanceSpec { flavor: Flavor::ALL[0], volume_gb: 5, ..instance.spec.clone() });
    instance.begin(Activity { job: JobId::random(), change: Change::Modify(target) });
    let held = |instance: &Instance| (instance.room().memory_mb, instance.claim().gigabytes);
    assert_eq!(held(&instance), (1024, 5));

    let mut failed = instance.clone();
    failed.abandon(Fault::new("No.".into(), Time::UNIX_EPOCH));
    assert_eq!((held(&failed), failed.status()), ((1024, 2), Status::Failed));

    instance.complete();
    assert_eq!((held(&instance), instance.status()), ((512, 5), Status::Active));
}

#[test]
fn a_report_from_before_a_finished_restart_is_ignored() {
    let mut instance = active();
    instance.observed = Some(Observation::stopped(1));
    assert_eq!(instance.status(), Status::Down);
    instance
        .begin(Activity { job: JobId::random(), change: Change::Restart(Box::new(instance.spec.clone())) });
    instance.complete();
    assert_eq!(instance.status(), Status::Active);
}

#[test]
fn a_stored_spec_keeps_its_own_engine_and_one_of_release_0_1_takes_its_instances() {
    let mut instance = active();
    instance.first_datastore.engine = Engine { product: Product::Postgresql, series: "15".into() };
    instance.begin(Activity { job: JobId::random(), change: Change::Modify(instance.spec.clone().into()) });
    let series = |stored: &serde_json::Value| {
        let read: Instance = serde_json::from_value(stored.clone()).unwrap();
        [&read.spec, read.wanted_spec()].map(|spec| spec.datastore.engine.series.clone())
    };
    let mut stored = serde_json::json!(instance);
    assert_eq!(series(&stored), ["10.11"; 2]);
    for spec in ["/shape", "/activity/change/reshape"] {
        stored.pointer_mut(spec).unwrap().as_object_mut().unwrap().remove("datastore").unwrap();
    }
    assert_eq!(series(&stored), ["15"; 2]);
}

fn paired(is_floating: bool) -> Instance {
    let mut instance = active();
    let primary = instance.placement.clone().unwrap();
    let placement = Placement { host: HostId::random(), ..primary.clone() };
    instance.pair = Some(Pair {
        standby: StandbyPlacement { placement, address: Ipv4Addr::new(127, 0, 1, 1), fresh_from: 0 },
        floating: is_floating
            .then_some(Floating { home: primary.host, spare_address: Ipv4Addr::new(127, 0, 0, 2) }),
        is_synchronous: true,
        strategy: Strategy::Reliability,
        epoch: 1,
        term: Some(1),
        granted_until: None,
        last_failover: None,
        is_standby_lost: false,
    });
    instance
}

#[test]
fn a_switch_moves_the_address_only_on_a_shared_network_and_changes_no_reservation() {
    for is_floating in [true, false] {
        let (before, mut after) = {
            let instance = paired(is_floating);
            (instance.clone(), instance)
        };
        after.swap_roles(true);
        assert_eq!(after.reservations(), before.reservations());
        assert_eq!(after.spec.address == before.spec.address, is_floating);
        assert_eq!(after.placement.unwrap().host, before.pair.unwrap().standby.placement.host);
        assert_eq!(after.pair.unwrap().term, None);
    }
}

#[test]
fn only_a_proof_of_the_present_term_promotes_unless_availability_comes_first() {
    let instance = paired(true);
    let (mut pair, proof) = (instance.pair.unwrap(), Proof { epoch: 1, term: Some(1), data: None });
    let verdicts = |pair: &Pair| {
        let other_data = Proof { data: Some(JobId::random()), ..proof };
        [proof, Proof { term: None, ..proof }, Proof { epoch: 0, ..proof }, other_data]
            .map(|proof| pair.may_promote(&proof, &instance.spec))
    };
    assert_eq!(verdicts(&pair), [true, false, false, false]);
    pair.term = None;
    assert_eq!(verdicts(&pair), [false; 4]);
    pair.strategy = Strategy::Availability;
    assert_eq!(verdicts(&pair), [true, true, false, false]);
    assert!(!pair.holds_every_write(&proof));
}

#[derive(Clone, Debug)]
enum Step {
    Create { volume_gb: u64 },
    Resize { flavor: usize, more_gb: u64 },
    Complete,
    Abandon,
    Delete,
}

fn steps() -> impl proptest::strategy::Strategy<Value = Vec<(usize, Step)>> {
    use proptest::prelude::{Just, Strategy};
    let step = proptest::prop_oneof![
        (1..8_u64).prop_map(|volume_gb| Step::Create { volume_gb }),
        (0..3_usize, 0..8_u64).prop_map(|(flavor, more_gb)| Step::Resize { flavor, more_gb }),
        Just(Step::Complete),
        Just(Step::Abandon),
        Just(Step::Delete),
    ];
    proptest::collection::vec((0..4_usize, step), 0..60)
}

/// What the step makes of the instance in one slot, or `None` if it does not apply to it.
fn after(
    step: &Step,
    instance: Option<Instance>,
    new: impl FnOnce(u64) -> Option<Instance>,
) -> Option<Option<Instance>> {
    let Some(mut instance) = instance else {
        return if let Step::Create { volume_gb } = step { new(*volume_gb).map(Some) } else { None };
    };
    match (step, instance.activity.is_some()) {
        (Step::Resize { flavor, more_gb }, false) if instance.placement.is_some() => {
            let (flavor, volume_gb) = (Flavor::ALL[*flavor], instance.spec.volume_gb + more_gb);
            let change = Change::Modify(InstanceSpec { flavor, volume_gb, ..instance.spec.clone() }.into());
            instance.begin(Activity { job: JobId::random(), change });
        }
        (Step::Complete, true) => instance.complete(),
        (Step::Abandon, true) if instance.change() == Some(&Change::Create) => {
            instance.abandon_creation(Fault::new(String::new(), Time::UNIX_EPOCH))
        }
        (Step::Abandon, true) => instance.abandon(Fault::new(String::new(), Time::UNIX_EPOCH)),
        (Step::Delete, false) => return Some(None),
        _ => return None,
    }
    Some(Some(instance))
}

proptest::proptest! {
    /// Only the start of a job can be refused, so that its end can always be recorded.
    #[test]
    fn quota_and_allocations_are_the_sums_over_what_exists_and_never_pass_their_limits(steps in steps()) {
        let (host, template) = (crate::host::tests::host(), active());
        let host = Description { memory_mb: 4096, storage_gb: 25, ..host };
        let (id, limits) = (template.placement.as_ref().unwrap().host, Amounts { instances: 3, gigabytes: 20, block_gigabytes: 0 });
        let mut quota = Quota::new(template.project);
        let (mut allocations, mut slots) = (HostAllocations::new(id), [const { None::<Instance> }; 4]);
        let claim = |instance: &Option<Instance>| instance.as_ref().map(Instance::claim).unwrap_or_default();
        let share = |instance: &Option<Instance>| instance.as_ref().and_then(|instance| instance.reservations().remove(&id)).unwrap_or_default();

        for (slot, step) in steps {
            let new = |volume_gb| {
                let address = allocations.free_address(&host, host.private_pool)?;
                let activity = Some(Activity { job: JobId::random(), change: Change::Create });
                Some(Instance { spec: InstanceSpec { volume_gb, address, ..template.spec.clone() }, activity, ..template.clone() })
            };
            let Some(changed) = after(&step, slots[slot].clone(), new) else { continue };
            let (mut new_quota, mut new_allocations) = (quota.clone(), allocations.clone());
            let counted = new_quota.exchange(claim(&slots[slot]), claim(&changed), limits);
            match counted.and(new_allocations.exchange(&host, &share(&slots[slot]), &share(&changed))) {
                Ok(()) => (quota, allocations, slots[slot]) = (new_quota, new_allocations, changed),
                Err(_) => assert!(matches!(step, Step::Create { .. } | Step::Resize { .. })),
            }

            let (claims, shares, reserved) = (slots.each_ref().map(claim), slots.each_ref().map(share), &allocations.reserved);
            assert_eq!(quota.used.instances, claims.iter().map(|claim| claim.instances).sum::<u64>());
            assert_eq!(quota.used.gigabytes, claims.iter().map(|claim| claim.gigabytes).sum::<u64>());
            assert_eq!(reserved.memory_mb, shares.iter().map(|share| share.memory_mb).sum::<u64>());
            assert_eq!(reserved.storage_gb, shares.iter().map(|share| share.storage_gb).sum::<u64>());
            assert_eq!(reserved.addresses.len(), shares.iter().map(|share| share.addresses.len()).sum::<usize>());
            assert!(quota.used.instances <= 3 && quota.used.gigabytes <= 20 && reserved.memory_mb <= 4096);
        }
    }
}

#[test]
fn a_sleeper_reserves_its_share_of_memory_and_a_stopped_instance_none() {
    let mut instance = active();
    instance.spec.sleep = Some(Sleep { after_seconds: 1, reserved_percent: 25 });
    assert_eq!(instance.room().memory_mb, 256);
    let stopped = InstanceSpec { is_stopped: true, ..instance.spec.clone() };
    instance.begin(Activity { job: JobId::random(), change: Change::Modify(stopped.into()) });
    assert_eq!((instance.status(), instance.room().memory_mb), (Status::Stopping, 256));
    instance.complete();
    assert_eq!((instance.status(), instance.room().memory_mb), (Status::Stopped, 0));
    assert!(instance.room().has_server() && instance.reachable_placement().is_err());
}
