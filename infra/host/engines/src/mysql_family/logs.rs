//! Reads the server's logs. MariaDB's give no zone, and are in UTC because the process is.

use chrono::{DateTime, NaiveDateTime};
use wellhouse_model::contents::is_service_account;
use wellhouse_model::logs::{LogEntry, LogKind, SlowStatement};

use crate::statement::verb;

pub(crate) fn entries(kind: LogKind, log: &str) -> Vec<LogEntry> {
    match kind {
        LogKind::Errors => errors(log),
        LogKind::SlowQueries => slow_queries(log),
    }
}

/// A line with no time of its own goes on with the entry before it.
fn errors(log: &str) -> Vec<LogEntry> {
    let mut entries: Vec<LogEntry> = Vec::new();
    for line in log.lines() {
        match (error(line), entries.last_mut()) {
            (Some(entry), _) => entries.push(entry),
            (None, Some(entry)) => entry.continue_with(line),
            (None, None) => {}
        }
    }
    entries
}

fn error(line: &str) -> Option<LogEntry> {
    let dated = |format| NaiveDateTime::parse_and_remainder(line, format).ok();
    let (time, rest) = dated("%Y-%m-%d %k:%M:%S").or_else(|| dated("%Y-%m-%dT%H:%M:%S%.6fZ"))?;
    let (level, text) = rest.split_once(" [")?.1.split_once("] ")?;
    // MySQL has a level of its own for its start and its end.
    Some(LogEntry::new(time.and_utc(), if level == "System" { "Note" } else { level }, text))
}

fn slow_queries(log: &str) -> Vec<LogEntry> {
    let mut database = String::new();
    log.split("\n# User@Host: ").skip(1).filter_map(|entry| slow_query(entry, &mut database)).collect()
}

/// MySQL names an entry's database only if that differs from the last one's.
fn slow_query(entry: &str, database: &mut String) -> Option<LogEntry> {
    let (head, rest) = entry.split_once("timestamp=")?;
    let (time, rest) = rest.split_once(";\n")?;
    let stated = head.split_once("  Schema: ").and_then(|(_, rest)| rest.split_once("  QC_hit: "));
    if let Some((name, _)) = stated.or_else(|| head.split_once("\nuse ")?.1.rsplit_once(";\n")) {
        name.clone_into(database);
    }
    // What follows a statement is the time of the next, or the banner of a new start.
    let text = rest.split("\n# Time: ").next()?.trim_end();
    let text = text
        .rsplit_once("started with:\n")
        .and_then(|(before, _)| Some(before.rsplit_once('\n')?.0))
        .unwrap_or(text);

    let (user, client) = head.lines().next()?.rsplit_once(" @ ")?;
    let user = user.split_once('[')?.0;
    let number = |name: &str| head.rsplit_once(name)?.1.split_whitespace().next()?.parse::<f64>().ok();
    let statement = SlowStatement {
        seconds: number("# Query_time: ")?,
        lock_seconds: number(" Lock_time: ")?,
        rows_sent: number(" Rows_sent: ")? as u64,
        rows_examined: number(" Rows_examined: ")? as u64,
        database: database.clone(),
        user: user.to_owned(),
        client: client.split("  Id:").next()?.trim_matches([' ', '[', ']']).to_owned(),
    };
    let entry = LogEntry::new(DateTime::from_timestamp(time.parse().ok()?, 0)?, verb(text), text);
    (!is_service_account(user)).then_some(LogEntry { statement: Some(statement), ..entry })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_hour_can_be_padded_with_a_space_and_an_entry_can_have_several_lines() {
        let entries = errors(
            "half a line\n2026-01-02  9:53:18 45 [Warning] a [b] c\nVersion: 1\n2026-01-02 10:00:00 0 [Note] d",
        );
        let read = Vec::from_iter(
            entries.iter().map(|entry| format!("{} {} {}", entry.time.time(), entry.class, entry.text)),
        );
        assert_eq!(read, ["09:53:18 WARNING a [b] c\nVersion: 1", "10:00:00 NOTE d"]);
    }

    #[test]
    fn a_slow_statement_ends_before_the_banner_of_the_next_start() {
        let log = "# Time: 260102  9:53:18\n# User@Host: app[app] @  [10.0.0.7]\n# Thread_id: 8  Schema: a b  QC_hit: No\n\
            # Query_time: 1.5  Lock_time: 0.25  Rows_sent: 1  Rows_examined: 2\nuse `a b`;\nSET insert_id=1,timestamp=60;\n\
            insert\ninto t;\nmariadbd, Version: 10.11. started with:\nTcp port: 3306\nTime Id Command\n";
        let [entry] = &slow_queries(log)[..] else { panic!() };
        let statement = entry.statement.as_ref().unwrap();
        assert_eq!((&*entry.class, &*entry.text, entry.time.timestamp()), ("INSERT", "insert\ninto t;", 60));
        assert_eq!(
            (&*statement.database, &*statement.client, statement.lock_seconds),
            ("a b", "10.0.0.7", 0.25)
        );
    }

    #[test]
    fn mysql_dates_in_microseconds_and_names_a_database_only_when_that_changes() {
        let [entry] = &errors("2026-01-02T09:53:18.047734Z 0 [System] [MY-015015] [Server] start")[..] else {
            panic!()
        };
        assert_eq!((&*entry.class, entry.time.timestamp_subsec_micros()), ("NOTE", 47_734));
        let head = "# Time: 2026-01-02T09:53:18.1Z\n# User@Host: app[app] @  [10.0.0.7]  Id:     7\n\
            # Query_time: 1.5  Lock_time: 0.25 Rows_sent: 1  Rows_examined: 2\n";
        let log =
            format!("{head}use a b;\nSET timestamp=60;\nselect 1;\n{head}SET timestamp=61;\nselect 2;\n");
        let places = slow_queries(&log).into_iter().filter_map(|entry| entry.statement);
        let places =
            Vec::from_iter(places.map(|statement| format!("{} in {}", statement.client, statement.database)));
        assert_eq!(places, ["10.0.0.7 in a b"; 2]);
    }

    proptest::proptest! {
        #[test]
        fn each_slow_statement_comes_back_with_its_text(texts in proptest::collection::vec(r"[a-z]\PC{0,30}(\n[a-z;]{1,9})?;", 0..5)) {
            let head = "# Time: 260102  9:53:18\n# User@Host: app[app] @  [10.0.0.7]\n# Thread_id: 8  Schema: a  QC_hit: No\n\
                # Query_time: 1.5  Lock_time: 0.1  Rows_sent: 2  Rows_examined: 3\nSET timestamp=60;\n";
            let log = String::from_iter(texts.iter().map(|text| format!("{head}{text}\n")));
            assert_eq!(Vec::from_iter(slow_queries(&log).into_iter().map(|entry| entry.text)), texts);
        }

        #[test]
        fn each_dated_line_of_the_error_log_is_one_entry(texts in proptest::collection::vec(r"\PC{0,30}(\n[a-z]\PC{0,9})?", 0..5)) {
            let log = String::from_iter(texts.iter().map(|text| format!("2026-01-02  9:53:18 4 [Note] {text}\n")));
            assert_eq!(Vec::from_iter(errors(&log).into_iter().map(|entry| entry.text)), texts);
        }
    }
}
