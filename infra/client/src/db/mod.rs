//! The verbs of `wellhouse db`. Each returns once its change has been made.

mod backups;
mod branch;
mod change;
mod connect;
mod create;
mod databases;
mod delete;
mod life;
mod logs;
mod parameters;
mod replication;
mod restore;
mod run;
mod show;
mod size;
mod top;
mod upgrade;
mod users;

use std::process::ExitCode;

use crate::api::Api;
use crate::programs::Programs;
use crate::table::Format;
use crate::terminal::Consent;
use crate::{Surroundings, transfer};

#[derive(clap::Args)]
#[command(
    after_help = "The account is in the OS_* variables, or else in clouds.yaml, or else `demo` of the local stack."
)]
pub struct DbCommand {
    #[command(flatten)]
    consent: Consent,
    #[command(subcommand)]
    verb: Verb,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Create an instance, and print its URL
    Create(create::Create),
    /// Make an instance with another's data, and print its URL
    Branch(branch::Branch),
    /// Give a branch its source's present data, at the same URL
    Reset { name: String },
    /// Run a command with an instance of its own in DATABASE_URL, and then delete that
    Run(run::Run),
    /// List the project's instances
    List {
        /// List those that are in the recycle bin instead
        #[arg(long)]
        deleted: bool,
        #[command(flatten)]
        format: Format,
    },
    /// Show an instance
    Show(show::Show),
    /// Print the URL that logs in as root
    Url(connect::Url),
    /// Open the engine's own SQL client, as root
    Shell(connect::Shell),
    /// Load a dump, or copy a live server's database
    Import(transfer::Import),
    /// Write a dump that a stock server loads
    Export(transfer::Export),
    /// Print a server's log
    Logs(logs::Logs),
    /// Show the costliest statements, and the sessions with who blocks whom
    Top(top::Top),
    /// Change an instance's size, name, protection, access, expiry or sleep
    Set(change::Set),
    /// Restart a server, which also brings in the parameters and the newer build that wait for that
    Restart { name: String },
    /// Upgrade an instance to a later series, after a rehearsal on a copy
    Upgrade(upgrade::Upgrade),
    /// Stop a server. It keeps its address and data, and holds no memory
    Stop { name: String },
    /// Start a server that is stopped, or wake one that is asleep
    Start { name: String },
    /// Give root a new password, and print the new URL
    ResetPassword(connect::ResetPassword),
    /// Delete an instance. Its data stays in the recycle bin for a while
    Delete(delete::Delete),
    /// Bring a deleted instance back from the recycle bin, with all its rows
    Undelete(delete::Undelete),
    /// Erase the data of an instance that is in the recycle bin
    Purge { name: String },
    /// Restore an instance to a time or from a backup, even after it has been deleted
    Restore(restore::Restore),
    /// Manage the databases in an instance
    #[command(subcommand)]
    Database(databases::Verb),
    /// Manage an instance's users, and what they may read or write
    #[command(subcommand)]
    User(users::Verb),
    /// Manage a server's parameters
    #[command(subcommand)]
    Parameter(parameters::Verb),
    /// Manage backups, and the policy that makes them
    #[command(subcommand)]
    Backup(backups::Verb),
    /// Manage the second server that takes over when the first fails
    #[command(subcommand)]
    Standby(replication::StandbyVerb),
    /// Manage read replicas
    #[command(subcommand)]
    Replica(replication::ReplicaVerb),
    /// List the engines that the hosts offer
    Engines(Format),
    /// List the sizes that a server comes in
    Flavors(Format),
}

impl DbCommand {
    pub async fn run(self, surroundings: &Surroundings) -> anyhow::Result<ExitCode> {
        let (api, consent) = (&Api::of_user(surroundings.data_dir.as_deref())?, self.consent);
        let programs = || Programs::in_path_and(&surroundings.program_directories);
        match self.verb {
            Verb::Run(run) => return run.run(api).await,
            Verb::Shell(shell) => return shell.run(api, &programs()).await,
            Verb::Create(create) => create.run(api).await,
            Verb::Branch(branch) => branch.run(api, &programs()).await,
            Verb::Reset { name } => branch::reset(api, &name, consent).await,
            Verb::Stop { name } => life::stop(api, &name).await,
            Verb::Start { name } => life::start(api, &name).await,
            Verb::List { deleted: true, format } => delete::list(api, format).await,
            Verb::List { format, .. } => show::list(api, format).await,
            Verb::Show(show) => show.run(api).await,
            Verb::Url(url) => url.run(api).await,
            Verb::Import(import) => Box::pin(import.run(api, &programs(), consent)).await,
            Verb::Export(export) => Box::pin(export.run(api, &programs(), consent)).await,
            Verb::Logs(logs) => logs.run(api).await,
            Verb::Top(top) => top.run(api).await,
            Verb::Set(set) => set.run(api).await,
            Verb::Restart { name } => api.restart(&api.idle_instance(&name).await?).await,
            Verb::Upgrade(upgrade) => upgrade.run(api).await,
            Verb::ResetPassword(reset) => reset.run(api, consent).await,
            Verb::Delete(delete) => delete.run(api, consent).await,
            Verb::Undelete(undelete) => undelete.run(api).await,
            Verb::Purge { name } => delete::purge(api, &name, consent).await,
            Verb::Restore(restore) => restore.run(api, consent).await,
            Verb::Database(verb) => verb.run(api, consent).await,
            Verb::User(verb) => verb.run(api, consent).await,
            Verb::Parameter(verb) => verb.run(api).await,
            Verb::Backup(verb) => verb.run(api, consent).await,
            Verb::Standby(verb) => verb.run(api, consent).await,
            Verb::Replica(verb) => verb.run(api, consent).await,
            Verb::Engines(format) => show::engines(api, format).await,
            Verb::Flavors(format) => show::flavors(api, format).await,
        }
        .map(|()| ExitCode::SUCCESS)
    }
}
