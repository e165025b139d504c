//! Keeps the host's engines in line with what is installed, while the agent runs.
//!
//! A host has one build of each series. Of several it takes the newest, but it never changes over between the
//! system's and an installed one while it has servers of that series: the two can have different extensions.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use wellhouse_engines::{Build, Ports, ServerProgram};
use wellhouse_model::engine::{Engine, Origin};
use wellhouse_model::{HostId, InstanceId};
use wellhouse_node::{HostContext, stored_spec};
use wellhouse_sys::engine_directory::EngineDirectory;
use wellhouse_sys::files;
use wellhouse_sys::layout::NodeDirectory;

use crate::config::HostFile;

const FILE: &str = "engines.json";

/// The series that a host runs on a build from the engine directory.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct InstalledInUse {
    pub(crate) installed: BTreeSet<Engine>,
}

impl InstalledInUse {
    pub(crate) fn read(host: &Path) -> anyhow::Result<Self> {
        Ok(files::read_state(&host.join(FILE))?.unwrap_or_default())
    }
}

pub(crate) struct EngineScanner {
    host: PathBuf,
    id: HostId,
    ports: Ports,
    directory: EngineDirectory,
    seen: Option<Vec<ServerProgram>>,
    has_complained: bool,
}

impl EngineScanner {
    pub(crate) fn new(directory: &Path, host: &HostFile) -> anyhow::Result<Self> {
        Ok(Self {
            host: directory.to_owned(),
            id: host.id,
            ports: Ports { mysql: host.settings.mysql_port, postgresql: host.settings.postgresql_port },
            directory: EngineDirectory::of_user()?,
            seen: None,
            has_complained: false,
        })
    }

    /// Returns whether anything has been installed, upgraded or removed since the last scan.
    pub(crate) async fn scan(&mut self, context: &HostContext) -> anyhow::Result<bool> {
        if let Err(error) = self.directory.register_host(self.id, &self.host)
            && !std::mem::replace(&mut self.has_complained, true)
        {
            tracing::warn!(%error, "`wellhouse engine remove` will not know of this host's servers");
        }
        let programs = wellhouse_engines::server_programs(&self.directory)?;
        if self.seen.as_ref() == Some(&programs) {
            return Ok(false);
        }
        let (before, served) = (InstalledInUse::read(&self.host)?, servers(&self.host)?);
        let served = BTreeSet::from_iter(served.into_iter().map(|(_, engine)| engine));
        let builds = choose(&wellhouse_engines::identify(&programs).await, &served, &before);

        let installed =
            builds.iter().filter(|build| build.origin == Origin::Installed).map(|build| &build.engine);
        let now = InstalledInUse {
            installed: installed.chain(before.installed.intersection(&served)).cloned().collect(),
        };
        if now != before {
            files::write_state(&self.host.join(FILE), &now)?;
        }
        let (open, mut engines) = (context.engines(), Vec::new());
        for build in &builds {
            engines.push(match open.iter().find(|engine| engine.build() == build) {
                Some(engine) => engine.clone(),
                None => {
                    wellhouse_engines::open(build.clone(), &self.host, self.ports, &context.sandbox).await?
                }
            });
        }
        context.set_engines(engines);
        self.seen = Some(programs);
        if let Err(error) = wellhouse_engines::discard_other_templates(&self.host, &builds).await {
            tracing::warn!(error = format!("{error:#}"), "a removed engine's template was left");
        }
        Ok(true)
    }
}

/// The instances' servers on a host's disk, each with its engine. A spare keeps no engine from being removed.
pub(crate) fn servers(host: &Path) -> anyhow::Result<Vec<(InstanceId, Engine)>> {
    let nodes = NodeDirectory::list(host)?.into_iter();
    Ok(nodes
        .filter_map(|(id, node)| Some((id, stored_spec(&node).filter(|spec| !spec.is_spare())?.engine)))
        .collect())
}

/// `builds` are in the order of [`wellhouse_engines::identify`].
fn choose(builds: &[Build], served: &BTreeSet<Engine>, before: &InstalledInUse) -> Vec<Build> {
    let is_kept = |build: &&Build| {
        served.contains(&build.engine)
            && before.installed.contains(&build.engine) == (build.origin == Origin::Installed)
    };
    let of_one_series = builds.chunk_by(|a, b| a.engine == b.engine);
    of_one_series.filter_map(|builds| builds.iter().find(is_kept).or(builds.first())).cloned().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_series_that_has_servers_stays_with_its_origin() {
        let engine: Engine = "postgresql:17".parse().unwrap();
        let chosen = |newest, other, is_served: bool, was_installed: bool| {
            let builds = [newest, other].map(|origin| Build {
                engine: engine.clone(),
                full_version: String::new(),
                origin,
                server: PathBuf::new(),
            });
            let only_if = |holds: bool| BTreeSet::from_iter(holds.then(|| engine.clone()));
            choose(&builds, &only_if(is_served), &InstalledInUse { installed: only_if(was_installed) })[0]
                .origin
        };
        assert_eq!(chosen(Origin::Installed, Origin::System, false, false), Origin::Installed);
        assert_eq!(chosen(Origin::Installed, Origin::System, true, false), Origin::System);
        assert_eq!(chosen(Origin::System, Origin::Installed, true, true), Origin::Installed);
        assert_eq!(chosen(Origin::System, Origin::Installed, false, true), Origin::System);
    }
}
