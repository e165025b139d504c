use wellhouse_engines::Build;
use wellhouse_installer::Pin;
use wellhouse_model::engine::Origin;
use wellhouse_sys::engine_directory::EngineDirectory;

use wellhouse_client::table::{Row, row};

/// The extensions that are not part of every build, by their own names and those of their packages.
const NOTABLE: [(&str, &str); 2] = [("vector", "pgvector"), ("postgis", "postgis")];

/// A row for each build on this machine, and one for each pin that is not installed.
pub(super) async fn rows(directory: &EngineDirectory) -> anyhow::Result<Vec<Row>> {
    let builds = wellhouse_engines::identify(&wellhouse_engines::server_programs(directory)?).await;
    let mut rows = Vec::new();
    for build in &builds {
        let offered = wellhouse_engines::extensions(build).await?;
        let extensions =
            NOTABLE.iter().filter_map(|(own, name)| Some(format!("{name} {}", offered.get(*own)?)));
        let status = if build.origin == Origin::Installed { "installed" } else { "system" };
        rows.push((
            build.engine.clone(),
            &*build.full_version,
            status,
            Vec::from_iter(extensions),
            Some(&build.server),
        ));
    }
    let pins = Pin::all()?;
    for pin in &pins {
        let is_it = |build: &Build| {
            build.origin == Origin::Installed
                && build.engine == pin.engine
                && build.full_version == pin.version()
        };
        if !builds.iter().any(is_it) {
            rows.push((pin.engine.clone(), pin.version(), "available", pin.extensions(), None));
        }
    }
    rows.sort_by(|a, b| a.0.cmp(&b.0));
    let rows = rows.into_iter().map(|(engine, version, status, extensions, server)| {
        let server = server.map(|server| server.to_string_lossy());
        row!["engine" => engine.to_string(), "version" => version, "status" => status, "extensions" => extensions, "server" => server]
    });
    Ok(rows.collect())
}
