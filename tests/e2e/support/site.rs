//! `wellhouse serve`, with the embedded S3 as its bucket and hosts on loopback.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use rustix::process::Signal;
use tokio::process::{Child, Command};
use wellhouse_local::Services;
use wellhouse_store::AwsService;

use super::{Stack, WEB, pid_of, signal, text, unshared_loopback_address, until};

/// An operator's machines. Its stack lends the directories, and is never `up`.
pub struct Site {
    pub stack: Stack,
    s3: Services,
    address: String,
    process: Option<Child>,
}

impl Site {
    pub async fn start() -> Self {
        let (mut stack, address) = (Stack::unstarted(&[]), unshared_loopback_address());
        let s3 = Services::start(&stack.scratch().join("store"), None).await.unwrap();
        WEB.issue(&address, stack.scratch());
        stack.url = format!("https://{address}:8779");
        let mut site = Self { stack, s3, address, process: None };
        site.serve(&[]).await;
        site.stack.credentials = site.stack.file("credentials.json");
        site
    }

    pub fn command(&self, directory: &Path, port: u16) -> Command {
        let (aws, mut serve) = (&self.s3.aws, self.stack.program());
        serve.current_dir(self.stack.scratch()).arg("serve").arg("--data-dir").arg(directory);
        serve.args(["--tls-cert=tls.crt", "--tls-key=tls.key", "--key-file=master.key", "--host-timeout=8"]);
        serve.arg(format!("--bucket={}/{}", aws.endpoints[&AwsService::S3], self.s3.bucket));
        serve
            .env("AWS_ACCESS_KEY_ID", &aws.access_key_id)
            .env("AWS_SECRET_ACCESS_KEY", aws.secret_access_key.expose());
        serve.arg(format!("--listen={}:{port}", self.address));
        serve
    }

    pub async fn serve(&mut self, flags: &[&str]) {
        let log = File::create(self.stack.scratch().join("up.log")).unwrap();
        let mut process =
            self.command(&self.stack.directory(), 8779).args(flags).stderr(log).spawn().unwrap();
        until("it is ready", async || {
            assert!(process.try_wait().unwrap().is_none(), "it has ended");
            self.stack.output().contains("the control plane is ready")
        })
        .await;
        self.process = Some(process);
    }

    /// Returns whether it ended well.
    pub async fn stop(&mut self, with: Signal) -> bool {
        let mut process = self.process.take().unwrap();
        signal(pid_of(&process), with);
        process.wait().await.unwrap().success()
    }

    pub async fn add_host(&self, number: u8) {
        let (zone, pool) = (format!("az{number}"), unshared_loopback_address());
        let token = self.stack.admin(&["join-token", "create", &zone]).await.remove(0);
        fs::create_dir_all(self.stack.host(&zone)).unwrap();
        File::create(self.stack.host(&zone).join("agent.log")).unwrap();
        let flags = format!(
            "--url={} --zone={zone} --listen={}:878{number} --private-pool={pool}/29 --shared-network=lo --storage-overcommit=1000",
            self.stack.url, self.address
        );
        self.stack.restart_agent_with(&zone, |agent| {
            agent
                .args(flags.split(' '))
                .env("WELLHOUSE_JOIN_TOKEN", text(&token["token"]))
                .env("SSL_CERT_FILE", self.stack.scratch().join("web.pem"))
        });
        self.await_hosts(number.into()).await;
    }

    pub async fn await_hosts(&self, count: usize) {
        let ready = async || {
            self.stack.admin(&["host", "list"]).await.iter().filter(|host| host["state"] == "ready").count()
        };
        until("the hosts are ready", async || ready().await == count).await;
    }

    pub fn copy_folder(&self) -> PathBuf {
        self.stack.scratch().join("store/s3").join(&self.s3.bucket).join("control")
    }

    /// Leaves only the hosts, the bucket and the key file.
    pub fn lose_machine(&self) {
        for entry in fs::read_dir(self.stack.directory()).unwrap().map(Result::unwrap) {
            match entry.file_type().unwrap().is_dir() {
                true if entry.file_name() == "hosts" => {}
                true => fs::remove_dir_all(entry.path()).unwrap(),
                false => fs::remove_file(entry.path()).unwrap(),
            }
        }
    }
}
