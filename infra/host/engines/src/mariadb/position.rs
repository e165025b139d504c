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
