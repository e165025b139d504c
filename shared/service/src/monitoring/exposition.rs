//! Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt;

pub(super) type Labels<'a> = [(&'a str, &'a str)];

/// The lines of each metric, which the format wants together.
#[derive(Default)]
pub(super) struct Exposition(BTreeMap<&'static str, String>);

impl Exposition {
    /// A name that ends with `_total` is a counter's, and any other a gauge's.
    pub(super) fn add(&mut self, name: &'static str, help: &str, labels: &Labels, value: impl Into<f64>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let head = || format!("# HELP wellhouse_{name} {help}\n# TYPE wellhouse_{name} {kind}\n");
        let label = |(name, value): &(&str, &str)| {
            format!("{name}=\"{}\"", value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n"))
        };
        let labels = Vec::from_iter(labels.iter().map(label)).join(",");
        let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
        *self.0.entry(name).or_insert_with(head) += &format!("wellhouse_{name}{labels} {}\n", value.into());
    }
}

impl fmt::Display for Exposition {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.values().try_for_each(|lines| formatter.write_str(lines))
    }
}
