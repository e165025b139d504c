//! Memory, CPU and disk in `full` isolation: a tenant that takes too much harms only itself.

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

/// Its memory in MB, its CPU weight as cgroups v2 counts it, and its most processes.
fn limits(stack: &Stack, instance: &Value) -> [u64; 3] {
    let read = |controller, file| {
        let group = cgroup_of(stack.server_pid(instance).unwrap(), controller);
        fs::read_to_string(group.join(file)).ok().map(|text| text.trim().parse::<u64>().unwrap())
    };
    let memory = read("memory", "memory.max").or(read("memory", "memory.limit_in_bytes")).unwrap();
    let weight = read("cpu", "cpu.weight").or(read("cpu", "cpu.shares").map(|shares| shares * 100 / 1024));
    [memory >> 20, weight.unwrap(), read("pids", "pids.max").unwrap()]
}

#[test]
fn a_query_that_outgrows_the_flavor_ends_only_its_own_server_until_that_is_resized() {
    fully_isolated(async || {
        let stack = Stack::start().await;
        let api = stack.demo().await;
        let ((mysql, path), (postgresql, _)) =
            (api.create(json!({})).await, api.create(POSTGRESQL.fields(json!({}))).await);
        assert_eq!(limits(&stack, &mysql), [512, 25, 512]);
        let hoard = String::from_iter((0..60).map(|n| format!("SET @a{n} = REPEAT('x', 10 << 20);")));

        let (mut greedy, neighbour) = (Sql::app(&mysql).await, Postgres::app(&postgresql).await);
        greedy.run("CREATE TABLE kept SELECT 7 AS n").await;
        assert!(greedy.try_run(&hoard).await.is_err_and(|error| error.is_fatal()));
        neighbour.run("SELECT 1").await;
        until("it is back", async || Sql::try_connect(&mysql, "app", "app-password").await.is_ok()).await;

        let (greedy, mut neighbour) = (neighbour, Sql::app(&mysql).await);
        assert!(
            greedy
                .try_run("SELECT length(repeat(repeat('x', 1 << 20), 600))")
                .await
                .unwrap_err()
                .code()
                .is_none()
        );
        assert_eq!(neighbour.one::<u8>("SELECT n FROM kept").await, 7);
        until("it is back", async || {
            Postgres::try_connect(&postgresql, "app", "app-password", "app").await.is_ok()
        })
        .await;

        api.post(&format!("{path}/action"), json!({"resize": {"flavorRef": 3}})).await.expect(202);
        api.await_status(&path, "ACTIVE").await;
        assert_eq!(limits(&stack, &mysql), [2048, 100, 2048]);
        Sql::app(&mysql).await.run(&hoard).await;
    });
}

/// Stands for the data that the tenant has already, so that little has to be written.
fn take_all_but(stack: &Stack, instance: &Value, megabytes: u64) {
    let ballast =
        tempfile::NamedTempFile::new_in(stack.node(instance).join("server")).unwrap().keep().unwrap().0;
    let space = rustix::fs::fstatvfs(&ballast).unwrap();
    let length = space.f_bavail * space.f_frsize - (megabytes << 20);
    rustix::fs::fallocate(&ballast, rustix::fs::FallocateFlags::empty(), 0, length).unwrap();
}

async fn insert(instance: &Value, megabytes: u32) -> bool {
    let (filler, rows) = ("INSERT INTO filler SELECT REPEAT('x', 1000) FROM", megabytes * 1000);
    if instance["datastore"]["type"] == "postgresql" {
        let Ok(sql) = Postgres::try_connect(instance, "app", "app-password", "app").await else {
            return false;
        };
        return sql.try_run(&format!("{filler} generate_series(1, {rows})")).await.is_ok();
    }
    let Ok(mut sql) = Sql::try_connect(instance, "app", "app-password").await else { return false };
    sql.try_run(&format!("USE app; {filler} seq_1_to_{rows}")).await.is_ok()
}

#[test]
fn a_full_volume_shows_harms_no_neighbour_and_is_cured_by_growing() {
    fully_isolated(async || {
        let stack = Stack::start().await;
        let api = Rds(stack.demo().await);
        let (mysql, postgresql) =
            (api.create(json!({})).await, api.create(POSTGRESQL.fields(json!({}))).await);
        let table = "CREATE TABLE filler (body TEXT); INSERT INTO filler VALUES ('kept')";
        Sql::app(&mysql.0).await.run(table).await;
        Postgres::app(&postgresql.0).await.run(table).await;

        for ((instance, path), (neighbour, _)) in [(&mysql, &postgresql), (&postgresql, &mysql)] {
            take_all_but(&stack, instance, 80);
            // A write to a full volume may fail, or wait for room.
            let fill = async { while insert(instance, 2).await {} };
            let check = async {
                assert_eq!(api.await_status(path, "BLOCKED").await["operating_status"], "VOLUME_FULL");
                assert_eq!(api.show(instance).await["status"], "STORAGE FULL");
                let free = || {
                    rustix::fs::statvfs(stack.node(instance).join("server"))
                        .map(|space| space.f_bavail * space.f_frsize)
                };
                until("nothing more fits", async || free().unwrap() < 16 << 20).await;
            };
            let mut fill = std::pin::pin!(futures::FutureExt::fuse(fill));
            tokio::select! {
                () = check => {}
                () = async { fill.as_mut().await; std::future::pending().await } => {}
            }
            drop(tokio::time::timeout(std::time::Duration::from_secs(3), fill).await);
            assert!(insert(neighbour, 2).await);
            assert!(stack.node(instance).join("volume.img").metadata().unwrap().len() == 1 << 30);

            let enlarge = json!({"enlarge_volume": {"size": 40}});
            api.finish(&api.post(&api.at(&format!("{path}/action")), enlarge).await).await;
            api.await_status(path, "ACTIVE").await;
            until("it takes writes", async || insert(instance, 30).await).await;
        }
        let kept = "SELECT body FROM filler WHERE body = 'kept'";
        assert_eq!(Sql::app(&mysql.0).await.one::<String>(kept).await, "kept");
        assert_eq!(Postgres::app(&postgresql.0).await.run(kept).await, ["kept"]);
    });
}

#[test]
fn a_volume_grows_by_itself_under_its_running_server_up_to_the_quota_and_the_limit() {
    fully_isolated(async || {
        let stack = Stack::start().await;
        let api = Rds(stack.demo().await);
        let (instance, path) = api.create(json!({"volume": {"size": 4}})).await;
        let (url, mut session) = (api.at(&format!("{path}/disk-auto-expansion")), Sql::app(&instance).await);
        let policy = |limit: u32| json!({"switch_option": true, "limit_size": limit, "trigger_threshold": 20, "step_percent": 50});
        assert_eq!(api.get(&url).await.expect(200), json!({"switch_option": false}));
        api.put(&url, policy(3)).await.error(400, "DBS.200306", "below the volume's 4 GB");
        api.put(&url, json!({"switch_option": true, "limit_size": 9})).await.error(
            400,
            "DBS.200306",
            "trigger_threshold",
        );
        api.put(&url, policy(7)).await.expect(200);
        assert_eq!(api.get(&url).await.expect(200), policy(7));

        stack.admin(&["quota", "set", "demo", "--gigabytes=5"]).await;
        let watermarks = async |size: u32| {
            until("it has grown", async || api.instance(&path).await["volume"]["size"] == size).await
        };
        take_all_but(&stack, &instance, 300);
        watermarks(5).await;
        take_all_but(&stack, &instance, 30);
        api.await_status(&path, "BLOCKED").await;
        stack.admin(&["quota", "set", "demo", "--gigabytes=100"]).await;
        watermarks(7).await;
        api.await_status(&path, "ACTIVE").await;
        assert_eq!(api.usage().await, (1, 7));
        session.run("CREATE TABLE big SELECT REPEAT('x', 1 << 20) AS body FROM seq_1_to_40").await;

        api.put(&url, json!({"switch_option": false})).await.expect(200);
        assert_eq!(api.get(&url).await.expect(200), json!({"switch_option": false}));
    });
}
