//! What a server is busy with: its costliest statements, and its tenant's sessions.

use serde::{Deserialize, Serialize};

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Workload {
    /// By total time, the most first.
    pub statements: Vec<StatementTotals>,
    /// Those that are doing something come first, the oldest of them first.
    pub sessions: Vec<ClientSession>,
    /// What the server cannot tell as it is set up, and how to change that.
    pub note: Option<String>,
}

impl Workload {
    pub const MOST_STATEMENTS: usize = 50;
    pub const MOST_SESSIONS: usize = 500;
    pub const LONGEST_TEXT: usize = 2000;
}

/// All runs of one statement, whatever their values.
#[derive(Debug, Serialize, Deserialize)]
pub struct StatementTotals {
    pub text: String,
    pub database: String,
    pub calls: u64,
    pub seconds: f64,
    /// Returned or changed.
    pub rows: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ClientSession {
    pub id: u64,
    pub user: String,
    pub database: String,
    pub client: String,
    /// `active`, `idle` or `idle in transaction`.
    pub state: String,
    /// In that state.
    pub seconds: f64,
    pub statement: String,
    /// The sessions that hold a lock which it waits for.
    pub blocked_by: Vec<u64>,
}
