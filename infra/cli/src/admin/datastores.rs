use wellhouse_model::engine::DatastoreKind;
use wellhouse_service::Service;

use wellhouse_client::table::{Row, row};

#[derive(clap::Subcommand)]
pub(super) enum DatastoreCommand {
    /// List each version that can be asked for, and the engine that it means
    List,
    /// Choose the version for requests that name none
    SetDefault { datastore: DatastoreKind, version: String },
}

impl DatastoreCommand {
    pub(super) async fn run(self, service: &Service) -> anyhow::Result<Vec<Row>> {
        if let Self::SetDefault { datastore, version } = self {
            service.set_default_version(datastore, &version).await?;
        }
        let catalog = service.catalog().await?;
        catalog.warnings.iter().for_each(|warning| eprintln!("Warning: {warning}"));
        let rows = catalog.datastores.iter().map(|datastore| {
            row![
                "datastore" => datastore.kind(),
                "version" => datastore.version,
                "default" => catalog.is_default(datastore),
                "engine" => datastore.engine.to_string(),
                "newest_build" => datastore.full_version,
            ]
        });
        Ok(rows.collect())
    }
}
