//! A host on this machine, as `wellhouse engine` sees it from outside its agent.

use std::path::PathBuf;

use chrono::Utc;
use wellhouse_host_api::reports::{ENGINE, EngineCall, EngineStanding};
use wellhouse_model::engine::Engine;
use wellhouse_model::{HostId, InstanceId};
use wellhouse_node::ControlPlane;
use wellhouse_sys::engine_directory::EngineDirectory;
use wellhouse_sys::process::Process;

use crate::config::{HostFile, PID_FILE};
use crate::engines::{InstalledInUse, servers};

pub struct LocalHost {
    pub directory: PathBuf,
    file: HostFile,
}

impl LocalHost {
    /// Those that have joined a deployment, and look for engines there.
    pub fn all_using(engines: &EngineDirectory) -> anyhow::Result<Vec<Self>> {
        let mut hosts = Vec::new();
        for directory in engines.hosts()? {
            let joined = HostFile::read(&directory)?.filter(|file| file.welcome.is_some());
            hosts.extend(joined.map(|file| Self { directory, file }));
        }
        Ok(hosts)
    }

    pub fn id(&self) -> HostId {
        self.file.id
    }

    pub fn is_running(&self) -> anyhow::Result<bool> {
        Ok(Process::holding(&self.directory.join(PID_FILE))?.is_some())
    }

    /// Whether its build of the engine is one from the engine directory.
    pub fn uses_installed(&self, engine: &Engine) -> anyhow::Result<bool> {
        Ok(InstalledInUse::read(&self.directory)?.installed.contains(engine))
    }

    pub fn instances_of(&self, engine: &Engine) -> anyhow::Result<Vec<InstanceId>> {
        Ok(servers(&self.directory)?.into_iter().filter(|(_, own)| own == engine).map(|(id, _)| id).collect())
    }

    /// Asks its control plane. See [`EngineCall`].
    pub async fn standing_of(&self, engine: &Engine, losing: &[HostId]) -> anyhow::Result<EngineStanding> {
        let control = ControlPlane::new(&self.file.settings.url, self.file.id, &self.file.key_pem)?;
        let call = EngineCall {
            host: self.file.id,
            sent: Utc::now(),
            engine: engine.clone(),
            losing: losing.to_vec(),
        };
        Ok(control.post(ENGINE, &call).await?)
    }
}
