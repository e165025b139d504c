//! Servers that stop while they are idle, and that the next connection wakes.

use std::time::{Duration, Instant};

use futures::future::join_all;
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::support::*;

async fn sleeper(api: &Rds, engine: Engine, after_seconds: u32) -> Value {
    let (instance, _) = api.launch(engine, Rds::without_policy()).await;
    Ledger::create(&instance).await;
    api.let_sleep(&instance, after_seconds).await;
    instance
}

/// The client's address and port, as the server sees them.
async fn seen_as(ledger: &mut Ledger) -> String {
    let query = match ledger {
        Ledger::Mysql(_) => "SELECT HOST FROM information_schema.PROCESSLIST WHERE ID = CONNECTION_ID()",
        Ledger::Postgresql(_) => "SELECT concat(host(inet_client_addr()), ':', inet_client_port())",
    };
    ledger.column(query).await.remove(0)
}

async fn wakes(engine: Engine) {
    let stack = Stack::having(&[engine], &["--metric-interval=1"]).await;
    let api = Rds(stack.demo().await);
    let instance = sleeper(&api, engine, 1).await;
    api.await_asleep(&instance).await;
    stack.admin(&["check"]).await;
    assert_eq!((stack.server_pid(&instance), &api.show(&instance).await["status"]), (None, &json!("ACTIVE")));

    // Some of these wake it, and some come while it starts.
    let visit = async |row: u64| {
        sleep(Duration::from_millis(row * 40)).await;
        Ledger::open(&instance).await.run(&format!("INSERT INTO ledger VALUES ({row})")).await;
    };
    join_all((1..=20).map(visit)).await;

    // A connection that is made now outlives the agent, and so does not pass through it.
    let mut direct = Ledger::open(&instance).await;
    let server = stack.server_pid(&instance);
    sleep(Duration::from_secs(3)).await;
    stack.kill_agent("az1").await;
    assert_eq!((direct.rows().await, Ledger::open(&instance).await.rows().await), (20, 20));
    stack.restart_agent("az1");
    assert_eq!(stack.server_pid(&instance), server);
    drop(direct);

    api.await_asleep(&instance).await;
    assert_eq!(api.names(&format!("instances/{}/databases", text(&instance["id"]))).await, ["shop"]);
    api.let_sleep(&instance, 0).await;
    assert_eq!(api.instance(&text(&instance["id"])).await["asleep"], Value::Null);
}

#[tokio::test]
async fn each_connection_wakes_it_and_succeeds_and_so_does_the_api() {
    wakes(POSTGRESQL).await;
}

#[tokio::test]
async fn so_they_do_in_the_other_engines() {
    wakes(MARIADB).await;
    wakes(MYSQL).await;
}

#[test]
fn a_remote_client_wakes_it_over_tls_as_itself_with_no_control_plane_and_a_stranger_does_not() {
    fully_isolated(async || {
        let (stack, member, stranger) =
            (Stack::start().await, Remote::at("10.7.0").await, Remote::at("203.0.113").await);
        let api = Rds(stack.demo().await);
        let instance = sleeper(&api, MARIADB, 1).await;
        let ask = async |client: &Remote| {
            let mut mariadb = client.command("mariadb");
            mariadb.args([
                "--no-defaults",
                "--ssl",
                "-NB",
                "-uroot",
                "--connect-timeout=60",
                "-h",
                &text(&instance["hostname"]),
            ]);
            let query = "SELECT USER(), VARIABLE_VALUE <> '' FROM information_schema.SESSION_STATUS WHERE VARIABLE_NAME = 'Ssl_cipher'";
            run(mariadb.env("MYSQL_PWD", Rds::ROOT_PASSWORD).args(["-e", query])).await
        };
        api.await_asleep(&instance).await;
        assert!(!ask(&stranger).await.succeeded && stack.server_pid(&instance).is_none());

        api.change(&instance, json!({"volume": {"gigabytes": 60}})).await.expect(202);
        api.await_status(&text(&instance["id"]), "ACTIVE").await;
        assert_eq!(std::fs::metadata(stack.node(&instance).join("volume.img")).unwrap().len(), 60 << 30);
        api.await_asleep(&instance).await;

        // As after a reboot.
        stack.kill_agent("az1").await;
        shell("ip -o link show type veth | grep -o 'wh[0-9a-f]*' | head -1 | xargs ip link delete").await;
        stack.restart_agent("az1");
        let mut list = command("nsenter");
        list.arg(format!("--net={}", stack.node(&instance).join("network").display())).args(["ss", "-Hltn"]);
        until("the agent listens for it", async || {
            shell("ip -o link").await.contains(" wh") && !run(&mut list).await.stdout.is_empty()
        })
        .await;
        stack.admin(&["check"]).await;
        stack.signal_control_plane(rustix::process::Signal::STOP);
        let answer = ask(&member).await;
        stack.signal_control_plane(rustix::process::Signal::CONT);
        assert_eq!(answer.success(), "root@10.7.0.2\t1\n");

        let _session = Ledger::open(&instance).await;
        let cgroup = cgroup_of(stack.server_pid(&instance).unwrap(), "blkio");
        let limits = ["blkio.throttle.read_iops_device", "io.max"]
            .map(|name| std::fs::read_to_string(cgroup.join(name)).unwrap_or_default());
        assert!(limits.concat().contains(&instance["throttle"]["disk_iops"].to_string()), "{limits:?}");
    });
}

#[tokio::test]
async fn brief_sessions_keep_it_awake_and_none_is_lost_while_it_falls_asleep() {
    let on = async |engine| {
        let stack = Stack::having(&[engine], &[]).await;
        let api = Rds(stack.demo().await);
        let instance = sleeper(&api, engine, 4).await;
        let (client, server) =
            (seen_as(&mut Ledger::open(&instance).await).await, stack.server_pid(&instance));
        for _ in 0..12 {
            sleep(Duration::from_secs(1)).await;
            Ledger::open(&instance).await.append().await;
        }
        assert_eq!(stack.server_pid(&instance), server);

        api.let_sleep(&instance, 1).await;
        let mut servers = std::collections::HashSet::new();
        for pause in (900..2400).step_by(60) {
            sleep(Duration::from_millis(pause)).await;
            let mut ledger = Ledger::open(&instance).await;
            assert_eq!(seen_as(&mut ledger).await.split(':').next(), client.split(':').next());
            servers.insert(stack.server_pid(&instance));
        }
        assert!(servers.len() > 2);
    };
    join_all([MARIADB, MYSQL, POSTGRESQL].map(on)).await;
}

#[tokio::test]
async fn an_agent_that_is_killed_at_any_point_of_sleeping_or_waking_loses_nothing() {
    on_each_engine(&[], async |stack, api, engine| {
        let instance = sleeper(api, engine, 1).await;
        let record = || std::fs::read_to_string(stack.node(&instance).join("node.json")).unwrap();
        let await_now = async |holds: &dyn Fn() -> bool| {
            let began = Instant::now();
            while !holds() {
                assert!(began.elapsed() < PATIENCE);
                sleep(Duration::from_millis(1)).await;
            }
        };
        let mut rows = 0;
        for (is_waking, delay) in
            [0, 3, 10, 30, 100, 300].into_iter().flat_map(|delay| [(false, delay), (true, delay)])
        {
            await_now(&|| record().contains("resting")).await;
            let mut waker = None;
            if is_waking {
                await_now(&|| stack.server_pid(&instance).is_none()).await;
                let Address { host, port } = (&instance).into();
                waker = Some(std::net::TcpStream::connect((host, port)).unwrap());
            }
            sleep(Duration::from_millis(delay)).await;
            stack.kill_agent("az1").await;
            drop(waker);
            stack.restart_agent("az1");
            let append = async || {
                let mut ledger = Ledger::try_connect(&instance, "shop").await.ok()?;
                await_now(&|| !record().contains("resting")).await;
                ledger
                    .try_run(&format!("INSERT INTO ledger VALUES ({})", rows + 1))
                    .await
                    .ok()
                    .map(|()| ledger)
            };
            rows = eventually("it serves again", append).await.rows().await;
        }
        assert_eq!(rows, 12);
    })
    .await;
}

#[tokio::test]
async fn a_wake_on_a_full_host_fails_cleanly_and_what_cannot_sleep_is_refused() {
    let stack = Stack::with(&["--hosts=2", "--log-lag=2"]).await;
    let system = rustix::system::sysinfo();
    let ratio = 700.0 * f64::from(1 << 20) / (system.totalram as f64 * f64::from(system.mem_unit));
    stack.kill_agent("az1").await;
    stack.restart_agent_with("az1", |agent| agent.arg(format!("--memory-overcommit={ratio}")));
    let api = Rds(stack.demo().await);
    let fields = |more: Value| {
        let mut fields = POSTGRESQL.fields(more);
        (fields["sleep_after_seconds"], fields["availability_zone"]) = (json!(1), json!("az1"));
        fields
    };
    api.post("instances", instance_request(fields(json!({"standby": {}}))))
        .await
        .fault(400, "sleep and have a standby");
    let (first, path) = api.create(fields(json!({"backup_retention_days": 1}))).await;
    api.post("instances", json!({"instance": {"replica_of": first["id"]}}))
        .await
        .fault(400, "sleep and have read replicas");
    until("it has a backup", async || !api.windows(&first).await.is_empty()).await;
    api.await_asleep(&first).await;
    let (second, _) = api.create(fields(json!({}))).await;
    let neighbour = Postgres::app(&second).await;

    assert!(Postgres::try_connect(&first, "app", "app-password", "app").await.is_err());
    api.get(&format!("{path}/databases")).await.fault(503, "too little memory");
    assert_eq!((neighbour.run("SELECT 1").await, stack.server_pid(&first)), (vec!["1".into()], None));
    drop(neighbour);
    api.await_asleep(&second).await;
    Postgres::app(&first).await;

    // Nor does one that will not start go on passing for asleep.
    until("it has stopped", async || stack.server_pid(&first).is_none()).await;
    std::fs::remove_file(stack.node(&first).join("server/data/PG_VERSION")).unwrap();
    assert!(Postgres::try_connect(&first, "app", "app-password", "app").await.is_err());
    until("it is down", async || {
        !std::fs::read_to_string(stack.node(&first).join("node.json")).unwrap().contains("resting")
    })
    .await;
    assert_eq!(api.await_status(&path, "SHUTDOWN").await["asleep"], false);
}
