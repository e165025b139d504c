//! What a command says to a person. Results go to standard output, and all of this to standard error.

use std::io::{IsTerminal, Write, stderr, stdin};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};

/// Twice the longest deadline that a job has by default.
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);
const CLEAR_LINE: &str = "\r\x1b[K";

/// A server's text must not drive the terminal.
pub fn printable(text: &str) -> String {
    text.replace(|character: char| character.is_control() && !"\n\t".contains(character), " ")
}

pub fn say(text: impl AsRef<str>) {
    tell(&format!("{}\n", printable(text.as_ref())));
}

/// Nobody may be reading, and the work must go on.
fn tell(text: &str) {
    let start = if stderr().is_terminal() { CLEAR_LINE } else { "" };
    write!(stderr(), "{start}{text}").unwrap_or_default();
}

pub(crate) fn print(line: impl AsRef<str>) -> std::io::Result<()> {
    writeln!(std::io::stdout(), "{}", printable(line.as_ref()))
}

/// Whether questions have been answered in advance.
#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Consent {
    /// Answer any question with yes
    #[arg(long, short, global = true)]
    pub(crate) yes: bool,
}

impl Consent {
    /// `consequence` is a sentence.
    pub(crate) async fn ask(self, consequence: impl AsRef<str>) -> anyhow::Result<()> {
        if self.yes {
            return Ok(());
        }
        let consequence = printable(consequence.as_ref());
        ensure!(stdin().is_terminal(), "{consequence} There is no terminal to ask on, so add --yes.");
        tell(&format!("{consequence} Go on? [y/N] "));
        // On a thread of its own, which a Ctrl-C need not wait for.
        let (sender, answer) = tokio::sync::oneshot::channel();
        std::thread::spawn(move || sender.send(stdin().lines().next()));
        let answer = answer.await?.transpose().context("Cannot read the answer")?.unwrap_or_default();
        ensure!(["y", "yes"].contains(&answer.trim().to_lowercase().as_str()), "Cancelled.");
        Ok(())
    }
}

/// Paces a loop that waits for something, bounds it, and shows that it goes on.
pub struct Wait {
    activity: String,
    started: Instant,
    next_report: Duration,
}

impl Wait {
    pub(crate) fn new(activity: impl Into<String>) -> Self {
        Self { activity: activity.into(), started: Instant::now(), next_report: Duration::from_secs(1) }
    }

    pub(crate) fn silenced(mut self) -> Self {
        self.next_report = Duration::MAX;
        self
    }

    pub(crate) async fn pause(&mut self) -> anyhow::Result<()> {
        self.pause_at("").await
    }

    pub(crate) async fn pause_at(&mut self, step: &str) -> anyhow::Result<()> {
        self.pause_within(LONGEST_WAIT, step).await
    }

    pub async fn pause_within(&mut self, longest: Duration, detail: &str) -> anyhow::Result<()> {
        let waited = self.started.elapsed();
        ensure!(
            waited < longest,
            "{} did not end in {}.",
            self.activity,
            humantime::format_duration(longest)
        );
        self.report(|| detail.to_owned());
        // Most changes end within these first seconds, in which a late look would be noticed.
        let pause = if waited < Duration::from_secs(3) { waited / 100 } else { waited / 30 };
        tokio::time::sleep(pause.clamp(Duration::from_millis(5), Duration::from_secs(2))).await;
        Ok(())
    }

    /// On a terminal it rewrites one line. In a log it adds one now and then.
    pub(crate) fn report(&mut self, detail: impl FnOnce() -> String) {
        let waited = self.started.elapsed();
        if waited < self.next_report {
            return;
        }
        let detail = Some(detail()).filter(|detail| !detail.is_empty()).map(|detail| format!(": {detail}"));
        let line =
            printable(&format!("{}{} ({} s)", self.activity, detail.unwrap_or_default(), waited.as_secs()));
        let (ending, interval) = if stderr().is_terminal() { ("", 250) } else { ("\n", 15_000) };
        tell(&format!("{line}{ending}"));
        self.next_report = waited + Duration::from_millis(interval);
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        tell("");
    }
}
