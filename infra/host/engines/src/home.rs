//! One server's directories, and the accounts that the service has in it.

use std::fs::File;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags, ResolveFlags, openat2};
use serde::{Deserialize, Serialize};
use wellhouse_model::{Result, Secret};
use wellhouse_sys::files::SocketDirectory;
use wellhouse_sys::sandbox::{Cell, Confined, DATA, RUN, Sandbox};

use crate::errors::not_answering;

/// Does the service's work, over the Unix socket only.
pub(crate) const AGENT: &str = "wellhouse.agent";
/// Has no privileges. It shows that a login over the network works.
pub(crate) const PROBE: &str = "wellhouse.probe";

/// What an engine needs to know of one server.
#[derive(Clone)]
pub struct ServerHome {
    /// It holds the directories of [`Sandbox::furnish`], and the data.
    pub directory: PathBuf,
    pub passwords: ServicePasswords,
    pub sandbox: Sandbox,
    /// Its data opens only with `lower_case_table_names`.
    pub lower_case_names: bool,
}

impl ServerHome {
    /// A home that has its directories, and no data yet.
    pub fn empty(directory: PathBuf, passwords: ServicePasswords, sandbox: Sandbox) -> anyhow::Result<Self> {
        sandbox.furnish(&directory, &[])?;
        sandbox.make_directory(&directory.join(DATA))?;
        Ok(Self { directory, passwords, sandbox, lower_case_names: false })
    }

    pub fn data(&self) -> PathBuf {
        self.directory.join(DATA)
    }

    pub(crate) fn place(&self) -> (&Sandbox, &Path) {
        (&self.sandbox, &self.directory)
    }

    /// Opens a file of the server's. It refuses a link or a pipe, which the server could have left there.
    pub fn open(&self, path: impl AsRef<Path>, flags: OFlags) -> std::io::Result<File> {
        let mode = if flags.contains(OFlags::CREATE) { Mode::RUSR | Mode::WUSR } else { Mode::empty() };
        let (flags, resolve) =
            (flags | OFlags::CLOEXEC | OFlags::NONBLOCK, ResolveFlags::BENEATH | ResolveFlags::NO_SYMLINKS);
        Ok(openat2(File::open(&self.directory)?, path.as_ref(), flags, mode, resolve)?.into())
    }

    /// An empty file that its server can read and write.
    pub fn create(&self, path: impl AsRef<Path>) -> std::io::Result<File> {
        let file = self.open(path, OFlags::WRONLY | OFlags::CREATE | OFlags::TRUNC)?;
        std::os::unix::fs::fchown(&file, self.sandbox.owner(), self.sandbox.owner()).map(|()| file)
    }

    /// One of the engine's tools, which starts in the first directory that it can write.
    pub(crate) fn tool(
        &self,
        program: PathBuf,
        arguments: Vec<String>,
        writable: &[&str],
        readable: &[&str],
    ) -> anyhow::Result<Confined> {
        let paths = |paths: &[&str]| paths.iter().map(PathBuf::from).collect();
        let cell = Cell {
            root: self.directory.clone(),
            writable: paths(writable),
            readable: paths(readable),
            ..Cell::default()
        };
        self.sandbox.tool(cell, (program, arguments))
    }

    pub(crate) fn socket_directory(&self) -> Result<SocketDirectory> {
        SocketDirectory::open(&self.directory.join(RUN)).map_err(not_answering)
    }
}

/// Made on the host for each server. They go only to those that copy its data.
#[derive(Clone, Serialize, Deserialize)]
pub struct ServicePasswords {
    pub(crate) agent: Secret,
    pub(crate) probe: Secret,
}

impl ServicePasswords {
    pub fn generate() -> anyhow::Result<Self> {
        Ok(Self { agent: random_secret()?, probe: random_secret()? })
    }
}

pub(crate) fn random_secret() -> anyhow::Result<Secret> {
    let mut bytes = [0; 24];
    aws_lc_rs::rand::fill(&mut bytes)?;
    Ok(Secret::new(hex::encode(bytes)))
}

/// Splits a line into arguments. The line may hold only numbers and fixed words.
pub(crate) fn words(line: &str) -> Vec<String> {
    line.split_whitespace().map(str::to_owned).collect()
}
