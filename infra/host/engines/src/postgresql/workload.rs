//! Top statements and sessions, from `pg_stat_statements` and `pg_stat_activity`.

use wellhouse_model::Result;
use wellhouse_model::workload::{ClientSession, StatementTotals, Workload};

use super::session::Connection;

const TENANTS: &str = "backend_type IN ('client backend', 'walsender') AND usename !~ '^wellhouse[.]'";
const IS_COUNTING: &str = "SELECT FROM pg_proc WHERE proname = 'wellhouse_statement_totals' \
    AND pronamespace = 'pg_catalog'::regnamespace AND current_setting('shared_preload_libraries') ~ 'pg_stat_statements'";

impl Connection {
    pub(super) async fn read_workload(&self) -> Result<Workload> {
        let sessions = self.sessions().await?;
        if self.rows::<0>(IS_COUNTING).await?.is_empty() {
            let note = "pg_stat_statements is not loaded, so statements are not known. Reset shared_preload_libraries, and restart.";
            return Ok(Workload { statements: Vec::new(), sessions, note: Some(note.into()) });
        }
        Ok(Workload { statements: self.top_statements().await?, sessions, note: None })
    }

    pub(super) async fn end_tenants_session(&self, id: u64) -> Result<bool> {
        let query = format!(
            "SELECT pg_terminate_backend(pid, 3000) FROM pg_stat_activity WHERE pid = {id} AND {TENANTS}"
        );
        Ok(!self.rows::<0>(&query).await?.is_empty())
    }

    async fn top_statements(&self) -> Result<Vec<StatementTotals>> {
        let query = format!(
            "SELECT left(min(query), {}), datname, sum(calls), sum(total_exec) / 1000, sum(rows) \
            FROM wellhouse_statement_totals(true) \
            JOIN pg_database ON pg_database.oid = dbid WHERE pg_get_userbyid(userid) !~ '^wellhouse[.]' \
            GROUP BY datname, queryid ORDER BY 4 DESC LIMIT {}",
            Workload::LONGEST_TEXT,
            Workload::MOST_STATEMENTS
        );
        let totals = |[text, database, calls, seconds, rows]: [String; 5]| StatementTotals {
            text,
            database,
            calls: calls.parse().unwrap_or_default(),
            seconds: seconds.parse().unwrap_or_default(),
            rows: rows.parse().unwrap_or_default(),
        };
        Ok(self.rows(&query).await?.into_iter().map(totals).collect())
    }

    async fn sessions(&self) -> Result<Vec<ClientSession>> {
        let query = format!(
            "SELECT pid, usename, datname, host(client_addr), \
                CASE WHEN state ~ '^idle in' THEN 'idle in transaction' WHEN state = 'idle' THEN state ELSE 'active' END, \
                greatest(extract(epoch FROM clock_timestamp() - state_change), 0), left(query, {}), \
                CASE WHEN wait_event_type = 'Lock' THEN array_to_string(pg_blocking_pids(pid), ' ') END \
            FROM pg_stat_activity WHERE {TENANTS} ORDER BY state = 'idle', state_change LIMIT {}",
            Workload::LONGEST_TEXT,
            Workload::MOST_SESSIONS
        );
        let session =
            |[id, user, database, client, state, seconds, statement, blockers]: [String; 8]| ClientSession {
                id: id.parse().unwrap_or_default(),
                user,
                database,
                client,
                state,
                seconds: seconds.parse().unwrap_or_default(),
                statement,
                blocked_by: blockers.split(' ').filter_map(|id| id.parse().ok()).collect(),
            };
        Ok(self.rows(&query).await?.into_iter().map(session).collect())
    }
}
