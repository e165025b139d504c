//! Results as a table for people, or as JSON for scripts.

use std::io::Write;

use serde_json::Value;

/// Named cells, in the order in which they are shown.
pub type Row = Vec<(&'static str, Value)>;

#[macro_export]
macro_rules! row {
    ($($name:literal => $value:expr),* $(,)?) => { vec![$(($name, serde_json::json!($value))),*] };
}
pub use row;

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Format {
    /// Print JSON
    #[arg(long)]
    pub(crate) json: bool,
}

impl Format {
    /// `if_none` is said in place of an empty table.
    pub(crate) fn print(self, rows: Vec<Row>, if_none: &str) -> anyhow::Result<()> {
        if rows.is_empty() && !self.json {
            crate::terminal::say(if_none);
        }
        Ok(print(rows, self.json)?)
    }

    /// A line for each cell.
    pub(crate) fn print_one(self, row: Row) -> anyhow::Result<()> {
        let width = row.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
        let text = match self.json {
            true => format!("{:#}\n", Value::from_iter(row)),
            false => row.iter().map(|(name, value)| format!("{name:width$}  {}\n", cell(value))).collect(),
        };
        Ok(std::io::stdout().write_all(text.as_bytes())?)
    }
}

pub fn print(rows: Vec<Row>, is_json: bool) -> std::io::Result<()> {
    std::io::stdout().write_all(if is_json { as_json(rows) } else { as_text(&rows) }.as_bytes())
}

pub(crate) fn print_json(value: &Value) -> std::io::Result<()> {
    std::io::stdout().write_all(format!("{value:#}\n").as_bytes())
}

fn as_json(rows: Vec<Row>) -> String {
    format!("{:#}\n", Value::from_iter(rows.into_iter().map(Value::from_iter)))
}

fn as_text(rows: &[Row]) -> String {
    let Some(first) = rows.first() else { return String::new() };
    let mut lines = vec![Vec::from_iter(first.iter().map(|(name, _)| name.to_uppercase()))];
    lines.extend(rows.iter().map(|row| row.iter().map(|(_, value)| cell(value)).collect()));
    let width = |column: usize| {
        lines.iter().filter_map(|line| line.get(column)).map(|text| text.chars().count()).max()
    };
    let widths: Vec<_> = (0..first.len()).filter_map(width).collect();
    let pad = |line: &Vec<String>| {
        let cells = line.iter().zip(&widths).map(|(text, width)| format!("{text:width$}  "));
        format!("{}\n", cells.collect::<String>().trim_end())
    };
    lines.iter().map(pad).collect()
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        // A tenant's text must not drive the operator's terminal.
        Value::String(text) => text.replace(char::is_control, " "),
        Value::Array(members) => members.iter().map(cell).collect::<Vec<_>>().join(", "),
        Value::Object(fields) => {
            cell(&fields.iter().map(|(name, value)| format!("{name}={}", cell(value))).collect())
        }
        other => other.to_string(),
    }
}
