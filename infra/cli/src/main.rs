//! The `wellhouse` command.

mod admin;
mod data_dir;
mod engine;
mod first_instance;
mod join;
mod serve;
mod settings;
mod smoke;
mod stack;
mod systemd;
mod up;

use std::io::{ErrorKind, IsTerminal, Write};
use std::process::ExitCode;

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};
use wellhouse_client::{DbCommand, EventsCommand, Surroundings, VolumeCommand, WebhookCommand, printable};
use wellhouse_service::logging;
use wellhouse_sys::engine_directory::EngineDirectory;
use wellhouse_sys::sandbox::LAUNCH_FAILED;

use crate::data_dir::DataDir;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Real database servers on your own hosts, behind the OpenStack Database API.
#[derive(Parser)]
#[command(name = "wellhouse", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Create, use, back up and move databases
    Db {
        #[command(flatten)]
        data_dir: DataDir,
        #[command(flatten)]
        command: DbCommand,
    },
    /// Create and attach block volumes
    Volume {
        #[command(flatten)]
        data_dir: DataDir,
        #[command(flatten)]
        command: VolumeCommand,
    },
    /// Show who did what, and what the service did, the newest first
    Events {
        #[command(flatten)]
        data_dir: DataDir,
        #[command(flatten)]
        command: EventsCommand,
    },
    /// Have events sent to Slack, or to any other URL
    Webhook {
        #[command(flatten)]
        data_dir: DataDir,
        #[command(subcommand)]
        command: WebhookCommand,
    },
    /// Run the whole service on this machine, until interrupted
    Up(up::Options),
    /// Run the control plane for production on your own machines
    Serve(serve::Options),
    /// Run one host's agent
    Host {
        #[command(flatten)]
        options: wellhouse_agent::Options,
        /// Stop the agent that is running on DIR, and then its servers
        #[arg(long)]
        stop: bool,
    },
    /// Make this machine a host, with its agent as a system service
    Join(wellhouse_agent::Options),
    /// List, install and remove database engines on this machine
    #[command(subcommand)]
    Engine(engine::Command),
    /// Create an instance at any endpoint, run SQL on it, back it up, restore it, and delete it
    Smoke(smoke::Options),
    /// Check settings, and print them as the JSON that the AWS template takes
    Settings(settings::SettingsFlags),
    /// Manage projects, users, access keys, quotas, hosts and jobs
    Admin(admin::Options),
    /// Print a script that makes a shell complete these commands
    Completions { shell: clap_complete::Shell },
    #[command(name = wellhouse_sys::sandbox::CONFINE_COMMAND, hide = true)]
    Confine { order: String },
    #[command(name = wellhouse_agent::WATCHDOG_COMMAND, hide = true)]
    Watchdog { server: String },
    #[command(name = wellhouse_sys::pause::PAUSE_COMMAND, hide = true)]
    Pause { lock: std::path::PathBuf },
}

fn main() -> ExitCode {
    let matches = Arguments::command().get_matches();
    let command = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()).command;
    let failure =
        if matches!(command, Command::Confine { .. }) { LAUNCH_FAILED.into() } else { ExitCode::FAILURE };
    run(command, &matches).unwrap_or_else(|error| {
        // As after `| head`.
        if error.downcast_ref::<std::io::Error>().is_none_or(|error| error.kind() != ErrorKind::BrokenPipe) {
            eprintln!("wellhouse: {}", printable(&format!("{error:#}")));
        }
        failure
    })
}

fn run(command: Command, matches: &ArgMatches) -> anyhow::Result<ExitCode> {
    match command {
        Command::Db { data_dir, command } => return as_client(command.run(&surroundings(&data_dir))),
        Command::Volume { data_dir, command } => return as_client(command.run(&surroundings(&data_dir))),
        Command::Events { data_dir, command } => return as_client(command.run(&surroundings(&data_dir))),
        Command::Webhook { data_dir, command } => return as_client(command.run(&surroundings(&data_dir))),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "wellhouse", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
        Command::Confine { order } => wellhouse_sys::sandbox::confine(&order),
        Command::Watchdog { server } => wellhouse_agent::run_watchdog(&server),
        Command::Pause { lock } => wellhouse_sys::pause::run_pause(&lock),
        Command::Up(options) => {
            logging::to_terminal();
            block_on(up::run(options))
        }
        Command::Serve(options) => {
            log_as_a_service();
            block_on(serve::run(options))
        }
        Command::Join(options) => block_on(join::run(options)),
        Command::Engine(command) => block_on(command.run()),
        Command::Smoke(options) => block_on(smoke::run(options)),
        Command::Settings(flags) => Ok(serde_json::to_writer(std::io::stdout(), &flags.settings())?),
        Command::Host { options, stop: true } => block_on(wellhouse_agent::stop(&options.data_dir)),
        Command::Host { options, stop: false } => {
            log_as_a_service();
            block_on(wellhouse_agent::run(options))
        }
        Command::Admin(options) => {
            logging::to_terminal();
            block_on(admin::run(options, matches))
        }
    }
    .map(|()| ExitCode::SUCCESS)
}

fn log_as_a_service() {
    if std::io::stderr().is_terminal() { logging::to_terminal() } else { logging::to_json() }
}

/// A client of a remote deployment needs neither a home directory nor engines.
fn surroundings(data_dir: &DataDir) -> Surroundings {
    let builds = EngineDirectory::of_user().and_then(|directory| directory.builds()).unwrap_or_default();
    Surroundings {
        data_dir: data_dir.path().ok(),
        program_directories: builds.iter().map(|build| build.join("bin")).collect(),
    }
}

fn as_client(work: impl Future<Output = anyhow::Result<ExitCode>>) -> anyhow::Result<ExitCode> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}

fn block_on(work: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    tokio::runtime::Runtime::new()?.block_on(work)
}

#[test]
fn the_command_line_is_consistent() {
    Arguments::command().debug_assert();
}
