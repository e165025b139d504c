//! Lists and changes a database's extensions, with the rights that root has in SQL.

use wellhouse_host_api::commands::ExtensionChange;
use wellhouse_model::contents::Extension;
use wellhouse_model::{Error, Result};

use super::session::Connection;
use super::sql::identifier;

impl Connection {
    pub(super) async fn available_extensions(&self) -> Result<Vec<Extension>> {
        let query = "SELECT e.name, e.installed_version, default_version, e.comment FROM pg_available_extensions e \
            JOIN pg_available_extension_versions v ON (v.name, version) = (e.name, default_version) \
            WHERE trusted OR NOT superuser OR installed_version IS NOT NULL ORDER BY e.name";
        let extension = |[name, installed, newest, description]: [String; 4]| Extension {
            library: (name == "pg_stat_statements").then(|| name.clone()),
            installed: Some(installed).filter(|version| !version.is_empty()),
            name,
            newest,
            description,
        };
        Ok(self.rows(query).await?.into_iter().map(extension).collect())
    }

    pub(super) async fn alter_extension(&self, name: &str, change: ExtensionChange) -> Result<()> {
        let Some(found) = self.available_extensions().await?.into_iter().find(|found| found.name == name)
        else {
            return Err(Error::invalid(format!(
                "'{name}' is not among the extensions that can be created here."
            )));
        };
        let statement = match (change, found.installed) {
            (ExtensionChange::Create, None) => format!("CREATE EXTENSION {} CASCADE", identifier(name)),
            (ExtensionChange::Update, Some(_)) => format!("ALTER EXTENSION {} UPDATE", identifier(name)),
            (ExtensionChange::Drop, Some(_)) => format!("DROP EXTENSION {}", identifier(name)),
            (_, Some(_)) => {
                return Err(Error::invalid(format!("The database has the extension '{name}' already.")));
            }
            (_, None) => {
                return Err(Error::invalid(format!("The database does not have the extension '{name}'.")));
            }
        };
        self.execute_as_root(&format!("SET LOCAL search_path = public; {statement}")).await
    }
}
