//! Servers that connect to other servers, on a machine of the test's own.

use std::net::TcpListener;

use rustix::process::Signal;
use serde_json::json;
use wellhouse_model::engine::Product;

use super::Server;
use crate::support::*;

fn link_to(host: &str, port: u16) -> String {
    format!("host={host} port={port} dbname=app user=root password={} connect_timeout=2", Rds::ROOT_PASSWORD)
}

/// Its security group must let the other server in, like any client.
async fn open_to_all(stack: &Stack, engine: Engine) -> Server {
    let server = Server::create(stack.demo().await, engine).await;
    let access = json!({"instance": {"access": {"allowed_cidrs": ["0.0.0.0/0"]}}});
    server.api.put(&server.path, access).await.expect(202);
    server
}

async fn reaches(root: &Postgres, host: &str, port: u16) -> bool {
    let error = match root
        .try_run(&format!("SELECT dblink_exec('{}', 'SET work_mem = 64')", link_to(host, port)))
        .await
    {
        Ok(_) => return true,
        Err(error) => format!("{error:?}"),
    };
    assert!(error.contains("could not establish connection"), "{error}");
    false
}

#[test]
fn a_server_reaches_only_allowed_networks_and_never_its_host_or_a_metadata_address() {
    fully_isolated(async || {
        let mut stack = Stack::start().await;
        let far = open_to_all(&stack, POSTGRESQL).await;
        let near = Server::create(stack.demo().await, POSTGRESQL).await;
        let host = text(&far.instance["hostname"]);
        far.postgres("root", "app").await.run("CREATE TABLE t AS SELECT 7 AS n").await;
        let root = near.postgres("root", "app").await;
        root.run("CREATE EXTENSION dblink; CREATE EXTENSION postgres_fdw").await;
        assert!(!reaches(&root, &host, 5432).await);

        stack.stop(Signal::TERM).await;
        stack.set_flags(&["--allow-outbound=0.0.0.0/0:5432,0.0.0.0/0:80"]);
        stack.up().await;
        let root = eventually("it is back", async || {
            Postgres::try_connect(&near.instance, "root", Rds::ROOT_PASSWORD, "app").await.ok()
        })
        .await;
        until("it reaches the other", async || reaches(&root, &host, 5432).await).await;
        let wrap = format!(
            "CREATE SERVER far FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '{host}', dbname 'app');
            CREATE USER MAPPING FOR root SERVER far OPTIONS (user 'root', password '{}');
            IMPORT FOREIGN SCHEMA public FROM SERVER far INTO public; TABLE t",
            Rds::ROOT_PASSWORD
        );
        assert_eq!(root.run(&wrap).await, ["7"]);

        // Here the metadata address is another namespace's.
        let (metadata, neighbour) = (Remote::at("169.254.169").await, Remote::at("192.0.2").await);
        run(metadata.command("ip").args(["address", "add", "169.254.169.254/24", "dev", "eth0"]))
            .await
            .success();
        let allowed = neighbour.listen(80);
        let forbidden = [metadata.listen(80), neighbour.listen(81), TcpListener::bind("0.0.0.0:80").unwrap()];
        let unused = host.rsplit_once('.').unwrap().0.to_owned() + ".200";
        let targets = [
            ("169.254.169.254", 80),
            ("192.0.2.2", 81),
            ("192.0.2.1", 80),
            ("169.254.87.72", 80),
            (&unused, 80),
        ];
        for (host, port) in targets.into_iter().chain([("192.0.2.2", 80)]) {
            assert!(!reaches(&root, host, port).await);
        }
        let was_dialled =
            |listener: &TcpListener| listener.set_nonblocking(true).and_then(|()| listener.accept()).is_ok();
        assert_eq!((was_dialled(&allowed), forbidden.each_ref().map(was_dialled)), (true, [false; 3]));
    });
}

#[test]
fn a_subscription_follows_another_instance_and_its_restored_copy_does_not() {
    fully_isolated(async || {
        let engine = Engine::installed(Product::Postgresql, "17");
        let stack = Stack::having(&[engine], &["--allow-outbound=0.0.0.0/0"]).await;
        let source = open_to_all(&stack, engine).await;
        let target = Server::create(stack.demo().await, engine).await;
        source.api.set_parameters(&source.url(""), json!({"wal_level": "logical"})).await;
        let (from, to) = (source.postgres("root", "app").await, target.postgres("root", "app").await);
        from.run("CREATE TABLE t AS SELECT 1 AS n; CREATE PUBLICATION everything FOR ALL TABLES").await;
        to.run("CREATE TABLE t (n int)").await;
        let link = link_to(&text(&source.instance["hostname"]), 5432);
        to.run(&format!("CREATE SUBSCRIPTION copy CONNECTION '{link}' PUBLICATION everything")).await;
        from.run("INSERT INTO t VALUES (2)").await;
        until("both rows have come", async || to.run("SELECT sum(n) FROM t").await == ["3"]).await;

        let backup = target.api.back_up(&target.instance, "subscribed").await;
        let copy = target.api.restore(&target.instance, backup, json!({})).await;
        assert_eq!(Postgres::app(&copy).await.run("SELECT subenabled FROM pg_subscription").await, ["f"]);
    });
}

#[tokio::test]
async fn process_isolation_cannot_hold_servers_to_a_list_and_says_so() {
    let stack = Stack::unstarted(&["--allow-outbound=10.0.0.0/8"]);
    run(&mut stack.up_command()).await.refused("full");
}
