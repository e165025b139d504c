//! An admin's view of the hosts, and of the jobs that failed on them.

use std::cmp::Reverse;

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Reply};
use wellhouse_service::{HostSummary, JobSummary, Service};

use crate::Routes;
use crate::wire::instance_view::timestamp;

const MOST_JOBS: usize = 200;

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(hosts)).routes(routes!(failed_jobs)).routes(routes!(retry))
}

#[derive(Serialize, ToSchema)]
struct HostsReply {
    hosts: Vec<HostView>,
}

#[derive(Serialize, ToSchema)]
struct HostView {
    id: String,
    availability_zone: String,
    /// `ready`, `draining` or `silent`.
    status: &'static str,
    endpoint: String,
    memory_mb: Capacity,
    storage_gb: Capacity,
    engines: Vec<HostEngine>,
    unenforced_limits: Vec<&'static str>,
}

#[derive(Serialize, ToSchema)]
struct Capacity {
    reserved: u64,
    /// After the operator's overcommit ratio.
    total: u64,
}

#[derive(Serialize, ToSchema)]
struct HostEngine {
    #[serde(rename = "type")]
    kind: &'static str,
    version_number: String,
    /// The version of each extension that this build has.
    extensions: BTreeMap<String, String>,
}

fn host_view(summary: &HostSummary) -> HostView {
    let (description, reserved) = (&summary.host.description, &summary.allocations.reserved);
    let engines = description.engines.iter();
    HostView {
        id: summary.host.id.to_string(),
        availability_zone: description.zone.clone(),
        status: summary.state(),
        endpoint: description.endpoint.to_string(),
        memory_mb: Capacity { reserved: reserved.memory_mb, total: description.memory_mb },
        storage_gb: Capacity { reserved: reserved.storage_gb, total: description.storage_gb },
        engines: engines
            .map(|offer| HostEngine {
                kind: offer.engine.capabilities().datastores[0].name(),
                version_number: offer.full_version.clone(),
                extensions: offer.extensions.clone().unwrap_or_default(),
            })
            .collect(),
        unenforced_limits: description.unenforced.iter().map(|limit| limit.name()).collect(),
    }
}

/// List hosts, with what is reserved on each (admin)
#[utoipa::path(get, path = "/mgmt/hosts", tag = "Database", responses((status = 200, body = HostsReply)))]
async fn hosts(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
) -> Reply<Json<HostsReply>> {
    caller.require_operator()?;
    Ok(Json(HostsReply { hosts: service.fleet().await?.iter().map(host_view).collect() }))
}

#[derive(Serialize, ToSchema)]
struct FailedJobsReply {
    /// The newest 200.
    jobs: Vec<FailedJob>,
    total_count: usize,
}

#[derive(Serialize, ToSchema)]
struct FailedJob {
    id: String,
    /// What it was to do.
    name: String,
    /// The instance, backup, volume or snapshot.
    resource_id: String,
    tenant_id: String,
    host_id: String,
    /// The logs have it on each line about this job.
    request_id: String,
    created: String,
    message: String,
    /// Only a clean-up is. Any other job has been undone.
    retryable: bool,
}

fn job_view(job: JobSummary) -> FailedJob {
    FailedJob {
        id: job.id.to_string(),
        name: job.purpose.clone(),
        resource_id: job.subject.clone(),
        tenant_id: job.project.to_string(),
        host_id: job.host.to_string(),
        request_id: job.request.to_string(),
        created: timestamp(job.created),
        retryable: job.class.is_cleanup(),
        message: job.problem.clone().unwrap_or_default(),
    }
}

/// List the jobs that failed in the last 30 days (admin)
#[utoipa::path(get, path = "/mgmt/failed-jobs", tag = "Database", responses((status = 200, body = FailedJobsReply)))]
async fn failed_jobs(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
) -> Reply<Json<FailedJobsReply>> {
    caller.require_operator()?;
    let mut jobs = service.failed_jobs().await?;
    jobs.sort_by_key(|job| Reverse(job.created));
    let total_count = jobs.len();
    Ok(Json(FailedJobsReply { jobs: jobs.into_iter().take(MOST_JOBS).map(job_view).collect(), total_count }))
}

#[derive(Deserialize)]
struct JobPath {
    job: String,
}

/// Run a failed clean-up again (admin)
#[utoipa::path(post, path = "/mgmt/failed-jobs/{job}/retry", tag = "Database", responses((status = 202)))]
async fn retry(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<JobPath>,
) -> Reply<StatusCode> {
    caller.require_operator()?;
    service.retry_job(service.job(&caller, &path.job).await?.id).await?;
    Ok(StatusCode::ACCEPTED)
}
