//! Makes `wellhouse serve` a system service, with the flags and the bucket's credentials that it was given.

use std::ffi::OsString;
use std::path::Path;

use anyhow::ensure;
use wellhouse_sys::files;

use super::bucket::VARIABLES;
use crate::systemd;

const UNIT: &str = "wellhouse.service";
const PATH_FLAGS: [&str; 4] = ["--data-dir", "--tls-cert", "--tls-key", "--key-file"];

/// Installs the service if `trial` succeeds. One that is running holds the directory, so it is stopped meanwhile.
pub(super) async fn after(
    trial: impl Future<Output = anyhow::Result<()>>,
    directory: &Path,
) -> anyhow::Result<()> {
    let (unit, is_installed) = (unit(directory)?, Path::new("/etc/systemd/system").join(UNIT).try_exists()?);
    if is_installed {
        systemd::control(&["stop", UNIT]).await?;
    }
    match trial.await {
        Ok(()) => finish(directory, &unit).await,
        Err(error) if is_installed => {
            let outcome = match systemd::start(UNIT).await {
                Ok(()) => "The service runs as before".to_owned(),
                Err(failure) => format!("The service is stopped ({failure:#})"),
            };
            Err(error.context(outcome))
        }
        Err(error) => Err(error),
    }
}

fn unit(directory: &Path) -> anyhow::Result<String> {
    ensure!(rustix::process::geteuid().is_root(), "--install makes a system service. Run it as root.");
    ensure!(
        systemd::is_running(),
        "There is no systemd here. Leave --install out, and keep the command running."
    );
    let words = arguments(directory)?.iter().map(systemd::word).collect::<anyhow::Result<Vec<_>>>()?;
    let unit = include_str!("wellhouse.service")
        .replace("@COMMAND@", &words.join(" "))
        .replace("@ENVIRONMENT@", systemd::word(directory.join("bucket.env"))?.trim_matches('"'))
        .replace("@DIRECTORY@", &systemd::word(directory)?);
    Ok(unit)
}

async fn finish(directory: &Path, unit: &str) -> anyhow::Result<()> {
    let line = |name: &&str| {
        let value = std::env::var(name).ok()?;
        Some(format!("{name}=\"{}\"\n", value.replace('\\', r"\\").replace('"', "\\\"")))
    };
    let kept = VARIABLES.iter().chain(&["SSL_CERT_FILE", "WELLHOUSE_LOG"]);
    files::write_private(&directory.join("bucket.env"), String::from_iter(kept.filter_map(line)).as_bytes())?;
    systemd::write_unit(UNIT, unit)?;
    systemd::start(UNIT).await?;
    println!("The control plane runs as {UNIT}.");
    Ok(())
}

/// This command line, with whole paths, and without what is to be done only once.
fn arguments(directory: &Path) -> anyhow::Result<Vec<OsString>> {
    let (mut given, mut kept) = (std::env::args().skip(1), vec![std::env::current_exe()?.into_os_string()]);
    while let Some(word) = given.next() {
        let (flag, joined) =
            word.split_once('=').map_or((&*word, None), |(flag, value)| (flag, Some(value.to_owned())));
        match flag {
            "--install" | "--recover" => {}
            _ if PATH_FLAGS.contains(&flag) => {
                let path = std::path::absolute(joined.or_else(|| given.next()).unwrap_or_default())?;
                kept.extend((flag != "--data-dir").then(|| [flag.into(), path.into()]).into_iter().flatten());
            }
            _ => kept.push(word.into()),
        }
    }
    kept.extend(["--data-dir".into(), directory.into()]);
    Ok(kept)
}
