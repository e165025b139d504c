//! Reads the server's one log. A session's line has its client, user and database before its level, each with a tab.

use chrono::NaiveDateTime;
use wellhouse_model::logs::{LogEntry, LogKind, SlowStatement};

use crate::statement::verb;

/// Lines of these kinds add to the entry before them.
const ADDITIONS: [&str; 6] = ["DETAIL", "HINT", "QUERY", "CONTEXT", "LOCATION", "STATEMENT"];

pub(super) fn entries(kind: LogKind, log: &str) -> Vec<LogEntry> {
    let mut entries: Vec<(LogEntry, &str)> = Vec::new();
    for line in log.lines() {
        let dated = NaiveDateTime::parse_and_remainder(line, "%Y-%m-%d %H:%M:%S%.3f UTC ").ok();
        // The server indents each further line of a message, so a client's text cannot pass for an entry.
        let (time, rest) = dated.filter(|_| !line.starts_with('\t')).unzip();
        let start = rest.and_then(|rest| rest.split_once(":  "));
        let start = start.map(|(head, text)| (head.rsplit_once('\t').unwrap_or(("", head)), text));
        match (time.zip(start), entries.last_mut()) {
            (Some((time, ((session, level), text))), _) if !ADDITIONS.contains(&level) => {
                entries.push((LogEntry::new(time.and_utc(), level, text), session));
            }
            (Some((_, ((_, level), text))), Some((entry, _))) => {
                entry.continue_with(&format!("{level}:  {text}"))
            }
            (None, Some((entry, _))) => entry.continue_with(rest.unwrap_or(line.trim_start_matches('\t'))),
            (_, None) => {}
        }
    }
    match kind {
        LogKind::Errors => entries.into_iter().map(|(entry, _)| entry).collect(),
        LogKind::SlowQueries => {
            entries.iter().filter_map(|(entry, session)| slow_query(entry, session)).collect()
        }
    }
}

/// The server logs neither a statement's rows nor its waits for locks.
fn slow_query(entry: &LogEntry, session: &str) -> Option<LogEntry> {
    let (milliseconds, rest) = entry.text.strip_prefix("duration: ")?.split_once(" ms  ")?;
    let (_, text) =
        rest.split_once(": ").filter(|(phase, _)| entry.class == "LOG" && !phase.starts_with("plan"))?;
    let mut fields = session.splitn(3, '\t').map(str::to_owned);
    let [client, user, database] = std::array::from_fn(|_| fields.next().unwrap_or_default());
    let seconds = milliseconds.parse::<f64>().ok()? / 1000.0;
    let statement = SlowStatement { seconds, client, user, database, ..SlowStatement::default() };
    Some(LogEntry { statement: Some(statement), ..LogEntry::new(entry.time, verb(text), text) })
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_entry_keeps_its_statement_whatever_that_holds() {
        let log = "2026-01-02 09:53:18.120 UTC ERROR:  no\n2026-01-02 09:53:18.120 UTC STATEMENT:  a\n\
            \t2026-01-02 09:53:19.000 UTC PANIC:  b\n2026-01-02 09:53:20.000 UTC LOG:  c\n";
        let read = Vec::from_iter(
            super::entries(super::LogKind::Errors, log)
                .into_iter()
                .map(|entry| format!("{} {}", entry.class, entry.text)),
        );
        assert_eq!(read, ["ERROR no\nSTATEMENT:  a\n2026-01-02 09:53:19.000 UTC PANIC:  b", "LOG c"]);
    }

    #[test]
    fn a_slow_statement_has_its_session_and_its_time() {
        let log = "2026-01-02 09:53:18.120 UTC 10.0.0.7\tapp\ta b\tLOG:  duration: 1500.0 ms  execute s: update t\n\tset n = $1\n\
            2026-01-02 09:53:18.120 UTC 10.0.0.7\tapp\ta b\tDETAIL:  parameters: $1 = '2'\n2026-01-02 09:53:20.000 UTC LOG:  c\n";
        let [entry] = &super::entries(super::LogKind::SlowQueries, log)[..] else { panic!() };
        let run = entry.statement.as_ref().unwrap();
        assert_eq!(
            (&*entry.class, &*entry.text),
            ("UPDATE", "update t\nset n = $1\nDETAIL:  parameters: $1 = '2'")
        );
        assert_eq!((&*run.client, &*run.user, &*run.database, run.seconds), ("10.0.0.7", "app", "a b", 1.5));
    }

    proptest::proptest! {
        #[test]
        fn no_text_of_a_client_makes_an_entry_of_its_own(
            texts in proptest::collection::vec(r"\PC{0,20}(\n(2026-01-02 09:53:19.000 UTC PANIC:  )?\PC{1,9}){0,2}", 0..5),
        ) {
            let line = |text: &String| format!("2026-01-02 09:53:18.120 UTC ERROR:  {}\n", text.replace('\n', "\n\t"));
            let entries = super::entries(super::LogKind::Errors, &String::from_iter(texts.iter().map(line)));
            assert_eq!(Vec::from_iter(entries.into_iter().map(|entry| entry.text)), texts);
        }
    }
}
