//! A copy of a server's data on its host's disk, on its way into a stream. It lies outside the server's volume, so a
//! full volume can still be backed up.
//!
//! The server can write there only in a directory that it is given for one dump. Whatever no dump is using is removed.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use rustix::fs::statvfs;
use wellhouse_engines::ServerHome;
use wellhouse_model::{Context, Error, Result, TaskId};
use wellhouse_sys::files::{self, unless_missing};

use crate::pace::Pace;
use crate::server::Server;

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// A copy is given up before it leaves the host's other servers less than this.
pub(crate) const LEAST_FREE_BYTES: u64 = 1 << 30;

impl Server {
    /// Returns a home whose data is a copy of the server's. `pace` must be that of a running dump.
    pub(crate) async fn spool(&self, pace: &Pace) -> Result<ServerHome> {
        let (engine, own, name) = (self.engine()?, self.home(), TaskId::random().to_string());
        let home = ServerHome { directory: self.directory.spool().join(&name), ..own.clone() };
        home.sandbox.make_directory(&home.directory).or_internal("make room for a copy")?;
        let told = |error: anyhow::Error| {
            error.downcast().unwrap_or_else(|error| Error::internal(format!("{error}.")))
        };
        pace.set_awaited(true);
        tokio::select! {
            filled = engine.fill_spool(&own, &name) => filled.map_err(told)?,
            overflow = self.watch_spool(pace) => return Err(overflow.or_internal("watch a copy")?),
        }
        pace.set_awaited(false);
        Ok(home)
    }

    /// Tells `pace` of any growth, which may be another dump's that this one waits for. Returns why it must stop.
    async fn watch_spool(&self, pace: &Pace) -> anyhow::Result<Error> {
        let mut before = 0;
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            let spool = self.directory.spool();
            let (used, space) =
                files::blocking(move || Ok((files::used_bytes(&spool), statvfs(&spool)?))).await?;
            if space.f_bavail * space.f_frsize < LEAST_FREE_BYTES {
                return Ok(Error::wrong_state("The host has too little free space for a copy of the data."));
            }
            if std::mem::replace(&mut before, used) != used {
                pace.set_awaited(true);
            }
        }
    }

    /// It lists them before it looks for dumps, so that it cannot take the directory of one that is just beginning.
    pub(crate) fn clear_spool(&self) -> anyhow::Result<()> {
        let names = files::ids_in::<PathBuf>(&self.directory.spool())?;
        for name in names.into_iter().filter(|_| self.dumps.running().is_empty()) {
            unless_missing(fs::remove_dir_all(self.directory.spool().join(name)))?;
        }
        Ok(())
    }
}
