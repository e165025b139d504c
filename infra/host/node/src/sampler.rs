//! Turns a server's counters into samples, which wait in the queue for the next heartbeat.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use wellhouse_model::InstanceId;
use wellhouse_model::metrics::{Measure, Sample};

use wellhouse_engines::Reading;

/// Through a long outage of the control plane, the oldest give way.
const MOST_WAITING: usize = 10_000;
const MOST_IN_A_HEARTBEAT: usize = 200;

#[derive(Default)]
pub struct SampleQueue(Mutex<Waiting>);

#[derive(Default)]
struct Waiting {
    samples: VecDeque<Sample>,
    /// Of each server, sent or not.
    latest: BTreeMap<InstanceId, Sample>,
    /// `None` until the control plane has said.
    interval: Option<Duration>,
}

impl Waiting {
    fn interval(&self) -> Duration {
        self.interval.unwrap_or(Duration::from_secs(60))
    }

    /// A server that has missed two samples is stopped, asleep or gone.
    fn forget_stale(&mut self) {
        let oldest = chrono::Utc::now() - (self.interval() * 2 + Duration::from_secs(10));
        self.latest.retain(|_, sample| sample.time > oldest);
    }
}

impl SampleQueue {
    pub fn oldest(&self) -> Vec<Sample> {
        self.lock().samples.iter().take(MOST_IN_A_HEARTBEAT).cloned().collect()
    }

    pub fn acknowledge(&self, sent: &[Sample], interval: Duration) {
        let mut waiting = self.lock();
        waiting.samples.retain(|sample| {
            !sent.iter().any(|sent| (sent.instance, sent.time) == (sample.instance, sample.time))
        });
        waiting.interval = Some(interval);
    }

    pub fn latest(&self, instances: &BTreeSet<InstanceId>) -> Vec<Sample> {
        let mut waiting = self.lock();
        waiting.forget_stale();
        instances.iter().filter_map(|id| waiting.latest.get(id)).cloned().collect()
    }

    pub(crate) fn add(&self, sample: Sample) {
        let mut waiting = self.lock();
        waiting.forget_stale();
        waiting.latest.insert(sample.instance, sample.clone());
        let samples = &mut waiting.samples;
        samples.drain(..samples.len().saturating_sub(MOST_WAITING));
        samples.push_back(sample);
    }

    fn lock(&self) -> MutexGuard<'_, Waiting> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Takes the metrics of one run of one server.
#[derive(Default)]
pub(crate) struct Sampler {
    last: Option<(Instant, BTreeMap<Measure, Reading>)>,
}

impl Sampler {
    pub(crate) fn is_due(&self, queue: &SampleQueue) -> bool {
        let interval = queue.lock().interval();
        self.last.as_ref().is_none_or(|(at, _)| at.elapsed() >= interval)
    }

    /// The first has no rates, since those take two readings.
    pub(crate) fn values(&mut self, now: Instant, readings: BTreeMap<Measure, Reading>) -> BTreeMap<u8, f32> {
        let (then, earlier) = self.last.replace((now, readings.clone())).unwrap_or((now, BTreeMap::new()));
        let value = |(measure, reading)| {
            let value = match (reading, earlier.get(&measure)) {
                (Reading::Level(level), _) => level,
                (Reading::Total(total), Some(Reading::Total(before))) => {
                    (total - before) / (now - then).as_secs_f64()
                }
                (
                    Reading::Hits { requests, misses },
                    Some(Reading::Hits { requests: asked, misses: missed }),
                ) => 1.0 - ((misses - missed) / (requests - asked).max(1.0)).clamp(0.0, 1.0),
                _ => return None,
            };
            // A total that has shrunk was reset.
            (value.is_finite() && value >= 0.0).then_some((measure as u8, value as f32))
        };
        readings.into_iter().filter_map(value).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_and_hits_are_those_of_the_interval_and_a_reset_gives_none() {
        let (mut sampler, start) = (Sampler::default(), Instant::now());
        let mut read = |seconds, total, misses| {
            let hits = Reading::Hits { requests: total, misses };
            let readings = [(Measure::Queries, Reading::Total(total)), (Measure::BufferHitRatio, hits)];
            Vec::from_iter(
                sampler.values(start + Duration::from_secs(seconds), readings.into()).into_values(),
            )
        };
        assert!(read(0, 100.0, 100.0).is_empty());
        assert_eq!(read(10, 140.0, 110.0), [4.0, 0.75]);
        assert_eq!(read(20, 0.0, 0.0), [1.0]);
    }
}
