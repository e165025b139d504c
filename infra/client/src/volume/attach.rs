//! Connects a volume to this machine with QEMU's tools. Whatever fails on the way, the volume is left free.

use std::ffi::OsString;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, bail, ensure};
use serde::Deserialize;
use serde_json::{Value, json};
use tempfile::TempDir;
use wellhouse_model::Secret;

use super::item::{Attachment, Item, Kind};
use crate::api::{Api, Service, field};
use crate::child::{self, Interruptions};
use crate::terminal::{Consent, print, say};

/// How long the device waits for a host that is restarting.
const SECONDS_TO_RECONNECT: u32 = 60;

#[derive(clap::Args)]
#[command(
    after_help = "A block device needs root or sudo, and the kernel's nbd module. A command needs neither:\n\n  \
    wellhouse volume attach data -- sh -c 'qemu-img info --object \"$VOLUME_TLS\" --image-opts \"$VOLUME_IMAGE\"'"
)]
pub(super) struct Attach {
    name: String,
    /// [default: the first /dev/nbd that is free]
    #[arg(long, conflicts_with = "command")]
    device: Option<String>,
    #[arg(long)]
    read_only: bool,
    /// Make no device. Run this with QEMU's options in VOLUME_TLS and VOLUME_IMAGE, and then detach
    #[arg(last = true)]
    command: Vec<OsString>,
}

#[derive(Deserialize)]
struct Export {
    host: String,
    port: u16,
    export_name: String,
    tls_psk_identity: String,
    tls_psk: Secret,
}

/// What QEMU's `--object` and `--image-opts` take.
struct QemuOptions {
    tls: String,
    image: String,
    _keys: TempDir,
}

impl Attach {
    pub(super) async fn run(self, api: &Api) -> anyhow::Result<ExitCode> {
        let volume = Kind::Volume.find(api, &self.name).await?;
        let name = volume.name();
        if let Some(Attachment { host_name, .. }) = volume.attachments.first() {
            bail!(
                "'{name}' is attached to {}. Run `wellhouse volume detach {name}` first.",
                host_name.as_deref().unwrap_or("a server")
            );
        }
        let device = self.command.is_empty().then(|| free_device(self.device.clone())).transpose()?;
        let read_only = self.read_only || volume.readonly;
        let mut interruptions = Interruptions::catch()?;
        act(api, &volume, "os-reserve", json!({})).await?;
        let outcome = async {
            let options = open(api, &volume, device.as_deref(), read_only).await?;
            let Some(device) = &device else {
                let mut command = child::command(&self.command);
                command.env("VOLUME_TLS", &options.tls).env("VOLUME_IMAGE", &options.image);
                return interruptions.run(command).await;
            };
            let mut connect = as_root("qemu-nbd");
            connect.args([
                &format!("--connect={device}"),
                "--object",
                &options.tls,
                "--image-opts",
                &options.image,
            ]);
            run(connect.args(read_only.then_some("--read-only")))?;
            Ok(ExitCode::SUCCESS)
        };
        let outcome = outcome.await;
        match device.filter(|_| outcome.is_ok()) {
            Some(device) => print(device)?,
            None => release(api, &Kind::Volume.find(api, &volume.id).await?).await?,
        }
        outcome
    }
}

async fn open(
    api: &Api,
    volume: &Item,
    device: Option<&str>,
    read_only: bool,
) -> anyhow::Result<QemuOptions> {
    let mode = if read_only { "ro" } else { "rw" };
    act(api, volume, "os-attach", json!({"host_name": this_machine(), "mountpoint": device, "mode": mode}))
        .await?;
    let mut reply =
        act(api, volume, "os-initialize_connection", json!({"connector": {"host": this_machine()}})).await?;
    let Export { host, port, export_name, tls_psk_identity: user, tls_psk } =
        field(&mut field(&mut reply, "connection_info")?, "data")?;
    let keys = tempfile::Builder::new()
        .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700))
        .tempdir()?;
    std::fs::write(keys.path().join("keys.psk"), format!("{user}:{}\n", tls_psk.expose()))?;
    let directory = keys.path().to_string_lossy().replace(',', ",,");
    Ok(QemuOptions {
        tls: format!("tls-creds-psk,id=tls,endpoint=client,username={user},dir={directory}"),
        image: format!(
            "driver=nbd,host={host},port={port},export={export_name},tls-creds=tls,reconnect-delay={SECONDS_TO_RECONNECT}"
        ),
        _keys: keys,
    })
}

pub(super) async fn detach(api: &Api, volume: &Item, consent: Consent) -> anyhow::Result<()> {
    let name = volume.name();
    match volume.attachments.first() {
        Some(Attachment { host_name, device: Some(device), .. }) if *host_name == Some(this_machine()) => {
            // After a reboot, the device is free or another volume's.
            if client_of(device).is_some_and(|arguments| arguments.contains(&volume.id)) {
                ensure!(!is_in_use(device), "{device} is in use. Unmount it first.");
                run(as_root("qemu-nbd").args(["--disconnect", device]))?;
            }
        }
        Some(Attachment { host_name, .. }) => {
            let holder = host_name.as_deref().unwrap_or("a server");
            consent
                .ask(format!("'{name}' is in use on {holder}, which will lose what it has not flushed."))
                .await?;
        }
        None => ensure!(volume.status == "attaching", "'{name}' is not attached."),
    }
    release(api, volume).await?;
    say(format!("Detached '{name}'."));
    Ok(())
}

async fn release(api: &Api, volume: &Item) -> anyhow::Result<()> {
    match volume.attachments.first() {
        Some(attachment) => {
            act(api, volume, "os-detach", json!({"attachment_id": attachment.attachment_id})).await
        }
        None => act(api, volume, "os-unreserve", json!({})).await,
    }
    .map(drop)
}

async fn act(api: &Api, volume: &Item, action: &str, body: Value) -> anyhow::Result<Value> {
    api.post(Service::Storage, volume.actions(), json!({action: body})).send().await
}

fn free_device(asked: Option<String>) -> anyhow::Result<String> {
    if !Path::new("/sys/module/nbd").exists() {
        run(as_root("modprobe").arg("nbd"))
            .context("A block device needs the kernel's nbd module. Without it, give a command after --")?;
    }
    let is_free =
        |device: &String| state_of(device).is_some_and(|state| state.exists() && !state.join("pid").exists());
    match asked {
        Some(device) if is_free(&device) => Ok(device),
        Some(device) => bail!("{device} is not a free NBD device."),
        None => (0..256)
            .map(|number| format!("/dev/nbd{number}"))
            .find(is_free)
            .context("Every NBD device is in use."),
    }
}

fn state_of(device: &str) -> Option<std::path::PathBuf> {
    Some(
        Path::new("/sys/block").join(format!("nbd{}", device.strip_prefix("/dev/nbd")?.parse::<u32>().ok()?)),
    )
}

/// The arguments of the process that serves a device.
fn client_of(device: &str) -> Option<String> {
    let pid = std::fs::read_to_string(state_of(device)?.join("pid")).ok()?;
    std::fs::read_to_string(format!("/proc/{}/cmdline", pid.trim())).ok()
}

/// Only root can ask the kernel. Anybody can see what is mounted.
fn is_in_use(device: &str) -> bool {
    let exclusive = std::fs::File::options()
        .read(true)
        .custom_flags(rustix::fs::OFlags::EXCL.bits().cast_signed())
        .open(device);
    let is_mounted = |mounts: String| {
        mounts
            .lines()
            .any(|mount| mount.strip_prefix(device).is_some_and(|rest| rest.starts_with([' ', 'p'])))
    };
    exclusive.is_err_and(|error| error.kind() == std::io::ErrorKind::ResourceBusy)
        || std::fs::read_to_string("/proc/mounts").is_ok_and(is_mounted)
}

fn this_machine() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

fn as_root(program: &str) -> Command {
    if rustix::process::geteuid().is_root() {
        return Command::new(program);
    }
    let mut command = Command::new("sudo");
    command.arg(program);
    command
}

/// Its errors go to a file, since a daemon would keep a pipe open.
fn run(command: &mut Command) -> anyhow::Result<()> {
    let (program, errors) =
        (command.get_program().to_string_lossy().into_owned(), tempfile::NamedTempFile::new()?);
    let status = command
        .stdout(Stdio::null())
        .stderr(errors.reopen()?)
        .status()
        .with_context(|| format!("Cannot run {program}"))?;
    ensure!(status.success(), "{program} failed: {}", std::fs::read_to_string(errors.path())?.trim());
    Ok(())
}
