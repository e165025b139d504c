use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use serde_json::Value;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::{Ledger, until};

static NEXT_ROW: AtomicU32 = AtomicU32::new(1);

#[derive(Clone, Copy)]
pub struct Acknowledged {
    row: u32,
    pub sent: Instant,
    pub answered: Instant,
}

/// A client on a thread of its own, which adds rows to the ledger and records each that was acknowledged.
pub struct Writer(watch::Receiver<Vec<Acknowledged>>);

impl Writer {
    /// It connects again whenever a write fails or is slow.
    pub async fn start(instance: &Value) -> Self {
        Self::spawn(instance, None).await
    }

    /// It runs in that network namespace, and keeps its one connection for as long as that lasts.
    pub async fn pinned(instance: &Value, namespace: PathBuf) -> Self {
        Self::spawn(instance, Some(namespace)).await
    }

    async fn spawn(instance: &Value, namespace: Option<PathBuf>) -> Self {
        let ((log, reader), instance) = (watch::channel(Vec::new()), instance.clone());
        std::thread::spawn(move || {
            namespace
                .iter()
                .for_each(|path| wellhouse_sys::namespaces::enter_network(path.as_ref()).unwrap());
            let patience = Duration::from_secs(if namespace.is_some() { 100 } else { 1 });
            let write = async {
                loop {
                    if let Ok(Ok(ledger)) = timeout(patience, Ledger::try_connect(&instance, "shop")).await {
                        write_until_it_fails(ledger, patience, &log).await;
                    }
                    sleep(if namespace.is_some() { Duration::MAX } else { Duration::from_millis(20) }).await;
                }
            };
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            runtime.block_on(async {
                tokio::select! { _ = write => {}, () = log.closed() => {} }
            });
        });
        let writer = Self(reader);
        writer.await_write().await;
        writer
    }

    pub fn since(&self, start: Instant) -> Vec<Acknowledged> {
        self.0.borrow().iter().filter(|write| write.answered >= start).copied().collect()
    }

    /// Between two acknowledged writes.
    #[allow(dead_code, reason = "the benchmarks read it")]
    pub fn longest_gap_since(&self, start: Instant) -> Duration {
        self.since(start).windows(2).map(|two| two[1].answered - two[0].answered).max().unwrap_or_default()
    }

    pub async fn await_write(&self) {
        let now = Instant::now();
        until("a write is acknowledged", async || {
            self.0.borrow().last().is_some_and(|write| write.sent > now)
        })
        .await;
    }

    /// How many of the rows that have been acknowledged so far the server lacks.
    pub async fn missing_from(&self, server: &Value) -> usize {
        self.missing_before(Instant::now(), server).await
    }

    pub async fn missing_before(&self, moment: Instant, server: &Value) -> usize {
        let earlier = |write: &&Acknowledged| write.answered <= moment;
        let acknowledged =
            Vec::from_iter(self.0.borrow().iter().filter(earlier).map(|write| write.row.to_string()));
        let held = BTreeSet::from_iter(Ledger::open(server).await.column("SELECT n FROM ledger").await);
        acknowledged.iter().filter(|row| !held.contains(*row)).count()
    }
}

async fn write_until_it_fails(
    mut ledger: Ledger,
    patience: Duration,
    log: &watch::Sender<Vec<Acknowledged>>,
) {
    loop {
        let (row, sent) = (NEXT_ROW.fetch_add(1, Ordering::Relaxed), Instant::now());
        let Ok(Ok(())) =
            timeout(patience, ledger.try_run(&format!("INSERT INTO ledger VALUES ({row})"))).await
        else {
            return;
        };
        log.send_modify(|log| log.push(Acknowledged { row, sent, answered: Instant::now() }));
        sleep(Duration::from_millis(10)).await;
    }
}
