//! `wellhouse engine`. It needs neither root nor a running stack.

mod dependants;
mod list;

use std::cell::Cell;
use std::io::IsTerminal;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use tokio::signal::unix::{SignalKind, signal};
use wellhouse_agent::LocalHost;
use wellhouse_installer::{Channel, Package, Pin, Workshop};
use wellhouse_model::engine::{Engine, Origin};
use wellhouse_sys::engine_directory::EngineDirectory;

const TIME_FOR_ANOTHER_RUN: Duration = Duration::from_secs(30 * 60);
/// Each agent first builds a template, which takes MySQL several seconds.
const TIME_FOR_AGENTS: Duration = Duration::from_secs(180);

#[derive(clap::Subcommand)]
#[command(
    after_help = "Engines are kept in WELLHOUSE_ENGINE_DIR [default: /opt/wellhouse/engines for root, otherwise \
    ~/.local/share/wellhouse-engines]. Every agent of the same user looks there."
)]
pub(crate) enum Command {
    /// List the engines on this machine, and those that can be installed
    List {
        /// Print a JSON list instead of a table
        #[arg(long)]
        json: bool,
    },
    /// Fetch pinned builds from conda-forge. Running agents offer them without a restart
    Install {
        /// Such as mysql:8.4 or postgresql:17
        #[arg(value_name = "ENGINE:SERIES", required = true)]
        engines: Vec<Engine>,
        /// A mirror of the channel conda-forge, to fetch from instead
        #[arg(long, value_name = "URL", env = "WELLHOUSE_ENGINE_MIRROR", hide_env_values = true)]
        mirror: Option<reqwest::Url>,
    },
    /// Remove what `install` has fetched, unless an instance or a kept backup needs it
    Remove {
        #[arg(value_name = "ENGINE:SERIES")]
        engine: Engine,
        /// Do not ask any control plane about its backups. It is for one that is gone for good
        #[arg(long)]
        ignore_backups: bool,
    },
}

impl Command {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let directory = EngineDirectory::of_user()?;
        match self {
            Self::List { json } => Ok(wellhouse_client::table::print(list::rows(&directory).await?, json)?),
            Self::Install { engines, mirror } => install(&directory, &engines, &Channel::new(mirror)?).await,
            Self::Remove { engine, ignore_backups } => remove(&directory, &engine, ignore_backups).await,
        }
    }
}

async fn install(directory: &EngineDirectory, engines: &[Engine], channel: &Channel) -> anyhow::Result<()> {
    let all = Pin::all()?;
    let pins = engines.iter().map(|engine| pin_of(&all, engine)).collect::<anyhow::Result<Vec<_>>>()?;
    // Servers run as other users, who must be able to read their programs.
    rustix::process::umask(0o022.into());
    let workshop = open(directory).await?;
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let work = async {
        for pin in &pins {
            if !workshop.has(pin) {
                fetch(&workshop, pin, channel).await.and(workshop.clear_draft())?;
            }
            report(directory, pin).await?;
        }
        for pin in &pins {
            await_hosts(&LocalHost::all_using(directory)?, &pin.engine, true).await?;
        }
        Ok(())
    };
    tokio::select! {
        outcome = work => return outcome,
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    // A package may still be being unpacked into it.
    let cleared = backon::Retryable::retry(async || workshop.clear_draft(), backon::ConstantBuilder::new());
    cleared.await.and(Err(anyhow::anyhow!("Interrupted. Nothing is half installed.")))
}

fn pin_of<'a>(pins: &'a [Pin], engine: &Engine) -> anyhow::Result<&'a Pin> {
    pins.iter().find(|pin| pin.engine == *engine).with_context(|| {
        let known = Vec::from_iter(pins.iter().map(|pin| pin.engine.to_string())).join(", ");
        let known = if known.is_empty() { format!("none for {}", std::env::consts::ARCH) } else { known };
        format!(
            "No build of {} is pinned. There is: {known}. Agents also find the system's packages.",
            engine.title()
        )
    })
}

async fn open(directory: &EngineDirectory) -> anyhow::Result<Workshop> {
    let (started, mut has_said) = (Instant::now(), false);
    loop {
        if let Some(workshop) = Workshop::open(directory)? {
            return Ok(workshop);
        }
        ensure!(started.elapsed() < TIME_FOR_ANOTHER_RUN, "Another `wellhouse engine` does not end.");
        if !std::mem::replace(&mut has_said, true) {
            eprintln!("Waiting for another `wellhouse engine` to end.");
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}

/// On a terminal, progress is one line that changes. Elsewhere it is a line for each tenth.
async fn fetch(workshop: &Workshop, pin: &Pin, channel: &Channel) -> anyhow::Result<()> {
    let (total, fetched, is_terminal) = (pin.bytes(), Cell::new(0), std::io::stderr().is_terminal());
    eprintln!("Fetching {} packages for {}.", pin.packages.len(), pin.engine.title());
    let show = |package: &Package| {
        let (before, now) = (fetched.get(), fetched.get() + package.bytes);
        fetched.set(now);
        if is_terminal || now * 10 / total > before * 10 / total {
            eprint!(
                "  {} of {} MB{}",
                now >> 20,
                total >> 20,
                if is_terminal && now < total { '\r' } else { '\n' }
            );
        }
    };
    workshop
        .install(pin, channel, show)
        .await
        .with_context(|| format!("{} was not installed", pin.engine.title()))
}

/// Says what is there now, and what is not.
async fn report(directory: &EngineDirectory, pin: &Pin) -> anyhow::Result<()> {
    let (title, version) = (pin.engine.capabilities().title, pin.version());
    let mut builds = wellhouse_engines::identify(&wellhouse_engines::server_programs(directory)?).await;
    builds.retain(|build| build.engine == pin.engine);
    if builds.iter().all(|build| build.origin != Origin::Installed) {
        bail!(
            "The server of {title} {version} does not run here. Remove it with `wellhouse engine remove {}`.",
            pin.engine
        );
    }
    let extensions = pin.extensions().join(" and ");
    let with = if extensions.is_empty() { String::new() } else { format!(", with {extensions}") };
    println!("{title} {version} is installed in {}{with}.", directory.path().display());
    for name in pin.missing_extensions() {
        println!("It has no {name}, since conda-forge has that only for an older patch level of the server.");
    }
    if let Some(own) = builds.first().filter(|best| best.origin == Origin::System) {
        println!("The system has {title} {}, which is no older. Hosts use that instead.", own.full_version);
    }
    Ok(())
}

async fn remove(directory: &EngineDirectory, engine: &Engine, ignores_backups: bool) -> anyhow::Result<()> {
    let workshop = open(directory).await?;
    let builds = workshop.builds_of(engine)?;
    ensure!(!builds.is_empty(), "{} is not installed in {}.", engine.title(), directory.path().display());
    let mut hosts = Vec::new();
    for host in LocalHost::all_using(directory)? {
        if host.uses_installed(engine)? {
            hosts.push(host);
        }
    }
    dependants::require_no_instance(&hosts, engine)?;
    if !ignores_backups {
        dependants::require_no_backup(&hosts, engine).await?;
        // The control planes may have taken a while to answer.
        dependants::require_no_instance(&hosts, engine)?;
    }
    builds.iter().try_for_each(|build| workshop.remove(build))?;
    println!("{} is removed.", engine.title());
    let left = wellhouse_engines::identify(&wellhouse_engines::server_programs(directory)?).await;
    await_hosts(&hosts, engine, left.iter().any(|build| build.engine == *engine)).await
}

/// Waits until the control plane of each running agent knows, so that the very next request sees the change.
async fn await_hosts(hosts: &[LocalHost], engine: &Engine, is_offered: bool) -> anyhow::Result<()> {
    let (started, mut warnings) = (Instant::now(), std::collections::BTreeSet::new());
    for host in hosts {
        let (place, mut has_said) = (host.directory.display(), false);
        while host.is_running()? {
            match host.standing_of(engine, &[]).await {
                Ok(standing) if standing.is_offered == is_offered => warnings.extend(standing.warnings),
                Err(error) => eprintln!("The host in {place} will tell its control plane later. {error}"),
                Ok(_) => {
                    ensure!(
                        started.elapsed() < TIME_FOR_AGENTS,
                        "The agent in {place} has not taken up the change. Its log says why."
                    );
                    if !std::mem::replace(&mut has_said, true) {
                        eprintln!("Waiting for the agent in {place}.");
                    }
                    tokio::time::sleep(Duration::from_millis(200)).await;
                    continue;
                }
            }
            break;
        }
    }
    warnings.iter().for_each(|warning| eprintln!("Warning: {warning}"));
    Ok(())
}
