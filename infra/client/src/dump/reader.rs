//! Cuts a stream into statements. It holds one at a time, and passes the rows of a `COPY` on in chunks.

use std::io::Read;
use std::ops::Range;

use anyhow::{bail, ensure};
use memchr::{memchr, memchr_iter, memmem};

use super::token::{Dialect, Kind, Syntax};

/// No server takes a longer one.
const LONGEST_STATEMENT: usize = 1 << 30;
const CHUNK: usize = 64 << 10;
/// A token that ends closer than this to the end of what has been read may go on.
const LOOKAHEAD: usize = 80;

/// Joined, the pieces are the input.
#[derive(Debug)]
pub(crate) enum Piece {
    Sql(Statement),
    /// A line for the client itself, such as `\connect` or `DELIMITER`.
    Command(Statement),
    /// The last chunk has the line that ends them.
    Rows(Vec<u8>),
}

#[derive(Debug)]
pub(crate) struct Statement {
    /// Where its body begins, from 1.
    pub(crate) line: u64,
    /// With the comments before it, and its delimiter.
    pub(crate) text: Vec<u8>,
    /// It is empty for what follows the last statement.
    pub(crate) body: Range<usize>,
    /// The last statement may have none.
    pub(crate) delimiter: Vec<u8>,
    pub(super) syntax: Syntax,
}

impl Statement {
    pub(crate) fn body(&self) -> &[u8] {
        &self.text[self.body.clone()]
    }

    pub(crate) fn comments(&self) -> &[u8] {
        &self.text[..self.body.start]
    }
}

pub(super) struct Reader<R> {
    input: R,
    buffer: Vec<u8>,
    /// How much of the buffer has been given out.
    start: usize,
    has_ended: bool,
    line: u64,
    syntax: Syntax,
    delimiter: Vec<u8>,
    /// The line of the `COPY` whose rows come next, and whether a row begins there.
    rows: Option<(u64, bool)>,
}

/// What has been seen of a statement so far.
#[derive(Default)]
struct Outline {
    /// In capitals, with a space after each.
    first_words: Vec<u8>,
    parentheses: usize,
    /// The blocks that are open in a routine's `BEGIN ATOMIC`.
    blocks: usize,
    is_after_from: bool,
    reads_stdin: bool,
}

impl Outline {
    fn see(&mut self, kind: Kind, token: &[u8]) {
        let is = |word: &str| token.eq_ignore_ascii_case(word.as_bytes());
        match (kind, token) {
            (Kind::Symbol, b"(") => self.parentheses += 1,
            (Kind::Symbol, b")") => self.parentheses = self.parentheses.saturating_sub(1),
            (Kind::Word, _) if self.parentheses == 0 => {
                if self.first_words.len() < 64 {
                    self.first_words.extend(token.iter().take(64).map(u8::to_ascii_uppercase).chain(*b" "));
                }
                if (is("BEGIN") || is("CASE") && self.blocks > 0) && self.is_routine() {
                    self.blocks += 1;
                }
                self.blocks = self.blocks.saturating_sub(is("END").into());
                self.reads_stdin |= self.is_after_from && is("STDIN");
                self.is_after_from = is("FROM");
            }
            _ => {}
        }
    }

    fn is_routine(&self) -> bool {
        let rest = self.first_words.strip_prefix(b"CREATE ").unwrap_or_default();
        let rest = rest.strip_prefix(b"OR REPLACE ").unwrap_or(rest);
        rest.starts_with(b"FUNCTION ") || rest.starts_with(b"PROCEDURE ")
    }
}

impl<R: Read> Reader<R> {
    pub(super) fn new(input: R, dialect: Dialect) -> Self {
        let syntax = Syntax::usual(dialect);
        Self {
            input,
            buffer: Vec::new(),
            start: 0,
            has_ended: false,
            line: 1,
            syntax,
            delimiter: b";".into(),
            rows: None,
        }
    }

    pub(super) fn next_piece(&mut self) -> anyhow::Result<Option<Piece>> {
        if let Some((line, begins_row)) = self.rows {
            return self.next_rows(line, begins_row).map(Some);
        }
        let is_postgresql = self.syntax.dialect == Dialect::Postgresql;
        let (mut at, mut begins, mut outline) = (0, None, Outline::default());
        while let Some((kind, mut length)) = self.token_at(at)? {
            let rest = &self.pending()[at..];
            let is_nested = is_postgresql && outline.parentheses + outline.blocks > 0;
            if rest.starts_with(&self.delimiter) && !is_nested {
                return self.end_statement(begins.unwrap_or(at)..at, &outline).map(Some);
            }
            if kind == Kind::Word && self.delimiter != b";" {
                length = memmem::find(
                    &rest[..length + self.delimiter.len().min(rest.len() - length)],
                    &self.delimiter,
                )
                .map_or(length, |end| end.min(length));
            }
            let token = &rest[..length];
            let is_command =
                if is_postgresql { token == b"\\" } else { token.eq_ignore_ascii_case(b"DELIMITER") };
            if is_command && begins.is_none() {
                return self.command_at(at).map(Some);
            }
            ensure!(
                token != b"\\",
                "Line {}: a statement holds a command for the client, which an import does not run.",
                self.line_at(at)
            );
            if kind != Kind::Blank {
                begins.get_or_insert(at);
                outline.see(kind, token);
            }
            at += length;
        }
        let body = begins.unwrap_or(at)..at;
        ensure!(
            outline.parentheses == 0,
            "Line {}: the input ends in the middle of this statement.",
            self.line_at(body.start)
        );
        Ok((at > 0).then(|| Piece::Sql(self.statement(body, at))))
    }

    fn end_statement(&mut self, body: Range<usize>, outline: &Outline) -> anyhow::Result<Piece> {
        let mut end = body.end + self.delimiter.len();
        let has_rows = self.syntax.dialect == Dialect::Postgresql
            && outline.first_words.starts_with(b"COPY ")
            && outline.reads_stdin;
        if has_rows {
            let line_end = self.end_of_line(end)?;
            ensure!(
                self.pending()[end..line_end].trim_ascii().is_empty(),
                "Line {}: nothing may follow a COPY on its line.",
                self.line_at(end)
            );
            end = line_end;
        }
        let statement = Statement { delimiter: self.delimiter.clone(), ..self.statement(body, end) };
        self.rows = has_rows.then_some((statement.line, true));
        if outline.first_words.starts_with(b"SET ") {
            self.follow_setting(&statement.body().to_ascii_uppercase());
        }
        Ok(Piece::Sql(statement))
    }

    fn follow_setting(&mut self, statement: &[u8]) {
        let has = |text: &str| memmem::find(statement, text.as_bytes()).is_some();
        match self.syntax.dialect {
            Dialect::Postgresql if has("STANDARD_CONFORMING_STRINGS") => {
                self.syntax.backslash_escapes = has("OFF")
            }
            Dialect::Mysql if has("SQL_MODE") => self.syntax.backslash_escapes = !has("NO_BACKSLASH_ESCAPES"),
            _ => {}
        }
    }

    fn command_at(&mut self, at: usize) -> anyhow::Result<Piece> {
        let end = self.end_of_line(at)?;
        let command = self.statement(at..at + self.pending()[at..end].trim_ascii_end().len(), end);
        if self.syntax.dialect == Dialect::Mysql {
            let delimiter = command.body()["DELIMITER".len()..].trim_ascii();
            let is_plain = delimiter.iter().all(|byte| byte.is_ascii_graphic() && !b"\\'\"`#".contains(byte));
            ensure!(
                is_plain && (1..16).contains(&delimiter.len()),
                "Line {}: that cannot be a delimiter.",
                command.line
            );
            self.delimiter = delimiter.to_vec();
        }
        Ok(Piece::Command(command))
    }

    fn next_rows(&mut self, line: u64, begins_row: bool) -> anyhow::Result<Piece> {
        while self.pending().len() < LOOKAHEAD && self.read_more()? {}
        let pending = self.pending();
        let sure = if self.has_ended { pending.len() } else { pending.len() - "\\.\r\n".len() };
        let row_starts =
            begins_row.then_some(0).into_iter().chain(memmem::find_iter(pending, b"\n\\.").map(|at| at + 1));
        let end = row_starts.take_while(|at| *at <= sure).find_map(|at| {
            match pending[at..].strip_prefix(b"\\.")? {
                [] => Some(at + 2),
                [b'\n', ..] => Some(at + 3),
                [b'\r', b'\n', ..] => Some(at + 4),
                _ => None,
            }
        });
        ensure!(
            end.is_some() || !self.has_ended,
            "Line {line}: the input ends in the middle of this COPY's rows."
        );
        let rows = self.take(end.unwrap_or(sure));
        self.rows = end.is_none().then_some((line, rows.ends_with(b"\n")));
        Ok(Piece::Rows(rows))
    }

    /// `None` at the end of the input.
    fn token_at(&mut self, at: usize) -> anyhow::Result<Option<(Kind, usize)>> {
        loop {
            let rest = &self.pending()[at..];
            match self.syntax.scan(rest) {
                Some((kind, length)) if self.has_ended || length + LOOKAHEAD <= rest.len() => {
                    return Ok(Some((kind, length)));
                }
                None if self.has_ended && rest.is_empty() => return Ok(None),
                None if self.has_ended => bail!(
                    "Line {}: a quote or a comment begins here, and the input ends inside it.",
                    self.line_at(at)
                ),
                _ => self.read_more()?,
            };
        }
    }

    /// After its newline.
    fn end_of_line(&mut self, at: usize) -> anyhow::Result<usize> {
        while memchr(b'\n', &self.pending()[at..]).is_none() && self.read_more()? {}
        Ok(memchr(b'\n', &self.pending()[at..]).map_or(self.pending().len(), |length| at + length + 1))
    }

    /// It doubles what is pending, so that scanning a long token again and again takes linear time.
    fn read_more(&mut self) -> anyhow::Result<bool> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        ensure!(
            self.buffer.len() < LONGEST_STATEMENT,
            "Line {}: this statement does not end within 1 GB.",
            self.line
        );
        let wanted = self.buffer.len().max(CHUNK);
        self.has_ended =
            self.has_ended || self.input.by_ref().take(wanted as u64).read_to_end(&mut self.buffer)? == 0;
        Ok(!self.has_ended)
    }

    fn pending(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    fn line_at(&self, at: usize) -> u64 {
        self.line + memchr_iter(b'\n', &self.pending()[..at]).count() as u64
    }

    fn statement(&mut self, body: Range<usize>, end: usize) -> Statement {
        let line = self.line_at(body.start);
        Statement { line, text: self.take(end), body, delimiter: Vec::new(), syntax: self.syntax }
    }

    fn take(&mut self, length: usize) -> Vec<u8> {
        let taken = self.pending()[..length].to_vec();
        (self.line, self.start) = (self.line_at(length), self.start + length);
        taken
    }
}
