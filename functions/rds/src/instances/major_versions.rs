//! Upgrades to a later series, and their rehearsals, which this API calls inspections.

use axum::Json;
use chrono::{TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::{Body, Params, Reply, Scalar};
use wellhouse_model::instance::UpgradeAttempt;
use wellhouse_model::{Error, Result, Time, Topic};

use crate::addressed::Addressed;
use crate::unserved::{AT_ONCE, Unserved};
use crate::words::{Started, started, timestamp};
use crate::{Routes, rules};

/// Clients expect a report to expire. Nothing depends on that, since every upgrade is rehearsed again.
const REPORT_LASTS: TimeDelta = TimeDelta::days(7);

pub(super) fn routes() -> Routes {
    let starts =
        Routes::default().routes(routes!(inspect)).routes(routes!(upgrade)).routes(routes!(upgrade_to_next));
    starts
        .routes(routes!(versions))
        .routes(routes!(status))
        .routes(routes!(inspections))
        .routes(routes!(upgrades))
}

#[derive(Serialize, ToSchema)]
struct AvailableVersions {
    available_versions: Vec<String>,
}

/// List the versions that an instance can be upgraded to
#[utoipa::path(get, path = "/instances/{instance}/major-version/available-version", tag = "RDS", responses((status = 200, body = AvailableVersions)))]
async fn versions(call: Addressed) -> Reply<Json<AvailableVersions>> {
    let targets = call.service.upgrade_targets(&call.instance).await?.into_iter();
    Ok(Json(AvailableVersions { available_versions: targets.map(|target| target.version).collect() }))
}

#[derive(Deserialize, ToSchema)]
struct InspectionRequest {
    target_version: Scalar,
}

#[derive(Serialize, ToSchema)]
struct InspectionStarted {
    report_id: String,
    #[serde(flatten)]
    started: Started,
}

/// Rehearse an upgrade on a copy, while the instance serves
#[utoipa::path(post, path = "/instances/{instance}/major-version/inspection", tag = "RDS", request_body = InspectionRequest, responses((status = 200, body = InspectionStarted)))]
async fn inspect(call: Addressed, Body(body): Body<InspectionRequest>) -> Reply<Json<InspectionStarted>> {
    let job = call.service.check_upgrade(&call.caller, &call.id(), &body.target_version.0).await?;
    Ok(Json(InspectionStarted { report_id: job.to_string(), started: started(job).0 }))
}

#[derive(Deserialize, ToSchema)]
struct UpgradeRequest {
    target_version: Scalar,
    /// Only true: the new version takes the instance's address.
    is_change_private_ip: Option<bool>,
}

/// Upgrade an instance to a later series. It is rehearsed first, and keeps its id and its address
#[utoipa::path(post, path = "/instances/{instance}/major-version/upgrade", tag = "RDS", request_body = UpgradeRequest, responses((status = 200, body = Started)))]
async fn upgrade(call: Addressed, Body(body): Body<UpgradeRequest>) -> Reply<Json<Started>> {
    if body.is_change_private_ip == Some(false) {
        let message =
            "The field 'is_change_private_ip' must be true. To keep both versions, upgrade a branch.";
        return Err(Error::invalid(message).into());
    }
    Ok(started(call.service.upgrade_instance(&call.caller, &call.id(), &body.target_version.0).await?))
}

#[derive(Deserialize, ToSchema)]
struct NextVersionRequest {
    #[serde(default)]
    #[schema(ignore)]
    delay: Unserved,
    #[serde(default)]
    #[schema(ignore)]
    configuration_id: Unserved,
}

/// Upgrade an instance to the next series that is on offer
#[utoipa::path(post, path = "/instances/{instance}/major-upgrade", tag = "RDS", request_body = NextVersionRequest, responses((status = 200, body = Started)))]
async fn upgrade_to_next(call: Addressed, Body(body): Body<NextVersionRequest>) -> Reply<Json<Started>> {
    body.delay.refuse("delay", AT_ONCE)?;
    body.configuration_id
        .refuse("configuration_id", "an upgrade keeps the parameters. Apply a template afterwards")?;
    let next = call.service.upgrade_targets(&call.instance).await?.into_iter().next();
    let next =
        next.ok_or_else(|| Error::invalid("No host offers a later series.").about(Topic::EngineVersion))?;
    Ok(started(call.service.upgrade_instance(&call.caller, &call.id(), &next.version).await?))
}

#[derive(Serialize, ToSchema)]
struct Outcome {
    /// What would fail, or has failed.
    detail: String,
    /// How long writes would stop, by the rehearsal.
    #[serde(skip_serializing_if = "Option::is_none")]
    expected_pause_seconds: Option<u64>,
}

fn outcome(attempt: &UpgradeAttempt) -> Outcome {
    let seconds = attempt.expected_pause.map(|pause| pause.as_secs() + 1);
    let passed =
        seconds.map(|seconds| format!("The rehearsal passed, with writes stopped for about {seconds} s."));
    Outcome {
        detail: attempt.problem.clone().or(passed).unwrap_or_default(),
        expected_pause_seconds: seconds,
    }
}

fn result(attempt: &UpgradeAttempt) -> &'static str {
    match (attempt.ended, &attempt.problem) {
        (None, _) => "running",
        (_, None) => "success",
        (_, Some(_)) => "failed",
    }
}

fn expiry(attempt: &UpgradeAttempt) -> Time {
    attempt.started + REPORT_LASTS
}

async fn attempts(call: &Addressed, are_checks: bool) -> Result<Vec<UpgradeAttempt>> {
    let mut attempts = call.service.upgrade_attempts(&call.instance).await?;
    attempts.retain(|attempt| attempt.is_check == are_checks);
    Ok(attempts)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct StatusQuery {
    /// `check` or `upgrade`.
    action: String,
}

#[derive(Serialize, ToSchema)]
struct UpgradeStatus {
    /// `running`, `success` or `failed`.
    status: &'static str,
    target_version: String,
    start_time: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    check_expiration_time: Option<String>,
    #[serde(flatten)]
    outcome: Outcome,
}

/// Show the latest rehearsal or upgrade
#[utoipa::path(get, path = "/instances/{instance}/major-version/status", tag = "RDS", params(StatusQuery), responses((status = 200, body = UpgradeStatus)))]
async fn status(
    call: Addressed,
    Params(StatusQuery { action }): Params<StatusQuery>,
) -> Reply<Json<UpgradeStatus>> {
    if !["check", "upgrade"].contains(&action.as_str()) {
        return Err(Error::invalid("'action' must be check or upgrade.").into());
    }
    let latest = attempts(&call, action == "check").await?.into_iter().next();
    let latest = latest.ok_or_else(|| Error::not_found(format!("The instance has had no {action}.")))?;
    Ok(Json(UpgradeStatus {
        status: result(&latest),
        start_time: timestamp(latest.started),
        check_expiration_time: latest.is_check.then(|| timestamp(expiry(&latest))),
        outcome: outcome(&latest),
        target_version: latest.to,
    }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct HistoryQuery {
    offset: Option<u32>,
    /// From 1 to 100. The default is 10.
    limit: Option<u32>,
    /// `DESC`, which is the default, or `ASC`. No two attempts overlap, so each of their times gives the same order.
    order: Option<String>,
    target_version: Option<String>,
    /// Whether the report has not expired.
    is_available: Option<bool>,
}

impl HistoryQuery {
    /// Also returns how many there are.
    fn page(
        self,
        mut attempts: Vec<UpgradeAttempt>,
    ) -> Result<(usize, impl Iterator<Item = UpgradeAttempt>)> {
        attempts.retain(|attempt| {
            self.target_version.as_ref().is_none_or(|version| *version == attempt.to)
                && self.is_available.is_none_or(|wanted| wanted == (Utc::now() < expiry(attempt)))
        });
        match self.order.map(|order| order.to_uppercase()).as_deref() {
            None | Some("DESC") => {}
            Some("ASC") => attempts.reverse(),
            Some(_) => return Err(Error::invalid("'order' must be ASC or DESC.")),
        }
        let limit = rules::within("limit", self.limit.unwrap_or(10), 1..=100)?;
        Ok((
            attempts.len(),
            attempts.into_iter().skip(self.offset.unwrap_or(0) as usize).take(limit as usize),
        ))
    }
}

#[derive(Serialize, ToSchema)]
struct Inspections {
    total_count: usize,
    inspection_reports: Vec<Inspection>,
}

#[derive(Serialize, ToSchema)]
struct Inspection {
    id: String,
    check_time: String,
    expiration_time: String,
    target_version: String,
    result: &'static str,
    #[serde(flatten)]
    outcome: Outcome,
}

/// List an instance's latest rehearsals
#[utoipa::path(get, path = "/instances/{instance}/major-version/inspection-histories", tag = "RDS", params(HistoryQuery), responses((status = 200, body = Inspections)))]
async fn inspections(call: Addressed, Params(query): Params<HistoryQuery>) -> Reply<Json<Inspections>> {
    let (total_count, page) = query.page(attempts(&call, true).await?)?;
    let view = |attempt: UpgradeAttempt| Inspection {
        id: attempt.job.to_string(),
        check_time: timestamp(attempt.started),
        expiration_time: timestamp(expiry(&attempt)),
        result: result(&attempt),
        outcome: outcome(&attempt),
        target_version: attempt.to,
    };
    Ok(Json(Inspections { total_count, inspection_reports: page.map(view).collect() }))
}

#[derive(Serialize, ToSchema)]
struct UpgradeReports {
    total_count: usize,
    upgrade_reports: Vec<UpgradeReport>,
}

#[derive(Serialize, ToSchema)]
struct UpgradeReport {
    id: String,
    start_time: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    end_time: Option<String>,
    /// The two ids are the same.
    src_instance_id: String,
    dst_instance_id: String,
    src_database_version: String,
    dst_database_version: String,
    result: &'static str,
    #[serde(flatten)]
    outcome: Outcome,
}

/// List an instance's latest upgrades
#[utoipa::path(get, path = "/instances/{instance}/major-version/upgrade-histories", tag = "RDS", params(HistoryQuery), responses((status = 200, body = UpgradeReports)))]
async fn upgrades(call: Addressed, Params(query): Params<HistoryQuery>) -> Reply<Json<UpgradeReports>> {
    let (total_count, page) = query.page(attempts(&call, false).await?)?;
    let view = |attempt: UpgradeAttempt| UpgradeReport {
        id: attempt.job.to_string(),
        start_time: timestamp(attempt.started),
        end_time: attempt.ended.map(timestamp),
        src_instance_id: call.id(),
        dst_instance_id: call.id(),
        result: result(&attempt),
        outcome: outcome(&attempt),
        src_database_version: attempt.from,
        dst_database_version: attempt.to,
    };
    Ok(Json(UpgradeReports { total_count, upgrade_reports: page.map(view).collect() }))
}
