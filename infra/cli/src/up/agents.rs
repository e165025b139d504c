//! The agent processes of a local stack. Each host gets a random block of addresses, so
//! that several stacks can run side by side.

use std::convert::Infallible;
use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use chrono::Utc;
use tokio::process::{Child, Command};
use wellhouse_agent::IsolationMode;
use wellhouse_model::{Secret, Time};
use wellhouse_service::{Service, random_secret};
use wellhouse_sys::files;
use wellhouse_sys::process::Process;

use super::demo::say;

const JOIN_TOKEN: &str = "wellhouse-up";
const LOG: &str = "agent.log";
const PORTS: [(&str, u16); 2] = [("--mysql-port", 3306), ("--postgresql-port", 5432)];
/// A first start initialises a template for each engine.
const TIME_TO_START: Duration = Duration::from_secs(300);
/// Storage is thin and idle servers are small, so a laptop can promise far more than it has.
const OVERCOMMIT: [&str; 2] = ["--memory-overcommit=16", "--storage-overcommit=1000"];

pub(super) struct Agents {
    hosts: Vec<LocalHost>,
    isolation: IsolationMode,
    /// What `up` was given for all of them.
    flags: Vec<String>,
}

struct LocalHost {
    zone: String,
    directory: PathBuf,
    agent: Option<Child>,
}

impl Agents {
    pub(super) fn new(
        directory: &Path,
        wanted: u8,
        asked: Option<IsolationMode>,
        flags: Vec<String>,
    ) -> anyhow::Result<Self> {
        let parent = files::private_directory(&directory.join("hosts"))?;
        let hosts = (1..=u8::MAX).filter_map(|number| {
            let zone = format!("az{number}");
            let directory = parent.join(&zone);
            (number <= wanted || directory.exists()).then_some(LocalHost { zone, directory, agent: None })
        });
        let known = wellhouse_agent::identity(&parent.join("az1"))?.map(|(_, isolation)| isolation);
        let isolation = known.or(asked).unwrap_or(IsolationMode::Process);
        ensure!(
            asked.is_none_or(|asked| asked == isolation),
            "The stack in {} has {} isolation. Choose another --data-dir.",
            directory.display(),
            isolation.name()
        );
        Ok(Self { hosts: hosts.collect(), isolation, flags })
    }

    /// Returns once every host has reported.
    pub(super) async fn start(&mut self, service: &Service, url: &str) -> anyhow::Result<()> {
        let token = random_secret(40)?;
        service.set_join_token(JOIN_TOKEN, &token).await?;
        let mut flags = vec![format!("--url={url}"), "--shared-network=lo".into()];
        flags.extend(self.flags.clone());
        for (flag, usual) in PORTS {
            let port = free_port_from(usual).context("No port is free for database servers")?;
            if port != usual {
                say(&format!("Another program holds port {usual} on every address. New servers use {port}."));
            }
            flags.push(format!("{flag}={port}"));
        }
        // An agent may have outlived an `up` that was killed.
        for host in &self.hosts {
            wellhouse_agent::stop_agent(&host.directory).await?;
        }
        let started = Utc::now();
        let mut blocks = Vec::from_iter(
            service.fleet().await?.iter().map(|known| known.host.description.private_pool.network()),
        );
        for host in &mut self.hosts {
            host.spawn(&flags, self.isolation, &token, &mut blocks)?;
        }
        self.await_reports(service, started).await?;
        Ok(service.revoke_join_token(JOIN_TOKEN).await?)
    }

    async fn await_reports(&mut self, service: &Service, since: Time) -> anyhow::Result<()> {
        let started = Instant::now();
        for host in &mut self.hosts {
            while !host.has_reported(service, since).await? {
                if host.agent.as_mut().map(Child::try_wait).transpose()?.flatten().is_some() {
                    bail!("The host {} did not start: {}", host.zone, host.last_words()?);
                }
                let log = host.directory.join(LOG);
                ensure!(
                    started.elapsed() < TIME_TO_START,
                    "The host {} does not report. See {}.",
                    host.zone,
                    log.display()
                );
                tokio::time::sleep(Duration::from_millis(25)).await;
            }
        }
        Ok(())
    }

    /// An agent that dies stays dead, as a host that is lost would.
    pub(super) async fn report_deaths(&mut self) -> Infallible {
        let watch = self.hosts.iter_mut().filter_map(|LocalHost { zone, directory, agent }| {
            let agent = agent.as_mut()?;
            Some(async move {
                if !agent.wait().await.is_ok_and(|status| status.success()) {
                    let directory = directory.display();
                    tracing::warn!("The agent of {zone} has died. `wellhouse host --data-dir {directory}` brings it back.");
                }
            })
        });
        futures::future::join_all(watch).await;
        std::future::pending().await
    }

    pub(super) async fn stop(self) -> anyhow::Result<()> {
        let stop = |mut host: LocalHost| async move {
            // One that has only just started holds no lock yet.
            if let Some(agent) = host.agent.as_mut().filter(|agent| agent.id().is_some()) {
                Process::of_child(agent)?.stop().await?;
                agent.wait().await?;
            }
            wellhouse_agent::stop(&host.directory).await
        };
        futures::future::join_all(self.hosts.into_iter().map(stop)).await.into_iter().collect()
    }
}

impl LocalHost {
    fn spawn(
        &mut self,
        flags: &[String],
        isolation: IsolationMode,
        token: &Secret,
        blocks: &mut Vec<Ipv4Addr>,
    ) -> anyhow::Result<()> {
        let mut command = Command::new(std::env::current_exe()?);
        command.arg("host").arg("--data-dir").arg(&self.directory);
        command.args(flags);
        if wellhouse_agent::identity(&self.directory)?.is_none() {
            command
                .arg(format!("--zone={}", self.zone))
                .args(OVERCOMMIT)
                .args(address_flags(isolation, blocks)?);
            command.arg(format!("--isolation={}", isolation.name()));
        }
        let log = files::private_directory(&self.directory)?.join(LOG);
        files::unless_missing(fs::rename(&log, log.with_extension("log.1")))?;
        let log = File::options().append(true).create(true).mode(0o600).open(log)?;
        command.env(wellhouse_agent::JOIN_TOKEN_VARIABLE, token.expose());
        self.agent = Some(command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log).spawn()?);
        Ok(())
    }

    async fn has_reported(&self, service: &Service, since: Time) -> anyhow::Result<bool> {
        let id = wellhouse_agent::identity(&self.directory)?.map(|(id, _)| id);
        let mut last_heartbeats =
            service.fleet().await?.into_iter().filter_map(|summary| summary.last_heartbeat);
        Ok(last_heartbeats
            .any(|last_heartbeat| Some(last_heartbeat.host) == id && last_heartbeat.heard >= since))
    }

    fn last_words(&self) -> anyhow::Result<String> {
        let log = fs::read_to_string(self.directory.join(LOG))?;
        Ok(log
            .lines()
            .next_back()
            .unwrap_or("it logged nothing")
            .trim_start_matches("wellhouse: ")
            .to_owned())
    }
}

/// Picks a /22 that is not among `taken`, for a private and a public /23. The agent listens on the first address
/// of the block on loopback, which is also how a block that another stack uses is recognised. Loopback does not
/// reach into a namespace, so `full` isolation draws on 198.18.0.0/15, which is set aside for tests.
fn address_flags(isolation: IsolationMode, taken: &mut Vec<Ipv4Addr>) -> anyhow::Result<[String; 3]> {
    let port = free_port_from(8780).context("No port is free for an agent")?;
    let (first, seconds) = if isolation == IsolationMode::Full { (198, 18..=19) } else { (127, 1..=254) };
    for _ in 0..100 {
        let (second, third) = (fastrand::u8(seconds.clone()), fastrand::u8(..64) * 4);
        let (block, agent) = (Ipv4Addr::new(first, second, third, 0), Ipv4Addr::new(127, second, third, 1));
        if !taken.contains(&block) && TcpListener::bind((agent, port)).is_ok() {
            taken.push(block);
            let public = Ipv4Addr::new(first, second, third + 2, 0);
            return Ok([
                format!("--listen={agent}:{port}"),
                format!("--private-pool={block}/23"),
                format!("--public-pool={public}/23"),
            ]);
        }
    }
    bail!("No block of addresses is free.")
}

/// The first port that no program holds on every address. The address that is tried is in no pool.
fn free_port_from(first: u16) -> Option<u16> {
    let address = Ipv4Addr::new(127, 255, fastrand::u8(..), fastrand::u8(1..=254));
    (first..first + 100).find(|port| TcpListener::bind((address, *port)).is_ok())
}
