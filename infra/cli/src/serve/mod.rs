//! `wellhouse serve`: the control plane for production on the operator's own machines. It has no hosts of its own, so
//! stopping it stops no database.

mod bucket;
mod install;
mod ownership;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::signal::unix::{SignalKind, signal};
use wellhouse_local::shipping::{Replica, Shipper};
use wellhouse_local::table::{ChangeLog, Lease, MasterKey};
use wellhouse_local::{Functions, Gateway, Services, TABLE_FILE, poll_queue, run_clock};
use wellhouse_service::{Deployment, Service, random_secret};
use wellhouse_store::Bucket;
use wellhouse_sys::files;
use wellhouse_sys::process::Lock;

use self::bucket::BucketUrl;
use self::ownership::ServeFile;
use crate::data_dir::{DataDir, PID_FILE, RUNNING_FILE, RunningStack, SERVICES, local_deployment};
use crate::settings::SettingsFlags;
use crate::stack::stack_file::StackFile;
use crate::stack::{self, client_files};

const SURVEY_EVERY: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
#[command(
    after_help = "The bucket's credentials are in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and any region in AWS_REGION."
)]
pub(crate) struct Options {
    #[command(flatten)]
    data_dir: DataDir,
    /// Where the APIs are served, over TLS
    #[arg(long, value_name = "IP:PORT")]
    listen: SocketAddr,
    /// The URL that clients and hosts use. Keep it when the control plane moves [default: https:// and --listen]
    #[arg(long, value_name = "URL")]
    public_url: Option<reqwest::Url>,
    /// The certificate for that URL, with its chain, in PEM
    #[arg(long, value_name = "FILE")]
    tls_cert: PathBuf,
    #[arg(long, value_name = "FILE")]
    tls_key: PathBuf,
    /// For backups and the table's copy, as in https://s3.example.com/wellhouse. Hosts must reach it too
    #[arg(long, value_name = "URL")]
    bucket: BucketUrl,
    /// It encrypts the table's copy. A first start makes it if it is missing. Keep a copy elsewhere
    #[arg(long, value_name = "FILE")]
    key_file: PathBuf,
    /// Bring the deployment back from the bucket, into an empty DIR
    #[arg(long)]
    recover: bool,
    /// Check all this, and then have systemd run it, now and after every reboot
    #[arg(long)]
    install: bool,
    #[command(flatten)]
    settings: SettingsFlags,
}

/// A control plane that has the bucket, and takes writes.
struct ControlPlane {
    services: Services,
    deployment: Deployment,
    service: Service,
    shipper: Shipper,
    lease: Lease,
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let directory = files::private_directory(&options.data_dir.path()?)?;
    let advice = "belongs to `wellhouse up`. Choose another --data-dir.";
    ensure!(!directory.join(SERVICES).try_exists()?, "{} {advice}", directory.display());
    ensure!(
        options.public_url.is_some() || !options.listen.ip().is_unspecified(),
        "Give --public-url, since clients cannot call {}.",
        options.listen
    );
    let tls = wellhouse_local::acceptor(&options.tls_cert, &options.tls_key)?;
    let start = async || {
        let in_use = || format!("Another `wellhouse serve` is using {}.", directory.display());
        let lock = Lock::take(&directory.join(PID_FILE))?.with_context(in_use)?;
        let listener = stack::listen(options.listen).await?;
        let plane = ControlPlane::start(&options, &directory, listener.local_addr()?).await?;
        anyhow::Ok((plane, listener, lock))
    };
    if options.install {
        options.bucket.access()?;
        let trial = async {
            let (plane, _listener, _lock) = start().await?;
            plane.shipper.release().await
        };
        return install::after(trial, &directory).await;
    }

    let (mut plane, listener, _lock) = start().await?;
    files::write_state(
        &directory.join(RUNNING_FILE),
        &RunningStack { deployment: plane.deployment.clone() },
    )?;
    let functions = Functions::in_process(|_| plane.service.clone());
    let gateway = Gateway::new(functions.clone(), &plane.service.public_url)?;
    let operate = async {
        plane.service.resume_all_jobs().await?;
        gateway.open();
        tracing::info!(url = plane.service.public_url, "the control plane is ready");
        tokio::select! {
            never = poll_queue(&plane.deployment, &functions) => anyhow::Ok(never),
            never = run_clock(&functions, Some(&plane.lease)) => Ok(never),
            never = survey_hosts(&plane.service) => Ok(never),
        }
    };
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let outcome = tokio::select! {
        failure = operate => failure.map(|never| match never {}),
        failure = plane.shipper.run() => failure.map(|never| match never {}),
        failure = plane.services.failure() => Err(failure),
        never = gateway.clone().serve_tls(listener, tls) => match never {},
        _ = interrupt.recv() => Ok(()),
        _ = terminate.recv() => Ok(()),
    };
    let removed =
        std::fs::remove_file(directory.join(RUNNING_FILE)).context("Cannot tidy the data directory");
    outcome?;
    plane
        .shipper
        .release()
        .await
        .context("The last changes could not be shipped. They are safe in the data directory")
        .and(removed)
}

impl ControlPlane {
    async fn start(options: &Options, directory: &Path, listen: SocketAddr) -> anyhow::Result<Self> {
        let (access, tables) =
            (options.bucket.access()?, files::private_directory(&directory.join("table"))?);
        let (table, mut state) = (tables.join(TABLE_FILE), ServeFile::open(directory)?);
        let key = master_key(&options.key_file, !options.recover && !table.try_exists()?)?;
        let replica = Replica::new(Bucket::new(&access, &options.bucket.name)?, key.clone());
        let claim = state.take(&replica, (&table, &key), options.recover).await?;

        let (changes, lease) = (Arc::new(ChangeLog::open(&table, &key)?), Lease::default());
        let services = Services::start_shipped(
            &tables,
            (&options.bucket.name, access),
            (changes.clone(), lease.clone()),
        )
        .await?;
        let shipper = replica.start_shipping(claim, changes, lease.clone(), tables.join("snapshot")).await?;
        let public_url = options.public_url.as_ref().map_or(format!("https://{listen}"), ToString::to_string);
        let deployment = Deployment {
            listen: Some(listen),
            ..local_deployment(&services, public_url, options.settings.settings())
        };
        let service = Service::new(&deployment);
        tokio::select! {
            failure = shipper.run() => match failure? {},
            prepared = prepare_records(&service, directory, &mut state) => prepared?,
        }
        Ok(Self { services, deployment, service, shipper, lease })
    }
}

async fn prepare_records(service: &Service, directory: &Path, state: &mut ServeFile) -> anyhow::Result<()> {
    if state.needs_quarantine {
        service.quarantine().await?;
        state.needs_quarantine = false;
        state.save()?;
    }
    if state.is_recovered {
        return Ok(());
    }
    let mut stack = StackFile::open(directory, false)?;
    stack.ensure_accounts(service).await?;
    client_files::write(directory, service, &stack)
}

fn master_key(file: &Path, may_create: bool) -> anyhow::Result<MasterKey> {
    if may_create && !file.try_exists()? {
        files::write_private(
            &std::path::absolute(file)?,
            format!("{}\n", random_secret(48)?.expose()).as_bytes(),
        )?;
        eprintln!(
            "Made {}. Keep a copy on another machine: nothing can be recovered without it.",
            file.display()
        );
    }
    MasterKey::new(&std::fs::read(file).with_context(|| format!("Cannot read {}", file.display()))?)
}

/// Until the records that a recovery has left in doubt have all been compared with their hosts.
async fn survey_hosts(service: &Service) -> Infallible {
    loop {
        match service.survey_hosts().await {
            Ok(true) => return std::future::pending().await,
            Ok(false) => {}
            Err(error) => tracing::warn!(error = error.chain(), "the hosts could not be surveyed"),
        }
        tokio::time::sleep(SURVEY_EVERY).await;
    }
}
