//! `wellhouse join`: makes this machine a host, now and after every reboot.

use anyhow::ensure;
use wellhouse_sys::engine_directory::{ENGINE_DIR_VARIABLE, EngineDirectory};

use crate::systemd;

const AGENT: &str = "wellhouse-host.service";
const UNITS: [(&str, &str); 2] = [
    (AGENT, include_str!("wellhouse-host.service")),
    ("wellhouse-servers.service", include_str!("wellhouse-servers.service")),
];

/// Joins this machine. Running it again, to change a flag or after an upgrade, leaves the servers running.
pub(crate) async fn run(options: wellhouse_agent::Options) -> anyhow::Result<()> {
    ensure!(rustix::process::geteuid().is_root(), "Joining installs a system service. Run it as root.");
    let directory = wellhouse_agent::join(options).await?;
    if !systemd::is_running() {
        let directory = directory.display();
        println!(
            "Joined. There is no systemd here, so keep this running: wellhouse host --data-dir {directory}"
        );
        return Ok(());
    }
    let (program, directory) = (systemd::word(std::env::current_exe()?)?, systemd::word(&directory)?);
    // The service does not have this shell's environment.
    let engines =
        systemd::word(format!("{ENGINE_DIR_VARIABLE}={}", EngineDirectory::of_user()?.path().display()))?;
    for (name, template) in UNITS {
        let unit = template
            .replace("ENGINES", &engines)
            .replace("PROGRAM", &program)
            .replace("DIRECTORY", &directory);
        systemd::write_unit(name, &unit)?;
    }
    systemd::start(AGENT).await?;
    println!("Joined. The agent runs as {AGENT}.");
    Ok(())
}
