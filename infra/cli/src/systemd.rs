//! Installs units.

use std::ffi::OsStr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::process::Command;

pub(crate) fn is_running() -> bool {
    Path::new("/run/systemd/system").exists()
}

pub(crate) fn write_unit(name: &str, text: &str) -> anyhow::Result<()> {
    let path = Path::new("/etc/systemd/system").join(name);
    std::fs::write(&path, text).with_context(|| format!("Cannot write {}", path.display()))
}

/// Also at each boot.
pub(crate) async fn start(unit: &str) -> anyhow::Result<()> {
    for arguments in [&["daemon-reload"][..], &["enable", unit], &["restart", unit]] {
        control(arguments).await?;
    }
    Ok(())
}

pub(crate) async fn control(arguments: &[&str]) -> anyhow::Result<()> {
    let status =
        tokio::time::timeout(Duration::from_secs(180), Command::new("systemctl").args(arguments).status());
    let status = status.await.context("systemctl did not end")?.context("Cannot run systemctl")?;
    ensure!(status.success(), "`systemctl {}` failed.", arguments.join(" "));
    Ok(())
}

/// A unit's settings differ in how they escape, so a text that would need it is refused.
pub(crate) fn word(text: impl AsRef<OsStr>) -> anyhow::Result<String> {
    let is_plain = |text: &&str| !text.contains(|c: char| c.is_control() || "\"'\\%$".contains(c));
    let advice = || {
        format!(
            "A systemd unit cannot name {}. Use a path without quotes, %, $ or \\.",
            text.as_ref().display()
        )
    };
    Ok(format!("\"{}\"", text.as_ref().to_str().filter(is_plain).with_context(advice)?))
}
