//! The `wellhouse` command.

mod admin;
mod api_client;
mod data_dir;
mod engine;
mod join;
mod settings;
mod smoke;
mod table;
mod up;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use wellhouse_service::logging;
use wellhouse_sys::sandbox::LAUNCH_FAILED;

/// Real database servers on your own hosts, behind the OpenStack Database API.
#[derive(Parser)]
#[command(name = "wellhouse", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the whole service on this machine, until interrupted
    Up(up::Options),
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
    #[command(name = wellhouse_sys::sandbox::CONFINE_COMMAND, hide = true)]
    Confine { order: String },
    #[command(name = wellhouse_agent::WATCHDOG_COMMAND, hide = true)]
    Watchdog { server: String },
}

fn main() -> ExitCode {
    let command = Arguments::parse().command;
    let failure =
        if matches!(command, Command::Confine { .. }) { LAUNCH_FAILED.into() } else { ExitCode::FAILURE };
    match run(command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("wellhouse: {error:#}");
            failure
        }
    }
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Confine { order } => wellhouse_sys::sandbox::confine(&order),
        Command::Watchdog { server } => wellhouse_agent::run_watchdog(&server),
        Command::Up(options) => {
            logging::to_terminal();
            block_on(up::run(options))
        }
        Command::Join(options) => block_on(join::run(options)),
        Command::Engine(command) => block_on(command.run()),
        Command::Smoke(options) => block_on(smoke::run(options)),
        Command::Settings(flags) => Ok(serde_json::to_writer(std::io::stdout(), &flags.settings())?),
        Command::Host { options, stop: true } => block_on(wellhouse_agent::stop(&options.data_dir)),
        Command::Host { options, stop: false } => {
            if std::io::stderr().is_terminal() {
                logging::to_terminal()
            } else {
                logging::to_json()
            }
            block_on(wellhouse_agent::run(options))
        }
        Command::Admin(options) => {
            logging::to_terminal();
            block_on(admin::run(options))
        }
    }
}

fn block_on(work: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    tokio::runtime::Runtime::new()?.block_on(work)
}

#[test]
fn the_command_line_is_consistent() {
    <Arguments as clap::CommandFactory>::command().debug_assert();
}
