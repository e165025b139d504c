//! The packages that make up each engine, as `scripts/pin-engines` has written them down.

use anyhow::Context;
use aws_lc_rs::digest::{SHA256, digest};
use wellhouse_model::engine::{Engine, Product};

const LOCK: &str = if cfg!(target_arch = "aarch64") {
    include_str!("../pins/linux-aarch64.lock")
} else {
    include_str!("../pins/linux-64.lock")
};
/// The packages that are worth telling a user of, besides the server.
const EXTENSIONS: [&str; 2] = ["pgvector", "postgis"];

pub struct Pin {
    pub engine: Engine,
    pub packages: Vec<Package>,
}

pub struct Package {
    /// Within the channel, as in `linux-64/zstd-1.5.7-hb78ec9c_7.conda`.
    pub path: String,
    pub bytes: u64,
    /// In hex.
    pub sha256: String,
}

impl Pin {
    /// Those for this machine's kind of processor.
    pub fn all() -> anyhow::Result<Vec<Self>> {
        parse(LOCK).context("The pins are damaged")
    }

    pub fn version(&self) -> &str {
        let server = if self.engine.product == Product::Postgresql { "postgresql" } else { "mysql-server" };
        self.version_of(server).unwrap_or(&self.engine.series)
    }

    /// The names and versions of those that come with it.
    pub fn extensions(&self) -> Vec<String> {
        EXTENSIONS.iter().filter_map(|name| Some(format!("{name} {}", self.version_of(name)?))).collect()
    }

    /// Those that have no build for this very server, though they have for others of its product.
    pub fn missing_extensions(&self) -> Vec<&'static str> {
        let is_missing =
            |name: &&str| self.engine.product == Product::Postgresql && self.version_of(name).is_none();
        EXTENSIONS.into_iter().filter(is_missing).collect()
    }

    pub fn bytes(&self) -> u64 {
        self.packages.iter().map(|package| package.bytes).sum()
    }

    /// It changes with any of the packages, so a new pin never touches the files of running servers.
    pub(crate) fn directory_name(&self) -> String {
        let sums = String::from_iter(self.packages.iter().map(|package| package.sha256.as_str()));
        format!(
            "{}-{}",
            self.engine.file_name(),
            hex::encode(&digest(&SHA256, sums.as_bytes()).as_ref()[..4])
        )
    }

    fn version_of(&self, name: &str) -> Option<&str> {
        self.packages.iter().find_map(|package| {
            let (own, version) = package.file_name().rsplit_once('-')?.0.rsplit_once('-')?;
            (own == name).then_some(version)
        })
    }
}

impl Package {
    pub(crate) fn file_name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }
}

fn parse(lock: &str) -> Option<Vec<Pin>> {
    let package = |line: &str| {
        let [path, bytes, sha256] = Vec::from_iter(line.split(' '))[..] else { return None };
        Some(Package { path: path.to_owned(), bytes: bytes.parse().ok()?, sha256: sha256.to_owned() })
    };
    let pin = |section: &str| {
        let (engine, lines) = section.split_once("]\n")?;
        Some(Pin {
            engine: engine.parse().ok()?,
            packages: lines.lines().map(package).collect::<Option<_>>()?,
        })
    };
    lock.split("\n[").skip(1).map(pin).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_series_that_errors_call_installable_is_pinned_with_its_own_server() {
        let pins = parse(include_str!("../pins/linux-64.lock")).unwrap();
        let installable = Product::ALL.into_iter().flat_map(|product| {
            product
                .capabilities()
                .installable
                .iter()
                .map(move |series| Engine { product, series: series.to_string() })
        });
        assert_eq!(Vec::from_iter(pins.iter().map(|pin| pin.engine.clone())), Vec::from_iter(installable));
        for pin in &pins {
            assert!(pin.version().starts_with(&format!("{}.", pin.engine.series)), "{}", pin.engine);
            assert!(pin.packages.iter().all(|package| package.sha256.len() == 64));
        }
    }
}
