use wellhouse_client::table::{Row, row};
use wellhouse_model::InstanceId;
use wellhouse_model::instance::{Doubt, Instance};
use wellhouse_service::Service;

#[derive(clap::Subcommand)]
pub(super) enum RecoveryCommand {
    /// List the instances whose recovered record is not acted on
    List,
    /// Act on a record again. Its hosts say which server is the primary, and get its other settings
    Accept {
        id: InstanceId,
        /// You know that those of its hosts which do not answer are off
        #[arg(long)]
        without_silent_hosts: bool,
    },
}

impl RecoveryCommand {
    pub(super) async fn run(self, service: &Service) -> anyhow::Result<Vec<Row>> {
        let row = |Instance { id, name, doubt, .. }: &Instance| row!["id" => id, "name" => name, "problem" => doubt.as_ref().map(Doubt::explanation)];
        Ok(match self {
            Self::List => service.doubted_instances().await?.iter().map(row).collect(),
            Self::Accept { id, without_silent_hosts } => {
                service.accept_record(id, without_silent_hosts).await.map(|()| vec![])?
            }
        })
    }
}
