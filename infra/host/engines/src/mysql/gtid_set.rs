//! MySQL's GTIDs. Each server numbers its own transactions, under its UUID.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use uuid::Uuid;
use wellhouse_model::Error;

use crate::mysql_family::events::{Dating, Head, History};

/// The highest number that a transaction can have.
const LAST: u64 = i64::MAX as u64 - 1;
/// In the first of a GTID event's two times, this says that the second follows.
const HAS_ORIGINAL_TIME: u64 = 1 << 55;

/// Written `<uuid>:1-5:8,<uuid>:1-3`. Each server's ranges are in order, and neither overlap nor touch.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct GtidSet(BTreeMap<Uuid, Vec<(u64, u64)>>);

impl GtidSet {
    /// All that one server has committed, or ever will.
    pub(super) fn all_of(server: Uuid) -> Self {
        Self([(server, vec![(1, LAST)])].into())
    }

    pub(super) fn union(mut self, other: &Self) -> Self {
        other.ranges().for_each(|(server, range)| self.insert(server, range));
        self
    }

    /// Whether a transaction is missing that came before one of these.
    pub(super) fn has_gap(&self) -> bool {
        self.ranges().any(|(_, (first, _))| first != 1)
    }

    fn ranges(&self) -> impl Iterator<Item = (Uuid, (u64, u64))> {
        self.0.iter().flat_map(|(server, ranges)| ranges.iter().map(|range| (*server, *range)))
    }

    fn covers(&self, server: Uuid, (first, last): (u64, u64)) -> bool {
        self.0.get(&server).is_some_and(|ranges| ranges.iter().any(|own| own.0 <= first && last <= own.1))
    }

    fn insert(&mut self, server: Uuid, range: (u64, u64)) {
        let ranges = self.0.entry(server).or_default();
        ranges.insert(ranges.partition_point(|own| *own < range), range);
        ranges.dedup_by(|later, earlier| {
            let touches = later.0 <= earlier.1.saturating_add(1);
            if touches {
                earlier.1 = earlier.1.max(later.1);
            }
            touches
        });
    }
}

impl FromStr for GtidSet {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let read = || {
            let mut set = Self::default();
            for part in text.split(',').map(str::trim).filter(|part| !part.is_empty()) {
                let mut fields = part.split(':');
                let server = fields.next()?.parse().ok()?;
                for range in fields {
                    let (first, last) = range.split_once('-').unwrap_or((range, range));
                    let range = (first.parse().ok()?, last.parse().ok()?);
                    set.insert(server, Some(range).filter(|(first, last)| first <= last && *last <= LAST)?);
                }
            }
            Some(set)
        };
        read().ok_or_else(|| Error::internal("A set of GTIDs could not be read."))
    }
}

impl fmt::Display for GtidSet {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = self.ranges().map(|(server, (first, last))| format!("{server}:{first}-{last}"));
        formatter.write_str(&Vec::from_iter(parts).join(","))
    }
}

/// The server and the number in a GTID event, which follow a byte of flags.
fn gtid_of(event: &Head) -> (Uuid, (u64, u64)) {
    (Uuid::from_slice(event.body(1, 16)).unwrap_or_default(), (event.number(17, 8), event.number(17, 8)))
}

impl History for GtidSet {
    const GTID_EVENT: u8 = 33;
    const GTID_BYTES: usize = 56;
    /// A statement's text, and the GTIDs of earlier files.
    const REMARKS: &'static [u8] = &[29, 35];

    fn count(&self) -> u64 {
        self.ranges()
            .fold(0, |count, (_, (first, last))| count.saturating_add(last - first).saturating_add(1))
    }

    fn is_within(&self, other: &Self) -> bool {
        self.ranges().all(|(server, range)| other.covers(server, range))
    }

    fn holds(&self, gtid: &Head) -> bool {
        let (server, range) = gtid_of(gtid);
        self.covers(server, range)
    }

    fn add(&mut self, gtid: &Head) {
        let (server, range) = gtid_of(gtid);
        self.insert(server, range);
    }

    /// A follower's log has the time of its own commit, and then that of the primary's, which is the one that counts.
    fn dating(gtid: &Head) -> Dating {
        let own = gtid.number(42, 7);
        Dating::At((if own & HAS_ORIGINAL_TIME == 0 { own } else { gtid.number(49, 7) }).cast_signed())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::vec;

    use super::*;
    use crate::mysql_family::events::tests::event;

    fn gtid(times: &[u64]) -> Head {
        let times = times.iter().flat_map(|time| time.to_le_bytes()[..7].to_vec());
        let body =
            [&[0][..], &[7; 16], &5_u64.to_le_bytes(), &[0; 17], &Vec::from_iter(times), &[9; 5]].concat();
        Head::read::<GtidSet>(&mut &event(GtidSet::GTID_EVENT, 0, &body)[..]).unwrap().unwrap()
    }

    #[test]
    fn an_event_gives_its_gtid_and_the_time_of_the_primarys_commit() {
        let mut set: GtidSet = format!("{}:1-4:6", Uuid::from_bytes([7; 16])).parse().unwrap();
        assert!(set.has_gap() && !set.holds(&gtid(&[1])));
        set.add(&gtid(&[1]));
        assert!(!set.has_gap() && set.holds(&gtid(&[1])) && set.count() == 6);
        assert!(GtidSet::dating(&gtid(&[123_456])) == Dating::At(123_456));
        assert!(GtidSet::dating(&gtid(&[999_999 | HAS_ORIGINAL_TIME, 123_456])) == Dating::At(123_456));
    }

    proptest::proptest! {
        #[test]
        fn it_behaves_as_a_set_of_single_transactions(lists in vec(vec((0..2_u128, 1..12_u64, 0..4_u64), 0..5), 2)) {
            let read = |list: &Vec<(u128, u64, u64)>| {
                let text = list.iter().map(|(server, first, more)| format!("{}:{first}-{}", Uuid::from_u128(*server), first + more));
                let singles = list.iter().flat_map(|(server, first, more)| (*first..=first + more).map(|number| (*server, number)));
                (Vec::from_iter(text).join(",\n").parse::<GtidSet>().unwrap(), BTreeSet::from_iter(singles))
            };
            let ((a, singles_of_a), (b, singles_of_b)) = (read(&lists[0]), read(&lists[1]));
            assert_eq!(a.is_within(&b), singles_of_a.is_subset(&singles_of_b));
            assert_eq!(a.to_string().parse::<GtidSet>().unwrap(), a);
            assert_eq!(a.union(&b).count(), singles_of_a.union(&singles_of_b).count() as u64);
        }
    }
}
