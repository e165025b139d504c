//! When an instance sleeps, stops and goes.

use std::time::Duration;

use serde_json::{Value, json};

use crate::api::Api;
use crate::terminal::say;

#[derive(clap::Args)]
pub(super) struct Life {
    /// Delete it that long from now, as in 2h or 7d. `off` keeps it
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    pub(super) ttl: Option<u32>,
    /// Stop its server after that long with no client, until the next one connects. `off` keeps it running
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    pub(super) sleep_after: Option<u32>,
}

impl Life {
    pub(super) fn apply(&self, fields: &mut Value) {
        (fields["ttl_seconds"], fields["sleep_after_seconds"]) = (self.ttl.into(), self.sleep_after.into());
    }
}

/// The API takes 0 for "off". Here that could be meant as "at once", and so is refused.
pub(super) fn seconds(text: &str) -> Result<u32, &'static str> {
    if text == "off" {
        return Ok(0);
    }
    // `5M` would be months.
    let duration = humantime::parse_duration(text).ok().filter(|_| !text.contains('M'));
    let whole =
        duration.and_then(|duration| duration.as_secs().try_into().ok()).filter(|seconds| *seconds > 0);
    whole.ok_or("give a number above 0 and s, m, h or d, as in 2h, or `off`")
}

pub(super) fn spelled(seconds: u64) -> String {
    humantime::format_duration(Duration::from_secs(seconds)).to_string()
}

pub(super) async fn stop(api: &Api, name: &str) -> anyhow::Result<()> {
    let instance = api.idle_instance(name).await?;
    if !instance.stopped {
        api.act(&instance, json!({"stop": {}}), format!("Stopping '{}'", instance.name)).await?;
    }
    say(format!("'{}' is stopped.", instance.name));
    Ok(())
}

pub(super) async fn start(api: &Api, name: &str) -> anyhow::Result<()> {
    let instance = api.idle_instance(name).await?;
    if instance.stopped || instance.sleep_after_seconds.is_some() {
        api.act(&instance, json!({"start": {}}), format!("Starting '{}'", instance.name)).await?;
    } else if instance.operating_status != "HEALTHY" {
        anyhow::bail!(
            "'{name}' is not stopped, and is {}. Try `wellhouse db restart {name}`.",
            instance.status
        );
    }
    say(format!("'{}' is running.", instance.name));
    Ok(())
}

#[test]
fn a_duration_is_a_positive_number_with_its_unit() {
    assert_eq!(["90s", "5m", "2h", "7d", "off"].map(seconds), [90, 300, 7200, 604_800, 0].map(Ok));
    assert!(["", "0", "0s", "5", "5M", "-1h", "10ms", "999y"].into_iter().all(|text| seconds(text).is_err()));
}
