//! Where a dump comes from: a file in any of its forms, or a program that writes one. A thread of its own reads it.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::thread::JoinHandle;

use anyhow::{Context, bail, ensure};
use encoding_rs_io::DecodeReaderBytesBuilder;
use memchr::memmem;
use tokio::sync::mpsc;

use super::reader::{Piece, Reader};
use super::token::Dialect;
use crate::programs::Programs;

type Stream = Box<dyn Read + Send>;

/// Enough for a header, and for where tar has its mark.
const PEEK: u64 = 512;
const BATCH_BYTES: usize = 64 << 10;

pub(crate) enum Input {
    Sql {
        text: Stream,
        /// If its first lines give that away.
        dialect: Option<Dialect>,
    },
    /// One of `pg_dump`'s, with the arguments that make `pg_restore` read it.
    Archive(Vec<std::ffi::OsString>, Option<Stream>),
}

impl Input {
    /// `-` is the standard input. The form goes by what is in it, and not by its name.
    pub(crate) fn open(path: &Path) -> anyhow::Result<Self> {
        if path.is_dir() {
            ensure!(path.join("toc.dat").exists(), "It is a directory, and not one that pg_dump has made.");
            return Ok(Self::Archive(vec![std::path::absolute(path)?.into()], None));
        }
        let raw: Stream = if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
        let (head, stream) = match peek(raw)? {
            (head, packed) if head.starts_with(&[0x1f, 0x8b]) => {
                peek(Box::new(flate2::read::MultiGzDecoder::new(packed)))?
            }
            (head, packed) if head.starts_with(&[0x28, 0xb5, 0x2f, 0xfd]) => {
                peek(Box::new(zstd::Decoder::new(packed)?))?
            }
            plain => plain,
        };
        let (head, text) = match &head[..] {
            [] => bail!("It is empty."),
            [b'P', b'G', b'D', b'M', b'P', ..] => {
                return Ok(Self::Archive(vec!["--format=custom".into()], Some(stream)));
            }
            _ if head.starts_with(b"toc.dat\0") => {
                return Ok(Self::Archive(vec!["--format=tar".into()], Some(stream)));
            }
            [b'B', b'Z', b'h', ..] | [0xfd, b'7', b'z', ..] | [b'P', b'K', 3, 4, ..] => {
                bail!("It is packed in a way other than gzip or zstd. Unpack it first.")
            }
            [0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => peek(Box::new(
                DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(stream),
            ))?,
            _ => (head, stream),
        };
        let marks = [
            ("-- PostgreSQL database", Dialect::Postgresql),
            ("-- MySQL dump", Dialect::Mysql),
            ("-- MariaDB dump", Dialect::Mysql),
        ];
        let dialect = marks.into_iter().find(|(mark, _)| memmem::find(&head, mark.as_bytes()).is_some());
        Ok(Self::Sql { text, dialect: dialect.map(|(_, dialect)| dialect) })
    }

    pub(crate) fn dialect(&self) -> Option<Dialect> {
        match self {
            Self::Sql { dialect, .. } => *dialect,
            Self::Archive(..) => Some(Dialect::Postgresql),
        }
    }

    pub(crate) fn read(self, dialect: Dialect, programs: &Programs) -> anyhow::Result<Dump> {
        match self {
            Self::Sql { text, .. } => Ok(Dump::of(text, dialect)),
            Self::Archive(arguments, stream) => {
                let mut command = Command::new(programs.newest("pg_restore")?.path);
                command.args(["--create", "--file=-"]).args(arguments);
                Ok(Dump::of(Box::new(Output::of(command, stream)?), dialect))
            }
        }
    }
}

fn peek(mut stream: Stream) -> io::Result<(Vec<u8>, Stream)> {
    let mut head = Vec::new();
    stream.by_ref().take(PEEK).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

pub(crate) struct Dump {
    batches: mpsc::Receiver<anyhow::Result<Option<Vec<Piece>>>>,
    batch: std::vec::IntoIter<Piece>,
    has_sql: bool,
    pub(crate) bytes_read: u64,
    /// The dumps whose opening comment has come, and whose closing one has not. That of a whole server holds others.
    unfinished: usize,
}

impl Dump {
    pub(crate) fn from_program(command: Command, dialect: Dialect) -> anyhow::Result<Self> {
        Ok(Self::of(Box::new(Output::of(command, None)?), dialect))
    }

    fn of(stream: Stream, dialect: Dialect) -> Self {
        let (sender, batches) = mpsc::channel(2);
        std::thread::spawn(move || {
            let mut reader = Reader::new(stream, dialect);
            loop {
                let batch = next_batch(&mut reader);
                let goes_on = matches!(batch, Ok(Some(_)));
                if sender.blocking_send(batch).is_err() || !goes_on {
                    return;
                }
            }
        });
        Self { batches, batch: Vec::new().into_iter(), has_sql: false, bytes_read: 0, unfinished: 0 }
    }

    pub(crate) async fn next(&mut self) -> anyhow::Result<Option<Piece>> {
        if self.batch.len() == 0 {
            let batch = self.batches.recv().await.context("The dump's reader has stopped.")??;
            self.batch = batch.unwrap_or_default().into_iter();
        }
        let Some(piece) = self.batch.next() else {
            ensure!(
                self.has_sql,
                "It holds nothing but comments. Its lines must end with LF or CRLF, and not with CR alone."
            );
            ensure!(
                self.unfinished == 0,
                "The dump lacks the comment with which one ends, so it has been cut short. If that is meant, remove the \
                comment with which it begins."
            );
            return Ok(None);
        };
        self.has_sql |= matches!(&piece, Piece::Sql(statement) if !statement.body.is_empty());
        self.bytes_read += piece.bytes().len() as u64;
        if let Piece::Sql(statement) | Piece::Command(statement) = &piece {
            statement
                .comments()
                .split(|byte| *byte == b'\n')
                .for_each(|comment| self.note(comment.trim_ascii()));
            let is_cut = matches!(piece, Piece::Sql(_))
                && statement.delimiter.is_empty()
                && !statement.body.is_empty();
            ensure!(
                !is_cut || self.unfinished == 0,
                "Line {}: the dump ends in the middle of this statement.",
                statement.line
            );
        }
        Ok(Some(piece))
    }

    fn note(&mut self, comment: &[u8]) {
        let is_postgresqls = comment.starts_with(b"-- PostgreSQL database ");
        if is_postgresqls && comment.ends_with(b" dump")
            || comment.starts_with(b"-- MySQL dump ")
            || comment.starts_with(b"-- MariaDB dump ")
        {
            self.unfinished += 1;
        } else if is_postgresqls && comment.ends_with(b" dump complete")
            || comment.starts_with(b"-- Dump completed")
        {
            self.unfinished = self.unfinished.saturating_sub(1);
        }
    }
}

impl Piece {
    pub(crate) fn bytes(&self) -> &[u8] {
        match self {
            Self::Sql(statement) | Self::Command(statement) => &statement.text,
            Self::Rows(rows) => rows,
        }
    }
}

fn next_batch(reader: &mut Reader<Stream>) -> anyhow::Result<Option<Vec<Piece>>> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    while bytes < BATCH_BYTES
        && let Some(piece) = reader.next_piece()?
    {
        bytes += piece.bytes().len();
        batch.push(piece);
    }
    Ok(Some(batch).filter(|batch| !batch.is_empty()))
}

/// What a program writes. If the program fails, so does the last read.
struct Output {
    name: String,
    child: Child,
    stdout: ChildStdout,
    errors: File,
    feeder: Option<JoinHandle<io::Result<u64>>>,
}

impl Output {
    fn of(mut command: Command, input: Option<Stream>) -> anyhow::Result<Self> {
        let name =
            Path::new(command.get_program()).file_name().unwrap_or_default().to_string_lossy().into_owned();
        let errors = tempfile::tempfile().context("Cannot make a temporary file")?;
        command.stdin(if input.is_some() { Stdio::piped() } else { Stdio::null() });
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(errors.try_clone()?)
            .spawn()
            .with_context(|| format!("Cannot run {name}"))?;
        let feed = |(mut input, mut stdin): (Stream, _)| {
            std::thread::spawn(move || io::copy(&mut input, &mut stdin))
        };
        let feeder = input.zip(child.stdin.take()).map(feed);
        Ok(Self {
            stdout: child.stdout.take().context("The program has no output.")?,
            name,
            child,
            errors,
            feeder,
        })
    }

    fn check_end(&mut self) -> io::Result<()> {
        if self.child.wait()?.success() {
            return Ok(());
        }
        let fed = self.feeder.take_if(|feeder| feeder.is_finished()).and_then(|feeder| feeder.join().ok());
        if let Some(Err(error)) =
            fed.filter(|fed| fed.as_ref().is_err_and(|error| error.kind() != io::ErrorKind::BrokenPipe))
        {
            return Err(error);
        }
        let mut said = Vec::new();
        self.errors.rewind()?;
        self.errors.by_ref().take(4096).read_to_end(&mut said)?;
        Err(io::Error::other(format!("{} failed: {}", self.name, String::from_utf8_lossy(&said).trim())))
    }
}

impl Read for Output {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.stdout.read(buffer)? {
            0 if !buffer.is_empty() => self.check_end().map(|()| 0),
            length => Ok(length),
        }
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        // It has ended already, unless its reader has given up.
        self.child.kill().and_then(|()| self.child.wait().map(drop)).unwrap_or_default();
    }
}
