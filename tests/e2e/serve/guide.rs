//! Follows `docs/own-machines.md` on machines that are network namespaces, with SeaweedFS as the store.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rustix::process::{Pid, Signal};
use serde_json::{Value, json};

use crate::support::*;

/// Does what systemd would do with a unit.
const SYSTEMCTL: &str = r#"#!/bin/sh
[ "$1" = restart ] || exit 0
unit="/etc/systemd/system/$2"
environment=$(sed -n 's/^EnvironmentFile=//p' "$unit")
cd /
env -u AWS_ACCESS_KEY_ID -u AWS_SECRET_ACCESS_KEY \
    sh -ac "${environment:+. $environment;} exec $(sed -n 's/^ExecStart=//p' "$unit")" >>"$MACHINE/agent.log" 2>&1 &
"#;
/// Gives a script its machine's own disk.
const MOUNTS: &str = r#"mount -t tmpfs tmpfs /run; mkdir -p /run/systemd/system /etc/systemd/system "$MACHINE/units"
mount --bind "$MACHINE/units" /etc/systemd/system; cd "$MACHINE""#;

struct Machine {
    remote: Remote,
    disk: PathBuf,
}

impl Machine {
    async fn new(stack: &Stack, name: &str, address: &str) -> Self {
        let (remote, disk) = (Remote::linked(&format!("{address}/16")).await, stack.scratch().join(name));
        shell(&format!("ip link set {} master lan", remote.link())).await;
        fs::create_dir(&disk).unwrap();
        WEB.issue(address, &disk);
        Self { remote, disk }
    }

    async fn run(&self, script: &str) -> String {
        let scratch = self.disk.parent().unwrap();
        let script = script
            .replace("db.example.com", "10.0.0.10")
            .replace("https://s3.example.com", "http://10.0.0.1:8333");
        let script = script.replace("/etc/wellhouse", &self.disk.to_string_lossy());
        let script =
            script.replace("wellhouse join", "wellhouse join --data-dir host --storage-overcommit 1000");
        let mut bash = self.remote.command("unshare");
        bash.args(["--mount", "bash", "-eo", "pipefail", "-c", &format!("{MOUNTS}\n{script}")]);
        bash.env(
            "PATH",
            format!("{}:{}:{}", scratch.display(), program_path().parent().unwrap().display(), tools_path()),
        );
        bash.env("MACHINE", &self.disk)
            .env("WELLHOUSE_DATA_DIR", self.disk.join("plane"))
            .env("HOME", &self.disk);
        bash.env("WELLHOUSE_ENGINE_DIR", scratch.join("engines"));
        run(bash.env("SSL_CERT_FILE", self.disk.join("web.pem"))).await.success()
    }

    /// Cuts its cable, and ends all that Wellhouse runs on it.
    async fn lose(&self) {
        shell(&format!("ip link set {} down", self.remote.link())).await;
        self.processes().into_iter().for_each(|pid| signal(pid, Signal::KILL));
    }

    fn processes(&self) -> Vec<Pid> {
        let files = walkdir::WalkDir::new(&self.disk)
            .max_depth(4)
            .into_iter()
            .flatten()
            .map(walkdir::DirEntry::into_path);
        files
            .filter(|file| file.extension().is_some_and(|ending| ending == "pid"))
            .filter_map(|file| pid_in(&file))
            .collect()
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        pid_in(&self.disk.join("plane/up.pid")).into_iter().for_each(|pid| signal(pid, Signal::KILL));
    }
}

async fn start_store(directory: &Path) -> tokio::process::Child {
    let identity = json!({"name": "operator", "credentials": [{"accessKey": "KEY", "secretKey": "SECRET"}], "actions": ["Admin", "Read", "Write", "List"]});
    fs::create_dir(directory.join("store")).unwrap();
    fs::write(directory.join("s3.json"), json!({"identities": [identity]}).to_string()).unwrap();
    let mut weed = command(fetched("programs/bin/weed"));
    weed.args([
        "server",
        "-s3",
        "-dir=store",
        "-s3.config=s3.json",
        "-ip=10.0.0.1",
        "-volume.max=100",
        "-master.volumeSizeLimitMB=100",
    ]);
    let store = weed
        .current_dir(directory)
        .stderr(fs::File::create(directory.join("store.log")).unwrap())
        .spawn()
        .unwrap();
    let mut aws = command("aws");
    aws.args(["--endpoint-url=http://10.0.0.1:8333", "--region=us-east-1", "s3", "mb", "s3://wellhouse"]);
    aws.env("AWS_ACCESS_KEY_ID", "KEY").env("AWS_SECRET_ACCESS_KEY", "SECRET");
    until("the bucket is made", async || run(&mut aws).await.succeeded).await;
    store
}

fn steps(comment: &str) -> String {
    steps_in("own-machines.md", comment)
}

#[test]
fn three_machines_go_from_nothing_to_a_pair_that_survives_losing_any_one() {
    fully_isolated(async || {
        shell("ip link add lan up type bridge; ip address add 10.0.0.1/16 dev lan").await;
        let stack = Stack::unstarted(&[]);
        fs::write(stack.scratch().join("systemctl"), SYSTEMCTL).unwrap();
        fs::set_permissions(stack.scratch().join("systemctl"), fs::Permissions::from_mode(0o755)).unwrap();
        let _store = start_store(stack.scratch()).await;
        let control = Machine::new(&stack, "control", "10.0.0.10").await;
        let hosts =
            [Machine::new(&stack, "one", "10.0.0.11").await, Machine::new(&stack, "two", "10.0.0.12").await];

        control.run(&steps("Start the control plane")).await;
        control.run("if command -v systemd-analyze; then systemd-analyze verify /etc/systemd/system/wellhouse.service; fi").await;
        let health = async || {
            Api::anonymous("https://10.0.0.10")
                .request(reqwest::Method::GET, "/healthz")
                .send()
                .await
                .ok()
                .map(|reply| reply.status().as_u16())
        };
        until("it answers", async || health().await.is_some()).await;
        let token = control.run(&steps("Make a join token")).await;
        let token = token.split_whitespace().last().unwrap();
        for (index, host) in hosts.iter().enumerate() {
            let join = steps("Join a host").replace("=TOKEN", &format!("={token}"));
            host.run(
                &join
                    .replace("rack1", &format!("rack{}", index + 1))
                    .replace("10.0.1.0", &format!("10.0.{}.0", index + 1)),
            )
            .await;
        }
        let are_ready = async |control: &Machine| {
            control.run("wellhouse admin host list || :").await.matches("ready").count() == 2
        };
        until("both hosts are ready", async || are_ready(&control).await).await;
        let url = reqwest::Url::parse(control.run(&steps("Create a pair")).await.trim()).unwrap();
        control
            .run(&format!(
                "psql '{url}' -c \"CREATE TABLE ledger (n INT PRIMARY KEY); ALTER ROLE root PASSWORD '{}'\"",
                Rds::ROOT_PASSWORD
            ))
            .await;
        let instance =
            json!({"datastore": {"type": "postgresql"}, "hostname": url.host_str(), "port": url.port()});
        let writer = Writer::start(&instance).await;
        let credentials: Value =
            serde_json::from_slice(&fs::read(control.disk.join("plane/credentials.json")).unwrap()).unwrap();
        let api =
            Rds(Api::log_in("https://10.0.0.10", "admin", &text(&credentials["admin"]["password"]), "admin")
                .await);
        let shop = api.instance("shop").await;
        api.await_restorable(&shop).await;

        // The control plane's machine.
        tokio::time::sleep(std::time::Duration::from_secs(10)).await;
        control.lose().await;
        writer.await_write().await;
        let successor = Machine::new(&stack, "successor", "10.0.0.10").await;
        fs::copy(control.disk.join("master.key"), successor.disk.join("master.key")).unwrap();
        successor.run(&steps("Start the control plane").replace("--install", "--install --recover")).await;
        until("the hosts are back", async || are_ready(&successor).await).await;

        // The primary's, and then the standby's.
        for lost in [0, 1] {
            let nodes = eventually("the pair is whole", async || {
                let nodes = api.show(&shop).await["nodes"].take();
                (nodes[1]["status"] == "ACTIVE" && successor.run("wellhouse admin job list").await.is_empty())
                    .then_some(nodes)
            })
            .await;
            let host = &hosts[usize::from(nodes[lost]["availability_zone"] == "rack2")];
            host.lose().await;
            writer.await_write().await;
            assert_eq!(writer.missing_from(&instance).await, 0);
            shell(&format!("ip link set {} up", host.remote.link())).await;
            host.run("systemctl restart wellhouse-host.service").await;
        }
        until("no job is left", async || {
            are_ready(&successor).await && successor.run("wellhouse admin job list").await.is_empty()
        })
        .await;
        api.verify(&shop, &api.back_up(&shop, "last").await).await;
        successor.run("wellhouse admin check").await;
    });
}
