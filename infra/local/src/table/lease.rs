use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::{OwnedRwLockReadGuard, RwLock};

/// How far the table's copy can be behind.
pub(crate) const LEASE: Duration = Duration::from_secs(10);

/// The table's right to take writes. It begins as not held.
#[derive(Clone, Default)]
pub struct Lease(Arc<RwLock<Option<Term>>>);

/// By both clocks, since the first stands still while the machine is suspended, and the second can be set back.
#[derive(Clone, Copy)]
pub(crate) struct Moment(Instant, SystemTime);

#[derive(Clone, Copy)]
pub(crate) struct Term {
    held_since: Instant,
    renewed: Moment,
}

impl Term {
    fn is_running(&self) -> bool {
        let Moment(steady, wall) = self.renewed;
        steady.elapsed() < LEASE && wall.elapsed().unwrap_or_default() < LEASE
    }
}

impl Lease {
    /// A write holds this until it is over.
    pub(crate) async fn permit(&self) -> Option<OwnedRwLockReadGuard<Option<Term>>> {
        Some(self.0.clone().read_owned().await).filter(|term| term.is_some_and(|term| term.is_running()))
    }

    /// Zero while it is not held.
    pub async fn held_for(&self) -> Duration {
        self.0.read().await.filter(Term::is_running).map_or(Duration::ZERO, |term| term.held_since.elapsed())
    }

    pub(crate) fn now(&self) -> Moment {
        Moment(Instant::now(), SystemTime::now())
    }

    pub(crate) async fn renew_from(&self, renewed: Moment) {
        let mut term = self.0.write().await;
        let held_since = term.filter(Term::is_running).map_or_else(Instant::now, |term| term.held_since);
        *term = Some(Term { held_since, renewed });
    }

    /// Returns once the writes in progress are over.
    pub(crate) async fn end(&self) {
        *self.0.write().await = None;
    }
}
