//! Top statements and sessions, from `performance_schema` and the process list.

use std::collections::{BTreeMap, BTreeSet};

use wellhouse_model::Result;
use wellhouse_model::workload::{ClientSession, StatementTotals, Workload};

use super::connection::{Connection, Thread};
use super::dialect::Dialect;

const METADATA_LOCK_WAITS: &str = "SELECT waiter.PROCESSLIST_ID, holder.PROCESSLIST_ID \
    FROM performance_schema.metadata_locks wanted \
    JOIN performance_schema.metadata_locks held ON held.OBJECT_TYPE = wanted.OBJECT_TYPE \
        AND held.OBJECT_SCHEMA <=> wanted.OBJECT_SCHEMA AND held.OBJECT_NAME <=> wanted.OBJECT_NAME \
    JOIN performance_schema.threads waiter ON waiter.THREAD_ID = wanted.OWNER_THREAD_ID \
    JOIN performance_schema.threads holder ON holder.THREAD_ID = held.OWNER_THREAD_ID \
    WHERE wanted.LOCK_STATUS = 'PENDING' AND held.LOCK_STATUS = 'GRANTED'";

impl<D: Dialect> Connection<D> {
    pub(super) async fn read_workload(&mut self) -> Result<Workload> {
        let is_measuring = self.rows::<bool>("SELECT @@performance_schema").await? == [true];
        let note = "performance_schema is off, so statements and some locks are not known. Reset that parameter, and restart.";
        Ok(Workload {
            statements: self.top_statements().await?,
            sessions: self.sessions().await?,
            note: (!is_measuring).then(|| note.into()),
        })
    }

    /// The service's own sessions are in the two databases that are left out.
    async fn top_statements(&mut self) -> Result<Vec<StatementTotals>> {
        let query = format!(
            "SELECT IFNULL(LEFT(DIGEST_TEXT, {}), '(all statements beyond the first 1000)'), IFNULL(SCHEMA_NAME, ''), \
                COUNT_STAR, SUM_TIMER_WAIT / 1e12, SUM_ROWS_SENT + SUM_ROWS_AFFECTED \
            FROM performance_schema.events_statements_summary_by_digest \
            WHERE IFNULL(SCHEMA_NAME, '') NOT IN ('information_schema', 'mysql') \
                AND IFNULL(DIGEST_TEXT, '') NOT LIKE '%wellhouse.%' \
            ORDER BY SUM_TIMER_WAIT DESC LIMIT {}",
            Workload::LONGEST_TEXT,
            Workload::MOST_STATEMENTS
        );
        let totals = |(text, database, calls, seconds, rows): (Vec<u8>, _, _, _, _)| StatementTotals {
            text: String::from_utf8_lossy(&text).trim().to_owned(),
            database,
            calls,
            seconds,
            rows,
        };
        Ok(self.rows(&query).await?.into_iter().map(totals).collect())
    }

    async fn sessions(&mut self) -> Result<Vec<ClientSession>> {
        let mut blockers = BTreeMap::<u64, BTreeSet<u64>>::new();
        for query in [D::ROW_LOCK_WAITS, METADATA_LOCK_WAITS] {
            let waits = self.rows::<(Option<u64>, Option<u64>)>(&format!("{query} LIMIT 10000")).await?;
            for (waiter, holder) in waits.into_iter().filter_map(|(waiter, holder)| waiter.zip(holder)) {
                blockers.entry(waiter).or_default().extend((waiter != holder).then_some(holder));
            }
        }
        let in_transaction =
            self.rows::<u64>("SELECT trx_mysql_thread_id FROM information_schema.INNODB_TRX").await?;
        let texts = format!(
            "SELECT ID, HOST, IFNULL(LEFT(INFO, {}), '') FROM information_schema.PROCESSLIST",
            Workload::LONGEST_TEXT
        );
        let texts = self.rows::<(u64, String, Vec<u8>)>(&texts).await?.into_iter();
        let mut texts = BTreeMap::from_iter(texts.map(|(id, client, statement)| (id, (client, statement))));
        let session = |thread: Thread| {
            let (client, statement) = texts.remove(&thread.id)?;
            let state = match thread.command.as_str() {
                "Sleep" if in_transaction.contains(&thread.id) => "idle in transaction",
                "Sleep" => "idle",
                _ => "active",
            };
            Some(ClientSession {
                id: thread.id,
                client: client.rsplit_once(':').map_or(&*client, |(address, _)| address).to_owned(),
                state: state.into(),
                seconds: thread.seconds as f64,
                statement: String::from_utf8_lossy(&statement).into_owned(),
                blocked_by: blockers.remove(&thread.id).into_iter().flatten().collect(),
                user: thread.user,
                database: thread.database,
            })
        };
        let mut sessions =
            Vec::from_iter(self.threads().await?.into_iter().filter(Thread::is_tenants).filter_map(session));
        sessions.sort_by(|a, b| {
            (a.state == "idle").cmp(&(b.state == "idle")).then(b.seconds.total_cmp(&a.seconds))
        });
        sessions.truncate(Workload::MOST_SESSIONS);
        Ok(sessions)
    }
}
