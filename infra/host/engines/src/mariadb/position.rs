//! MariaDB's GTIDs. No tenant can write in another domain than 0, so the last one stands for all before it.

use std::fmt;
use std::str::FromStr;

use wellhouse_model::Error;

use crate::mysql_family::events::{Dating, Head, History};

const CHANGES_A_DEFINITION: u64 = 32;

/// Written `0-<server>-<sequence>`. A server that has committed nothing has an empty one.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Position {
    server: u64,
    sequence: u64,
}

impl Position {
    /// Whether a server has this transaction. `state` is its `gtid_binlog_state`: the last that it has of each server.
    pub(super) fn is_among(&self, state: &str) -> Result<bool, Error> {
        let lasts = state.split(',').map(str::parse).collect::<Result<Vec<Self>, _>>()?;
        Ok(self.sequence == 0 || lasts.iter().any(|last| last.server == self.server && self.is_within(last)))
    }
}

impl FromStr for Position {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let read = || {
            let (rest, sequence) = text.rsplit_once('-')?;
            Some(Self { server: rest.rsplit('-').next()?.parse().ok()?, sequence: sequence.parse().ok()? })
        };
        let unreadable = || Error::internal(format!("'{text}' is not a GTID."));
        if text.is_empty() { Ok(Self::default()) } else { read().ok_or_else(unreadable) }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.sequence == 0 { Ok(()) } else { write!(formatter, "0-{}-{}", self.server, self.sequence) }
    }
}

impl History for Position {
    const GTID_EVENT: u8 = 162;
    const GTID_BYTES: usize = 13;
    /// A statement's text, a checkpoint and a list of GTIDs.
    const REMARKS: &'static [u8] = &[160, 161, 163];

    fn count(&self) -> u64 {
        self.sequence
    }

    fn is_within(&self, other: &Self) -> bool {
        self.sequence <= other.sequence
    }

    fn holds(&self, gtid: &Head) -> bool {
        gtid.number(0, 8) <= self.sequence
    }

    fn add(&mut self, gtid: &Head) {
        *self = Self { server: gtid.server(), sequence: gtid.number(0, 8) };
    }

    /// No rollback undoes a change to a definition.
    fn dating(gtid: &Head) -> Dating {
        if gtid.number(12, 1) & CHANGES_A_DEFINITION == 0 { Dating::ByEachEnd } else { Dating::ByFirstEvent }
    }
}

#[test]
fn a_transaction_is_known_by_its_server_as_well_as_its_number() {
    let is_held = |own: &str| own.parse::<Position>().unwrap().is_among("0-7-100,0-8-140").unwrap();
    assert_eq!(["", "0-7-100", "0-7-101", "0-9-50"].map(is_held), [true, true, false, false]);
}
