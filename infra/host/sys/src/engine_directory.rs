//! Where `wellhouse engine install` puts engines, and where every agent of the same user looks for them.
//!
//! ```text
//! <engine>-<build>/    one build, with its `bin`, `lib` and `share`. It appears whole, and never changes
//! .hosts/<id>          a link to the directory of each host that looks here
//! .draft/              an installation or a removal in progress, or what an interrupted one has left
//! .lock                held during either
//! ```

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;
use wellhouse_model::HostId;

use crate::files::{self, unless_missing};

pub const ENGINE_DIR_VARIABLE: &str = "WELLHOUSE_ENGINE_DIR";
const HOSTS: &str = ".hosts";

#[derive(Clone)]
pub struct EngineDirectory(PathBuf);

impl EngineDirectory {
    pub fn at(path: &Path) -> anyhow::Result<Self> {
        Ok(Self(std::path::absolute(path)?))
    }

    /// The one that the environment names, or the user's own. It need not exist.
    pub fn of_user() -> anyhow::Result<Self> {
        if let Some(path) = std::env::var_os(ENGINE_DIR_VARIABLE).filter(|path| !path.is_empty()) {
            return Self::at(path.as_ref());
        }
        if rustix::process::geteuid().is_root() {
            return Ok(Self("/opt/wellhouse/engines".into()));
        }
        let advice = || format!("There is no home directory. Set {ENGINE_DIR_VARIABLE}.");
        Ok(Self(files::data_home().with_context(advice)?.join("wellhouse-engines")))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn builds(&self) -> anyhow::Result<Vec<PathBuf>> {
        let names = files::ids_in::<String>(&self.0)?.into_iter();
        Ok(names.filter(|name| !name.starts_with('.')).map(|name| self.0.join(name)).collect())
    }

    /// Lets `wellhouse engine` find the host. Until something is installed here, it does nothing.
    pub fn register_host(&self, id: HostId, directory: &Path) -> std::io::Result<()> {
        let link = self.0.join(HOSTS).join(id.to_string());
        if !self.0.exists() || fs::read_link(&link).is_ok_and(|target| target == directory) {
            return Ok(());
        }
        fs::create_dir_all(self.0.join(HOSTS))?;
        unless_missing(fs::remove_file(&link))?;
        std::os::unix::fs::symlink(directory, link)
    }

    /// The directories of the registered hosts that still exist.
    pub fn hosts(&self) -> anyhow::Result<Vec<PathBuf>> {
        let mut hosts = std::collections::BTreeSet::new();
        for id in files::ids_in::<HostId>(&self.0.join(HOSTS))? {
            hosts.extend(unless_missing(self.0.join(HOSTS).join(id.to_string()).canonicalize())?);
        }
        Ok(hosts.into_iter().collect())
    }
}
