//! A data directory that is initialised once and copied for each server. It has no account whose password
//! anybody knows, so copies share no secret.

use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use tokio::process::Command;
use tokio::sync::Mutex;
use wellhouse_model::engine::{Origin, Product};
use wellhouse_sys::files::{self, unless_missing};
use wellhouse_sys::flush::{commit, entries};
use wellhouse_sys::sandbox::{DATA, DRAFT};
use wellhouse_sys::tool;

use crate::build::Build;
use crate::home::ServerHome;

/// In a template: a copy of its data that is already on the disk.
const STOCK: &str = "stock";
/// Both are in the host's directory.
const TEMPLATES: &str = "templates";
pub(crate) const OVERLAYS: &str = "overlays";

pub(crate) struct Template {
    /// It holds nothing else.
    parent: PathBuf,
    name: String,
    title: String,
    turn: Mutex<()>,
}

impl Template {
    /// A template holds statements of ours as well as the engine's files, so each release of either builds its own.
    /// `setup` changes with those statements.
    pub(crate) fn of(build: &Build, host: &Path, setup: &str) -> Self {
        let (version, mark) =
            (&build.full_version, if build.origin == Origin::Installed { "-installed" } else { "" });
        let name =
            format!("{}{mark}-{}-{setup}", version.trim_end_matches("-MariaDB"), env!("CARGO_PKG_VERSION"));
        Self {
            parent: host.join(TEMPLATES).join(directory_name(build)),
            name,
            title: build.engine.title(),
            turn: Mutex::new(()),
        }
    }

    /// Another of the same build, which is kept in this one, and so goes with it.
    pub(crate) fn variant(&self, name: &str) -> Self {
        Self {
            parent: self.path().join(name),
            name: self.name.clone(),
            title: self.title.clone(),
            turn: Mutex::new(()),
        }
    }

    pub(crate) fn path(&self) -> PathBuf {
        self.parent.join(&self.name)
    }

    /// Unless it exists, has `build` fill a directory, which then becomes it. What else lies beside it goes: the
    /// templates of earlier releases, and interrupted work.
    pub(crate) async fn ensure<Built>(&self, build: impl FnOnce(PathBuf) -> Built) -> anyhow::Result<()>
    where
        Built: Future<Output = anyhow::Result<()>>,
    {
        let (_turn, parent) = (self.turn.lock().await, self.parent.clone());
        if self.path().try_exists()? {
            return Ok(());
        }
        let work = files::blocking(move || {
            unless_missing(fs::remove_dir_all(&parent))?;
            files::private_directory(&parent.join("work"))
        });
        let work = work.await?;
        build(work.clone())
            .await
            .with_context(|| format!("Cannot prepare the template of {}", self.title))?;
        commit(&work, &self.path()).await
    }

    /// Returns the copy's path. It is not on the disk yet.
    pub(crate) async fn copy_to_draft(&self, home: &ServerHome) -> anyhow::Result<PathBuf> {
        let draft = home.directory.join(DRAFT);
        self.copy(&draft, home.sandbox.owner()).await.map(|()| draft)
    }

    pub(crate) async fn restock(&self, owner: Option<u32>) -> anyhow::Result<()> {
        let (draft, stock) = (self.path().join(DRAFT), self.path().join(STOCK));
        if stock.try_exists()? {
            return Ok(());
        }
        self.copy(&draft, owner).await?;
        commit(&draft, &stock).await
    }

    /// Returns whether there was one to move. Of two servers that try at once, one gets it.
    pub(crate) fn take_stock(&self, to: &Path) -> anyhow::Result<bool> {
        unless_missing(fs::remove_dir_all(to))?;
        match fs::rename(self.path().join(STOCK), to) {
            Ok(()) => Ok(true),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::CrossesDevices) => {
                Ok(false)
            }
            Err(error) => Err(error.into()),
        }
    }

    /// Logs are almost all zeros at first, which a sparse copy skips.
    async fn copy(&self, to: &Path, owner: Option<u32>) -> anyhow::Result<()> {
        unless_missing(fs::remove_dir_all(to))?;
        tool::run(
            Command::new("cp").args(["-R", "--sparse=always", "--"]).arg(self.path().join(DATA)).arg(to),
        )
        .await?;
        let to = to.to_owned();
        files::blocking(move || give_to(&to, owner)).await
    }
}

pub fn give_to(data: &Path, owner: Option<u32>) -> anyhow::Result<()> {
    fs::set_permissions(data, Permissions::from_mode(0o700))?;
    Ok(entries(data)?.iter().try_for_each(|path| std::os::unix::fs::lchown(path, owner, owner))?)
}

/// Removes the templates and the overlays of engines that the host no longer has.
pub async fn discard_other_templates(host: &Path, builds: &[Build]) -> anyhow::Result<()> {
    for parent in [TEMPLATES, OVERLAYS].map(|name| host.join(name)) {
        for name in files::ids_in::<String>(&parent)? {
            if builds.iter().all(|build| directory_name(build) != name) {
                tokio::fs::remove_dir_all(parent.join(name)).await?;
            }
        }
    }
    Ok(())
}

/// A host has one MariaDB.
fn directory_name(build: &Build) -> String {
    if build.engine.product == Product::Mariadb { "mariadb".into() } else { build.engine.file_name() }
}
