//! An instance's logs, metrics and workload. They can be read while it is being changed, which is when they matter most.

use wellhouse_host_api::NodeClient;
use wellhouse_model::identity::{Caller, Role};
use wellhouse_model::instance::Instance;
use wellhouse_model::logs::{LogPage, LogQuery};
use wellhouse_model::metrics::Sample;
use wellhouse_model::workload::Workload;
use wellhouse_model::{Error, Result, Time};
use wellhouse_store::keys;

use crate::Service;

/// All that is kept, at the usual interval.
const MOST_SAMPLES: usize = 12_000;

impl Service {
    pub async fn logs(&self, caller: &Caller, instance: &Instance, query: &LogQuery) -> Result<LogPage> {
        self.node_to_watch(caller, instance).await?.logs(query).await
    }

    /// It wakes an instance that sleeps.
    pub async fn workload(&self, caller: &Caller, instance: &Instance) -> Result<Workload> {
        let node = self.node_to_watch(caller, instance).await?;
        instance.require_not_stopped()?;
        node.workload().await
    }

    pub async fn end_session(&self, caller: &Caller, instance: &Instance, session: u64) -> Result<()> {
        instance.require_not_stopped()?;
        self.node_to_watch(caller, instance).await?.end_session(session).await
    }

    /// What it gives quotes statements, and those can hold passwords.
    async fn node_to_watch(&self, caller: &Caller, instance: &Instance) -> Result<NodeClient> {
        caller.role.require(Role::Member)?;
        let placement =
            instance.placement.as_ref().ok_or_else(|| Error::wrong_state("The instance was never built."))?;
        self.control.node(placement.host, instance.id, caller.request).await
    }

    /// Oldest first. Those of a pair come from whichever of its hosts had the primary.
    pub async fn samples(&self, instance: &Instance, from: Time, to: Time) -> Result<Vec<Sample>> {
        let standby = instance.pair.as_ref().map(|pair| &pair.standby.placement);
        let ([from, to], mut samples) = ([from, to].map(keys::sortable_time), Vec::new());
        for placement in instance.placement.iter().chain(standby) {
            let range = keys::samples(instance.id, placement.host);
            let found = self.store.between(range, Some(&from), Some(&to), MOST_SAMPLES + 1).await?;
            samples.extend(found.into_iter().map(|stored| stored.into_inner().1));
        }
        if samples.len() > MOST_SAMPLES {
            return Err(Error::invalid(format!(
                "That time has over {MOST_SAMPLES} samples. Ask for less of it."
            )));
        }
        samples.sort_by_key(|sample| sample.time);
        Ok(samples)
    }
}
