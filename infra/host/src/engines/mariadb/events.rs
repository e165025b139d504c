//! Finds and cuts transactions in a binary log's files.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use crate::engines::Site;

const MAGIC_BYTES: u64 = 4;
const GTID_EVENT: u8 = 162;

pub(super) struct Cut {
    pub(super) rest: File,
    pub(super) has_later: bool,
    pub(super) last_skipped: Option<String>,
}

/// How each event begins. With its checksum, none is shorter.
struct Head([u8; 23]);

impl Head {
    fn read(log: &mut impl BufRead) -> io::Result<Option<Self>> {
        let mut head = Self([0; 23]);
        if log.fill_buf()?.is_empty() { Ok(None) } else { log.read_exact(&mut head.0).map(|()| Some(head)) }
    }

    fn second(&self) -> i64 {
        little_endian(&self.0[..4]).cast_signed()
    }

    fn begins_transaction(&self) -> bool {
        self.0[4] == GTID_EVENT
    }

    fn server(&self) -> u64 {
        little_endian(&self.0[5..9])
    }

    fn bytes_to_come(&self) -> u64 {
        little_endian(&self.0[9..13]).saturating_sub(self.0.len() as u64)
    }

    /// Half of a transaction's number is in the next four bytes.
    fn number(&self, next: &[u8]) -> u64 {
        little_endian(&self.0[19..]) | little_endian(next) << 32
    }
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

/// Where the first transaction of that second, or of a later one, begins. `--stop-datetime` would also stop at a
/// file's own header, which a lagging standby dates after the transactions that follow it.
pub(super) fn offset_of(log: File, second: i64) -> io::Result<Option<u64>> {
    let (mut log, mut offset) = (BufReader::new(log), MAGIC_BYTES);
    log.seek_relative(offset.cast_signed())?;
    while let Some(head) = Head::read(&mut log)? {
        if head.begins_transaction() && head.second() >= second {
            return Ok(Some(offset));
        }
        log.seek_relative(head.bytes_to_come().cast_signed())?;
        offset += head.0.len() as u64 + head.bytes_to_come();
    }
    Ok(None)
}

/// A copy without the transactions up to the number `last`.
pub(super) fn cut(site: &Site, log: File, last: u64) -> io::Result<Cut> {
    let mut has_later = false;
    // One transaction can make a file of any size, which the host's disk has most room for.
    let copy = tempfile::tempfile_in(site.directory.join(".."))?;
    let (mut log, mut copy, mut skipped) = (BufReader::new(log), BufWriter::new(copy), None);
    io::copy(&mut log.by_ref().take(MAGIC_BYTES), &mut copy)?;
    while let Some(head) = Head::read(&mut log)? {
        let mut event = log.by_ref().take(head.bytes_to_come());
        let mut rest = Vec::new();
        if head.begins_transaction() {
            event.by_ref().take(4).read_to_end(&mut rest)?;
            let number = head.number(&rest);
            if number > last {
                io::copy(&mut (&head.0[..]).chain(&rest[..]).chain(log), &mut copy)?;
                has_later = true;
                break;
            }
            skipped = Some(format!("0-{}-{number}", head.server()));
        }
        match skipped {
            Some(_) => io::copy(&mut event, &mut io::sink())?,
            None => io::copy(&mut (&head.0[..]).chain(event), &mut copy)?,
        };
    }
    copy.flush()?;
    let mut copy = copy.into_inner()?;
    copy.rewind().map(|()| Cut { rest: copy, has_later, last_skipped: skipped })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_transaction_ends_a_replay_and_not_a_header_that_is_dated_later() {
        let mut log = tempfile::tempfile().unwrap();
        log.write_all(b"\xfebin").unwrap();
        for (second, kind) in [(105_u32, 15), (100, GTID_EVENT), (100, 16), (104, GTID_EVENT), (104, 16)] {
            log.write_all(
                &[&second.to_le_bytes()[..], &[kind], &[0; 4], &30_u32.to_le_bytes(), &[0; 17]].concat(),
            )
            .unwrap();
        }
        for (second, offset) in [(100, Some(34)), (101, Some(94)), (104, Some(94)), (105, None)] {
            log.rewind().unwrap();
            assert_eq!(offset_of(log.try_clone().unwrap(), second).unwrap(), offset);
        }
    }
}
