//! MySQL 8.0 and 8.4.

mod backups;
mod branching;
mod config;
mod dialect;
mod gtid_set;
mod replication;
mod template;
mod upgrade;

use std::path::PathBuf;

use async_trait::async_trait;
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_model::engine::{EngineOffer, version_numbers};
use wellhouse_model::logs::{LogEntry, LogKind};
use wellhouse_model::{InstanceId, Result};
use wellhouse_sys::flush::commit;
use wellhouse_sys::sandbox::Sandbox;
use wellhouse_sys::tool;

use self::gtid_set::GtidSet;
use crate::build::Build;
use crate::mysql_family::connection::{self, Connection};
use crate::mysql_family::events::History;
use crate::template::Template;
use crate::{AdminSession, Engine, Invocation, Rejoining, Rewound, ServerHome, mysql_family};

pub(super) const SERVER: &str = "mysqld";
/// Where Oracle's archives are unpacked.
const ARCHIVE_SERVER: &str = "/usr/local/mysql/bin/mysqld";
/// The first that has every setting that is used here.
const OLDEST: [u32; 3] = [8, 0, 30];

pub(super) struct Mysql {
    pub(super) build: Build,
    pub(super) port: u16,
    pub(super) template: Template,
    /// The engine takes `lower_case_table_names` only when it initialises. This one is built when it is first needed.
    pub(super) lower_case_template: Template,
    /// For the templates alone.
    pub(super) sandbox: Sandbox,
}

/// MariaDB's packages have a `mysqld` too, which is a link to its own server.
pub(super) fn system_servers() -> Vec<PathBuf> {
    let servers = tool::find_all(SERVER).chain(PathBuf::from(ARCHIVE_SERVER).canonicalize());
    servers.filter(|server| server.ends_with(SERVER)).collect()
}

/// The series and the full version in what `mysqld --version` prints, if that is a release that can be run.
pub(super) fn read_banner(banner: &str) -> Option<(String, String)> {
    let numbers = version_numbers(banner.split_once(" Ver ")?.1.split_whitespace().next()?);
    let [major @ 8, minor @ (0 | 4), patch, ..] = numbers[..] else { return None };
    ([major, minor, patch] >= OLDEST)
        .then(|| (format!("{major}.{minor}"), format!("{major}.{minor}.{patch}")))
}

#[async_trait]
impl Rejoining for Mysql {
    async fn rewind(&self, _: &ServerHome, spec: &NodeSpec, _: &Sandbox) -> anyhow::Result<Rewound> {
        mysql_family::replication::leave_to_recovery(spec)
    }
}

#[async_trait]
impl Engine for Mysql {
    fn build(&self) -> &Build {
        &self.build
    }

    /// The collations come from the template.
    async fn offer(&self) -> anyhow::Result<EngineOffer> {
        self.warm_up().await?;
        mysql_family::offer(&self.build, self.port, &self.template.path().join(template::COLLATIONS))
    }

    async fn warm_up(&self) -> anyhow::Result<()> {
        self.template.ensure(|work| self.build_template(work, false)).await
    }

    async fn initialise(&self, home: &ServerHome) -> anyhow::Result<()> {
        self.warm_up().await?;
        let template = if home.lower_case_names { &self.lower_case_template } else { &self.template };
        template.ensure(|work| self.build_template(work, home.lower_case_names)).await?;
        commit(&template.copy_to_draft(home).await?, &home.data()).await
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
        let outcome = connection::log_in_over_network(spec, &home.passwords).await;
        if outcome.is_err()
            && spec.upstream().is_none()
            && let Ok(mut session) = Connection::<Self>::open(home).await
        {
            session.drop_namesakes().await?;
        }
        outcome
    }

    fn has_strayed(&self, history: &str, upstream: &str) -> Result<bool> {
        Ok(!history.parse::<GtidSet>()?.is_within(&upstream.parse()?))
    }

    fn slow_log(&self) -> Option<&'static str> {
        Some(mysql_family::config::SLOW_LOG)
    }

    fn parse_log(&self, kind: LogKind, text: &str) -> Vec<LogEntry> {
        mysql_family::logs::entries(kind, text)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_supported_series_of_mysql_itself_are_recognised() {
        let read = |version: &str| {
            super::read_banner(&format!("/usr/sbin/mysqld  Ver {version} for Linux on x86_64"))
        };
        assert_eq!(read("8.0.44-0ubuntu0.24.04.1"), Some(("8.0".into(), "8.0.44".into())));
        assert_eq!(read("8.4.2"), Some(("8.4".into(), "8.4.2".into())));
        assert_eq!(["8.0.29", "8.3.0", "9.6.0", "5.7.20", "10.11.19-MariaDB"].map(read), [const { None }; 5]);
    }
}
