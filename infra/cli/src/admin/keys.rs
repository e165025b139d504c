use wellhouse_service::Service;

use wellhouse_client::table::{Row, row};

#[derive(clap::Subcommand)]
pub(super) enum KeyCommand {
    /// List the keys' ids
    List,
    /// Make a new key current, and seal all lasting secrets under it
    Rotate,
    /// Remove all keys but the current one, 25 hours or more after a rotation
    Prune {
        /// Do not wait. Creates that are running, or are repeated with their X-Client-Token, may fail
        #[arg(long)]
        now: bool,
    },
}

impl KeyCommand {
    pub(super) async fn run(self, service: &Service) -> anyhow::Result<Vec<Row>> {
        match self {
            Self::List => {}
            Self::Rotate => service.rotate_key().await?,
            Self::Prune { now } => service.prune_keys(now).await?,
        }
        Ok(service
            .key_ids()
            .await?
            .into_iter()
            .map(|(id, current)| row!["id" => id, "current" => current])
            .collect())
    }
}
