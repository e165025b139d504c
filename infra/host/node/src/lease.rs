//! A primary's side of the lease. It asks its standby, and the control plane when that is late. What it gets goes to
//! the [`watchdog`], which ends the server when that runs out.

use std::convert::Infallible;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Context;
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use tokio::sync::watch::Sender;
use tokio::time::{MissedTickBehavior, sleep};
use wellhouse_host_api::commands::NodeSpec;
use wellhouse_host_api::replication::{PairNews, Pairing, Replication};
use wellhouse_model::Error;
use wellhouse_model::instance::{Health, HeldLease, LEASE, ReplicationStatus};

use crate::peer::{PeerClient, Renewal};
use crate::server::Server;
use crate::watchdog::{self, Watchdog, WatchedServer, now};

const RENEWALS_IN_A_LEASE: u32 = 8;
/// An attempt at the control plane that has had no answer for two of these gets another beside it.
const TICKS_IN_A_LEASE: u32 = 20;
/// Commits wait this long for a standby that makes no progress.
const STANDBY_LOST_AFTER: Duration = Duration::from_secs(5);
/// A server that only crashes is restarted where it is.
const SICK_AFTER: Duration = Duration::from_secs(15);

pub(crate) struct PrimaryLease {
    server: Arc<Server>,
    terms: Sender<Option<(Replication, Pairing)>>,
    grant: Sender<HeldLease>,
    watchdog: Mutex<Option<Watchdog>>,
}

impl PrimaryLease {
    pub(crate) fn new(server: Arc<Server>) -> Self {
        Self { server, terms: Sender::default(), grant: Sender::default(), watchdog: Mutex::default() }
    }

    /// True if the lease is unexpired, or this server needs no lease.
    pub(crate) fn is_held(&self) -> bool {
        self.terms.borrow().is_none() || self.grant.borrow().ends > now()
    }

    pub(crate) async fn until_held(&self) {
        // The sender lives as long as this lease.
        drop(self.grant.subscribe().wait_for(|grant| grant.ends > now()).await);
    }

    /// When this returns, a server that needs a lease has a watchdog. So it has one before it tells its standby that
    /// it keeps to `spec`.
    pub(crate) async fn hold_for(&self, spec: &NodeSpec) -> anyhow::Result<()> {
        let terms = spec.replication.clone().zip(spec.as_primary().filter(|pairing| pairing.is_leased));
        if terms.is_none() {
            return self.release().await;
        }
        self.terms.send_if_modified(|held| std::mem::replace(held, terms.clone()) != terms);
        self.tell_watchdog(None).context("The server's lease could not be enforced")
    }

    pub(crate) async fn release(&self) -> anyhow::Result<()> {
        self.terms.send_replace(None);
        *self.watchdog.lock().unwrap_or_else(PoisonError::into_inner) = None;
        self.grant.send_replace(HeldLease::default());
        watchdog::dismiss_watchdog(self.server.directory.path())
            .await
            .context("The server's lease could not be given up")
    }

    pub(crate) async fn keep_renewing(&self) -> Infallible {
        let mut terms = self.terms.subscribe();
        loop {
            let held = terms.borrow_and_update().clone();
            let renew = async {
                let Some((replication, pairing)) = &held else {
                    self.server.publish(|status| status.seen.is_standby_behind = false);
                    return std::future::pending().await;
                };
                let standby_was_well = Sender::new(Instant::now());
                tokio::join!(
                    self.ask_standby(replication, pairing, &standby_was_well),
                    self.ask_control_plane(pairing, &standby_was_well)
                )
                .0
            };
            tokio::select! {
                never = renew => match never {},
                _ = terms.changed() => {}
            }
        }
    }

    async fn ask_standby(
        &self,
        replication: &Replication,
        pairing: &Pairing,
        was_well: &Sender<Instant>,
    ) -> Infallible {
        let (standby, mut has_complained) = (PeerClient::new(replication, pairing.partner), false);
        let (mut own_was_well, mut sent, mut received) = (Instant::now(), 0, 0);
        loop {
            let status = self.server.status.borrow().clone();
            if status.failure.is_none() && status.seen.health != Health::Unresponsive {
                own_was_well = Instant::now();
            }
            let renewal = Renewal {
                host: self.server.host.control.host,
                is_sick: own_was_well.elapsed() > SICK_AFTER,
                length: pairing.lease,
            };
            let asked = now();
            let answer = async { standby.as_ref().map_err(Error::duplicate)?.renew(renewal).await }.await;
            if let (Err(error), false) = (&answer, has_complained) {
                tracing::info!(error = error.chain(), "the standby does not renew the lease");
            }
            has_complained = answer.is_err();
            self.server.publish(|status| {
                status.seen.is_standby_behind = answer.as_ref().is_ok_and(|progress| progress.is_far_behind)
            });
            if let Ok(progress) = answer {
                self.extend(asked, pairing.lease);
                let is_keeping_up =
                    progress.is_streaming && (progress.received >= sent || progress.received > received);
                // One whose server answers cannot be blamed while its primary's does not.
                let has_answered = progress != ReplicationStatus::default();
                if is_keeping_up || has_answered && self.server.running.borrow().is_none() {
                    was_well.send_replace(Instant::now());
                }
                received = progress.received;
                sent = self.server.running.borrow().as_ref().map_or(sent, |running| running.progress.applied);
            }
            sleep(pairing.lease / RENEWALS_IN_A_LEASE).await;
        }
    }

    /// Attempts overlap, so that one which meets a cold start or a lost packet does not use up the lease.
    async fn ask_control_plane(&self, pairing: &Pairing, standby_was_well: &Sender<Instant>) -> Infallible {
        let (mut attempts, mut last_asked, mut has_complained) =
            (FuturesUnordered::new(), Duration::ZERO, false);
        let mut ticks = tokio::time::interval(pairing.lease / TICKS_IN_A_LEASE);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                _ = ticks.tick() => {
                    let (standby_lost_in, asked) = (self.term_to_end(pairing, standby_was_well), now());
                    let is_needed = standby_lost_in.is_some() || asked >= self.grant.borrow().is_late_from;
                    if is_needed && (attempts.is_empty() || asked >= last_asked + ticks.period() * 3 / 2) {
                        last_asked = asked;
                        let answer = self.server.tell_control_plane(PairNews::NeedsLease { standby_lost_in });
                        attempts.push(async move { (asked, answer.await) });
                    }
                }
                Some((asked, answer)) = attempts.next() => match answer {
                    Ok(Some(length)) => {
                        has_complained = false;
                        self.extend(asked, length);
                    }
                    refused if !std::mem::replace(&mut has_complained, true) => {
                        let error = refused.err().map(|error| error.chain());
                        tracing::warn!(error, "the control plane did not renew the lease");
                    }
                    _ => {}
                },
            }
        }
    }

    /// The pair's term, if the primary has given up on its standby.
    fn term_to_end(&self, pairing: &Pairing, standby_was_well: &Sender<Instant>) -> Option<u64> {
        let has_stopped_waiting =
            self.server.running.borrow().as_ref().map(|running| running.progress.has_stopped_waiting);
        // A standby cannot be blamed while there is nothing to follow. But a server that runs may be silent because of
        // it: a GRANT that waits for the standby keeps MariaDB from showing its status.
        if has_stopped_waiting.is_none() && self.server.status.borrow().seen.health == Health::Stopped {
            standby_was_well.send_replace(Instant::now());
        }
        let is_lost =
            has_stopped_waiting == Some(true) || standby_was_well.borrow().elapsed() > STANDBY_LOST_AFTER;
        pairing.term.filter(|_| is_lost)
    }

    fn extend(&self, asked: Duration, length: Duration) {
        let grant = self.grant.borrow().extended(asked, length);
        match self.tell_watchdog(Some(grant.ends)) {
            Ok(()) => drop(self.grant.send_replace(grant)),
            Err(error) => tracing::error!(error = format!("{error:#}"), "the watchdog cannot be reached"),
        }
    }

    /// Starts one if there is none. It does not yield, so that no watchdog is half started when the lease is released.
    fn tell_watchdog(&self, deadline: Option<Duration>) -> anyhow::Result<()> {
        let mut watchdog = self.watchdog.lock().unwrap_or_else(PoisonError::into_inner);
        if self.terms.borrow().is_none()
            || watchdog.as_ref().is_some_and(|watchdog| watchdog.tell(deadline).is_ok())
        {
            return Ok(());
        }
        let watched = WatchedServer {
            node: self.server.directory.clone(),
            program: self.server.engine()?.invocation(self.server.id).0,
            link: self.server.enclosure.link().map(str::to_owned),
            host: self.server.host.control.host,
            deadline: deadline.unwrap_or(now() + LEASE),
        };
        Ok(watchdog.insert(tokio::task::block_in_place(|| Watchdog::engage(&watched))?).tell(deadline)?)
    }
}
