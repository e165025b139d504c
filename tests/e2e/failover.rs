//! Pairs under faults, with a writer that records every acknowledged row.

use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::json;
use tokio::time::sleep;
use wellhouse_model::instance::LEASE;
use wellhouse_model::instance::{Instance, Phase};
use wellhouse_model::job::Work;
use wellhouse_store::{Owned, Store, keys};

use crate::support::*;

#[tokio::test]
pub async fn a_lost_host_loses_no_write_and_returns_as_the_standby() {
    on_pairs(&[], json!({}), async |pair| {
        let (replica, writer) = (pair.replica("az3").await, Writer::start(&pair.instance).await);
        pair.await_whole().await;
        pair.stack.kill_host("az1").await;
        pair.await_primary_in("az2").await;
        writer.await_write().await;
        assert_eq!(writer.missing_from(&pair.instance).await, 0);
        let shown = pair.show().await;
        assert_eq!(
            (&shown["private_ips"][0], &shown["nodes"][1]["status"]),
            (&pair.instance["hostname"], &json!("FAILED"))
        );
        assert_eq!(shown["last_failover"]["may_have_lost_writes"], false);

        pair.stack.restart_agent("az1");
        assert_eq!(pair.await_whole().await, ["az2", "az1"]);
        if !is_on_own_machine() {
            let refusal =
                Ledger::open(&pair.server_in("az1")).await.try_run("INSERT INTO ledger VALUES (0)").await;
            assert!(refusal.unwrap_err().contains("read-only"));
        }
        pair.api.finish(&pair.switch_over().await).await;
        writer.await_write().await;
        assert_eq!(writer.missing_from(&pair.instance).await, 0);

        Ledger::open(&pair.instance).await.run("CREATE TABLE later (n INT)").await;
        until("the replica follows", async || match Ledger::try_connect(&replica, "shop").await {
            Ok(mut ledger) => ledger.try_run("SELECT * FROM later").await.is_ok(),
            Err(_) => false,
        })
        .await;
    })
    .await;
}

#[tokio::test]
async fn a_promotion_waits_for_all_that_the_standby_has_received() {
    on_pairs(&[], json!({}), async |pair| {
        let (writer, standby) = (Writer::start(&pair.instance).await, pair.server_in("az2"));
        let hold = pair.hold_back(&standby).await;
        until("the standby is behind", async || writer.missing_from(&standby).await > 50).await;
        pair.stack.kill_host("az1").await;
        // A lock goes with the reader that the host ends. A suspended process has to be waited for.
        if !pair.engine.speaks_mysql() {
            let killed = Instant::now();
            until("the failover has begun", async || pair.show().await["status"] == "SWITCHOVER").await;
            sleep(Duration::from_secs(2)).await;
            assert!(writer.since(killed).iter().all(|write| write.sent < killed));
            drop(hold);
        }
        writer.await_write().await;
        assert_eq!((writer.missing_from(&pair.instance).await, pair.zones().await[0].as_str()), (0, "az2"));
    })
    .await;
}

#[tokio::test]
async fn a_primary_whose_agent_dies_is_stopped_before_its_standby_is_promoted() {
    on_pairs(&[], json!({}), async |pair| {
        let (writer, server) =
            (Writer::start(&pair.instance).await, pair.stack.server_pid(&pair.instance).unwrap());
        pair.stack.kill_agent("az1").await;
        until("the standby is recorded as the primary", async || pair.zones().await[0] == "az2").await;
        assert!(!is_running(server));
        writer.await_write().await;
        assert_eq!(writer.missing_from(&pair.instance).await, 0);
    })
    .await;
}

#[tokio::test]
async fn an_outage_of_the_control_plane_demotes_nobody() {
    on_pairs(&[], json!({}), async |pair| {
        let (writer, server) = (Writer::start(&pair.instance).await, pair.stack.server_pid(&pair.instance));
        let control_plane = pair.stack.pids("up.pid")[0];
        signal(control_plane, Signal::STOP);
        sleep(3 * LEASE).await;
        writer.await_write().await;
        signal(control_plane, Signal::CONT);
        assert_eq!(pair.await_whole().await, ["az1", "az2"]);
        assert_eq!(
            (pair.stack.server_pid(&pair.instance), writer.missing_from(&pair.instance).await),
            (server, 0)
        );
    })
    .await;
}

#[tokio::test]
async fn a_standby_that_lacks_a_write_is_promoted_only_if_availability_comes_first() {
    on_pairs(&["--host-timeout=600"], json!({}), async |pair| {
        let (writer, control_plane) = (Writer::start(&pair.instance).await, pair.stack.pids("up.pid")[0]);
        // Only the standby's server stops, so its agent goes on renewing the lease.
        let standby = pair.stack.server_pid(&pair.server_in("az2")).unwrap();
        let stopped = [vec![control_plane, standby], children(standby)].concat();
        stopped.iter().for_each(|pid| signal(*pid, Signal::STOP));
        let since = Instant::now() + Duration::from_secs(1);
        // Longer than MariaDB would wait by default.
        sleep(Duration::from_secs(12)).await;
        assert!(writer.since(since).is_empty());
        signal(control_plane, Signal::CONT);

        let lose_both = async || {
            pair.stack.kill_host("az2").await;
            writer.await_write().await;
            assert_eq!(pair.show().await["nodes"][1]["status"], "FAILED");
            pair.stack.kill_host("az1").await;
            pair.stack.restart_agent("az2");
        };
        lose_both().await;
        sleep(2 * LEASE).await;
        assert_eq!((pair.zones().await[0].as_str(), pair.show().await.get("last_failover")), ("az1", None));
        pair.stack.restart_agent("az1");
        assert_eq!(pair.await_whole().await, ["az1", "az2"]);
        assert_eq!(writer.missing_from(&pair.instance).await, 0);

        pair.api
            .put(&pair.url("/failover/strategy"), json!({"repairStrategy": "availability"}))
            .await
            .expect(200);
        pair.await_whole().await;
        lose_both().await;
        pair.await_primary_in("az2").await;
        assert!(writer.missing_from(&pair.instance).await > 0);
        assert_eq!(pair.show().await["last_failover"]["may_have_lost_writes"], true);
    })
    .await;
}

#[tokio::test]
async fn a_standby_is_rebuilt_on_another_host_if_its_own_stays_away_and_in_place_if_its_data_is_lost() {
    on_pairs(&["--host-timeout=20"], json!({}), async |pair| {
        let writer = Writer::start(&pair.instance).await;
        pair.stack.kill_host("az1").await;
        until("there is a new standby", async || pair.zones().await == ["az2", "az3"]).await;
        pair.await_whole().await;
        pair.stack.restart_agent("az1");
        until("the old primary is removed", async || pair.record(&pair.instance, "az1").is_null()).await;

        // It also comes back from the loss of its data.
        let standby = pair.server_in("az3");
        let data = pair.stack.node(&standby).join("server/data");
        pair.stack.kill_host("az3").await;
        std::fs::remove_dir_all(&data).unwrap();
        // Otherwise the primary's report of the loss could still be on its way when the pair looks whole.
        let term = || pair.record(&pair.instance, "az2")["spec"]["replication"]["pairing"]["term"].take();
        until("the primary goes on alone", async || term().is_null()).await;
        pair.stack.restart_agent("az3");
        until("it has been copied", async || data.exists()).await;
        writer.await_write().await;
        pair.await_whole().await;

        pair.stack.kill_host("az2").await;
        pair.await_primary_in("az3").await;
        assert_eq!(writer.missing_from(&pair.instance).await, 0);
    })
    .await;
}

/// The worker dies with the whole control plane, whose next start also brings the old primary's host back.
#[tokio::test]
async fn a_failover_is_finished_whichever_step_its_worker_dies_in() {
    on_pairs(&[], json!({}), async |mut pair| {
        let writer = Writer::start(&pair.instance).await;
        for step in 0..4 {
            let ([old, new], deployment) = (pair.await_whole().await, pair.stack.deployment());
            let store = Store::new(&deployment.aws, &deployment.table);
            let key = || {
                Instance::at(pair.api.project.parse().unwrap(), text(&pair.instance["id"]).parse().unwrap())
            };
            pair.stack.kill_host(&old).await;
            until("the failover has come that far", async || {
                let instance = store.get(key()).await.unwrap().unwrap();
                let replication = &pair.record(&pair.instance, &new)["spec"]["replication"];
                let reached = [
                    instance.switch().is_some_and(|switch| switch.phase == Phase::Fencing),
                    replication["pairing"]["is_fencing"] == true,
                    instance.placement.as_ref().unwrap().zone == new,
                    replication["upstream"].is_null(),
                ];
                reached[step..].contains(&true)
            })
            .await;
            pair.stack.stop(Signal::KILL).await;
            pair.stack.up().await;
            pair.api = Rds(pair.stack.demo().await);
            pair.await_primary_in(&new).await;
            writer.await_write().await;
            assert_eq!(writer.missing_from(&pair.instance).await, 0, "{} at step {step}", pair.engine);
        }
    })
    .await;
}

#[tokio::test]
async fn an_agent_that_must_build_its_templates_again_keeps_its_primaries_and_its_standbys() {
    use std::os::unix::fs::PermissionsExt;

    let pair = Pair::on(Stack::with(&["--hosts=2"]).await, MARIADB, json!({})).await;
    let (writer, zones) = (Writer::start(&pair.instance).await, pair.await_whole().await);
    let server = pair.stack.server_pid(&pair.instance);
    // However quick the machine is, the build then outlasts a lease.
    let (programs, installer) = (pair.stack.scratch().join("bin"), "mariadb-install-db");
    std::fs::create_dir(&programs).unwrap();
    std::fs::write(
        programs.join(installer),
        format!("#!/bin/sh\nsleep 7\nexec /usr/bin/{installer} \"$@\"\n"),
    )
    .unwrap();
    std::fs::set_permissions(programs.join(installer), std::fs::Permissions::from_mode(0o755)).unwrap();

    let templates = zones.clone().map(|zone| pair.stack.host(&zone).join("templates/mariadb"));
    for (zone, templates) in zones.iter().zip(&templates) {
        std::fs::remove_dir_all(templates).unwrap();
        pair.stack.kill_agent(zone).await;
        pair.stack.restart_agent_with(zone, |agent| {
            agent.env("PATH", format!("{}:{}", programs.display(), tools_path()))
        });
        until("it has begun to build", async || templates.exists()).await;
    }
    until("both are built", async || templates.iter().all(|templates| !templates.join("work").exists()))
        .await;
    writer.await_write().await;
    assert_eq!((pair.await_whole().await, pair.stack.server_pid(&pair.instance)), (zones, server));
    assert_eq!(pair.show().await.get("last_failover"), None);
    pair.api.launch(MARIADB, Rds::without_policy()).await;
}

#[tokio::test]
async fn a_standby_that_is_far_behind_says_so_and_names_the_cause() {
    on_pairs(&[], json!({}), async |pair| {
        let (mut ledger, url) = (Ledger::open(&pair.instance).await, pair.url("/replication/status"));
        let await_state = async |word: &str, cause: &str, node: &str| {
            until(&format!("it is {word}: {cause}"), async || {
                let status = pair.api.get(&url).await.expect(200);
                let is_said =
                    status["replication_status"] == word && text(&status["abnormal_reason"]).contains(cause);
                is_said && pair.show().await["nodes"][1]["status"] == node
            })
            .await;
        };
        let hold = pair.hold_back(&pair.server_in("az2")).await;
        ledger.append().await;
        await_state(
            "abnormal",
            if pair.engine.speaks_mysql() { "waits for a lock" } else { "more slowly" },
            "ABNORMAL",
        )
        .await;
        drop(hold);
        await_state("normal", "", "ACTIVE").await;
        if pair.engine.speaks_mysql() {
            // MySQL searches it once for each event, and not for each row.
            let numbers = ledger.numbers(if pair.engine == MARIADB { 60_000 } else { 400_000 }).await;
            ledger
                .run(&format!(
                    "CREATE TABLE keyless SELECT seq AS n, 0 AS v FROM {numbers}; UPDATE keyless SET v = 1"
                ))
                .await;
            await_state("abnormal", "The table shop.keyless has no key", "ABNORMAL").await;
        }
    })
    .await;
}

#[tokio::test]
async fn a_failover_that_failed_leaves_no_mark_once_the_pair_is_whole() {
    let pair = Pair::on(Stack::with(&["--hosts=2"]).await, any_mysql(), json!({})).await;
    let (writer, id) = (Writer::start(&pair.instance).await, text(&pair.instance["id"]));
    pair.await_whole().await;
    // The standby runs on, and cannot be restarted as the primary.
    let data = pair.stack.node(&pair.server_in("az2")).join("server/data");
    let (file, aside) = (data.join("ibdata1"), data.join("aside"));
    std::fs::rename(&file, &aside).unwrap();
    std::fs::create_dir(&file).unwrap();
    pair.stack.kill_host("az1").await;
    assert!(
        text(&pair.api.await_status(&id, "ERROR").await["fault"]["message"]).contains("switch the primary")
    );
    let store = pair.stack.store();
    until("its clean-up has failed too", async || {
        let jobs =
            [store.list(keys::open_jobs()).await.unwrap(), store.list(keys::failed_jobs()).await.unwrap()];
        jobs.concat().iter().any(|job| {
            matches!(&job.work, Work::Instance(_, workflow) if workflow == "converge")
                && job.problem.is_some()
        })
    })
    .await;

    std::fs::remove_dir(&file).unwrap();
    std::fs::rename(&aside, &file).unwrap();
    pair.stack.restart_agent("az1");
    pair.await_whole().await;
    until("it is active", async || pair.api.instance(&id).await["status"] == "ACTIVE").await;
    assert_eq!(
        (pair.api.instance(&id).await.get("fault"), writer.missing_from(&pair.instance).await),
        (None, 0)
    );
    crate::jobs::await_idle(&pair.stack).await;
    assert!(pair.stack.admin(&["check"]).await.is_empty());
}
