//! Finds the engines on this machine: the system's packages, and those in the user's engine directory.

use std::cmp::Reverse;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::process::Command;
use wellhouse_model::engine::{self, Origin, Product, version_numbers};
use wellhouse_sys::engine_directory::EngineDirectory;
use wellhouse_sys::sandbox::Sandbox;
use wellhouse_sys::tool;

use crate::build::Build;
use crate::engine::Engine;
use crate::template::Template;
use crate::{mariadb, mysql, mysql_family, postgresql};

/// The ports that new servers listen on, unless their owners choose others.
#[derive(Clone, Copy)]
pub struct Ports {
    pub mysql: u16,
    pub postgresql: u16,
}

/// A server's program. To list these takes no process, so it can be done often, and the lists compared.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ServerProgram {
    /// When the file was put there, which an upgrade changes.
    placed: i64,
    path: PathBuf,
    product: Product,
    origin: Origin,
}

pub fn server_programs(directory: &EngineDirectory) -> anyhow::Result<Vec<ServerProgram>> {
    let mut found = Vec::new();
    for (product, servers) in [
        (Product::Mariadb, mariadb::system_servers()),
        (Product::Mysql, mysql::system_servers()),
        (Product::Postgresql, postgresql::system_servers()?),
    ] {
        found.extend(servers.into_iter().map(|server| (server, product, Origin::System)));
    }
    for build in directory.builds()? {
        let servers = [(mysql::SERVER, Product::Mysql), (postgresql::SERVER, Product::Postgresql)];
        found.extend(
            servers.map(|(name, product)| (build.join("bin").join(name), product, Origin::Installed)),
        );
    }
    let existing = |(path, product, origin): (PathBuf, _, _)| {
        let (placed, path) = (path.metadata().ok()?.ctime(), path.canonicalize().ok()?);
        Some(ServerProgram { placed, path, product, origin })
    };
    let mut programs = Vec::from_iter(found.into_iter().filter_map(existing));
    programs.sort_by(|a, b| b.cmp(a));
    programs.dedup_by(|a, b| a.path == b.path);
    Ok(programs)
}

/// Those that can be run, by engine. The newest of each comes first, and the system's before an installed one of the
/// same version.
pub async fn identify(programs: &[ServerProgram]) -> Vec<Build> {
    let mut builds = Vec::new();
    for ServerProgram { path, product, origin, .. } in programs {
        let (options, read_banner): (&[&str], fn(&str) -> _) = match product {
            Product::Mariadb => (&["--no-defaults", "--version"], mariadb::read_banner),
            Product::Mysql => (&["--no-defaults", "--version"], mysql::read_banner),
            Product::Postgresql => (&["--version"], postgresql::read_banner),
        };
        match tool::run(Command::new(path).args(options)).await.map(|banner| read_banner(&banner)) {
            Ok(Some((series, full_version))) => {
                let engine = engine::Engine { product: *product, series };
                builds.push(Build { engine, full_version, origin: *origin, server: path.clone() });
            }
            Ok(None) => {
                tracing::warn!(server = %path.display(), "a server is of a version that is not supported")
            }
            Err(error) => tracing::warn!(error = format!("{error:#}"), "a server does not run"),
        }
    }
    builds.sort_by_cached_key(|build| {
        (build.engine.clone(), Reverse((version_numbers(&build.full_version), build.origin)))
    });
    builds
}

/// `host` is the directory in which it keeps its template.
pub async fn open(
    build: Build,
    host: &Path,
    ports: Ports,
    sandbox: &Sandbox,
) -> anyhow::Result<Arc<dyn Engine>> {
    let (template, sandbox) = (Template::of(&build, host, &mysql_family::setup::mark()), sandbox.clone());
    Ok(match build.engine.product {
        Product::Mariadb => Arc::new(mariadb::Mariadb { build, port: ports.mysql, template, sandbox }),
        Product::Mysql => Arc::new(mysql::Mysql {
            build,
            port: ports.mysql,
            lower_case_template: template.variant("lower-case"),
            template,
            sandbox,
        }),
        Product::Postgresql => {
            Arc::new(postgresql::Postgresql::open(build, ports.postgresql, host, sandbox).await?)
        }
    })
}

/// The extensions that a build has, with their versions.
pub async fn extensions(build: &Build) -> anyhow::Result<engine::Extensions> {
    match build.engine.product {
        Product::Postgresql => postgresql::extensions::offered_by(build).await,
        Product::Mariadb | Product::Mysql => Ok(engine::Extensions::new()),
    }
}

/// Fails with advice if this machine has no engine at all.
pub fn check_engines() -> anyhow::Result<()> {
    anyhow::ensure!(
        !server_programs(&EngineDirectory::of_user()?)?.is_empty(),
        "No database engine is installed. Run `wellhouse engine install postgresql:17`, \
        `apt-get install mariadb-server-core` or `apt-get install postgresql`."
    );
    Ok(())
}
