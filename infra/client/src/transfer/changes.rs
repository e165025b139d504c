use crate::terminal::say;

/// What had to be changed. Each kind is told once, however often it came up.
#[derive(Default)]
pub(super) struct Changes(Vec<Change>);

struct Change {
    what: String,
    first_line: u64,
    count: u64,
}

impl Changes {
    pub(super) fn note(&mut self, line: u64, what: impl Into<String>) {
        let what = what.into();
        match self.0.iter_mut().find(|change| change.what == what) {
            Some(change) => change.count += 1,
            None => self.0.push(Change { what, first_line: line, count: 1 }),
        }
    }

    pub(super) fn tell(&self) {
        for Change { what, first_line, count } in &self.0 {
            let more = if *count > 1 { format!(" and {} more", count - 1) } else { String::new() };
            say(format!("Line {first_line}{more}: {what}"));
        }
    }
}
