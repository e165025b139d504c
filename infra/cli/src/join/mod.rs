//! `wellhouse join`: makes this machine a host, now and after every reboot.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::process::Command;
use wellhouse_sys::engine_directory::{ENGINE_DIR_VARIABLE, EngineDirectory};

const AGENT: &str = "wellhouse-host.service";
const UNITS: [(&str, &str); 2] = [
    (AGENT, include_str!("wellhouse-host.service")),
    ("wellhouse-servers.service", include_str!("wellhouse-servers.service")),
];

/// Joins this machine. Running it again, to change a flag or after an upgrade, leaves the servers running.
pub(crate) async fn run(options: wellhouse_agent::Options) -> anyhow::Result<()> {
    ensure!(rustix::process::geteuid().is_root(), "Joining installs a system service. Run it as root.");
    let directory = wellhouse_agent::join(options).await?;
    if !Path::new("/run/systemd/system").exists() {
        let directory = directory.display();
        println!(
            "Joined. There is no systemd here, so keep this running: wellhouse host --data-dir {directory}"
        );
        return Ok(());
    }
    let (program, directory) = (unit_word(&std::env::current_exe()?)?, unit_word(&directory)?);
    // The service does not have this shell's environment.
    let engines = format!("{ENGINE_DIR_VARIABLE}={}", EngineDirectory::of_user()?.path().display());
    let engines = unit_word(engines.as_ref())?;
    for (name, template) in UNITS {
        let path = Path::new("/etc/systemd/system").join(name);
        let unit = template
            .replace("ENGINES", &engines)
            .replace("PROGRAM", &program)
            .replace("DIRECTORY", &directory);
        std::fs::write(&path, unit).with_context(|| format!("Cannot write {}", path.display()))?;
    }
    for arguments in [&["daemon-reload"][..], &["enable", AGENT], &["restart", AGENT]] {
        let status = tokio::time::timeout(
            Duration::from_secs(180),
            Command::new("systemctl").args(arguments).status(),
        );
        let status = status.await.context("systemctl did not end")?.context("Cannot run systemctl")?;
        ensure!(status.success(), "`systemctl {}` failed.", arguments.join(" "));
    }
    println!("Joined. The agent runs as {AGENT}.");
    Ok(())
}

/// A unit's settings differ in how they escape, so a path that would need it is refused.
fn unit_word(path: &Path) -> anyhow::Result<String> {
    let is_plain = |text: &&str| !text.contains(|c: char| c.is_control() || "\"'\\%$".contains(c));
    let text = path.to_str().filter(is_plain);
    let advice =
        || format!("A systemd unit cannot name {}. Use a path without quotes, %, $ or \\.", path.display());
    Ok(format!("\"{}\"", text.with_context(advice)?))
}
