//! `wellhouse events`.

use std::process::ExitCode;

use chrono::{DateTime, SecondsFormat, Utc};
use serde_json::Value;

use crate::api::{Api, Service, escape, field};
use crate::moment::moment;
use crate::table::{Format, Row};
use crate::{Surroundings, row};

#[derive(clap::Args)]
pub struct EventsCommand {
    /// Only those about the instance, volume or other resource with this name or id
    resource: Option<String>,
    /// Only what this user did. The service itself is `wellhouse`
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// As in instance.delete, backup.* or *.failed
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    #[arg(long, value_parser = ["done", "accepted", "refused", "failed"])]
    result: Option<String>,
    /// Only those that someone should look at
    #[arg(long)]
    warnings: bool,
    /// A time with its zone, or how long ago
    #[arg(long, value_name = "TIME", value_parser = moment)]
    since: Option<DateTime<Utc>>,
    #[arg(long, value_name = "TIME", value_parser = moment)]
    until: Option<DateTime<Utc>>,
    /// The most to show
    #[arg(long, value_name = "COUNT", default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    /// Those of hosts, keys and whatever else belongs to no project. Only for an operator
    #[arg(long)]
    deployment: bool,
    #[command(flatten)]
    format: Format,
}

impl EventsCommand {
    pub async fn run(self, surroundings: &Surroundings) -> anyhow::Result<ExitCode> {
        let api = Api::of_user(surroundings.data_dir.as_deref())?;
        let path = if self.deployment { "mgmt/events" } else { "events" };
        let (mut events, mut query, limit) = (Vec::<Value>::new(), Some(self.query()), self.limit as usize);
        // Each page begins further back in a log that ends.
        while let Some(asked) = query.filter(|_| events.len() < limit) {
            let mut page = api.get(Service::Database, format!("{path}?{asked}")).send().await?;
            events.extend(field::<Vec<Value>>(&mut page, "events")?);
            let next = page["events_links"][0]["href"].as_str().and_then(|link| link.split_once('?'));
            query = next.map(|(_, next)| next.to_owned()).filter(|next| *next != asked);
        }
        events.truncate(limit);
        match self.format.json {
            true => crate::table::print_json(&events.into())?,
            false => {
                self.format.print(events.iter().map(event_row).collect(), "There are no such events.")?
            }
        }
        Ok(ExitCode::SUCCESS)
    }

    fn query(&self) -> String {
        let time = |time: DateTime<Utc>| time.to_rfc3339_opts(SecondsFormat::Micros, true);
        let filters = [
            ("resource", self.resource.clone()),
            ("user", self.user.clone()),
            ("type", self.kind.clone()),
            ("result", self.result.clone()),
            ("severity", self.warnings.then(|| "warning".into())),
            ("since", self.since.map(time)),
            ("until", self.until.map(time)),
            ("limit", Some(self.limit.to_string())),
        ];
        let given =
            filters.into_iter().filter_map(|(name, value)| Some(format!("{name}={}", escape(&value?))));
        Vec::from_iter(given).join("&")
    }
}

fn event_row(event: &Value) -> Row {
    let or = |first: &Value, second: &Value| if first.is_null() { second } else { first }.clone();
    let time = event["time"].as_str().and_then(|time| time.get(..19)).map(|time| format!("{time}Z"));
    let has_details = event["details"].as_object().is_some_and(|details| !details.is_empty());
    // Below an instance, the rest of the path says which database or user it was.
    let request = event["request"].as_str().map(|call| match call.split_once("/instances/") {
        Some((_, below)) => below.split_once('/').map_or("", |(_, rest)| rest),
        None => {
            if event["user_type"] == "operator" {
                call
            } else {
                ""
            }
        }
    });
    let detail = if has_details { event["details"].clone() } else { request.into() };
    row![
        "time" => time,
        "user" => event["user"],
        "from" => event["source_address"],
        "type" => event["type"],
        "resource" => or(&event["resource_name"], &event["resource_id"]),
        "result" => event["result"],
        "detail" => or(&event["message"], &detail),
    ]
}
