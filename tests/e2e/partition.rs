//! Two hosts on a network of their own, one of which is cut off from it.

use std::fs::File;
use std::time::Instant;

use serde_json::{Value, json};

use crate::support::*;

/// A host in the zone `r<number>`, on the bridge `lan`.
async fn add_host(stack: &Stack, number: u8) -> Remote {
    let (address, zone) = (format!("10.50.0.1{number}"), format!("r{number}"));
    let remote = Remote::linked(&format!("{address}/16")).await;
    shell(&format!("ip link set {} master lan", remote.link())).await;
    let token = stack.admin(&["join-token", "create", &zone]).await.remove(0);
    std::fs::create_dir_all(stack.host(&zone)).unwrap();
    let flags = format!(
        "host --url={} --zone={zone} --listen={address}:8780 --private-pool=10.50.{number}.0/24 --isolation=full \
        --shared-network=eth0 --storage-overcommit=1000 --data-dir",
        stack.url
    );
    let mut agent = remote.command(program_path().to_str().unwrap());
    agent.env("WELLHOUSE_ENGINE_DIR", stack.engine_directory());
    agent.args(flags.split(' ')).arg(stack.host(&zone)).env("WELLHOUSE_JOIN_TOKEN", text(&token["token"]));
    agent
        .stderr(File::create(stack.host(&zone).join("agent.log")).unwrap())
        .kill_on_drop(false)
        .spawn()
        .unwrap();
    let is_ready = |host: &Value| host["zone"] == zone && host["state"] == "ready";
    until("the host has joined", async || stack.admin(&["host", "list"]).await.iter().any(is_ready)).await;
    remote
}

async fn cut_off_a_primary(engine: Engine) {
    shell("ip link add lan up type bridge; ip address add 10.50.0.1/16 dev lan").await;
    let stack = Stack::with(&["--listen=10.50.0.1:0"]).await;
    let hosts: [Remote; 2] = tokio::join!(add_host(&stack, 1), add_host(&stack, 2)).into();
    let pair = Pair::on(stack, engine, json!({"availability_zone": "r1,r2"})).await;
    let apart =
        pair.api.request_for(engine, Pair::fields(engine, json!({"availability_zone": "r1,az1"}))).await;
    pair.api.post(&pair.api.at("instances"), apart).await.error(400, "DBS.200025", "share no network");
    let outside = Writer::start(&pair.instance).await;

    // The second time it is asynchronous, so that nothing but the lease stops the old primary.
    for (host, successor) in hosts.iter().zip(["r2", "r1"]) {
        let (inside, began) = (Writer::pinned(&pair.instance, host.namespace()).await, Instant::now());
        inside.await_write().await;
        shell(&format!("ip link set {} nomaster", host.link())).await;
        let cut = Instant::now();
        outside.await_write().await;
        pair.await_primary_in(successor).await;
        if successor == "r2" {
            assert_eq!(
                (outside.missing_from(&pair.instance).await, inside.missing_from(&pair.instance).await),
                (0, 0)
            );
        } else {
            assert!(inside.since(cut).len() > 1);
            assert_eq!(pair.show().await["last_failover"]["may_have_lost_writes"], true);
        }

        shell(&format!("ip link set {} master lan", host.link())).await;
        assert_eq!(pair.await_whole().await[0], successor);
        outside.await_write().await;
        let first_of_the_new = outside.since(cut).into_iter().find(|write| write.sent > cut).unwrap();
        assert!(inside.since(began).iter().all(|write| write.answered < first_of_the_new.sent));
        pair.api.finish(&pair.api.put(&pair.url("/failover/mode"), json!({"mode": "async"})).await).await;
    }

    // No pool is local as a whole on such a network, and a volume's address must still be found.
    let storage = Storage(pair.stack.demo().await);
    let volume = storage.volume(json!({"size": 1, "availability_zone": "r1"})).await;
    storage.attach(&volume).await.run("write -P 7 0 4k; read -P 7 0 4k").await;
}

#[test]
fn a_mysql_or_mariadb_that_is_cut_off_stops_acknowledging_before_its_standby_begins() {
    fully_isolated(async || cut_off_a_primary(any_mysql()).await);
}

#[test]
fn a_postgresql_that_is_cut_off_stops_acknowledging_before_its_standby_begins() {
    fully_isolated(async || cut_off_a_primary(POSTGRESQL).await);
}
