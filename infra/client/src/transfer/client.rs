//! A running `psql` or `mysql`, which is fed statements and stops at the first error.

use std::collections::VecDeque;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, anyhow};
use serde::de::DeserializeOwned;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, BufWriter};
use tokio::process::{Child, ChildStderr, ChildStdin, ChildStdout};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::dump::Edit;
use crate::endpoint::Endpoint;
use crate::engine::Product;
use crate::programs::Program;

const BUFFER: usize = 64 << 10;
/// More statements than fit in the buffers between this process and the one that the client is at.
const MOST_MARKS: usize = 100_000;
const LONGEST_ERROR: usize = 16 << 10;
const TIME_TO_EXIT: Duration = Duration::from_secs(30);

pub(super) struct Client {
    child: Child,
    input: BufWriter<ChildStdin>,
    answers: mpsc::UnboundedReceiver<Vec<String>>,
    errors: JoinHandle<String>,
    /// Sets an answer apart from what the dump's own statements print.
    fence: String,
    lines_sent: u64,
    marks: VecDeque<Mark>,
}

/// The client counts the lines that it is sent, which are not the dump's.
struct Mark {
    sent_at: u64,
    line_in_dump: Option<u64>,
}

impl Client {
    pub(super) fn start(
        endpoint: &Endpoint,
        program: &Program,
        database: Option<&str>,
    ) -> anyhow::Result<Self> {
        let mut command = endpoint.command(program, database);
        configure(&mut command, program.product, database);
        let mut command = tokio::process::Command::from(command);
        // In a group of its own, so that a Ctrl-C leaves it to us when it ends.
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(0)
            .kill_on_drop(true);
        let mut child = command.spawn().with_context(|| format!("Cannot run {}", program.path.display()))?;
        let pipes = child.stdin.take().zip(child.stdout.take()).zip(child.stderr.take());
        let ((stdin, stdout), stderr) = pipes.context("The client has no pipes.")?;
        let (fence, (sender, answers)) = (uuid::Uuid::new_v4().to_string(), mpsc::unbounded_channel());
        tokio::spawn(collect_answers(stdout, fence.clone(), sender));
        let (input, errors) = (BufWriter::with_capacity(BUFFER, stdin), tokio::spawn(last_words(stderr)));
        Ok(Self { child, input, answers, errors, fence, lines_sent: 0, marks: VecDeque::new() })
    }

    /// It does not wait, so a failure can surface in any later call.
    pub(super) async fn send(&mut self, edit: &Edit<'_>) -> anyhow::Result<()> {
        let (line, body) = (Some(edit.statement.line), edit.result());
        match &edit.statement.delimiter[..] {
            b";" => self.send_at(line, &[&body, b";\n"]).await,
            b"" => self.send_at(line, &[&body, b"\n;\n"]).await,
            own => self.send_at(line, &[b"DELIMITER ", own, b"\n", &body, own, b"\nDELIMITER ;\n"]).await,
        }
    }

    pub(super) async fn send_at(&mut self, line_in_dump: Option<u64>, parts: &[&[u8]]) -> anyhow::Result<()> {
        if self.marks.len() == MOST_MARKS {
            self.marks.pop_front();
        }
        self.marks.push_back(Mark { sent_at: self.lines_sent + 1, line_in_dump });
        for part in parts {
            self.send_rows(part).await?;
        }
        Ok(())
    }

    pub(super) async fn send_rows(&mut self, rows: &[u8]) -> anyhow::Result<()> {
        self.lines_sent += memchr::memchr_iter(b'\n', rows).count() as u64;
        match self.input.write_all(rows).await {
            Ok(()) => Ok(()),
            Err(_) => Err(self.failure().await),
        }
    }

    /// Returns once all that was sent has been run.
    pub(super) async fn run(&mut self, statements: &str) -> anyhow::Result<()> {
        self.lines(statements).await.map(drop)
    }

    /// Each row must be one value in JSON.
    pub(super) async fn query<T: DeserializeOwned>(&mut self, statements: &str) -> anyhow::Result<Vec<T>> {
        let rows = self.lines(statements).await?;
        let read =
            |row: &String| serde_json::from_str(row).with_context(|| format!("The server answered {row:?}"));
        rows.iter().filter(|row| !row.is_empty()).map(read).collect()
    }

    pub(super) async fn one<T: DeserializeOwned>(&mut self, query: &str) -> anyhow::Result<T> {
        self.query(query).await?.pop().context("The server gave no answer.")
    }

    async fn lines(&mut self, statements: &str) -> anyhow::Result<Vec<String>> {
        let fence = format!("SELECT '{}';\n", self.fence);
        let ending: &[u8] = if statements.is_empty() { b"" } else { b";\n" };
        // The newline ends the last rows of a dump that has none.
        self.send_at(
            None,
            &[b"\n", fence.as_bytes(), statements.trim_end_matches(';').as_bytes(), ending, fence.as_bytes()],
        )
        .await?;
        let answer = match self.input.flush().await {
            Ok(()) => self.answers.recv().await,
            Err(_) => None,
        };
        match answer {
            Some(rows) => Ok(rows),
            None => Err(self.failure().await),
        }
    }

    /// Returns once all that was sent has been run, and the session has ended.
    pub(super) async fn close(mut self) -> anyhow::Result<()> {
        self.run("").await?;
        drop(self.input);
        tokio::time::timeout(TIME_TO_EXIT, self.child.wait()).await.context("The client did not end")??;
        Ok(())
    }

    pub(super) async fn commit(mut self) -> anyhow::Result<()> {
        self.run("COMMIT").await?;
        self.close().await
    }

    async fn failure(&mut self) -> anyhow::Error {
        if self.errors.is_finished() && self.child.id().is_none() {
            return anyhow!("The client has ended.");
        }
        let ended =
            tokio::time::timeout(TIME_TO_EXIT, async { (self.child.wait().await, (&mut self.errors).await) })
                .await;
        let said = ended.ok().and_then(|(_, said)| said.ok()).unwrap_or_default();
        let Complaint { line, row, message } = Complaint::read(&said);
        let mark = line.and_then(|line| self.marks.iter().rfind(|mark| mark.sent_at <= line));
        match mark.and_then(|mark| mark.line_in_dump) {
            Some(line) => anyhow!("Line {}: {message}", line + row),
            None if message.is_empty() => anyhow!("The client ended without a word."),
            None => anyhow!("{message}"),
        }
    }
}

fn configure(command: &mut Command, product: Product, database: Option<&str>) {
    command.env("LC_ALL", "C");
    if product == Product::Postgresql {
        command.args([
            "--no-psqlrc",
            "--quiet",
            "--no-align",
            "--tuples-only",
            "--no-password",
            "--set=ON_ERROR_STOP=1",
            "--file=-",
        ]);
        command.env("PGCLIENTENCODING", "UTF8");
    } else {
        // In binary mode it runs none of its own commands, such as `system`, and leaves each byte as it is.
        command.args([
            "--batch",
            "--raw",
            "--skip-column-names",
            "--unbuffered",
            "--binary-mode",
            "--comments",
            "--skip-force",
        ]);
        command.args([
            "--skip-reconnect",
            "--local-infile=0",
            "--max-allowed-packet=1G",
            "--connect-timeout=15",
        ]);
        command.args(database.map(|name| format!("--database={name}")));
    }
}

async fn collect_answers(
    output: ChildStdout,
    fence: String,
    answers: mpsc::UnboundedSender<Vec<String>>,
) -> Option<()> {
    let (mut lines, mut answer) = (BufReader::new(output).split(b'\n'), None::<Vec<String>>);
    loop {
        let line = String::from_utf8_lossy(&lines.next_segment().await.ok()??).into_owned();
        answer = match (answer, line == fence) {
            (None, is_fence) => is_fence.then(Vec::new),
            (Some(rows), true) => answers.send(rows).ok().map(|()| None)?,
            (Some(mut rows), false) => {
                rows.push(line);
                Some(rows)
            }
        };
    }
}

async fn last_words(mut errors: ChildStderr) -> String {
    let (mut kept, mut chunk) = (Vec::new(), vec![0; LONGEST_ERROR]);
    while let Ok(length @ 1..) = errors.read(&mut chunk).await {
        kept.drain(..kept.len().saturating_sub(LONGEST_ERROR));
        kept.extend(&chunk[..length]);
    }
    String::from_utf8_lossy(&kept).into_owned()
}

#[derive(Debug, PartialEq)]
struct Complaint {
    /// By the client's count.
    line: Option<u64>,
    /// Which row of a `COPY` it is about, or 0.
    row: u64,
    message: String,
}

impl Complaint {
    fn read(said: &str) -> Self {
        let numbered = |line: &str| {
            let rest = match line.strip_prefix("psql:<stdin>:") {
                Some(rest) => {
                    Some(rest).filter(|rest| !rest.contains("WARNING: ") && !rest.contains("NOTICE: "))?
                }
                None => line.strip_prefix("ERROR ")?.split_once(" at line ")?.1,
            };
            let (number, message) = rest.split_once(": ")?;
            Some((number.parse::<u64>().ok()?, message.trim_start_matches("ERROR:").trim().to_owned()))
        };
        let lines = Vec::from_iter(said.lines());
        let Some((place, (line, first))) =
            lines.iter().enumerate().find_map(|(place, line)| Some((place, numbered(line)?)))
        else {
            return Self { line: None, row: 0, message: said.trim().to_owned() };
        };
        let details = &lines[place + 1..];
        let row = |line: &&str| {
            crate::programs::leading_number(line.strip_prefix("CONTEXT:  COPY ")?.split_once(", line ")?.1)
        };
        let message = [&[first.as_str()], details].concat().join("\n");
        Self { line: Some(line), row: details.iter().find_map(row).unwrap_or(0).into(), message }
    }
}

#[test]
fn a_complaint_gives_its_line_and_its_row() {
    let copy = "psql:<stdin>:3: WARNING:  no\npsql:<stdin>:19: ERROR:  bad\nCONTEXT:  COPY t, line 2, column a: \"x\"\n";
    let message = "bad\nCONTEXT:  COPY t, line 2, column a: \"x\"".into();
    assert_eq!(Complaint::read(copy), Complaint { line: Some(19), row: 2, message });
    let mysql = "-----\nDO x\n-----\nERROR 1054 (42S22) at line 7: Unknown column 'x'\n";
    assert_eq!(
        Complaint::read(mysql),
        Complaint { line: Some(7), row: 0, message: "Unknown column 'x'".into() }
    );
    assert_eq!(Complaint::read("psql: error: no route\n").line, None);
}
