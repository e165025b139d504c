use std::io::Write;

use serde_json::{Map, Value};

/// Named cells, in the order in which they are shown.
pub(crate) type Row = Vec<(&'static str, Value)>;

macro_rules! row {
    ($($name:literal => $value:expr),* $(,)?) => { vec![$(($name, serde_json::json!($value))),*] };
}
pub(crate) use row;

pub(crate) fn print(rows: Vec<Row>, is_json: bool) -> std::io::Result<()> {
    std::io::stdout().write_all(if is_json { as_json(rows) } else { as_text(&rows) }.as_bytes())
}

fn as_json(rows: Vec<Row>) -> String {
    let object =
        |row: Row| row.into_iter().map(|(name, value)| (name.to_owned(), value)).collect::<Map<_, _>>();
    format!("{:#}\n", Value::from_iter(rows.into_iter().map(object)))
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
        other => other.to_string(),
    }
}
