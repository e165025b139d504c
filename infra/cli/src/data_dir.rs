//! The directory of a local stack.
//!
//! ```text
//! stack.json         the first two accounts
//! running.json       where the embedded services listen, for `wellhouse admin`
//! up.pid             locked by the running `wellhouse up` or `serve`
//! credentials.json, openrc, clouds.yaml, demo.cnf     for clients
//! aws/               the table, the keyring and the bucket
//! hosts/<zone>/      one agent's state
//! serve.json, table/, bucket.env     `wellhouse serve` has these, and no `aws` or `hosts`
//! ```

use std::path::PathBuf;

use anyhow::Context;
use serde::{Deserialize, Serialize};
use wellhouse_local::Services;
use wellhouse_service::{Deployment, Settings};
use wellhouse_sys::files;
use wellhouse_sys::process::Process;

pub(crate) const PID_FILE: &str = "up.pid";
pub(crate) const RUNNING_FILE: &str = "running.json";
pub(crate) const SERVE_FILE: &str = "serve.json";
pub(crate) const SERVICES: &str = "aws";

#[derive(clap::Args)]
pub(crate) struct DataDir {
    /// Where a local stack keeps everything [default: /var/lib/wellhouse for root, otherwise
    /// ~/.local/share/wellhouse]
    #[arg(long, value_name = "DIR", env = "WELLHOUSE_DATA_DIR", global = true)]
    data_dir: Option<PathBuf>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RunningStack {
    pub(crate) deployment: Deployment,
}

impl DataDir {
    pub(crate) fn path(&self) -> anyhow::Result<PathBuf> {
        self.data_dir.clone().map_or_else(Self::usual, Ok)
    }

    pub(crate) fn usual() -> anyhow::Result<PathBuf> {
        if rustix::process::geteuid().is_root() {
            return Ok("/var/lib/wellhouse".into());
        }
        Ok(files::data_home().context("There is no home directory. Give --data-dir.")?.join("wellhouse"))
    }

    pub(crate) fn running_deployment(&self) -> anyhow::Result<Deployment> {
        let path = self.path()?;
        let running = match Process::holding(&path.join(PID_FILE))? {
            Some(_) => files::read_state::<RunningStack>(&path.join(RUNNING_FILE))?,
            None => None,
        };
        let advice = || {
            format!(
                "Nothing is running on {}. Start `wellhouse up` or `serve`, or give its --data-dir.",
                path.display()
            )
        };
        Ok(running.with_context(advice)?.deployment)
    }
}

pub(crate) fn local_deployment(services: &Services, public_url: String, settings: Settings) -> Deployment {
    Deployment {
        public_url,
        table: services.table.clone(),
        queue_url: services.queue_url.clone(),
        bucket: services.bucket.clone(),
        aws: services.aws.clone(),
        keyring: services.keyring.clone(),
        dns: None,
        listen: None,
        settings,
    }
}
