use axum::Json;
use chrono::{TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::{Params, Reply};
use wellhouse_model::logs::{LogEntry, LogKind, LogPage, LogQuery};
use wellhouse_model::{Error, Result};

use crate::addressed::Addressed;
use crate::{Routes, rules};

const LEVELS: &[&str] = &["INFO", "LOG", "WARNING", "ERROR", "FATAL", "PANIC", "NOTE"];
const VERBS: &[&str] = &["INSERT", "UPDATE", "SELECT", "DELETE", "CREATE"];
const TIME: &str = "%Y-%m-%dT%H:%M:%S";

#[expect(clippy::disallowed_methods, reason = "they are other spellings of the paths that are described")]
pub(crate) fn routes() -> Routes {
    let plural = Routes::default()
        .route("/instances/{instance}/errorlogs", axum::routing::get(errors))
        .route("/instances/{instance}/slowlogs", axum::routing::get(slow_queries));
    plural.routes(routes!(errors)).routes(routes!(slow_queries))
}

/// In v3.1, `offset` counts entries.
pub(crate) fn by_row() -> Routes {
    Routes::default().routes(routes!(errors_by_row)).routes(routes!(slow_queries_by_row))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct LogFilter {
    /// As in `2026-01-31T10:41:14+0800`, and within the last month.
    start_date: String,
    end_date: String,
    /// The page, from 1. In v3.1, the number of entries to leave out.
    offset: Option<u32>,
    limit: Option<u32>,
    /// For the error log.
    level: Option<String>,
    /// For the slow log.
    #[serde(rename = "type")]
    verb: Option<String>,
}

enum Offset {
    Page,
    Row,
}

impl LogFilter {
    async fn read(self, call: Addressed, kind: LogKind, offset: Offset) -> Result<LogPage> {
        let (from, to) =
            (rules::date("start_date", &self.start_date)?, rules::date("end_date", &self.end_date)?);
        if from > to || from < Utc::now() - TimeDelta::days(32) {
            return Err(Error::invalid(
                "'start_date' must be within the last month, and not after 'end_date'.",
            ));
        }
        let (name, class, classes) = match kind {
            LogKind::Errors => ("level", self.level, LEVELS),
            LogKind::SlowQueries => ("type", self.verb, VERBS),
        };
        let class = class.map(|class| class.to_ascii_uppercase()).filter(|class| class != "ALL");
        if class.as_ref().is_some_and(|class| !classes.contains(&class.as_str())) {
            return Err(Error::invalid(format!(
                "The query parameter '{name}' must be one of ALL, {}.",
                classes.join(", ")
            )));
        }
        let limit = rules::within("limit", self.limit.unwrap_or(10), 1..=100)? as usize;
        let skip = match offset {
            Offset::Page => {
                (rules::within("offset", self.offset.unwrap_or(1), 1..=u32::MAX)? as usize - 1) * limit
            }
            Offset::Row => self.offset.unwrap_or(0) as usize,
        };
        let query = LogQuery { kind, from, to, class, skip, limit };
        call.service.logs(&call.caller, &call.instance, &query).await
    }
}

#[derive(Serialize, ToSchema)]
struct ErrorLog {
    error_log_list: Vec<ErrorEntry>,
    total_record: usize,
}

#[derive(Serialize, ToSchema)]
struct ErrorEntry {
    time: String,
    level: String,
    content: String,
}

/// Read the server's log, the newest entries first
#[utoipa::path(get, path = "/instances/{instance}/errorlog", tag = "RDS", params(LogFilter), responses((status = 200, body = ErrorLog)))]
async fn errors(call: Addressed, Params(filter): Params<LogFilter>) -> Reply<Json<ErrorLog>> {
    Ok(error_log(filter.read(call, LogKind::Errors, Offset::Page).await?))
}

/// Read the server's log from an entry on
#[utoipa::path(get, path = "/instances/{instance}/errorlog", tag = "RDS", params(LogFilter), responses((status = 200, body = ErrorLog)))]
async fn errors_by_row(call: Addressed, Params(filter): Params<LogFilter>) -> Reply<Json<ErrorLog>> {
    Ok(error_log(filter.read(call, LogKind::Errors, Offset::Row).await?))
}

fn error_log(LogPage { entries, total }: LogPage) -> Json<ErrorLog> {
    let view = |entry: LogEntry| ErrorEntry {
        time: entry.time.format(TIME).to_string(),
        level: entry.class,
        content: entry.text,
    };
    Json(ErrorLog { error_log_list: entries.into_iter().map(view).collect(), total_record: total })
}

#[derive(Serialize, ToSchema)]
struct SlowLog {
    slow_log_list: Vec<SlowEntry>,
    total_record: usize,
}

#[derive(Serialize, ToSchema)]
struct SlowEntry {
    /// Each run of a statement is an entry of its own.
    count: &'static str,
    time: String,
    lock_time: String,
    rows_sent: String,
    rows_examined: String,
    database: String,
    users: String,
    query_sample: String,
    #[serde(rename = "type")]
    verb: String,
    start_time: String,
    client_ip: String,
}

/// Read the slow log, the newest entries first
#[utoipa::path(get, path = "/instances/{instance}/slowlog", tag = "RDS", params(LogFilter), responses((status = 200, body = SlowLog)))]
async fn slow_queries(call: Addressed, Params(filter): Params<LogFilter>) -> Reply<Json<SlowLog>> {
    Ok(slow_log(filter.read(call, LogKind::SlowQueries, Offset::Page).await?))
}

/// Read the slow log from an entry on
#[utoipa::path(get, path = "/instances/{instance}/slowlog", tag = "RDS", params(LogFilter), responses((status = 200, body = SlowLog)))]
async fn slow_queries_by_row(call: Addressed, Params(filter): Params<LogFilter>) -> Reply<Json<SlowLog>> {
    Ok(slow_log(filter.read(call, LogKind::SlowQueries, Offset::Row).await?))
}

fn slow_log(LogPage { entries, total }: LogPage) -> Json<SlowLog> {
    let view = |LogEntry { time, class, text, statement }| {
        let statement = statement.unwrap_or_default();
        SlowEntry {
            count: "1",
            time: format!("{:.5} s", statement.seconds),
            lock_time: format!("{:.5} s", statement.lock_seconds),
            rows_sent: statement.rows_sent.to_string(),
            rows_examined: statement.rows_examined.to_string(),
            database: statement.database,
            users: statement.user,
            query_sample: text,
            verb: class,
            start_time: time.format(TIME).to_string(),
            client_ip: statement.client,
        }
    };
    Json(SlowLog { slow_log_list: entries.into_iter().map(view).collect(), total_record: total })
}
