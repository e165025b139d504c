use std::collections::BTreeSet;

use axum::Json;
use axum::extract::{Path, State};
use chrono::{DateTime, NaiveDate, NaiveTime, TimeDelta};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Body, Params, Reply, given};
use wellhouse_model::backup::{Backup, RestorePoint, TableCopy};
use wellhouse_model::contents::DatabaseName;
use wellhouse_model::identity::Caller;
use wellhouse_model::{Error, Result, Time, Topic};
use wellhouse_service::Service;

use crate::addressed::{Addressed, find};
use crate::unserved::{Unserved, WHOLE_SERVERS};
use crate::words::{Started, started};
use crate::{Routes, rules};

pub(super) fn routes() -> Routes {
    recovery().routes(routes!(times)).routes(routes!(restore_tables))
}

/// It is the same in v3.1.
pub(crate) fn recovery() -> Routes {
    Routes::default().routes(routes!(recover))
}

#[derive(Deserialize)]
struct InstancePath {
    instance: String,
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct PointRequest {
    instance_id: String,
    /// `backup` or `timestamp`. It can be left out with a `backup_id` alone.
    #[serde(rename = "type")]
    kind: Option<String>,
    backup_id: Option<String>,
    /// Milliseconds since 1970.
    restore_time: Option<i64>,
    #[serde(default)]
    #[schema(ignore)]
    database_name: Unserved,
}

impl PointRequest {
    /// Also returns the backup with which the restore would begin.
    pub(crate) async fn resolve(&self, service: &Service, caller: &Caller) -> Result<(RestorePoint, Backup)> {
        self.database_name.refuse("database_name", WHOLE_SERVERS)?;
        let instance = rules::instance_id(&self.instance_id)?;
        let point =
            match (given(self.kind.clone()).as_deref(), given(self.backup_id.clone()), self.restore_time) {
                (Some("backup"), Some(backup), _) | (None, Some(backup), None | Some(0)) => {
                    RestorePoint::Backup(backup)
                }
                (Some("timestamp"), _, Some(milliseconds)) => {
                    RestorePoint::Time(instance, time("restore_time", milliseconds)?)
                }
                _ => {
                    return Err(Error::invalid(
                        "Give the 'type' backup with a 'backup_id', or timestamp with a 'restore_time'.",
                    ));
                }
            };
        let base = service.base_of(caller, &point).await?;
        if base.instance != instance {
            return Err(Error::not_found(format!("The instance {instance} has no backup '{}'.", base.id))
                .about(Topic::Backup));
        }
        Ok((point, base))
    }
}

pub(crate) fn require_volume(base: &Backup, volume_gb: u64) -> Result<()> {
    let too_small = || {
        Error::invalid(format!("The volume needs the {} GB that its source had.", base.volume_gb))
            .about(Topic::VolumeSize)
    };
    (volume_gb >= base.volume_gb).then_some(()).ok_or_else(too_small)
}

fn time(field: &str, milliseconds: i64) -> Result<Time> {
    DateTime::from_timestamp_millis(milliseconds)
        .ok_or_else(|| Error::invalid(format!("The field '{field}' must be milliseconds since 1970.")))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Day {
    /// As in `2026-01-31`, in UTC.
    date: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct RestoreTimes {
    restore_time: Vec<RestoreTime>,
}

/// Milliseconds since 1970. Both ends can be restored.
#[derive(Serialize, ToSchema)]
struct RestoreTime {
    start_time: i64,
    end_time: i64,
}

/// List the times to which an instance can be restored, even after it has been deleted
#[utoipa::path(get, path = "/instances/{instance}/restore-time", tag = "RDS", params(Day), responses((status = 200, body = RestoreTimes)))]
async fn times(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<InstancePath>,
    Params(day): Params<Day>,
) -> Reply<Json<RestoreTimes>> {
    let (mut first, mut last) = (i64::MIN, i64::MAX);
    if let Some(date) = day.date {
        let date = date
            .parse::<NaiveDate>()
            .map_err(|_| Error::invalid("The query parameter 'date' must read like 2026-01-31."))?;
        first = date.and_time(NaiveTime::MIN).and_utc().timestamp_millis();
        last = first + TimeDelta::days(1).num_milliseconds() - 1;
    }
    let windows = service.restorable_times(&caller, rules::instance_id(&path.instance)?).await?.into_iter();
    let cut = |(from, to): (Time, Time)| RestoreTime {
        start_time: from.timestamp_millis().max(first),
        end_time: to.timestamp_millis().min(last),
    };
    Ok(Json(RestoreTimes {
        restore_time: windows.map(cut).filter(|window| window.start_time <= window.end_time).collect(),
    }))
}

#[derive(Deserialize, ToSchema)]
struct RecoveryRequest {
    source: PointRequest,
    target: RecoveryTarget,
}

#[derive(Deserialize, ToSchema)]
struct RecoveryTarget {
    instance_id: String,
}

/// Replace all of an instance's data. If that fails, it keeps what it had
#[utoipa::path(post, path = "/instances/recovery", tag = "RDS", request_body = RecoveryRequest, responses((status = 200, body = Started)))]
async fn recover(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Body(body): Body<RecoveryRequest>,
) -> Reply<Json<Started>> {
    let ((point, base), target) = tokio::try_join!(
        body.source.resolve(&service, &caller),
        find(&service, &caller, &body.target.instance_id)
    )?;
    require_volume(&base, target.spec.volume_gb)?;
    Ok(started(service.restore_instance(&caller, &target.id.to_string(), &point).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct TablesRequest {
    /// Milliseconds since 1970.
    restore_time: i64,
    restore_tables: Vec<DatabaseTables>,
}

#[derive(Deserialize, ToSchema)]
struct DatabaseTables {
    database: String,
    tables: Vec<TableNames>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct TableNames {
    old_name: String,
    new_name: String,
}

#[derive(Serialize, ToSchema)]
struct TablesStarted {
    job_id: String,
    /// The same id, under the specification's name for it.
    #[serde(rename = "jobId")]
    same_id: String,
}

impl TablesRequest {
    fn tables(self) -> Result<Vec<TableCopy>> {
        let mut copies = Vec::new();
        for DatabaseTables { database, tables } in self.restore_tables {
            for TableNames { old_name, new_name } in tables {
                copies.push(TableCopy::new(DatabaseName::new(&database)?, old_name, new_name)?);
            }
        }
        rules::within("the number of tables", copies.len(), 1..=200)?;
        let distinct = |name: fn(&TableCopy) -> &String| {
            BTreeSet::from_iter(copies.iter().map(|copy| (&copy.database, name(copy)))).len()
        };
        if distinct(|copy| &copy.old_name).min(distinct(|copy| &copy.new_name)) < copies.len() {
            return Err(Error::invalid("The request has an 'oldName' or a 'newName' twice in one database."));
        }
        Ok(copies)
    }
}

/// Add copies of MySQL tables as they were, under new names
#[utoipa::path(post, path = "/instances/{instance}/restore/tables", tag = "RDS", request_body = TablesRequest, responses((status = 200, body = TablesStarted)))]
async fn restore_tables(call: Addressed, Body(body): Body<TablesRequest>) -> Reply<Json<TablesStarted>> {
    let (time, tables) = (time("restoreTime", body.restore_time)?, body.tables()?);
    call.require_serving()?;
    let job = call.service.restore_tables(&call.caller, &call.id(), time, &tables).await?;
    Ok(Json(TablesStarted { job_id: job.to_string(), same_id: job.to_string() }))
}
