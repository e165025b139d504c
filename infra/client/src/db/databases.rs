use serde_json::{Value, json};

use crate::api::{Api, Service};
use crate::engine::Product;
use crate::table::{Format, row};
use crate::terminal::{Consent, say};

#[derive(clap::Subcommand)]
pub(super) enum Verb {
    /// List an instance's databases
    List {
        instance: String,
        #[command(flatten)]
        format: Format,
    },
    /// Create a database
    Create {
        instance: String,
        database: String,
        /// How it sorts text, as in en_US.UTF-8 or utf8mb4_bin
        #[arg(long)]
        collation: Option<String>,
    },
    /// Delete a database and its data
    #[command(alias = "drop")]
    Delete { instance: String, database: String },
}

impl Verb {
    pub(super) async fn run(self, api: &Api, consent: Consent) -> anyhow::Result<()> {
        match self {
            Self::List { instance, format } => {
                let view = |database: Value| {
                    row![
                        "name" => database["name"],
                        "character_set" => database["character_set"],
                        "collation" => database["collate_set"],
                        "owner" => database["owner"],
                    ]
                };
                let databases = api.databases(&api.idle_instance(&instance).await?).await?;
                format.print(databases.into_iter().map(view).collect(), "It has no databases.")
            }
            Self::Create { instance, database, collation } => {
                let instance = api.idle_instance(&instance).await?;
                let body =
                    json!({"databases": [new_database(instance.product(), &database, collation.as_deref())]});
                api.create(Service::Database, instance.path("databases"), body).send().await?;
                let name = &instance.name;
                say(format!(
                    "Created '{database}'. `wellhouse db url {name} --database {database}` prints its URL."
                ));
                Ok(())
            }
            Self::Delete { instance, database } => {
                let instance = api.idle_instance(&instance).await?;
                api.require_database(&instance, &database).await?;
                consent
                    .ask(format!(
                        "This deletes the database '{database}' in '{}', and its data.",
                        instance.name
                    ))
                    .await?;
                api.drop_database(&instance, &database).await?;
                say(format!("Deleted '{database}'."));
                Ok(())
            }
        }
    }
}

/// A collation implies its character set.
pub(super) fn new_database(product: Product, name: &str, collation: Option<&str>) -> Value {
    json!({"name": name, "collate": collation, "character_set": collation.is_none().then(|| product.character_set())})
}
