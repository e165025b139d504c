use std::path::{Path, PathBuf};

use anyhow::Context;
use wellhouse_model::engine::{Engine, EngineOffer, Origin};
use wellhouse_sys::fault::HostFault;

/// One installation of an engine on this machine.
#[derive(Clone, Debug, PartialEq)]
pub struct Build {
    pub engine: Engine,
    pub full_version: String,
    pub origin: Origin,
    pub server: PathBuf,
}

impl Build {
    /// A program that came with the server. A package may put the server in `sbin`, and the others in `bin`.
    pub(crate) fn program(&self, name: &str) -> anyhow::Result<PathBuf> {
        let program = self.server.parent().unwrap_or(Path::new("/")).with_file_name("bin").join(name);
        Some(program)
            .filter(|program| program.is_file())
            .with_context(|| HostFault(format!("The host lacks {name}")))
    }

    pub(crate) fn bare_offer(&self, port: u16) -> EngineOffer {
        EngineOffer::new(self.engine.clone(), &self.full_version, self.origin, port)
    }
}
