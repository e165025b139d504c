//! `wellhouse admin`. It calls the same use cases as the APIs, directly on the table.

mod accounts;
mod authority;
mod aws;
mod datastores;
mod event;
mod fleet;
mod keys;
mod recovery;
mod throttles;
mod vacate;

use wellhouse_service::Service;

use crate::data_dir::DataDir;
use wellhouse_client::table;

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    data_dir: DataDir,
    /// Work on this CloudFormation stack instead, with the AWS CLI's credentials and region
    #[arg(long, value_name = "NAME", global = true)]
    stack: Option<String>,
    /// Print a JSON list instead of a table
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Projects, which own instances
    #[command(subcommand)]
    Project(accounts::ProjectCommand),
    /// Users and their roles
    #[command(subcommand)]
    User(accounts::UserCommand),
    /// Keys with which programs log in
    #[command(subcommand)]
    AccessKey(accounts::AccessKeyCommand),
    /// What a project may hold
    #[command(subcommand)]
    Quota(accounts::QuotaCommand),
    /// The machines that run servers
    #[command(subcommand)]
    Host(fleet::HostCommand),
    /// The versions that hosts offer, and each datastore's default
    #[command(subcommand)]
    Datastore(datastores::DatastoreCommand),
    /// Tokens with which machines join as hosts
    #[command(subcommand)]
    JoinToken(fleet::JoinTokenCommand),
    /// Named lists of the networks that may reach an instance
    #[command(subcommand)]
    SecurityGroup(fleet::SecurityGroupCommand),
    /// How fast each flavor may use the disk and the network
    #[command(subcommand)]
    Throttle(throttles::ThrottleCommand),
    /// Jobs that are running or have failed
    #[command(subcommand)]
    Job(fleet::JobCommand),
    /// The deployment's keys, which seal the secrets in its table
    #[command(subcommand)]
    Key(keys::KeyCommand),
    /// The certificate authority that hosts and servers have their certificates from
    #[command(subcommand)]
    Authority(authority::AuthorityCommand),
    /// Records that are in doubt after `wellhouse serve --recover`
    #[command(subcommand)]
    Recovery(recovery::RecoveryCommand),
    /// Compare the records with the hosts and the bucket, and fail if they differ. It changes nothing
    Check,
}

pub(crate) async fn run(options: Options, matches: &clap::ArgMatches) -> anyhow::Result<()> {
    let service = &Service::new(&match &options.stack {
        Some(stack) => aws::deployment(stack).await?,
        None => options.data_dir.running_deployment()?,
    });
    let Some(journal) = event::journal_for(matches) else { return perform(service, options).await };
    let outcome = journal.scope(perform(service, options)).await;
    service.close_journal(&journal, outcome.as_ref().err().map(event::as_failure).as_ref()).await;
    outcome
}

async fn perform(service: &Service, options: Options) -> anyhow::Result<()> {
    let is_check = matches!(options.command, Command::Check);
    let rows = match options.command {
        Command::Project(command) => command.run(service).await?,
        Command::User(command) => command.run(service).await?,
        Command::AccessKey(command) => command.run(service).await?,
        Command::Quota(command) => command.run(service).await?,
        Command::Host(fleet::HostCommand::Evacuate { vacate, accept_losses }) => {
            return vacate.evacuate(service, accept_losses, options.json).await;
        }
        Command::Host(fleet::HostCommand::Rebuild(vacate)) => {
            return vacate.rebuild(service, options.json).await;
        }
        Command::Host(fleet::HostCommand::Other(command)) => command.run(service).await?,
        Command::Datastore(command) => command.run(service).await?,
        Command::JoinToken(command) => command.run(service).await?,
        Command::SecurityGroup(command) => command.run(service).await?,
        Command::Throttle(command) => command.run(service).await?,
        Command::Job(command) => command.run(service).await?,
        Command::Key(command) => command.run(service).await?,
        Command::Authority(command) => command.run(service).await?,
        Command::Recovery(command) => command.run(service).await?,
        Command::Check => fleet::check(service).await?,
    };
    let problems = if is_check { rows.len() } else { 0 };
    table::print(rows, options.json)?;
    anyhow::ensure!(problems == 0, "The check found {problems} problem(s).");
    Ok(())
}
