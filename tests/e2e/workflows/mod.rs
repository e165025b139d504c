//! Every workflow, with each of its steps interrupted, repeated and failed. It must end finished or cleanly
//! failed: the data is whole, quotas and allocations are exact, and nothing is orphaned on a host or in the bucket.

mod catalog;
mod saboteur;

use std::collections::BTreeMap;

use serde_json::Value;
use wellhouse_model::job::Job;

use self::catalog::Trigger;
use self::catalog::Workflow::{self, *};
use self::saboteur::{Plan, Saboteur};
use crate::support::*;

/// Unoptimised, a trial needs more stack than a test's thread has.
fn withstand(engine: Engine, workflow: Workflow) {
    let run = || tokio::runtime::Runtime::new().unwrap().block_on(try_each_plan(engine, workflow));
    let thread = std::thread::Builder::new().stack_size(32 << 20);
    std::thread::scope(|scope| thread.spawn_scoped(scope, run).unwrap().join().unwrap());
}

async fn try_each_plan(engine: Engine, workflow: Workflow) {
    let hosts = format!("--hosts={}", workflow.hosts());
    let (engines, mut flags) =
        (workflow.engines(engine), vec![&hosts, "--log-lag=2", "--changes-per-minute=100000"]);
    flags.extend((workflow == Rebuild).then_some("--host-timeout=4"));
    flags.extend((workflow == ClaimSpare).then_some("--spare-memory=1024"));
    let mut plane = ControlPlane::having(&engines, &flags).await;
    plane.start_scheduler();
    let (api, saboteur) = (Rds(plane.stack.demo().await), Saboteur::new(&plane));
    let trial = Trial { plane: &plane, saboteur: &saboteur, api, engine: engines[0] };
    let trials = async {
        trial.run(workflow, Plan::Hinder).await;
        for step in 0..trial.run(workflow, Plan::Calm).await {
            for has_effect in [false, true] {
                trial.run(workflow, Plan::Fail { step, has_effect }).await;
            }
        }
        until("the bucket is empty", async || plane.stack.objects("").is_empty()).await;
    };
    tokio::select! {
        () = trials => {}
        never = saboteur.work() => match never {},
    }
}

struct Trial<'a> {
    plane: &'a ControlPlane,
    saboteur: &'a Saboteur<'a>,
    api: Rds,
    engine: Engine,
}

impl Trial<'_> {
    /// Returns how many steps it took.
    async fn run(&self, workflow: Workflow, plan: Plan) -> u32 {
        let (Self { plane, api, saboteur, .. }, context) = (self, format!("{workflow:?} under {plan:?}"));
        println!("{context}");
        let trigger = Box::pin(workflow.prepare(plane, api, self.engine)).await;
        let send = async || {
            let reply = Box::pin(self.pull(&trigger)).await;
            plane.await_idle().await;
            reply
        };
        plane.await_idle().await;
        let earlier = plane.service.failed_jobs().await.unwrap();

        saboteur.failed.take();
        saboteur.follow(plan);
        let reply = send().await;
        // What the scheduler would start a moment later belongs to the workflow too.
        plane.service.tend_backups(chrono::Utc::now()).await.unwrap();
        plane.await_idle().await;
        let steps = saboteur.follow(Plan::Calm);
        plane.service.retry_overtaken_jobs().await.unwrap();
        plane.await_idle().await;

        let mut failed = plane.service.failed_jobs().await.unwrap();
        failed.retain(|job| earlier.iter().all(|known| known.id != job.id));
        let ever_failed = saboteur.failed.take().into_iter().chain(failed.iter().map(|job| Job::clone(job)));
        let problems = BTreeMap::from_iter(ever_failed.map(|job| (job.id, job.problem.unwrap())));
        let problems = Vec::from_iter(problems.into_values());
        // A replica cannot be made if the job that readies its source has failed.
        let is_source_unready =
            workflow == CreateReplica && plan == (Plan::Fail { step: 0, has_effect: false });
        let cause =
            if is_source_unready { "The primary is not serving this follower" } else { "made to fail" };
        if is_source_unready {
            let names = |cause| problems.iter().filter(|problem| problem.contains(cause)).count();
            assert_eq!((problems.len(), names("made to fail"), names(cause)), (2, 1, 1), "{problems:?}");
        } else if matches!(plan, Plan::Fail { step, .. } if step < steps) {
            assert!(
                !problems.is_empty() && problems.iter().all(|problem| problem.contains(cause)),
                "{context}: {problems:?}"
            );
            assert!(
                reply.as_ref().err().is_none_or(|refusal| refusal.contains("made to fail")),
                "{context}: {reply:?}"
            );
        } else {
            assert!(reply.is_ok() && problems.is_empty() && steps > 0, "{context}: {problems:?} {reply:?}");
        }
        for job in failed.iter().filter(|job| job.class.is_cleanup()) {
            assert!(format!("{:?}", plane.service.audit().await.unwrap()).contains("waits to be retried"));
            plane.stack.admin(&["job", "retry", &job.id.to_string()]).await;
        }
        if workflow.deletes() && failed.iter().any(|job| !job.class.is_cleanup()) {
            assert_eq!(send().await, Ok(()), "{context}");
        }

        plane.await_sound(&context).await;
        self.check_data(&context, cause).await;
        plane.empty(api).await;
        plane.await_sound(&context).await;
        steps
    }

    async fn pull(&self, trigger: &Trigger) -> Result<(), String> {
        let service = &self.plane.service;
        match *trigger {
            Trigger::Api((ref method, ref url, ref body)) => {
                let request = self.api.request(method.clone(), url);
                let reply = if body.is_null() { request } else { request.json(body) }.reply().await;
                if reply.status < 300 { Ok(()) } else { Err(reply.text) }
            }
            Trigger::Evacuate(host, resident) => service
                .evacuate(host, resident, Default::default())
                .await
                .map(drop)
                .map_err(|error| error.message),
            Trigger::Rebuild(host, resident) => {
                let job =
                    service.rebuild(host, resident, false).await.map_err(|error| error.message)?.job.unwrap();
                until("it has ended", async || service.job_summary(job).await.unwrap().end.is_some()).await;
                self.plane.stack.restart_agent("az1");
                until("the host is back", async || service.require_lost(host).await.is_err()).await;
                Ok(())
            }
        }
    }

    async fn check_data(&self, context: &str, cause: &str) {
        let storage = Storage(self.api.0.clone());
        for volume in storage.all("/v1/volumes").await.iter().filter(|volume| volume["status"] != "error") {
            let disk = storage.connect(&storage.at(&format!("volumes/{}", text(&volume["id"])))).await;
            disk.run(if volume["display_name"] == "empty" { "read -P 0 0 1M" } else { "read -P 7 0 1M" })
                .await;
        }
        for instance in self.api.all("instances").await {
            if instance.get("hostname").is_none() {
                assert!(text(&instance["fault"]["message"]).contains(cause), "{context}: {instance}");
                continue;
            }
            if instance["stopped"] == true {
                self.api.act(&instance, "start").await.expect(202);
                self.plane.await_idle().await;
            }
            until(&format!("{context} leaves {instance} serving"), async || self.serves(&instance).await)
                .await;
        }
    }

    /// It has its row, and takes writes unless it is a replica. A pair has its standby again.
    async fn serves(&self, instance: &Value) -> bool {
        let nodes = self.api.show(instance).await["nodes"].take();
        if nodes.as_array().unwrap().iter().any(|node| node["status"] != "ACTIVE") {
            return false;
        }
        let is_empty = instance["name"] == "empty";
        let password = match instance.get("branch_of") {
            Some(_) => text(
                &self.api.get(&format!("instances/{}/credentials", text(&instance["id"]))).await.expect(200)
                    ["credentials"]["password"],
            ),
            None => Rds::ROOT_PASSWORD.into(),
        };
        let Ok(mut ledger) =
            Ledger::try_log_in(instance, ("root", &password), if is_empty { "" } else { "shop" }).await
        else {
            return false;
        };
        let takes_writes = ledger.try_run("DELETE FROM ledger WHERE n = 0").await.is_ok();
        is_empty || (ledger.rows().await == 1 && takes_writes == instance.get("replica_of").is_none())
    }
}

/// A test for each workflow. One that every engine has gets two more, in the slow suites `on_the_other_engine`
/// and `on_mysql`.
macro_rules! trials {
    ($($name:ident: $workflow:ident on $engine:ident $(and $other:ident)?,)+) => {
        $(#[test]
        fn $name() {
            withstand($engine, $workflow);
        })+

        mod on_the_other_engine {
            use super::*;

            $($(#[test]
            fn $name() {
                withstand($other, $workflow);
            })?)+
        }

        mod on_mysql {
            use super::*;

            $($(#[test]
            fn $name() {
                assert_ne!($other, MYSQL);
                withstand(MYSQL, $workflow);
            })?)+

            #[test]
            fn restore_tables() {
                withstand(MYSQL, RestoreTables);
            }

            #[test]
            fn upgrade() {
                withstand(MYSQL, Upgrade);
            }
        }
    };
}

trials! {
    add_standby: AddStandby on MARIADB and POSTGRESQL,
    back_up: BackUp on MARIADB and POSTGRESQL,
    branch: Branch on POSTGRESQL and MARIADB,
    check_upgrade: CheckUpgrade on POSTGRESQL,
    claim_spare: ClaimSpare on POSTGRESQL and MARIADB,
    clone_volume: CloneVolume on MARIADB,
    connect_volume: ConnectVolume on MARIADB,
    create: Create on MARIADB and POSTGRESQL,
    create_pair: CreatePair on POSTGRESQL and MARIADB,
    create_replica: CreateReplica on MARIADB and POSTGRESQL,
    create_volume: CreateVolume on MARIADB,
    delete: Delete on POSTGRESQL and MARIADB,
    delete_backup: DeleteBackup on MARIADB and POSTGRESQL,
    delete_pair: DeletePair on MARIADB and POSTGRESQL,
    delete_snapshot: DeleteSnapshot on MARIADB,
    delete_volume: DeleteVolume on MARIADB,
    detach_replica: DetachReplica on MARIADB and POSTGRESQL,
    drop_database: DropDatabase on MARIADB and POSTGRESQL,
    drop_policy: DropPolicy on MARIADB,
    drop_standby: DropStandby on POSTGRESQL and MARIADB,
    erase: Erase on POSTGRESQL and MARIADB,
    extend_volume: ExtendVolume on MARIADB,
    move_instance: Move on POSTGRESQL and MARIADB,
    move_replica: MoveReplica on POSTGRESQL and MARIADB,
    move_standby: MoveStandby on POSTGRESQL and MARIADB,
    move_volume: MoveVolume on MARIADB,
    promote_replica: PromoteReplica on POSTGRESQL and MARIADB,
    purge: Purge on POSTGRESQL,
    rebuild: Rebuild on POSTGRESQL and MARIADB,
    reset_branch: ResetBranch on POSTGRESQL and MARIADB,
    resize: Resize on POSTGRESQL and MARIADB,
    restart: Restart on MARIADB and POSTGRESQL,
    restore_in_place: RestoreInPlace on MARIADB and POSTGRESQL,
    restore_tables: RestoreTables on MARIADB,
    restore_to_new: RestoreToNew on MARIADB and POSTGRESQL,
    start: Start on POSTGRESQL and MARIADB,
    stop: Stop on POSTGRESQL and MARIADB,
    switch_over: SwitchOver on MARIADB and POSTGRESQL,
    take_snapshot: TakeSnapshot on MARIADB,
    undelete: Undelete on POSTGRESQL and MARIADB,
    upgrade: Upgrade on POSTGRESQL,
    verify: Verify on POSTGRESQL and MARIADB,
}
