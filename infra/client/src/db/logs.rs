use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::ensure;
use chrono::{DateTime, TimeDelta, Utc};
use serde_json::{Value, json};

use crate::api::{Api, Service, field};
use crate::instance::Instance;
use crate::moment::moment;
use crate::terminal::{print, say};

const PAGE: usize = 100;
/// The API reaches only so many of the newest entries.
const MOST_ENTRIES: usize = 2000;
const POLL: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(super) struct Logs {
    /// It can be left out if the project has one instance
    name: Option<String>,
    /// A time with its zone, or how long ago
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = moment)]
    since: DateTime<Utc>,
    /// Go on printing new entries
    #[arg(long, short)]
    follow: bool,
    /// The log of slow statements
    #[arg(long)]
    slow: bool,
    /// Print each entry as a line of JSON
    #[arg(long)]
    json: bool,
}

/// Entries are dated to the second, so a place in the log is a second and how many of its entries have been seen.
struct Cursor {
    second: String,
    seen: usize,
}

impl Logs {
    pub(super) async fn run(self, api: &Api) -> anyhow::Result<()> {
        let instance = api.instance_or_only(self.name.as_deref()).await?;
        ensure!(self.since > Utc::now() - TimeDelta::days(31), "--since must be within the last month.");
        let mut cursor = Cursor { second: self.since.format("%Y-%m-%dT%H:%M:%S").to_string(), seen: 0 };
        loop {
            for entry in self.entries_after(api, &instance, &cursor).await? {
                let [time, level, text] = self.parts(&entry);
                print(match self.json {
                    true => json!({"time": format!("{time}Z"), "level": level, "text": text}).to_string(),
                    false => format!("{time}Z {level} {text}"),
                })?;
                cursor = match time > cursor.second {
                    true => Cursor { second: time, seen: 1 },
                    false => Cursor { seen: cursor.seen + usize::from(time == cursor.second), ..cursor },
                };
            }
            if !self.follow {
                return Ok(());
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// The oldest first. Pages count from the newest, which changes, so each entry goes by its place from the oldest.
    async fn entries_after(
        &self,
        api: &Api,
        instance: &Instance,
        cursor: &Cursor,
    ) -> anyhow::Result<Vec<Value>> {
        let (path, list) =
            if self.slow { ("slowlog", "slow_log_list") } else { ("errorlog", "error_log_list") };
        let end = (Utc::now() + TimeDelta::days(1)).format("%Y-%m-%dT%H:%M:%S");
        let mut found = BTreeMap::new();
        for offset in (0..MOST_ENTRIES).step_by(PAGE) {
            let query =
                format!("{path}?start_date={}Z&end_date={end}Z&offset={offset}&limit={PAGE}", cursor.second);
            let mut page = api.get(Service::NewerRds, instance.path(&query)).send().await?;
            let total: usize = field(&mut page, "total_record")?;
            if total >= MOST_ENTRIES && offset == 0 {
                say(format!("Only the newest {MOST_ENTRIES} entries can be read."));
            }
            found.extend((0..total.saturating_sub(offset)).rev().zip(field::<Vec<Value>>(&mut page, list)?));
            if total <= offset + PAGE + cursor.seen {
                break;
            }
        }
        Ok(found.split_off(&cursor.seen).into_values().collect())
    }

    fn parts(&self, entry: &Value) -> [String; 3] {
        let text = |name: &str| entry[name].as_str().unwrap_or_default().to_owned();
        match self.slow {
            true => [
                text("start_time"),
                "SLOW".into(),
                format!("{} as {}: {}", text("time"), text("users"), text("query_sample")),
            ],
            false => [text("time"), text("level"), text("content")],
        }
    }
}
