//! Metrics, as log lines in CloudWatch's embedded format. They cost a function no call and no permission.

use std::io::Write;
use std::sync::LazyLock;

use serde_json::{Value, json};

/// The stack's name. Only a function on AWS has one, and without it nothing is written.
static DEPLOYMENT: LazyLock<Option<String>> = LazyLock::new(|| std::env::var("WELLHOUSE_STACK").ok());

/// The template's alarms refer to these by name.
#[derive(Clone, Copy, Debug)]
pub enum Metric {
    FailingArchives,
    InternalErrors,
    JobSeconds,
    JobsFailed,
    OldestJobSeconds,
    SilentHosts,
}

pub fn record(values: &[(Metric, f64)]) {
    let Some(deployment) = DEPLOYMENT.as_ref() else { return };
    let describe = |(metric, _): &(Metric, f64)| {
        let unit =
            if matches!(metric, Metric::JobSeconds | Metric::OldestJobSeconds) { "Seconds" } else { "Count" };
        json!({"Name": format!("{metric:?}"), "Unit": unit})
    };
    let metrics = Value::from_iter(values.iter().map(describe));
    let directive = json!({"Namespace": "Wellhouse", "Dimensions": [["Stack"]], "Metrics": metrics});
    let about = json!({"Timestamp": chrono::Utc::now().timestamp_millis(), "CloudWatchMetrics": [directive]});
    let mut line = json!({"_aws": about, "Stack": deployment});
    for (metric, value) in values {
        line[format!("{metric:?}")] = json!(value);
    }
    if let Err(error) = std::io::stderr().write_all(format!("{line}\n").as_bytes()) {
        tracing::debug!(%error, "a metric was lost");
    }
}
