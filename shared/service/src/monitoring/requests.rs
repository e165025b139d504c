//! Counts requests. Each process adds its own to one item a few seconds later, so no request waits for that.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use wellhouse_model::Result;
use wellhouse_store::keys;

use crate::Service;

const GATHERED_FOR: Duration = Duration::from_secs(10);
const MICROSECONDS: &str = "microseconds";

/// By the name of the stored sum: an API, a space, and a status or [`MICROSECONDS`].
#[derive(Default)]
pub(crate) struct UnsentCounts(Mutex<BTreeMap<String, u64>>);

#[derive(Default)]
pub(super) struct RequestTotals {
    pub(super) by_status: BTreeMap<String, u64>,
    pub(super) seconds: f64,
}

impl Service {
    pub fn count_request(&self, api: &str, status: u16, took: Duration) {
        let mut unsent = self.unsent_counts.0.lock().unwrap_or_else(PoisonError::into_inner);
        if unsent.is_empty() {
            // Lambda freezes this between invocations, and loses it with an idle function.
            tokio::spawn(self.clone().send_counts());
        }
        *unsent.entry(format!("{api} {status}")).or_default() += 1;
        *unsent.entry(format!("{api} {MICROSECONDS}")).or_default() += took.as_micros() as u64;
    }

    async fn send_counts(self) {
        tokio::time::sleep(GATHERED_FOR).await;
        let counts =
            std::mem::take(&mut *self.unsent_counts.0.lock().unwrap_or_else(PoisonError::into_inner));
        if let Err(error) = self.store.add_to_sums(keys::request_counters(), &counts).await {
            tracing::info!(error = error.chain(), "some requests were not counted");
        }
    }

    /// By API.
    pub(super) async fn request_totals(&self) -> Result<BTreeMap<String, RequestTotals>> {
        let mut totals = BTreeMap::<_, RequestTotals>::new();
        for (name, sum) in self.store.sums(keys::request_counters()).await? {
            let Some((api, what)) = name.split_once(' ') else { continue };
            let own = totals.entry(api.to_owned()).or_default();
            match what {
                MICROSECONDS => own.seconds = sum as f64 / 1e6,
                status => own.by_status.extend([(status.to_owned(), sum)]),
            }
        }
        Ok(totals)
    }
}
