//! MariaDB.

mod backups;
mod branching;
mod config;
mod dialect;
mod fulltext;
mod position;
mod root;
mod sql;
mod template;

use std::path::PathBuf;

use async_trait::async_trait;
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::engine::EngineOffer;
use wellhouse_model::logs::{LogEntry, LogKind};
use wellhouse_model::{InstanceId, Result};
use wellhouse_sys::flush::commit;
use wellhouse_sys::sandbox::Sandbox;
use wellhouse_sys::tool;

use crate::build::Build;
use crate::mysql_family::connection::{self, Connection};
use crate::template::Template;
use crate::{AdminSession, Engine, Invocation, Rejoining, Rewound, ServerHome, mysql_family};

pub(super) struct Mariadb {
    pub(super) build: Build,
    pub(super) port: u16,
    pub(super) template: Template,
    /// For the template alone.
    pub(super) sandbox: Sandbox,
}

pub(super) fn system_servers() -> Vec<PathBuf> {
    Vec::from_iter(tool::find(template::INSTALLER).and(tool::find("mariadbd")))
}

/// The series and the full version in what `mariadbd --version` prints.
pub(super) fn read_banner(banner: &str) -> Option<(String, String)> {
    let (number, _) = banner.split_whitespace().find_map(|word| word.split_once("-MariaDB"))?;
    Some((number.rsplit_once('.')?.0.to_owned(), format!("{number}-MariaDB")))
}

#[async_trait]
impl Rejoining for Mariadb {
    async fn rewind(&self, _: &ServerHome, spec: &NodeSpec, _: &Sandbox) -> anyhow::Result<Rewound> {
        mysql_family::replication::leave_to_recovery(spec)
    }

    /// Its recovery then drops the commits that were still waiting for the standby.
    fn arguments_for_rejoining(&self) -> Vec<String> {
        vec!["--init-rpl-role=SLAVE".into()]
    }
}

#[async_trait]
impl Engine for Mariadb {
    fn build(&self) -> &Build {
        &self.build
    }

    /// The collations come from the template.
    async fn offer(&self) -> anyhow::Result<EngineOffer> {
        self.warm_up().await?;
        mysql_family::offer(&self.build, self.port, &self.template.path().join(template::COLLATIONS))
    }

    async fn warm_up(&self) -> anyhow::Result<()> {
        self.template.ensure(|work| self.build_template(work)).await
    }

    async fn initialise(&self, home: &ServerHome) -> anyhow::Result<()> {
        self.warm_up().await?;
        commit(&self.template.copy_to_draft(home).await?, &home.data()).await
    }

    fn configuration(&self, home: &ServerHome, spec: &NodeSpec) -> Vec<(&'static str, String)> {
        vec![("my.cnf", config::options(spec)), ("accounts.sql", config::service_accounts(&home.passwords))]
    }

    fn invocation(&self, instance: InstanceId) -> Invocation {
        (self.build.server.clone(), mysql_family::config::arguments(instance))
    }

    async fn connect(&self, home: &ServerHome) -> Result<Box<dyn AdminSession>> {
        Ok(Box::new(Connection::<Self>::open(home).await?))
    }

    async fn bring_up_to_date(&self, home: &ServerHome) -> Result<()> {
        mysql_family::setup::bring_up_to_date(self, home).await
    }

    async fn log_in_over_network(&self, home: &ServerHome, spec: &NodeSpec) -> Result<()> {
        connection::log_in_over_network(spec, &home.passwords).await
    }

    fn has_strayed(&self, history: &str, upstream: &str) -> Result<bool> {
        Ok(!history.parse::<position::Position>()?.is_among(upstream)?)
    }

    fn slow_log(&self) -> Option<&'static str> {
        Some(mysql_family::config::SLOW_LOG)
    }

    fn parse_log(&self, kind: LogKind, text: &str) -> Vec<LogEntry> {
        mysql_family::logs::entries(kind, text)
    }
}

impl crate::Upgrading for Mariadb {}
