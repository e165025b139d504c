//! Reads a binary log's events.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::str::FromStr;

use wellhouse_model::Error;

use crate::ServerHome;

pub(crate) const MAGIC: &[u8] = b"\xfebin";

/// The transactions that a server has committed, by their GTIDs. Each engine has its own, in text and in the log.
pub(crate) trait History:
    Clone + PartialEq + Display + FromStr<Err = Error> + Send + Sync + 'static
{
    /// The kind of event that begins a transaction.
    const GTID_EVENT: u8;
    /// How much of that event's body these methods read.
    const GTID_BYTES: usize;
    /// The engine's own kinds of event that change no data.
    const REMARKS: &'static [u8];

    /// It grows by one with each commit, along one line of servers.
    fn count(&self) -> u64;

    fn is_within(&self, other: &Self) -> bool;

    fn holds(&self, gtid: &Head) -> bool;

    fn add(&mut self, gtid: &Head);

    fn dating(gtid: &Head) -> Dating;
}

/// How the log tells when a transaction was committed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Dating {
    /// In microseconds since 1970.
    At(i64),
    /// Only by the second in which it began.
    ByFirstEvent,
    /// Also by its last event. Until that, it can be rolled back.
    ByEachEnd,
}

/// The first bytes of an event: its header, and then what stands first in its body.
pub(crate) struct Head(pub(super) Vec<u8>);

impl Head {
    const HEADER_BYTES: usize = 19;
    /// Enough for a row event's flags, and less than any such event has before its checksum.
    const USUAL_BODY_BYTES: usize = 8;

    pub(crate) fn read<H: History>(log: &mut (impl BufRead + ?Sized)) -> io::Result<Option<Self>> {
        if log.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let mut head = Self(vec![0; Self::HEADER_BYTES]);
        log.read_exact(&mut head.0)?;
        let body = if head.kind() == H::GTID_EVENT { H::GTID_BYTES } else { Self::USUAL_BODY_BYTES };
        head.0.resize((head.length() as usize).clamp(Self::HEADER_BYTES, Self::HEADER_BYTES + body), 0);
        log.read_exact(&mut head.0[Self::HEADER_BYTES..]).map(|()| Some(head))
    }

    /// The second in which the event's statement began.
    pub(super) fn second(&self) -> i64 {
        little_endian(&self.0[..4]).cast_signed()
    }

    pub(super) fn kind(&self) -> u8 {
        self.0[4]
    }

    pub(super) fn length(&self) -> u64 {
        little_endian(&self.0[9..13])
    }

    pub(super) fn bytes_to_come(&self) -> u64 {
        self.length().saturating_sub(self.0.len() as u64)
    }

    /// Empty if the body is too short.
    pub(crate) fn body(&self, offset: usize, length: usize) -> &[u8] {
        self.0[Self::HEADER_BYTES..].get(offset..offset + length).unwrap_or_default()
    }

    pub(crate) fn number(&self, offset: usize, length: usize) -> u64 {
        little_endian(self.body(offset, length))
    }

    /// The lower half of a row event's flags, which follow its table's id.
    pub(super) fn row_flags(&mut self) -> Option<&mut u8> {
        self.0.get_mut(Self::HEADER_BYTES + 6)
    }

    pub(crate) fn server(&self) -> u64 {
        little_endian(&self.0[5..9])
    }
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

/// A copy of a file that begins at `start`, without its first transactions that are among `unwanted`. Also returns
/// where the copy begins.
pub(super) fn cut<H: History>(home: &ServerHome, log: File, start: H, unwanted: &H) -> io::Result<(File, H)> {
    // One transaction can make a file of any size, which the host's disk has most room for.
    let copy = tempfile::tempfile_in(home.directory.join(".."))?;
    let mut copy = BufWriter::new(copy);
    let reached = copy_after(start, unwanted, BufReader::new(log), &mut copy)?;
    let mut copy = copy.into_inner()?;
    copy.rewind().map(|()| (copy, reached))
}

fn copy_after<H: History>(
    mut reached: H,
    unwanted: &H,
    mut log: impl BufRead,
    mut copy: impl Write,
) -> io::Result<H> {
    let mut is_in_header = true;
    io::copy(&mut log.by_ref().take(MAGIC.len() as u64), &mut copy)?;
    while let Some(head) = Head::read::<H>(&mut log)? {
        if head.kind() == H::GTID_EVENT {
            if !unwanted.holds(&head) {
                io::copy(&mut (&head.0[..]).chain(log), &mut copy)?;
                break;
            }
            reached.add(&head);
            is_in_header = false;
        }
        let mut event = log.by_ref().take(head.bytes_to_come());
        match is_in_header {
            true => io::copy(&mut (&head.0[..]).chain(event), &mut copy)?,
            false => io::copy(&mut event, &mut io::sink())?,
        };
    }
    Ok(reached)
}

#[cfg(test)]
pub(crate) mod tests {
    use proptest::collection::vec;

    use super::*;

    pub(crate) const GTID_EVENT: u8 = Position::GTID_EVENT;

    /// The simplest history: the number of its last transaction.
    #[derive(Clone, PartialEq)]
    pub(crate) struct Position(pub(crate) u64);

    impl Display for Position {
        fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            self.0.fmt(formatter)
        }
    }

    impl FromStr for Position {
        type Err = Error;

        fn from_str(text: &str) -> Result<Self, Error> {
            Ok(Self(text.parse().unwrap()))
        }
    }

    impl History for Position {
        const GTID_EVENT: u8 = 162;
        const GTID_BYTES: usize = 8;
        const REMARKS: &'static [u8] = &[];

        fn count(&self) -> u64 {
            self.0
        }

        fn is_within(&self, other: &Self) -> bool {
            self.0 <= other.0
        }

        fn holds(&self, gtid: &Head) -> bool {
            gtid.number(0, 8) <= self.0
        }

        fn add(&mut self, gtid: &Head) {
            self.0 = gtid.number(0, 8);
        }

        fn dating(_: &Head) -> Dating {
            Dating::ByEachEnd
        }
    }

    pub(crate) fn event(kind: u8, second: u32, body: &[u8]) -> Vec<u8> {
        let length = (19 + body.len() + 4) as u32;
        let event =
            [&second.to_le_bytes()[..], &[kind], &[0; 4], &length.to_le_bytes(), &[0; 6], body].concat();
        [&event[..], &crc32fast::hash(&event).to_le_bytes()].concat()
    }

    proptest::proptest! {
        #[test]
        fn a_cut_keeps_the_header_and_exactly_the_later_transactions(bodies in vec(vec(0..=u8::MAX, 0..60), 0..8), last in 0..9_u64) {
            let header = [MAGIC, &event(15, 0, &[1; 40])].concat();
            let transaction = |(number, body): (u64, &Vec<u8>)| [event(GTID_EVENT, 0, &number.to_le_bytes()), event(2, 0, body)].concat();
            let transactions = Vec::from_iter((1..).zip(&bodies).map(transaction));
            let (mut copy, left_out) = (Vec::new(), transactions.len().min(last as usize));
            let reached = copy_after(Position(0), &Position(last), &[header.clone(), transactions.concat()].concat()[..], &mut copy).unwrap();
            assert_eq!(copy, [header, transactions[left_out..].concat()].concat());
            assert!(reached == Position(left_out as u64));
        }

        #[test]
        fn a_cut_of_any_bytes_ends_and_invents_none(log in vec(0..=u8::MAX, 0..200), last: u64) {
            let mut copy = Vec::new();
            drop(copy_after(Position(0), &Position(last), &log[..], &mut copy));
            assert!(copy.len() <= log.len());
        }
    }
}
