//! Changes an engine directory.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use futures::{StreamExt, TryStreamExt};
use rattler::install::{InstallDriver, InstallOptions, link_package};
use rattler_conda_types::prefix::Prefix;
use serde::{Deserialize, Serialize};
use wellhouse_model::engine::Engine;
use wellhouse_sys::engine_directory::EngineDirectory;
use wellhouse_sys::files::{self, unless_missing};
use wellhouse_sys::process::Lock;

use crate::channel::Channel;
use crate::pins::{Package, Pin};

const MANIFEST: &str = "wellhouse.json";
const FETCHES_AT_ONCE: usize = 4;
/// A package's programs have room for a prefix of 255 bytes.
const LONGEST_PREFIX: usize = 255;

/// In each build. It says what was installed, and marks the directory as one that may be removed.
#[derive(Serialize, Deserialize)]
struct Manifest {
    engine: Engine,
    packages: Vec<String>,
}

/// An engine directory that no other process is changing.
pub struct Workshop {
    directory: PathBuf,
    _lock: Lock,
}

impl Workshop {
    /// `None` while another process has it.
    pub fn open(engines: &EngineDirectory) -> anyhow::Result<Option<Self>> {
        let directory = fs::create_dir_all(engines.path()).and_then(|()| engines.path().canonicalize());
        let directory =
            directory.with_context(|| format!("Cannot use the directory {}", engines.path().display()))?;
        let Some(lock) = Lock::take(&directory.join(".lock"))? else { return Ok(None) };
        let workshop = Self { directory, _lock: lock };
        workshop.clear_draft().map(|()| Some(workshop))
    }

    pub fn has(&self, pin: &Pin) -> bool {
        self.directory.join(pin.directory_name()).exists()
    }

    /// Tells `on_fetched` of each package that has come. Whatever the outcome, [`Self::clear_draft`] should follow.
    pub async fn install(
        &self,
        pin: &Pin,
        channel: &Channel,
        on_fetched: impl Fn(&Package),
    ) -> anyhow::Result<()> {
        let place = self.directory.join(pin.directory_name());
        ensure!(place.as_os_str().len() <= LONGEST_PREFIX, "The path of the engine directory is too long.");
        let (prefix, driver) = (Prefix::create(self.draft().join("prefix"))?, InstallDriver::default());
        let fetch = async |package: &Package| {
            let unpacked = self.fetch(channel, package).await?;
            on_fetched(package);
            anyhow::Ok(unpacked)
        };
        let unpacked: Vec<_> =
            futures::stream::iter(&pin.packages).map(fetch).buffered(FETCHES_AT_ONCE).try_collect().await?;
        for (package, contents) in pin.packages.iter().zip(unpacked) {
            // The programs hold the path at which they will be, and not the draft's.
            let options = InstallOptions { target_prefix: Some(place.clone()), ..InstallOptions::default() };
            let linked = link_package(&contents, &prefix, &driver, options).await;
            linked.with_context(|| format!("Cannot install {}", package.file_name()))?;
        }
        wellhouse_engines::trust_safe_extensions(&prefix.join("share/extension"))?;
        let packages = pin.packages.iter().map(|package| package.path.clone()).collect();
        files::write_state(&prefix.join(MANIFEST), &Manifest { engine: pin.engine.clone(), packages })?;
        rustix::fs::syncfs(fs::File::open(prefix.path())?)?;
        files::rename(prefix.path(), &place)
    }

    /// The directories of all that this has installed of the engine. An earlier release may have pinned another build.
    pub fn builds_of(&self, engine: &Engine) -> anyhow::Result<Vec<PathBuf>> {
        let mut builds = Vec::new();
        for build in
            EngineDirectory::at(&self.directory)?.builds()?.into_iter().filter(|build| build.is_dir())
        {
            let manifest = files::read_state::<Manifest>(&build.join(MANIFEST))?;
            builds.extend(manifest.filter(|manifest| manifest.engine == *engine).map(|_| build));
        }
        Ok(builds)
    }

    pub fn remove(&self, build: &Path) -> anyhow::Result<()> {
        fs::create_dir_all(self.draft())?;
        files::rename(build, &self.draft().join("removed"))?;
        self.clear_draft()
    }

    pub fn clear_draft(&self) -> anyhow::Result<()> {
        let cleared = unless_missing(fs::remove_dir_all(self.draft()));
        cleared.map(drop).with_context(|| format!("Cannot remove {}", self.draft().display()))
    }

    /// Returns the directory that it is unpacked in. Nothing is unpacked before its checksum is known to be right.
    async fn fetch(&self, channel: &Channel, package: &Package) -> anyhow::Result<PathBuf> {
        let (archive, contents) =
            (self.draft().join(package.file_name()), self.draft().join(&package.sha256));
        channel.fetch(package, &archive).await?;
        let unpack =
            move || Ok(rattler_package_streaming::fs::extract(&archive, &contents).map(|_| contents)?);
        files::blocking(unpack).await.with_context(|| format!("Cannot unpack {}", package.file_name()))
    }

    fn draft(&self) -> PathBuf {
        self.directory.join(".draft")
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicU32, Ordering};

    use aws_lc_rs::digest::{SHA256, digest};
    use axum::http::StatusCode;
    use rattler_conda_types::compression_level::CompressionLevel;
    use serde_json::json;

    use super::*;

    type Alteration = fn(&mut Vec<u8>);

    /// A package whose one file holds the path that it is installed at.
    fn package() -> Vec<u8> {
        let (source, mut archive) = (tempfile::tempdir().unwrap(), Vec::new());
        let entry = json!({"_path": "bin/postgres", "path_type": "hardlink", "file_mode": "text", "prefix_placeholder": "/PLACE"});
        let files = [
            ("bin/postgres", "I am in /PLACE".to_owned()),
            (
                "info/index.json",
                json!({"name": "postgresql", "version": "17.1", "build": "0", "build_number": 0}).to_string(),
            ),
            ("info/paths.json", json!({"paths_version": 1, "paths": [entry]}).to_string()),
        ];
        let paths = files.map(|(name, text)| {
            let path = source.path().join(name);
            fs::create_dir_all(path.parent().unwrap())
                .and_then(|()| fs::write(&path, text))
                .map(|()| path)
                .unwrap()
        });
        let level = CompressionLevel::Default;
        rattler_package_streaming::write::write_tar_bz2_package(
            &mut archive,
            source.path(),
            &paths,
            level,
            None,
            None,
        )
        .unwrap();
        archive
    }

    /// Installs from a mirror that fails that many times, and then serves what `alter` makes of the package.
    async fn install(failures: u32, alter: Alteration) -> (anyhow::Result<()>, Workshop, tempfile::TempDir) {
        let (mut archive, directory) = (package(), tempfile::tempdir().unwrap());
        let (bytes, sha256) = (archive.len() as u64, hex::encode(digest(&SHA256, &archive)));
        let packages = vec![Package { path: "linux-64/postgresql-17.1-0.tar.bz2".into(), bytes, sha256 }];
        alter(&mut archive);
        let asked = Arc::new(AtomicU32::new(0));
        let serve = move || async move {
            if asked.fetch_add(1, Ordering::Relaxed) < failures {
                Err(StatusCode::BAD_GATEWAY)
            } else {
                Ok(archive)
            }
        };
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let channel =
            Channel::new(format!("http://{}", listener.local_addr().unwrap()).parse().ok()).unwrap();
        tokio::spawn(async { axum::serve(listener, axum::Router::new().fallback(serve)).await });

        let workshop = Workshop::open(&EngineDirectory::at(directory.path()).unwrap()).unwrap().unwrap();
        let outcome = workshop.install(&Pin { engine: engine(), packages }, &channel, |_| {}).await;
        (outcome, workshop, directory)
    }

    fn engine() -> Engine {
        "postgresql:17".parse().unwrap()
    }

    #[tokio::test]
    async fn a_build_is_installed_for_its_final_path_despite_a_failed_request_and_is_removed_whole() {
        let (outcome, workshop, directory) = install(1, |_| {}).await;
        outcome.unwrap();
        let [build] = &workshop.builds_of(&engine()).unwrap()[..] else { panic!("there is not one build") };
        assert_eq!(
            fs::read_to_string(build.join("bin/postgres")).unwrap(),
            format!("I am in {}", build.display())
        );
        workshop.remove(build).unwrap();
        assert_eq!(files::ids_in::<String>(directory.path()).unwrap(), [".lock"]);
    }

    #[tokio::test]
    async fn nothing_is_installed_from_a_mirror_that_fails_or_serves_other_bytes() {
        let cases: [(u32, Alteration, &str); 3] = [
            (9, |_| {}, "502"),
            (0, |bytes| bytes[20] ^= 1, "checksum"),
            (0, |bytes| bytes.push(0), "larger"),
        ];
        for (failures, alter, reason) in cases {
            let (outcome, _, directory) = install(failures, alter).await;
            assert!(format!("{:#}", outcome.unwrap_err()).contains(reason), "{reason}");
            assert_eq!(EngineDirectory::at(directory.path()).unwrap().builds().unwrap(), [] as [PathBuf; 0]);
        }
    }
}
