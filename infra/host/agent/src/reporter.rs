//! Joins the deployment, and then tells it what changes.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::sync::watch::{Receiver, Sender};
use tokio::time::{sleep, timeout};
use wellhouse_host_api::reports::{self, Acknowledgement, Heartbeat, Join, NodeReport, Welcome};
use wellhouse_model::host::Description;
use wellhouse_model::{Error, ErrorKind, InstanceId, Secret};

use crate::config::JOIN_TOKEN_VARIABLE;
use crate::superseded;
use wellhouse_node::{ControlPlane, HostContext, Nodes, SampleQueue};

/// After a reboot, the first report waits this long for servers, rather than call them all stopped.
const TIME_TO_SETTLE: Duration = Duration::from_secs(5);
/// Lets changes that come together travel together.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);
const LONGEST_RETRY: Duration = Duration::from_secs(5);

pub(crate) struct Reporter {
    control: Arc<ControlPlane>,
    description: Receiver<Description>,
    sequence: u64,
    /// What the last heartbeat's answer said of it.
    pub(crate) authority: Sender<Option<u32>>,
    /// What the control plane is known to have. `None` when in doubt.
    acknowledged: Option<BTreeMap<InstanceId, NodeReport>>,
}

impl Reporter {
    pub(crate) fn new(control: Arc<ControlPlane>, description: Receiver<Description>) -> Self {
        Self { control, description, sequence: 0, authority: Sender::default(), acknowledged: None }
    }

    pub(crate) async fn join(&self) -> anyhow::Result<Welcome> {
        let token = std::env::var(JOIN_TOKEN_VARIABLE);
        let token =
            token.with_context(|| format!("A new host needs a join token in {JOIN_TOKEN_VARIABLE}"))?;
        let join = Join {
            token: Secret::new(token.trim()),
            host: self.control.host,
            public_key: self.control.key.public_key_raw().to_vec(),
            description: self.description.borrow().clone(),
        };
        let welcome = self.control.post(reports::JOIN, &join).await;
        welcome.with_context(|| format!("Cannot join {}", self.control.url))
    }

    /// Goes on through any outage: the servers do not need the control plane.
    pub(crate) async fn report(&mut self, nodes: &Arc<Nodes>, context: &HostContext) -> Infallible {
        if timeout(TIME_TO_SETTLE, nodes.settled()).await.is_err() {
            tracing::info!("some servers are still starting");
        }
        let mut retry = None;
        loop {
            let was_out_of_touch = self.acknowledged.is_none();
            match self.beat(nodes.reports(), &context.samples).await {
                Ok(next_within) => {
                    if retry.take().is_some() {
                        tracing::info!("heartbeats are getting through again");
                    }
                    if was_out_of_touch && self.acknowledged.is_some() {
                        superseded::retire(nodes, &self.control).await;
                    }
                    tokio::select! {
                        () = sleep(next_within) => {}
                        Ok(()) = self.description.changed() => self.description.mark_changed(),
                        _ = async { tokio::join!(context.news.notified(), sleep(SHORTEST_INTERVAL)) } => {}
                    }
                }
                Err(error) => {
                    if retry.is_none() {
                        tracing::warn!(error = format!("{error:#}"), "a heartbeat failed; trying on");
                    }
                    if error
                        .downcast_ref::<Error>()
                        .is_some_and(|error| error.kind == ErrorKind::Unauthenticated)
                    {
                        superseded::retire(nodes, &self.control).await;
                    }
                    let pause = retry.map_or(SHORTEST_INTERVAL, |last: Duration| LONGEST_RETRY.min(last * 2));
                    retry = Some(pause);
                    sleep(pause).await;
                }
            }
        }
    }

    /// Returns how soon the next is due.
    async fn beat(
        &mut self,
        now: BTreeMap<InstanceId, NodeReport>,
        queue: &SampleQueue,
    ) -> anyhow::Result<Duration> {
        // Only a full report has the description.
        let known = self.acknowledged.take().filter(|_| !self.description.borrow().has_changed());
        let is_news =
            |node: &&NodeReport| known.as_ref().is_none_or(|known| known.get(&node.instance) != Some(node));
        self.sequence += 1;
        let heartbeat = Heartbeat {
            host: self.control.host,
            sequence: self.sequence,
            description: known.is_none().then(|| self.description.borrow_and_update().clone()),
            nodes: now.values().filter(is_news).copied().collect(),
            samples: queue.oldest(),
        };
        match self.control.post(reports::HEARTBEAT, &heartbeat).await? {
            Acknowledgement::Accepted { next_within, sample_every, authority } => {
                self.authority.send_replace(authority);
                queue.acknowledge(&heartbeat.samples, sample_every);
                self.acknowledged = Some(now);
                Ok(next_within)
            }
            Acknowledgement::StartOver { sequence } => {
                self.sequence = self.sequence.max(sequence);
                Ok(Duration::from_millis(10))
            }
        }
    }
}
