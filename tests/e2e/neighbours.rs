//! Nothing that one tenant or one client does stops the service, for itself or for another.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::support::*;

fn backup_tools(stack: &Stack) -> usize {
    let is_tool = |pid: &rustix::process::Pid| {
        std::fs::read_to_string(proc_path(*pid, "cmdline")).unwrap_or_default().contains("mariadb-backup\0")
    };
    let threads = std::fs::read_dir(proc_path(stack.pids("agent.pid")[0], "task")).unwrap().flatten();
    let children = String::from_iter(
        threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("children")).ok()),
    );
    children
        .split_whitespace()
        .filter_map(|id| rustix::process::Pid::from_raw(id.parse().ok()?))
        .filter(is_tool)
        .count()
}

#[tokio::test]
async fn a_backup_that_waits_for_a_lock_holds_up_no_other_and_fails_with_its_name() {
    let stack = Stack::start().await;
    let (api, neighbour) = (Rds(stack.demo().await), Rds(stack.tenant("other").await));
    let third = Rds(stack.tenant("third").await);
    let mut blocked = Vec::new();
    for api in [&api, &api, &third] {
        let (instance, _) = api.launch(MARIADB, Rds::without_policy()).await;
        let mut ledger = Ledger::create(&instance).await;
        ledger.add_bulk("bulk", 1).await;
        ledger.run("LOCK TABLES ledger WRITE, bulk WRITE").await;
        blocked.push((instance, ledger));
    }
    let (free, _) = neighbour.launch(MARIADB, Rds::without_policy()).await;
    let mut backups = Vec::new();
    for (api, (instance, _)) in [&api, &api, &third].into_iter().zip(&blocked) {
        backups.push(api.start_backup(instance, &format!("blocked{}", backups.len())).await);
    }
    until("all three are waiting", async || backup_tools(&stack) == 3).await;

    neighbour.back_up(&free, "free").await;
    assert_eq!(api.backup(&blocked[0].0, &backups[0]).await["status"], "BUILDING");
    third.delete(&third.at(&format!("backups/{}", backups[2]))).await.expect(200);
    until("the tool of the backup that was given up has gone", async || backup_tools(&stack) < 3).await;
    assert_eq!(api.backup(&blocked[0].0, &backups[0]).await["status"], "BUILDING");

    blocked[1].1.run("UNLOCK TABLES").await;
    api.await_backup(&blocked[1].0, &backups[1], "COMPLETED").await;
    // As an import does, the holder goes on writing.
    let (instance, holder) = &mut blocked[0];
    let import = async {
        loop {
            holder.run("INSERT INTO ledger VALUES (1); DELETE FROM ledger; UPDATE bulk SET filler = REVERSE(filler)").await;
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
    };
    let failed = tokio::select! { failed = api.await_backup(instance, &backups[0], "FAILED") => failed, never = import => never };
    let reason = text(&failed["fail_reason"]);
    assert!(reason.contains("for a lock on shop.") && reason.contains("shop.ledger"), "{reason}");
    until("no tool is left", async || backup_tools(&stack) == 0).await;
}

/// As many as the server allows.
async fn fill(instance: &Value) -> Vec<Ledger> {
    let (mut sessions, mut refusals) = (Vec::new(), 0);
    // A session of the service's can have the last place for a moment.
    while refusals < 5 {
        match Ledger::try_connect(instance, "shop").await {
            Ok(session) => sessions.push(session),
            Err(_) => refusals += (1, tokio::time::sleep(Duration::from_millis(100)).await).0,
        }
    }
    sessions
}

#[tokio::test]
pub async fn a_server_that_its_tenant_has_filled_is_still_backed_up_copied_and_managed() {
    on_each_engine(&["--hosts=2"], async |_, api, engine| {
        let (instance, url) = api.launch(engine, Rds::without_policy()).await;
        Ledger::create(&instance).await.append().await;
        let limit = async |value: &str| api.set_parameters(&url, json!({"max_connections": value})).await;
        limit("14").await;
        let mut sessions = fill(&instance).await;
        assert_eq!(sessions.len(), if engine.speaks_mysql() { 14 } else { 10 });
        if engine.speaks_mysql() {
            // It takes effect at once, with more sessions open than it allows.
            limit("10").await;
        }

        let work = async {
            let backup = api.back_up(&instance, "full").await;
            let replica = json!({"instance": {"name": "reader", "replica_of": instance["id"], "availability_zone": "az2"}});
            let replica = text(&api.post("instances", replica).await.expect(200)["instance"]["id"]);
            crate::replicas::await_rows(&api.await_status(&replica, "ACTIVE").await, sessions[0].append().await).await;
            assert_eq!(api.names(&format!("instances/{}/databases", text(&instance["id"]))).await, ["shop"]);
            backup
        };
        // As a pool does that wants more.
        let mut extra = Vec::new();
        let knock = async {
            loop {
                extra.extend(Ledger::try_connect(&instance, "shop").await);
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        };
        let backup = tokio::select! { backup = work => backup, never = knock => never };
        assert!(extra.len() <= 8, "{}", extra.len());
        assert_eq!(api.rows_at(&instance, backup).await, 1);

        drop((extra, sessions.split_off(1)));
        let allowed = if engine.speaks_mysql() { "10" } else { "14" };
        until("it shows its own limit", async || sessions[0].setting("max_connections").await == allowed).await;
    })
    .await;
}

async fn send(address: &str, bytes: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(address.trim_start_matches("http://")).await.unwrap();
    stream.write_all(bytes).await.unwrap();
    stream
}

/// Up to when the server hangs up.
async fn rest_of(mut stream: TcpStream) -> String {
    let mut answer = Vec::new();
    drop(timeout(PATIENCE, stream.read_to_end(&mut answer)).await.unwrap());
    String::from_utf8_lossy(&answer).into_owned()
}

#[tokio::test]
async fn clients_that_stall_keep_nobody_waiting_on_any_listener_and_are_dropped() {
    let files = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    rustix::process::setrlimit(
        rustix::process::Resource::Nofile,
        rustix::process::Rlimit { current: files.maximum, ..files },
    )
    .unwrap();
    let mut stack = Stack::unstarted(&[]);
    stack.up_as(stack.up_command_under(&["prlimit", "--nofile=1024"]), PATIENCE).await;
    let (api, agent) = (stack.demo().await, stack.file("hosts/az1/host.json")["settings"]["listen"].take());
    let others = stack.deployment().aws.endpoints.into_values().map(|endpoint| (endpoint, 100));

    let mut stalled = Vec::new();
    for (address, count) in [(stack.url.clone(), 1050), (text(&agent), 1050)].into_iter().chain(others) {
        // The agent speaks TLS, and gets the start of a handshake.
        let start: &[u8] =
            if address.starts_with("http") { b"GET / HTTP/1.1\r\nHost: " } else { b"\x16\x03\x01" };
        for _ in 0..count {
            stalled.push(send(&address, start).await);
        }
    }
    Sql::app(&api.create(json!({})).await.0).await;
    for stream in stalled {
        assert_eq!(rest_of(stream).await, "");
    }
}

#[tokio::test]
async fn a_body_is_refused_by_its_declared_length_and_an_error_quotes_little() {
    let stack = Stack::start().await;
    let api = Rds(stack.demo().await);
    for (path, word) in
        [("/v1/instances".to_owned(), "overLimit"), (format!("/v3/{}/instances", api.project), "error_code")]
    {
        let head = format!(
            "POST {path} HTTP/1.1\r\nHost: a\r\nContent-Length: 2000000\r\nExpect: 100-continue\r\n\r\n"
        );
        let answer = rest_of(send(&stack.url, head.as_bytes()).await).await;
        assert!(
            answer.starts_with("HTTP/1.1 413") && answer.contains("1 MiB") && answer.contains(word),
            "{answer}"
        );
    }
    let long = "line\n".repeat(100_000);
    let refusals = [
        api.post("instances", instance_request(json!({"availability_zone": long}))).await,
        api.post(&api.at("backups"), json!({"instance_id": long, "name": "backup"})).await,
        api.get(&format!("backups/{}", "x".repeat(20_000))).await,
    ];
    for refusal in refusals {
        assert!(
            (400..500).contains(&refusal.status) && refusal.text.len() < 400 && !refusal.text.contains("\\n"),
            "{refusal:?}"
        );
    }
}
