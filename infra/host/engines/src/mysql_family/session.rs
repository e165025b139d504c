use async_trait::async_trait;
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::Result;
use wellhouse_model::contents::{Database, DatabaseName, DatabaseSpec, is_system_database};
use wellhouse_model::metrics::Measure;
use wellhouse_model::workload::Workload;

use super::accounts::Grants;
use super::binlog::BinaryLog;
use super::connection::{Connection, Thread};
use super::replication::Replication;
use super::{config, readings, sql};
use crate::{AdminSession, Clients, Reading, Room};

#[async_trait]
impl<D: Grants + BinaryLog + Replication> AdminSession for Connection<D> {
    async fn apply_live_settings(&mut self, spec: &NodeSpec) -> Result<()> {
        self.execute(config::set_live_settings::<D>(spec)).await
    }

    async fn reload_certificate(&mut self) -> Result<()> {
        self.execute_each(D::RELOAD_CERTIFICATE.split("; ").map(str::to_owned).collect()).await
    }

    async fn keep_room(&mut self, spec: &NodeSpec, room: Room) -> Result<()> {
        self.make_room(spec, room).await
    }

    async fn tend(&mut self, spec: &NodeSpec, _: u64) -> Result<()> {
        if spec.upstream().is_some() {
            return Ok(());
        }
        if spec.as_primary().is_some_and(|pairing| pairing.waits()) {
            self.end_impostors().await?;
        }
        self.drop_namesakes().await?;
        if spec.replication.is_some() {
            self.note_events().await?;
        }
        self.execute_each(Vec::from_iter(D::FOLLOW_DATABASES.map(str::to_owned))).await
    }

    async fn readings(&mut self) -> Result<Vec<(Measure, Reading)>> {
        Ok(readings::from_status(self.rows("SHOW GLOBAL STATUS").await?))
    }

    async fn workload(&mut self) -> Result<Workload> {
        self.read_workload().await
    }

    async fn end_session(&mut self, id: u64) -> Result<bool> {
        let is_tenants = self.threads().await?.iter().any(|thread| thread.id == id && thread.is_tenants());
        if is_tenants { self.kill(id).await.map(|()| true) } else { Ok(false) }
    }

    async fn version(&mut self) -> Result<String> {
        Ok(self.rows::<String>("SELECT VERSION()").await?.concat())
    }

    async fn clients(&mut self) -> Result<Clients> {
        let query = format!(
            "SELECT CAST(VARIABLE_VALUE AS UNSIGNED) FROM {} WHERE VARIABLE_NAME = 'Connections'",
            D::STATUS
        );
        let is_any_connected = self.threads().await?.iter().any(Thread::is_tenants);
        Ok(Clients { is_any_connected, sessions: self.rows(&query).await?.pop().unwrap_or_default() })
    }

    async fn flush(&mut self) -> Result<()> {
        self.execute("FLUSH LOCAL ENGINE LOGS".into()).await
    }

    async fn databases(&mut self) -> Result<Vec<Database>> {
        let query = "SELECT SCHEMA_NAME, DEFAULT_CHARACTER_SET_NAME, DEFAULT_COLLATION_NAME FROM information_schema.SCHEMATA";
        let rows = self.rows::<(String, String, String)>(query).await?.into_iter();
        let databases =
            rows.filter(|(name, ..)| !is_system_database(name)).map(|(name, character_set, collation)| {
                Database {
                    name,
                    character_set: sql::usual_name(&character_set),
                    collation: sql::usual_name(&collation),
                    ..Database::default()
                }
            });
        Ok(databases.collect())
    }

    async fn tables(&mut self, database: &DatabaseName) -> Result<Vec<String>> {
        self.rows(&format!("SHOW TABLES FROM {}", sql::identifier(database.as_str()))).await
    }

    async fn create_database(&mut self, DatabaseSpec { name, encoding, .. }: &DatabaseSpec) -> Result<()> {
        self.execute(format!(
            "CREATE DATABASE {}{}",
            sql::identifier(name.as_str()),
            sql::encoding(encoding)
        ))
        .await?;
        self.execute_each(Vec::from_iter(D::FOLLOW_DATABASES.map(str::to_owned))).await
    }

    async fn alter_database(&mut self, DatabaseSpec { name, encoding, .. }: &DatabaseSpec) -> Result<()> {
        self.execute(format!("ALTER DATABASE {}{}", sql::identifier(name.as_str()), sql::encoding(encoding)))
            .await
    }

    async fn drop_database(&mut self, name: &DatabaseName) -> Result<()> {
        self.execute(format!("DROP DATABASE IF EXISTS {}", sql::identifier(name.as_str()))).await?;
        self.revoke_all_on(name.as_str()).await
    }
}
