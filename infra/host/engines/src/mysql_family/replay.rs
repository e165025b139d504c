//! Joins a series' files into one binary log, of the transactions between a backup and a time.
//!
//! The engine's decoder turns all the rows that a statement changed into one statement of its own, and no server takes
//! one of over 1 GiB. So a long run of rows is split here into statements of the same transaction.

use std::io::{self, BufRead, BufWriter, Read, Write};

use wellhouse_model::Time;
use wellhouse_model::backup::LogSegment;

use super::events::{Dating, Head, History, MAGIC};
use wellhouse_sys::files::pour;

const FORMAT_EVENT: u8 = 15;
const COMMIT_EVENT: u8 = 16;
const TABLE_EVENT: u8 = 19;
const ROW_EVENTS: [u8; 6] = [23, 24, 25, 30, 31, 32];
/// A stop and a rotation. A file that ends with neither was left by a crash.
const LAST_EVENTS: [u8; 2] = [3, 4];
const ENDS_STATEMENT: u8 = 1;
const CHECKSUM_BYTES: u64 = 4;
const STATEMENT_BYTES: u64 = 8 << 20;

pub(super) struct Replay<Sink: Write, H> {
    sink: BufWriter<Sink>,
    /// What the backup holds. It goes by GTID, since the files may be a later primary's.
    held: H,
    stop_at: Option<Time>,
    phase: ReplayPhase,
    /// Of the current transaction.
    dating: Dating,
    /// The events that name the current statement's tables, and the bytes of its rows so far.
    tables: Vec<u8>,
    row_bytes: u64,
}

/// How a file ended. After any but the first way, this log can take no further file.
#[derive(Debug, PartialEq)]
pub(super) enum FileEnd {
    Closed,
    /// The time has been reached.
    Over,
    /// A crash may have left a transaction unfinished, which only the end of the replay's session rolls back.
    Crashed,
    /// The same, and a part of an event has been passed on.
    Torn,
}

#[derive(PartialEq)]
enum ReplayPhase {
    Skipping,
    Replaying,
}

impl<Sink: Write, H: History> Replay<Sink, H> {
    pub(super) fn new(sink: Sink, held: H, stop_at: Option<Time>) -> io::Result<Self> {
        let mut sink = BufWriter::with_capacity(256 << 10, sink);
        sink.write_all(MAGIC)?;
        Ok(Self {
            sink,
            held,
            stop_at,
            phase: ReplayPhase::Skipping,
            dating: Dating::ByFirstEvent,
            tables: Vec::new(),
            row_bytes: 0,
        })
    }

    pub(super) fn feed(&mut self, log: &mut dyn BufRead, segment: &LogSegment) -> io::Result<FileEnd> {
        let end = match self.feed_events(log, segment) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => FileEnd::Crashed,
            end => end?,
        };
        self.sink.flush().map(|()| end)
    }

    fn feed_events(&mut self, log: &mut dyn BufRead, segment: &LogSegment) -> io::Result<FileEnd> {
        log.read_exact(&mut [0; MAGIC.len()])?;
        let (mut offset, mut end) = (MAGIC.len() as u64, FileEnd::Crashed);
        while let Some(head) = Head::read::<H>(log)? {
            offset += head.length();
            end = if LAST_EVENTS.contains(&head.kind()) { FileEnd::Closed } else { FileEnd::Crashed };
            let begins = head.kind() == H::GTID_EVENT;
            if begins && !self.held.holds(&head) {
                (self.phase, self.dating) = (ReplayPhase::Replaying, H::dating(&head));
            }
            // A large transaction takes a while to write, and one that is cut short before its commit is rolled back.
            let is_dated = begins || head.kind() == COMMIT_EVENT && self.dating == Dating::ByEachEnd;
            let is_late = |time: Time| match self.dating {
                Dating::At(microseconds) => microseconds > time.timestamp_micros(),
                _ => is_after(time, head.second(), offset, segment),
            };
            if self.phase == ReplayPhase::Replaying && is_dated && self.stop_at.is_some_and(is_late) {
                return Ok(FileEnd::Over);
            }
            let mut rest = (&mut *log).take(head.bytes_to_come());
            let is_remark = LAST_EVENTS.contains(&head.kind()) || H::REMARKS.contains(&head.kind());
            if head.kind() == FORMAT_EVENT || self.phase == ReplayPhase::Replaying && !is_remark {
                self.pass_on(head, &mut rest)?;
                if rest.limit() > 0 {
                    return Ok(FileEnd::Torn);
                }
            }
            pour(&mut rest, &mut io::sink())?;
        }
        Ok(end)
    }

    fn pass_on(&mut self, mut head: Head, rest: &mut impl BufRead) -> io::Result<()> {
        let (kind, length) = (head.kind(), head.length());
        if kind == TABLE_EVENT {
            rest.read_to_end(&mut head.0)?;
            self.tables.extend(&head.0);
        }
        match head.row_flags().filter(|_| ROW_EVENTS.contains(&kind)) {
            Some(flags) if *flags & ENDS_STATEMENT != 0 => (self.tables, self.row_bytes) = (Vec::new(), 0),
            Some(flags) if self.row_bytes + length > STATEMENT_BYTES => {
                *flags |= ENDS_STATEMENT;
                return self.end_statement_with(&head, rest);
            }
            Some(_) => self.row_bytes += length,
            None => {}
        }
        self.sink.write_all(&head.0)?;
        pour(rest, &mut self.sink)
    }

    /// The changed event needs a new checksum, and the statement that follows needs its tables named again.
    fn end_statement_with(&mut self, head: &Head, rest: &mut impl BufRead) -> io::Result<()> {
        let mut summed = Summed(&mut self.sink, crc32fast::Hasher::new());
        summed.write_all(&head.0)?;
        pour(&mut rest.take(head.bytes_to_come().saturating_sub(CHECKSUM_BYTES)), &mut summed)?;
        let checksum = summed.1.finalize().to_le_bytes();
        // If this is missing, the event stays short, and so is never taken for whole.
        if rest.read_exact(&mut [0; CHECKSUM_BYTES as usize]).is_err() {
            return Ok(());
        }
        self.row_bytes = 0;
        self.sink.write_all(&[&checksum, &self.tables[..]].concat())
    }
}

/// Whether an event that ends at `offset` counts as later than `time`. The event itself has only the second in
/// which its statement began. Where the host's notes do not settle it either, all of `time`'s own second counts as
/// later, so that nothing after `time` is ever replayed for want of precision.
fn is_after(time: Time, second: i64, offset: u64, segment: &LogSegment) -> bool {
    match segment.bursts.iter().find(|burst| offset <= burst.end) {
        Some(burst) if burst.to <= time.timestamp_millis() => false,
        Some(burst) if burst.from >= time.timestamp() * 1000 => true,
        None if segment.until.is_some_and(|until| until.timestamp_millis() <= time.timestamp_millis()) => {
            false
        }
        _ => second >= time.timestamp(),
    }
}

struct Summed<'a, Sink>(&'a mut Sink, crc32fast::Hasher);

impl<Sink: Write> Write for Summed<'_, Sink> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|written| self.1.update(&bytes[..*written]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

#[cfg(test)]
mod tests {
    use wellhouse_model::InstanceId;
    use wellhouse_model::backup::{Burst, File, LogPosition};

    use super::super::events::tests::{GTID_EVENT, Position, event};
    use super::*;

    const UPDATE: u8 = 24;

    fn transaction(sequence: u64, second: u32) -> Vec<u8> {
        [event(GTID_EVENT, second, &sequence.to_le_bytes()), event(COMMIT_EVENT, second, &[0; 8])].concat()
    }

    fn rows(bytes: usize, flags: u8) -> Vec<u8> {
        event(UPDATE, 0, &[&[0; 6][..], &[flags], &vec![0; bytes]].concat())
    }

    fn replayed(events: &[Vec<u8>], held: u64, stop_at: Option<i64>, bursts: &[Burst]) -> Vec<u8> {
        fed(events, held, stop_at, bursts).0
    }

    fn fed(events: &[Vec<u8>], held: u64, stop_at: Option<i64>, bursts: &[Burst]) -> (Vec<u8>, FileEnd) {
        let segment = LogSegment {
            instance: InstanceId::random(),
            position: LogPosition { series: 0, number: 0 },
            file: File { name: String::new(), bytes: 0, sha256: String::new() },
            archived: Time::UNIX_EPOCH,
            volume_gb: 1,
            until: None,
            bursts: bursts.to_vec(),
        };
        let mut replay =
            Replay::new(Vec::new(), Position(held), stop_at.and_then(Time::from_timestamp_millis)).unwrap();
        let end = replay.feed(&mut &[MAGIC, &events.concat()].concat()[..], &segment).unwrap();
        (replay.sink.into_inner().unwrap().split_off(MAGIC.len()), end)
    }

    /// A lagging standby dates a file's header after the transactions that follow it.
    #[test]
    fn it_runs_from_the_backup_to_the_first_later_transaction_whatever_the_headers_date() {
        let events =
            [event(FORMAT_EVENT, 105, &[]), transaction(1, 100), transaction(2, 100), transaction(3, 104)];
        assert_eq!(replayed(&events, 0, Some(100_900), &[]), events[0]);
        assert_eq!(replayed(&events, 0, Some(104_000), &[]), events[..3].concat());
        assert_eq!(
            replayed(&events, 1, Some(105_000), &[]),
            [&events[0][..], &events[2], &events[3]].concat()
        );
    }

    #[test]
    fn the_hosts_notes_date_a_long_statement_by_its_commit_and_a_last_one_within_its_second() {
        let events = [transaction(1, 100), transaction(2, 101)];
        let end = |count: usize| (MAGIC.len() + events[..count].concat().len()) as u64;
        let bursts = [
            Burst { from: 100_001, to: 100_300, end: end(1) },
            Burst { from: 130_001, to: 130_500, end: end(2) },
        ];
        for (time, count) in [(100_200, 0), (100_300, 1), (115_000, 1), (130_000, 1), (130_500, 2)] {
            assert_eq!(replayed(&events, 0, Some(time), &bursts), events[..count].concat(), "{time}");
        }
    }

    #[test]
    fn only_a_file_that_was_closed_can_be_followed_by_another() {
        let whole = [event(GTID_EVENT, 0, &1_u64.to_le_bytes()), rows(100, ENDS_STATEMENT), event(4, 0, &[])]
            .concat();
        let end = |length: usize| fed(&[whole[..length].to_vec()], 0, None, &[]).1;
        assert_eq!(
            [whole.len(), 100, 40, 31].map(end),
            [FileEnd::Closed, FileEnd::Torn, FileEnd::Crashed, FileEnd::Crashed]
        );
    }

    #[test]
    fn a_large_statement_becomes_several_that_each_name_their_tables() {
        let (begin, table, size) =
            (event(GTID_EVENT, 0, &1_u64.to_le_bytes()), event(TABLE_EVENT, 0, &[7; 30]), 5 << 20);
        let (more, last) = (rows(size, 0), rows(size, ENDS_STATEMENT));
        let whole = [&begin, &table, &more, &more, &last, &table, &last].map(Vec::clone);
        let split = [&begin, &table, &more, &last, &table, &last, &table, &last].map(Vec::clone);
        assert!(replayed(&whole, 0, None, &[]) == split.concat());
    }

    proptest::proptest! {
        #[test]
        fn a_file_that_ends_anywhere_gives_a_prefix_of_its_transactions(length in 0..250_usize) {
            let whole = [transaction(1, 0), rows(50, 0), rows(9, ENDS_STATEMENT), transaction(2, 0)].concat();
            let (replayed, end) = fed(&[whole[..length.min(whole.len())].to_vec()], 0, None, &[]);
            assert!(whole.starts_with(&replayed) && matches!(end, FileEnd::Crashed | FileEnd::Torn));
        }
    }
}
