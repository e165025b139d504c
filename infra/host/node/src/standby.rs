//! A standby's side of the lease: it renews its primary's, says when that stops, and waits it out before a promotion.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};
use wellhouse_host_api::commands::{LONG_POLL, Progress};
use wellhouse_host_api::replication::PairNews;
use wellhouse_model::instance::{GivenLease, LEASE, MARGIN, Proof, ReplicationStatus};
use wellhouse_model::{Error, Result, Secret};

use crate::peer::{self, Renewal};
use crate::record::Record;
use crate::server::Server;
use crate::watchdog::now;
use std::sync::Arc;
use tokio::sync::watch::Sender;

const TIME_FOR_READERS: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
struct LastRenewal {
    lease: GivenLease,
    is_primary_sick: bool,
}

pub(crate) struct Standby {
    server: Arc<Server>,
    last_renewal: Sender<LastRenewal>,
}

impl Standby {
    pub(crate) fn new(server: Arc<Server>) -> Self {
        let assumed = LastRenewal { lease: GivenLease::assumed(now()), is_primary_sick: false };
        Self { server, last_renewal: Sender::new(assumed) }
    }

    /// Counts word from the primary as a renewal, so that it is not reported lost before its first.
    pub(crate) fn note_contact(&self) {
        self.note_renewal(LEASE, false);
    }

    fn note_renewal(&self, length: Duration, is_primary_sick: bool) {
        self.last_renewal.send_modify(|last| {
            *last = LastRenewal { lease: last.lease.extended(now(), length), is_primary_sick }
        });
    }

    pub(crate) fn renew(&self, secret: &Secret, renewal: Renewal) -> Result<ReplicationStatus> {
        // While this is borrowed, the order to fence cannot take effect.
        let spec = self.server.wanted.borrow();
        let is_due = spec.as_standby().is_some_and(|pairing| pairing.renews_for(renewal.host));
        if !is_due || renewal.length > LEASE || !peer::admits(&spec, secret) {
            return Err(Error::wrong_state("This server renews no lease for that one."));
        }
        self.note_renewal(renewal.length, renewal.is_sick);
        Ok(self.server.running.borrow().as_ref().map(|running| running.progress.clone()).unwrap_or_default())
    }

    pub(crate) async fn watch_primary(&self) -> Infallible {
        let (mut wanted, mut pause) = (self.server.wanted.subscribe(), MARGIN);
        loop {
            let leased = wanted
                .wait_for(|spec| {
                    !spec.is_stopped && spec.as_standby().is_some_and(|pairing| pairing.is_leased)
                })
                .await;
            let epoch = leased.ok().and_then(|spec| spec.as_standby()).map(|pairing| pairing.epoch);
            let proof = self.server.record.lock().await.proof.filter(|proof| Some(proof.epoch) == epoch);
            let renewal = *self.last_renewal.borrow();
            let Some(proof) = proof.filter(|_| renewal.is_primary_sick || now() > renewal.lease.ends) else {
                pause = MARGIN;
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            if let Err(error) = self.server.tell_control_plane(PairNews::PrimaryLost(proof)).await {
                tracing::warn!(
                    error = error.chain(),
                    "the primary is lost, and the control plane does not answer"
                );
            }
            sleep(pause).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    /// See [`wellhouse_host_api::commands::DRAIN`].
    pub(crate) async fn drain(&self, position: Option<u64>) -> Result<Progress<Option<Proof>>> {
        let has_earlier_series = |record: &Record| {
            record.launched.as_ref().is_some_and(|launched| launched.engine != record.spec.engine)
        };
        if has_earlier_series(&*self.server.record.lock().await) {
            return Err(Error::wrong_state(
                "It has not copied its source's upgraded data yet. Its own can still be exported.",
            ));
        }
        let drain = async {
            if position.is_none() {
                self.outlast_lease().await?;
            }
            let (mut session, began) = (self.server.session().await?, Instant::now());
            while !match position {
                Some(position) => {
                    // A transaction of its own would also count towards the position.
                    let progress = session.replication_status().await?;
                    progress.applied >= position
                        && (progress.history.is_none() || progress.applied >= progress.received)
                }
                None => session.finish_applying().await?,
            } {
                // Writes have stopped, so its readers are not waited for any longer.
                if position.is_some() && began.elapsed() > TIME_FOR_READERS {
                    session.finish_applying().await?;
                }
                sleep((began.elapsed() / 20).max(Duration::from_millis(2))).await;
            }
            let has_lapsed = session.replication_status().await?.has_lapsed;
            Ok(self
                .server
                .record
                .lock()
                .await
                .proof
                .map(|proof| Proof { term: proof.term.filter(|_| !has_lapsed), ..proof }))
        };
        timeout(LONG_POLL, drain).await.map_or(Ok(Progress::Running), |drained| drained.map(Progress::Done))
    }

    async fn outlast_lease(&self) -> Result<()> {
        let Some(pairing) = self.server.wanted.borrow().as_standby() else { return Ok(()) };
        if !pairing.is_fencing {
            return Err(Error::unavailable("The standby is still renewing its primary's lease."));
        }
        let out = self.last_renewal.borrow().lease.allows_promotion_from();
        sleep(out.saturating_sub(now())).await;
        Ok(())
    }
}
