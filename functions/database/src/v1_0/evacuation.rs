//! Emptying a host. The caller takes its residents one by one, so there is no state to lose if it stops.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Body, Reply};
use wellhouse_model::identity::Caller;
use wellhouse_model::{Error, HostId, Result};
use wellhouse_service::{Concessions, Service};

use crate::Routes;

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(drain, undrain)).routes(routes!(plan, evacuate))
}

#[derive(Deserialize)]
struct HostPath {
    host: String,
}

impl HostPath {
    fn for_operator(&self, caller: &Caller) -> Result<HostId> {
        caller.require_operator()?;
        self.host.parse().map_err(|_| Error::not_found(format!("There is no host '{}'.", self.host)))
    }
}

/// Keep new work off a host (admin)
#[utoipa::path(put, path = "/mgmt/hosts/{host}/drain", tag = "Database", responses((status = 202)))]
async fn drain(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<HostPath>,
) -> Reply<StatusCode> {
    service.set_draining(path.for_operator(&caller)?, true).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Let a host take new work again (admin)
#[utoipa::path(delete, path = "/mgmt/hosts/{host}/drain", tag = "Database", responses((status = 202)))]
async fn undrain(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<HostPath>,
) -> Reply<StatusCode> {
    service.set_draining(path.for_operator(&caller)?, false).await?;
    Ok(StatusCode::ACCEPTED)
}

#[derive(Serialize, ToSchema)]
struct EvacuationPlan {
    residents: Vec<PlannedResident>,
}

#[derive(Serialize, ToSchema)]
struct PlannedResident {
    /// `instance` or `volume`.
    #[serde(rename = "type")]
    kind: &'static str,
    id: String,
    name: String,
    tenant_id: String,
    /// The host that it would go to. One that is busy has none yet.
    destination: Option<String>,
    changes_address: bool,
    /// Why it cannot leave.
    problem: Option<String>,
}

/// List what is on a host, and where each would go (admin)
#[utoipa::path(get, path = "/mgmt/hosts/{host}/evacuation", tag = "Database", responses((status = 200, body = EvacuationPlan)))]
async fn plan(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<HostPath>,
) -> Reply<Json<EvacuationPlan>> {
    let host = path.for_operator(&caller)?;
    let (mut fleet, mut residents) = (service.fleet().await?, Vec::new());
    for (resident, name) in service.residents(host).await? {
        let (transfer, problem) = match service.plan_evacuation(host, resident, &mut fleet).await {
            Ok(transfer) => (transfer, None),
            Err(error) => (None, Some(error.message)),
        };
        residents.push(PlannedResident {
            kind: resident.kind(),
            id: resident.id(),
            name,
            tenant_id: resident.project().to_string(),
            destination: transfer.as_ref().map(|transfer| transfer.to.to_string()),
            changes_address: transfer.is_some_and(|transfer| transfer.changes_address),
            problem,
        });
    }
    Ok(Json(EvacuationPlan { residents }))
}

#[derive(Deserialize, ToSchema)]
struct EvacuationRequest {
    /// An instance's or a volume's id.
    resident: String,
    /// Moves it even if its clients will need a new address.
    #[serde(default)]
    change_address: bool,
    /// Moves it even if that loses what no standby gets, such as the rows of unlogged tables.
    #[serde(default)]
    accept_losses: bool,
}

#[derive(Serialize, ToSchema)]
struct EvacuationStep {
    /// Wait for it, and then send the request again. There is none once the resident has left.
    job_id: Option<String>,
}

/// Take the next step in moving an instance or a volume off a drained host (admin)
#[utoipa::path(post, path = "/mgmt/hosts/{host}/evacuation", tag = "Database", request_body = EvacuationRequest,
    responses((status = 200, body = EvacuationStep)))]
async fn evacuate(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<HostPath>,
    Body(body): Body<EvacuationRequest>,
) -> Reply<Json<EvacuationStep>> {
    let host = path.for_operator(&caller)?;
    service.require_drained(host).await?;
    let resident = service.resident(&caller, &body.resident).await?;
    let allowed = Concessions { new_address: body.change_address, losses: body.accept_losses };
    let job = service.evacuate(host, resident, allowed).await?;
    Ok(Json(EvacuationStep { job_id: job.map(|job| job.to_string()) }))
}
