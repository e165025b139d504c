use serde_json::{Value, json};

use crate::api::{Api, Service};
use crate::row;
use crate::table::{self, Format, Row};
use crate::terminal::{print, say};

/// Of a statement, in a table.
const WIDTH: usize = 100;

#[derive(clap::Args)]
pub(super) struct Top {
    /// It can be left out if the project has one instance
    name: Option<String>,
    /// How many statements to show, up to 50
    #[arg(long, value_name = "COUNT", default_value_t = 10, value_parser = clap::value_parser!(u8).range(1..=50))]
    limit: u8,
    /// End the session with this id instead, which rolls its transaction back
    #[arg(long, value_name = "SESSION", conflicts_with = "json")]
    kill: Option<u64>,
    #[command(flatten)]
    format: Format,
}

impl Top {
    pub(super) async fn run(self, api: &Api) -> anyhow::Result<()> {
        let instance = api.instance_or_only(self.name.as_deref()).await?;
        if let Some(id) = self.kill {
            api.delete(Service::Database, instance.path(&format!("sessions/{id}"))).send().await?;
            say(format!("Ended the session {id}."));
            return Ok(());
        }
        let mut top: Value = api.get(Service::Database, instance.path("top")).read("top").await?;
        top["statements"]
            .as_array_mut()
            .into_iter()
            .for_each(|statements| statements.truncate(self.limit.into()));
        if self.format.json {
            return Ok(table::print_json(&top)?);
        }
        let list = |name: &str| top[name].as_array().into_iter().flatten();
        top["note"].as_str().into_iter().for_each(say);
        table::print(list("statements").map(statement_row).collect(), false)?;
        print("")?;
        let blockers =
            Vec::from_iter(list("sessions").filter_map(|session| session["blocked_by"].as_array()).flatten());
        let is_harmless =
            |session: &&Value| session["state"] == "idle" && !blockers.contains(&&session["id"]);
        let (idle, busy): (Vec<_>, Vec<_>) = list("sessions").partition(is_harmless);
        self.format.print(busy.into_iter().map(session_row).collect(), "No session is busy.")?;
        if !idle.is_empty() {
            say(format!("Idle sessions: {}.", idle.len()));
        }
        Ok(())
    }
}

fn statement_row(totals: &Value) -> Row {
    row![
        "total_s" => rounded(&totals["total_seconds"], 1.0),
        "calls" => totals["calls"],
        "mean_ms" => rounded(&totals["mean_seconds"], 1000.0),
        "rows" => totals["rows"],
        "database" => totals["database"],
        "statement" => on_one_line(&totals["statement"]),
    ]
}

fn session_row(session: &Value) -> Row {
    row![
        "session" => session["id"],
        "user" => session["user"],
        "database" => session["database"],
        "state" => session["state"],
        "seconds" => rounded(&session["seconds"], 1.0),
        "blocked_by" => session["blocked_by"],
        "statement" => on_one_line(&session["statement"]),
    ]
}

fn rounded(number: &Value, factor: f64) -> Value {
    json!(format!("{:.2}", number.as_f64().unwrap_or_default() * factor))
}

fn on_one_line(text: &Value) -> String {
    let line = Vec::from_iter(text.as_str().unwrap_or_default().split_whitespace()).join(" ");
    match line.char_indices().nth(WIDTH) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line,
    }
}
