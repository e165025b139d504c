use serde::{Deserialize, Serialize};

use super::{LogPosition, Series};
use crate::{HostId, InstanceId, ProjectId, Time};

/// A host's word that the log files before `next` hold all that was committed by `until`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ArchiveWatermark {
    pub project: ProjectId,
    pub instance: InstanceId,
    pub next: LogPosition,
    pub until: Time,
}

/// The watermarks of all a host's series. Time passes for an idle server too, and with one record for the
/// host, that takes one write however many servers there are.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HostWatermarks {
    pub host: HostId,
    pub series: Vec<ArchiveWatermark>,
}

impl ArchiveWatermark {
    pub fn is_of_same_series(&self, other: &Self) -> bool {
        (self.instance, self.next.series) == (other.instance, other.next.series)
    }
}

/// Lists an instance whose log could not be archived, so that an alarm need not read every instance.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FailingArchive {
    pub project: ProjectId,
    pub instance: InstanceId,
    pub since: Time,
}

impl HostWatermarks {
    /// Their word counts only for a series that is still the host's, and that has the files in question.
    pub fn extend(&self, series: &mut Series) {
        let counts = |watermark: &&ArchiveWatermark| {
            (self.host, watermark.instance, watermark.next.series)
                == (series.host, series.instance, series.id)
                && watermark.next.number <= series.next
        };
        series.until = series.until.max(self.series.iter().find(counts).map(|watermark| watermark.until));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_series_is_extended_only_by_its_own_host_and_over_files_that_it_has() {
        let at = |second| Time::from_timestamp(second, 0).unwrap();
        let (project, instance, own) = (ProjectId::random(), InstanceId::random(), HostId::random());
        for (host, id, number, until, expected) in [
            (own, 1, 5, 20, 20),
            (own, 1, 4, 20, 20),
            (own, 1, 5, 9, 10),
            (own, 1, 6, 20, 10),
            (own, 2, 5, 20, 10),
            (HostId::random(), 1, 5, 20, 10),
        ] {
            let (end, data) = (None, None);
            let mut series = Series {
                project,
                instance,
                id: 1,
                first: 0,
                next: 5,
                until: Some(at(10)),
                end,
                host: own,
                data,
                damaged: [].into(),
            };
            let watermark = ArchiveWatermark {
                project,
                instance,
                next: LogPosition { series: id, number },
                until: at(until),
            };
            HostWatermarks { host, series: vec![watermark] }.extend(&mut series);
            assert_eq!(series.until, Some(at(expected)));
        }
    }
}
