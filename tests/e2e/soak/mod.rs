//! Users of several projects work at random while AWS misbehaves and processes die. Afterwards, nothing that was
//! acknowledged is lost or doubled, and the records agree with the hosts and the bucket.
//!
//! `SOAK_SECONDS` and `SOAK_SEED` choose another run. A seed fixes the choices, and not their timing.

mod user;

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use reqwest::Method;
use rustix::process::Signal;
use serde_json::{Value, json};

use self::user::{KINDS, User};
use crate::support::*;

const SHARE_OF_FAULTY_CALLS: f64 = 0.1;

fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |value| value.parse().unwrap())
}

async fn running(more: &[Engine], more_flags: &[&str]) -> ControlPlane {
    let flags = ["--hosts=3", "--log-lag=6", "--changes-per-minute=100000"];
    let mut plane =
        ControlPlane::having(&[engines(), more.to_vec()].concat(), &[&flags, more_flags].concat()).await;
    plane.start_scheduler();
    plane.replace_workers();
    plane
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_acknowledged_is_lost_or_doubled_while_aws_misbehaves_and_processes_die() {
    let (seed, mut plane) =
        (setting("SOAK_SEED", 1), running(&[NEWEST_POSTGRESQL], &["--spare-memory=1024"]).await);
    let projects = [plane.stack.demo().await, plane.stack.tenant("shop").await];
    let users = (0..)
        .zip([0, 0, 1])
        .map(|(number, project)| User::new(projects[project].clone(), seed * 10 + number));
    let mut users = futures::future::join_all(users).await;

    let end = Instant::now() + Duration::from_secs(setting("SOAK_SECONDS", 60));
    plane.proxy.disturb(SHARE_OF_FAULTY_CALLS, seed);
    let work = futures::future::join_all(users.iter_mut().map(|user| user.act_until(end)));
    tokio::join!(work, kill_until(&mut plane, end, seed));
    plane.proxy.disturb(0.0, seed);
    let accepted: u32 = users.iter().map(|user| user.accepted).sum();
    println!("{accepted} requests were accepted, with {:?}", plane.proxy.injected());
    assert!(accepted >= 20 && plane.proxy.injected().len() > Fault::KINDS / 2);
    assert!(users.iter().flat_map(|user| &user.things).any(|thing| !thing.committed.is_empty()));

    plane.await_sound("after the soak").await;
    for project in &projects {
        check_what_was_acknowledged(project, &users).await;
    }
    for project in &projects {
        plane.empty(project).await;
    }
    for summary in plane.service.fleet().await.unwrap() {
        // Its spares go with that.
        plane.service.set_draining(summary.host.id, true).await.unwrap();
    }
    until("the bucket is empty", async || plane.stack.objects("").is_empty()).await;
    plane.await_sound("when all is deleted").await;
    assert!(plane.stack.admin(&["check"]).await.is_empty() && plane.stack.pids("server.pid").is_empty());
}

/// Workers, agents and servers take turns, and an operator moves something off a host.
async fn kill_until(plane: &mut ControlPlane, end: Instant, seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    for turn in (0..).take_while(|_| Instant::now() < end) {
        tokio::time::sleep(Duration::from_millis(random.u64(1000..5000))).await;
        match turn % 4 {
            0 => plane.replace_workers(),
            1 => {
                let zone = format!("az{}", random.u8(1..=3));
                plane.stack.kill_agent(&zone).await;
                tokio::time::sleep(Duration::from_millis(random.u64(..1500))).await;
                plane.stack.restart_agent(&zone);
            }
            2 => {
                let (service, fleet) = (&plane.service, plane.service.fleet().await.unwrap());
                let host = random.choice(fleet).unwrap().host.id;
                service.set_draining(host, true).await.unwrap();
                if let Some((resident, _)) = random.choice(service.residents(host).await.unwrap()) {
                    let refusal = service.evacuate(host, resident, Default::default()).await.err();
                    println!("an evacuation was refused with {refusal:?}");
                }
                service.set_draining(host, false).await.unwrap();
            }
            _ => random
                .choice(plane.stack.pids("server.pid"))
                .into_iter()
                .for_each(|pid| signal(pid, Signal::KILL)),
        }
    }
}

async fn check_what_was_acknowledged(api: &Api, users: &[User]) {
    let things = users.iter().filter(|user| user.api.project == api.project).flat_map(|user| &user.things);
    let (mut listed, known) =
        (BTreeSet::new(), BTreeSet::from_iter(things.clone().map(|thing| thing.path())));
    for kind in KINDS {
        let asked_for =
            api.all(kind).await.into_iter().filter(|item| kind != "backups" || item["name"] == "asked");
        listed.extend(asked_for.map(|item| format!("{kind}/{}", text(&item["id"]))));
    }
    assert!(listed.is_subset(&known), "nobody was told of {:?}", &listed - &known);

    for thing in things.filter(|thing| !thing.is_doomed) {
        assert!(listed.contains(&thing.path()), "{} is lost", thing.path());
        if !thing.committed.is_empty() {
            let rows = eventually(&format!("{} serves", thing.path()), async || {
                let instance = api.instance(&thing.path()).await;
                if instance["stopped"] == true {
                    api.act(&instance, "start").await;
                }
                let mut session = Ledger::try_connect(&instance, "shop").await.ok()?;
                session.try_column("SELECT CONCAT(n) FROM marks").await.ok()
            })
            .await;
            assert!(thing.committed.is_subset(&rows.into_iter().collect()), "{} lost a row", thing.path());
        }
    }
}

/// One call in three is faulty here, which also outlasts the SDK's own retries.
#[tokio::test(flavor = "multi_thread")]
async fn each_fault_of_aws_ends_in_success_or_a_503_that_can_be_repeated() {
    let plane = running(&[], &[]).await;
    let api = plane.stack.demo().await;
    let create = async |path: &str, token: &str, body: &Value| {
        let reply = api.request(Method::POST, path).header("x-client-token", token).json(body).reply().await;
        assert!(
            reply.status == 200 || (reply.status == 503 && !reply.header("retry-after").is_empty()),
            "{reply:?}"
        );
        (reply.status == 200).then(|| reply.expect(200))
    };
    let (instance, volume) = (instance_request(json!({})), json!({"volume": {"size": 1}}));

    plane.proxy.always(Some(("TransactWriteItems", Fault::Throttled)));
    assert!(create("instances", "first", &instance).await.is_none());
    assert_eq!(api.usage().await, (0, 0));
    plane.proxy.always(Some(("TransactWriteItems", Fault::ErrorAfterTheWrite)));
    let untold = create("instances", "first", &instance).await;
    plane.proxy.always(None);
    let id = create("instances", "first", &instance).await.unwrap()["instance"]["id"].take();
    assert!(untold.is_none_or(|created| created["instance"]["id"] == id));

    plane.proxy.disturb(0.3, 1);
    let mut volumes = BTreeSet::new();
    while volumes.len() < 10 || plane.proxy.injected().len() < Fault::KINDS {
        assert!(volumes.len() < 250, "{:?}", plane.proxy.injected());
        let token = volumes.len().to_string();
        let created =
            eventually("it is accepted", async || create("/v1/volumes", &token, &volume).await).await;
        assert!(volumes.insert(text(&created["volume"]["id"])));
    }
    plane.proxy.always(Some(("Query", Fault::ShortPage)));
    plane.proxy.disturb(0.0, 1);
    plane.await_sound("after the faults").await;

    Sql::app(&api.await_status(&text(&id), "ACTIVE").await).await;
    let listed = api.all("/v1/volumes").await;
    assert!(listed.iter().all(|volume| volume["status"] == "available"), "{listed:#?}");
    assert_eq!(
        (BTreeSet::from_iter(listed.iter().map(|volume| text(&volume["id"]))), api.usage().await),
        (volumes, (1, 1))
    );
}
