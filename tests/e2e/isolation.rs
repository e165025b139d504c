//! What a server in `full` isolation can see and reach, and what it leaves on its host.

use std::collections::BTreeSet;
use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Stdio;

use rustix::process::{Pid, Signal};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::Command;

use crate::support::*;

/// Runs in the server's network, as a program that had taken the server over would.
async fn can_dial(server: Pid, target: &str) -> bool {
    let mut dial = command("nsenter");
    dial.args(["--net", "--target", &server.as_raw_nonzero().to_string(), "timeout", "5", "bash", "-c"]);
    run(dial.arg(format!("echo >/dev/tcp/{}", target.replace(':', "/")))).await.succeeded
}

#[test]
fn a_server_sees_only_its_own_files_and_processes_and_can_open_no_connection() {
    fully_isolated(async || {
        let stack = Stack::start().await;
        let api = stack.demo().await;
        let instances = [api.create(json!({})).await.0, api.create(POSTGRESQL.fields(json!({}))).await.0];
        let [first, second] = instances.each_ref().map(|instance| stack.server_pid(instance).unwrap());
        let all = [first, second, stack.pids("agent.pid")[0]];
        for kind in ["mnt", "pid", "net", "ipc", "uts"] {
            let namespaces = all.map(|pid| fs::read_link(proc_path(pid, &format!("ns/{kind}"))).unwrap());
            assert_eq!(BTreeSet::from(namespaces).len(), 3, "{kind}");
        }
        let user = |pid| {
            fs::read_to_string(proc_path(pid, "status"))
                .unwrap()
                .lines()
                .find(|line| line.starts_with("Uid:"))
                .map(str::to_owned)
        };
        assert_eq!(BTreeSet::from(all.map(user)).len(), 3);

        let listener = TcpListener::bind("0.0.0.0:0").unwrap();
        let (port, _remote) = (listener.local_addr().unwrap().port(), Remote::at("192.0.2").await);
        listener.set_nonblocking(true).unwrap();
        for (server, own, other) in
            [(first, &instances[0], &instances[1]), (second, &instances[1], &instances[0])]
        {
            assert_eq!(own["unenforced_limits"], json!([]));
            let inside = |path: &str| {
                let entries = fs::read_dir(proc_path(server, &format!("root/{path}"))).unwrap();
                BTreeSet::from_iter(entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()))
            };
            let only = |path, names: &str| {
                assert!(
                    inside(path).iter().all(|name| names.split(' ').any(|known| known == name)),
                    "{:?}",
                    inside(path)
                )
            };
            only("", "dev etc lib lib64 proc run sys usr");
            only("dev", "null urandom");
            only("etc", "ld.so.cache localtime nsswitch.conf passwd resolv.conf ssl");
            only("run", "overlay wellhouse");
            only("run/wellhouse", "conf data run tmp");
            for pid in inside("proc").iter().filter(|name| name.parse::<u32>().is_ok()) {
                let seen = fs::read_to_string(proc_path(server, &format!("root/proc/{pid}/comm")))
                    .unwrap_or_default();
                assert!(["mariadbd\n", "postgres\n", ""].contains(&seen.as_str()), "{seen}");
            }
            assert!(fs::write(proc_path(server, "root/usr/share/planted"), "").is_err());

            let address = |instance: &Value| format!("{}:{}", text(&instance["hostname"]), instance["port"]);
            assert!(can_dial(server, &address(own)).await);
            assert!(!can_dial(server, &address(other)).await);
            assert!(!can_dial(server, &format!("192.0.2.1:{port}")).await);
        }
        assert!(listener.accept().is_err());
        // The firewall is all that stood in the way.
        shell(&format!("nsenter --net --target {} nft flush ruleset", first.as_raw_nonzero())).await;
        assert!(can_dial(first, &format!("192.0.2.1:{port}")).await);
    });
}

fn client(remote: &Remote, instance: &Value) -> Command {
    let mut client = remote.command("mariadb");
    client.args(["--no-defaults", "--user=root", "--skip-column-names", "--unbuffered", "--skip-reconnect"]);
    client.args(["--host", &text(&instance["hostname"])]).env("MYSQL_PWD", Rds::ROOT_PASSWORD);
    client
}

#[test]
fn only_the_security_group_and_the_allowed_cidrs_can_connect() {
    fully_isolated(async || {
        let stack = Stack::start().await;
        let api = Rds(stack.demo().await);
        let (instance, _) = api.launch(MARIADB, Rds::without_policy()).await;
        let (path, server) = (format!("instances/{}", text(&instance["id"])), stack.server_pid(&instance));
        let (private, outside) = (Remote::at("10.9.8").await, Remote::at("192.0.2").await);
        let connects = async |remote| run(client(remote, &instance).args(["-e", "SELECT 1"])).await.succeeded;
        assert_eq!((connects(&private).await, connects(&outside).await), (true, false));

        let mut session = client(&private, &instance)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let (mut input, mut output) =
            (session.stdin.take().unwrap(), BufReader::new(session.stdout.take().unwrap()).lines());
        let mut ask = async || {
            input.write_all(b"SELECT USER();\n").await.unwrap();
            tokio::time::timeout(PATIENCE, output.next_line()).await.unwrap().unwrap()
        };
        assert_eq!(ask().await.unwrap(), "root@10.9.8.2");

        stack
            .admin(&["security-group", "set", "group", "192.0.2.0/24", "192.0.2.2/32", "2001:db8::/32"])
            .await;
        until("the group applies", async || connects(&outside).await).await;
        assert!(!connects(&private).await);
        assert_eq!(ask().await, None);

        api.put(&path, json!({"instance": {"access": {"allowed_cidrs": ["10.9.8.7/24"]}}})).await.expect(202);
        assert_eq!((connects(&private).await, connects(&outside).await), (true, true));
        assert_eq!(stack.server_pid(&instance), server);
    });
}

/// Links, routes, firewall tables, mounts and loop devices, a line each.
async fn on_the_machine(stack: &Stack) -> String {
    let name = stack.scratch().file_name().unwrap().display();
    shell(&format!(
        "ip -brief link | cut -d' ' -f1; ip -4 route show table all; nft list ruleset
        {{ cat /proc/thread-self/mounts; losetup --list; }} | grep -F {name} || true"
    ))
    .await
}

fn cgroups(stack: &Stack, instance: &Value) -> [PathBuf; 3] {
    ["memory", "cpu", "pids"].map(|controller| cgroup_of(stack.server_pid(instance).unwrap(), controller))
}

#[test]
fn a_reboot_rebuilds_everything_and_a_delete_or_a_stop_leaves_nothing_but_what_was_there() {
    fully_isolated(async || {
        let mut stack = Stack::unstarted(&[]);
        shell("ip link add whatever type veth peer name whoever; nft add table inet wellhouse").await;
        let bare = on_the_machine(&stack).await;
        stack.up().await;
        let (idle, api) = (on_the_machine(&stack).await, stack.demo().await);
        let (instance, path) = api.create(json!({"access": {"is_public": true}})).await;
        let (other, other_path) = api.create(POSTGRESQL.fields(json!({}))).await;
        Sql::app(&instance).await.run("CREATE TABLE kept SELECT 7 AS n").await;
        Postgres::app(&other).await.run("CREATE TABLE kept AS SELECT 8 AS n").await;
        let groups = [cgroups(&stack, &instance), cgroups(&stack, &other)].concat();
        let owner = stack.node(&instance).join("server/data").metadata().unwrap().uid();

        stack.kill_everything().await;
        for node in [stack.node(&instance), stack.node(&other)] {
            run(command("umount").arg("--recursive").args([node.join("server"), node.join("network")]))
                .await
                .success();
        }
        until("the cgroups are gone", async || {
            groups.iter().all(|group| !group.exists() || fs::remove_dir(group).is_ok())
        })
        .await;
        stack.up().await;
        let api = stack.demo().await;
        until("both are back", async || {
            Sql::try_connect(&instance, "app", "app-password").await.is_ok()
                && Postgres::try_connect(&other, "app", "app-password", "app").await.is_ok()
        })
        .await;
        assert_eq!(Sql::app(&instance).await.one::<u8>("SELECT n FROM kept").await, 7);
        assert_eq!(Postgres::app(&other).await.run("SELECT n FROM kept").await, ["8"]);
        assert_eq!(stack.node(&instance).join("server/data").metadata().unwrap().uid(), owner);
        assert_eq!(cgroups(&stack, &instance), groups[..3]);

        for path in [path, other_path] {
            api.delete(&path).await.expect(202);
            api.await_gone(&path).await;
        }
        until("the loop devices are free", async || on_the_machine(&stack).await == idle).await;
        assert!(groups.iter().all(|group| !group.exists()) && !stack.node(&instance).exists());

        api.create(json!({})).await;
        assert!(stack.stop(Signal::TERM).await);
        until("the machine is as it was", async || on_the_machine(&stack).await == bare).await;
        assert!(groups.iter().all(|group| !group.parent().unwrap().exists()));

        stack.set_flags(&["--isolation=process"]);
        run(&mut stack.up_command()).await.refused("has full isolation");
        let mut agent = command(program_path());
        run(agent.args(["host", "--isolation=process", "--data-dir"]).arg(stack.host("az1")))
            .await
            .refused("cannot change");
    });
}

#[test]
fn a_machine_that_cannot_isolate_says_all_that_it_lacks() {
    fully_isolated(async || {
        let stack = Stack::unstarted(&[]);
        let agent = |pool: &str| {
            let mut agent = stack.wellhouse("host");
            agent.args(["--isolation=full", "--url=http://127.0.0.1:1", "--zone=a", "--private-pool", pool]);
            agent
        };
        run(&mut agent("127.9.0.0/24")).await.refused("pools outside 127.0.0.0/8");
        let ended = run(agent("10.9.0.0/24").env("PATH", stack.scratch().join("bin"))).await;
        assert!(ended.stderr.contains("mkfs.xfs, from the package xfsprogs"), "{}", ended.stderr);
        ended.refused("nft, from the package nftables");

        shell("for program in mkfs.xfs nft; do mount --bind /bin/false $(command -v $program); done").await;
        let ended = run(&mut agent("10.9.0.0/24")).await;
        assert!(ended.stderr.contains("loop devices and XFS"), "{}", ended.stderr);
        ended.refused("network namespaces, veth and nftables");
        run(stack.wellhouse("host").arg("--stop")).await.success();

        shell("mount -t tmpfs tmpfs /sys/fs/cgroup").await;
        run(&mut agent("10.9.0.0/24")).await.refused("no memory controller");
    });
}

#[tokio::test]
async fn servers_and_exports_run_under_a_seccomp_filter_of_their_own() {
    let stack = Stack::start().await;
    let api = Storage(stack.demo().await);
    api.create(json!({})).await;
    api.create(POSTGRESQL.fields(json!({}))).await;
    api.attach(&api.volume(json!({"size": 1})).await).await;
    let filters = |pid| {
        let status = fs::read_to_string(proc_path(pid, "status")).unwrap();
        status
            .lines()
            .find_map(|line| line.strip_prefix("Seccomp_filters:\t"))
            .unwrap()
            .parse::<u32>()
            .unwrap()
    };
    let own = filters(stack.pids("agent.pid")[0]);
    assert_eq!(Vec::from_iter(stack.pids("server.pid").into_iter().map(filters)), [own + 1; 3]);
}
