//! One volume's NBD export. Each has a daemon of its own, which knows one key, so ending the daemon
//! withdraws the key and drops whoever used it. Like a server, it outlives the agent.

use std::fs::{self, File};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use serde_json::{Value, json};
use tokio::time::sleep;
use wellhouse_host_api::storage::Export;
use wellhouse_model::storage::Connection;
use wellhouse_model::{Error, VolumeId};

use super::catalog::Layer;
use super::monitor::{Monitor, SOCKET};
use super::qemu::ImageDirectory;
use wellhouse_sys::files::{self, unless_missing};
use wellhouse_sys::network;
use wellhouse_sys::process::Process;
use wellhouse_sys::sandbox::{CONF, RUN};
use wellhouse_sys::tool;

const EXPORTS: &str = "exports";
const LAUNCHED: &str = "export.json";
const LOG: &str = "server.log";
/// The group `ffdhe2048` of RFC 7919. Without one, QEMU searches for a prime at each start, which can take seconds.
const DH_PARAMETERS: &str = include_str!("ffdhe2048.pem");
const LARGEST_LOG: u64 = 1 << 20;
const TIME_TO_START: Duration = Duration::from_secs(30);
const LONGEST_REST: Duration = Duration::from_secs(10 * 60);
const LONGEST_STALL: Duration = Duration::from_secs(5 * 60);

pub(super) fn volumes_in(store: &Path) -> anyhow::Result<Vec<VolumeId>> {
    files::ids_in(&store.join(EXPORTS))
}

pub(super) fn lock(store: &Path, volume: VolumeId) -> PathBuf {
    store.join(EXPORTS).join(volume.to_string()).join("server.pid")
}

pub(super) struct Daemon {
    images: ImageDirectory,
    volume: VolumeId,
    /// What is known to be running. `None` when in doubt.
    serving: Option<(Export, Layer)>,
    /// When it last could not be brought back, and how long it is left alone after that.
    rest: Option<(Instant, Duration)>,
}

impl Daemon {
    pub(super) fn new(images: ImageDirectory, volume: VolumeId) -> Self {
        Self { images, volume, serving: None, rest: None }
    }

    pub(super) fn is_resting(&self) -> bool {
        self.rest.is_some_and(|(since, pause)| since.elapsed() < pause)
    }

    /// Returns the pause, which doubles with each failure in a row. A command does not wait for it.
    pub(super) fn rest(&mut self) -> Duration {
        let pause = self.rest.map_or(Duration::from_secs(2), |(_, last)| LONGEST_REST.min(last * 2));
        self.rest.insert((Instant::now(), pause)).1
    }

    /// Leaves a daemon that serves `wanted` from `top`, or none.
    pub(super) async fn converge(&mut self, wanted: Option<&Export>, top: Layer) -> anyhow::Result<()> {
        let outcome = self.try_to_converge(wanted, top).await;
        self.rest.take_if(|_| outcome.is_ok());
        self.unless_killed(outcome).await
    }

    /// A daemon that has ended without a word was killed, as by the kernel when memory is short. The next one may
    /// well work, so the failure counts as passing.
    async fn unless_killed(&self, outcome: anyhow::Result<()>) -> anyhow::Result<()> {
        let Err(error) = outcome else { return Ok(()) };
        // Its socket closes a moment before it has ended.
        let has_ended = match self.process()? {
            Some(process) => tokio::time::timeout(Duration::from_millis(500), process.ended()).await.is_ok(),
            None => true,
        };
        let is_silent = self.complaints().is_ok_and(|log| log.is_empty());
        if has_ended && (is_silent || self.serving.is_some()) {
            return Err(Error::unavailable("The volume's export was killed.").because(error).into());
        }
        Err(error)
    }

    async fn try_to_converge(&mut self, wanted: Option<&Export>, top: Layer) -> anyhow::Result<()> {
        let Some(wanted) = wanted else { return self.stop().await };
        let is_running = self.process()?.is_some();
        if is_running
            && self.serving.as_ref().is_some_and(|(export, layer)| export == wanted && *layer == top)
        {
            return self.trim_log();
        }
        if is_running
            && files::read_state::<Export>(&self.directory().join(LAUNCHED))?.as_ref() == Some(wanted)
        {
            self.serving = None;
            self.switch_to(top).await.context("The export could not move to a new layer")?;
        } else {
            self.stop().await?;
            self.launch(wanted, top).await.context("The export could not be started")?;
        }
        self.serving = Some((wanted.clone(), top));
        Ok(())
    }

    pub(super) async fn stop(&mut self) -> anyhow::Result<()> {
        self.serving = None;
        if let Some(process) = self.process()? {
            process.stop().await.context("The export would not stop")?;
        }
        if self.images.claims_addresses
            && let Some(export) = files::read_state::<Export>(&self.directory().join(LAUNCHED))?
        {
            network::claim(*export.address.ip(), false).await?;
        }
        unless_missing(fs::remove_dir_all(self.directory()))
            .map(drop)
            .context("The export's files could not be removed")
    }

    /// As [`ImageDirectory::merge`], while clients go on writing.
    pub(super) async fn merge(&self, top: Layer, bottom: Layer) -> anyhow::Result<()> {
        self.unless_killed(self.try_to_merge(top, bottom).await).await
    }

    async fn try_to_merge(&self, top: Layer, bottom: Layer) -> anyhow::Result<()> {
        let mut monitor = self.monitor().await?;
        // An earlier agent may have left one running.
        if monitor.list("query-jobs", json!({})).await?.is_empty() {
            let nodes = monitor.list("query-named-block-nodes", json!({"flat": true})).await?;
            let is_bottom = |node: &&Value| node["drv"] == "qcow2" && node["file"] == bottom.file();
            let base = &nodes.iter().find(is_bottom).context("the daemon does not have the bottom layer")?["node-name"];
            let job = json!({
                "job-id": "merge", "device": top.node(), "base-node": base, "backing-file": bottom.file(),
                "auto-dismiss": false,
            });
            monitor.ask("block-stream", job).await?;
        }
        let (started, mut progress) = (Instant::now(), (Value::Null, Instant::now()));
        let ended = loop {
            let job = monitor.list("query-jobs", json!({})).await?.pop().context("the merge has gone")?;
            if job["status"] == "concluded" {
                break job;
            }
            if job["current-progress"] != progress.0 {
                progress = (job["current-progress"].clone(), Instant::now());
            }
            ensure!(progress.1.elapsed() < LONGEST_STALL, "the merge made no progress");
            sleep((started.elapsed() / 10).clamp(Duration::from_millis(5), Duration::from_secs(1))).await;
        };
        monitor.ask("job-dismiss", json!({"id": "merge"})).await?;
        if let Some(error) = ended.get("error") {
            bail!("{error}");
        }
        self.close_all_but(&mut monitor, [top, bottom]).await
    }

    /// A layer that is open keeps its space on the disk after its file has gone. They close from the top down.
    async fn close_all_but(&self, monitor: &mut Monitor, kept: [Layer; 2]) -> anyhow::Result<()> {
        let nodes = monitor.list("query-named-block-nodes", json!({"flat": true})).await?;
        let names = nodes.iter().filter_map(|node| node["node-name"].as_str());
        let mut names: Vec<_> = names
            .filter(|name| name.starts_with("layer") && !kept.map(Layer::node).contains(&name.to_string()))
            .collect();
        names.sort_by_key(|name| std::cmp::Reverse((name.len(), *name)));
        for name in names {
            monitor.ask("blockdev-del", json!({"node-name": name})).await?;
        }
        Ok(())
    }

    /// QEMU finishes and flushes every write to the old layer first, and clients notice nothing.
    async fn switch_to(&self, top: Layer) -> anyhow::Result<()> {
        let mut monitor = self.monitor().await?;
        let exports = monitor.list("query-block-exports", json!({})).await?;
        let current = &exports.first().context("the daemon exports nothing")?["node-name"];
        if *current == top.node() {
            return Ok(());
        }
        let nodes = monitor.list("query-named-block-nodes", json!({"flat": true})).await?;
        if nodes.iter().all(|node| node["node-name"] != top.node()) {
            let mut overlay = block_device(top);
            overlay["backing"] = Value::Null;
            monitor.ask("blockdev-add", overlay).await?;
        }
        monitor.ask("blockdev-snapshot", json!({"node": current, "overlay": top.node()})).await.map(drop)
    }

    async fn launch(&self, export: &Export, top: Layer) -> anyhow::Result<()> {
        let (ImageDirectory { sandbox, qemu, .. }, directory) =
            (&self.images, files::private_directory(&self.directory())?);
        sandbox.furnish(
            &directory,
            &[
                ("keys.psk", format!("{}:{}\n", Connection::IDENTITY, export.key.expose())),
                ("dh-params.pem", DH_PARAMETERS.into()),
            ],
        )?;
        files::write_state(&directory.join(LAUNCHED), export)?;
        if self.images.claims_addresses {
            network::claim(*export.address.ip(), true).await?;
        }

        let (volume, node, own) = (self.volume, top.node(), Path::new(EXPORTS).join(self.volume.to_string()));
        let (host, port, writable) =
            (export.address.ip(), export.address.port(), if export.read_only { "off" } else { "on" });
        // The arguments take effect in order, so a monitor that answers means an export that is up. Without `wait=on`,
        // a client that connects while QEMU sets the monitor up can hang or crash it.
        let arguments = vec![
            format!("--blockdev={}", block_device(top)),
            format!("--object=tls-creds-psk,id=tls,endpoint=server,dir=../{EXPORTS}/{volume}/{CONF}"),
            format!(
                "--nbd-server=addr.type=inet,addr.host={host},addr.port={port},tls-creds=tls,max-connections=100"
            ),
            format!("--export=type=nbd,id=export,name={volume},node-name={node},writable={writable}"),
            format!("--chardev=socket,id=qmp,server=on,wait=on,path=../{EXPORTS}/{volume}/{RUN}/{SOCKET}"),
            "--monitor=chardev=qmp".into(),
        ];
        let cell = self.images.cell(&[&own.join(RUN)], &[&own.join(CONF)], Some(port));
        let log = File::options().append(true).create(true).mode(0o600).open(directory.join(LOG))?;
        let process = sandbox.launch(cell, &self.lock(), (qemu.daemon.clone(), arguments), log, None)?;

        let answers = async {
            while self.monitor().await.is_err() {
                sleep(Duration::from_millis(3)).await;
            }
        };
        tokio::select! {
            () = answers => Ok(()),
            () = process.ended() => bail!("{}", tool::first_error(&self.complaints()?)),
            () = sleep(TIME_TO_START) => process.kill().await.and(Err(anyhow::anyhow!("it did not answer"))),
        }
    }

    /// The daemon's log, without the notice that it prints at every start.
    fn complaints(&self) -> std::io::Result<String> {
        let log = fs::read_to_string(self.directory().join(LOG))?;
        Ok(log.split_inclusive('\n').filter(|line| !line.contains("waiting for connection on")).collect())
    }

    /// Anyone who can reach the port can add a line to it.
    fn trim_log(&self) -> anyhow::Result<()> {
        let log = File::options().append(true).open(self.directory().join(LOG))?;
        if log.metadata()?.len() > LARGEST_LOG {
            log.set_len(0)?;
        }
        Ok(())
    }

    async fn monitor(&self) -> anyhow::Result<Monitor> {
        Monitor::connect(&self.directory().join(RUN)).await
    }

    fn process(&self) -> anyhow::Result<Option<Process>> {
        Process::holding(&self.lock()).context("The export's process cannot be found")
    }

    fn lock(&self) -> PathBuf {
        lock(&self.images.directory, self.volume)
    }

    fn directory(&self) -> PathBuf {
        self.images.directory.join(EXPORTS).join(self.volume.to_string())
    }
}

fn block_device(layer: Layer) -> Value {
    let file = json!({"driver": "file", "filename": layer.file()});
    json!({"driver": "qcow2", "node-name": layer.node(), "discard": "unmap", "file": file})
}
