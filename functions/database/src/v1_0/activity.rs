//! What a server is busy with. Trove has no such routes.

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::Reply;
use wellhouse_model::Error;
use wellhouse_model::workload::{ClientSession, StatementTotals};

use crate::Routes;
use crate::addressed::Addressed;

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(top)).routes(routes!(end_session))
}

#[derive(Serialize, ToSchema)]
struct TopReply {
    top: TopView,
}

#[derive(Serialize, ToSchema)]
struct TopView {
    /// The 50 with the most total time.
    statements: Vec<StatementView>,
    /// Up to 500. Those that are not idle come first.
    sessions: Vec<SessionView>,
    /// What the server cannot tell as it is set up.
    note: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct StatementView {
    /// With placeholders for its values.
    statement: String,
    database: String,
    calls: u64,
    total_seconds: f64,
    mean_seconds: f64,
    /// Returned or changed.
    rows: u64,
}

#[derive(Serialize, ToSchema)]
struct SessionView {
    id: u64,
    user: String,
    database: String,
    client: String,
    /// `active`, `idle` or `idle in transaction`.
    state: String,
    /// In that state.
    seconds: f64,
    statement: String,
    /// The ids of the sessions that hold a lock which it waits for.
    blocked_by: Vec<u64>,
}

impl From<StatementTotals> for StatementView {
    fn from(StatementTotals { text, database, calls, seconds, rows }: StatementTotals) -> Self {
        Self {
            statement: text,
            database,
            calls,
            total_seconds: seconds,
            mean_seconds: seconds / calls.max(1) as f64,
            rows,
        }
    }
}

impl From<ClientSession> for SessionView {
    fn from(
        ClientSession { id, user, database, client, state, seconds, statement, blocked_by }: ClientSession,
    ) -> Self {
        Self { id, user, database, client, state, seconds, statement, blocked_by }
    }
}

/// Show the costliest statements, and the sessions with who blocks whom
#[utoipa::path(get, path = "/instances/{instance}/top", tag = "Database", responses((status = 200, body = TopReply)))]
async fn top(mut call: Addressed) -> Reply<Json<TopReply>> {
    let instance = call.read().await?;
    let workload = call.service.workload(&call.caller, &instance).await?;
    let statements = workload.statements.into_iter().map(Into::into).collect();
    let sessions = workload.sessions.into_iter().map(Into::into).collect();
    Ok(Json(TopReply { top: TopView { statements, sessions, note: workload.note } }))
}

#[derive(Deserialize)]
struct SessionPath {
    session: String,
}

/// End a client's session, which rolls its transaction back
#[utoipa::path(delete, path = "/instances/{instance}/sessions/{session}", tag = "Database", responses((status = 202)))]
async fn end_session(mut call: Addressed, Path(path): Path<SessionPath>) -> Reply<StatusCode> {
    let instance = call.read().await?;
    let id = path.session.parse().map_err(|_| Error::invalid("A session's id is a number."))?;
    call.service.end_session(&call.caller, &instance, id).await?;
    Ok(StatusCode::ACCEPTED)
}
