//! Newer builds of an instance's series.

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Body, Reply};
use wellhouse_service::InstanceUpdate;

use crate::Routes;
use crate::addressed::Addressed;
use crate::unserved::Unserved;
use crate::words::{SUCCESSFUL, Started, Successful, started};

pub(super) fn routes() -> Routes {
    let now = Routes::default().routes(routes!(upgrade)).routes(routes!(upgrade_by_action));
    now.routes(routes!(policy, set_policy))
}

#[derive(Deserialize, ToSchema)]
struct MinorUpgrade {
    #[serde(default, alias = "delay")]
    #[schema(ignore)]
    is_delayed: Unserved,
    #[serde(default)]
    #[schema(ignore)]
    second_switch: Unserved,
}

/// Restart an instance on the newer build that waits. A pair switches over
#[utoipa::path(post, path = "/instances/{instance}/db-upgrade", tag = "RDS", request_body = MinorUpgrade, responses((status = 200, body = Started)))]
async fn upgrade(call: Addressed, Body(body): Body<MinorUpgrade>) -> Reply<Json<Started>> {
    body.is_delayed.refuse("is_delayed", "db-auto-upgrade is the way to wait for the maintenance window")?;
    body.second_switch.refuse("second_switch", "a pair switches over once")?;
    Ok(started(call.service.apply_waiting_version(&call.caller, &call.id()).await?))
}

/// The same as `db-upgrade`
#[utoipa::path(post, path = "/instances/{instance}/action/db-upgrade", tag = "RDS", request_body = MinorUpgrade, responses((status = 200, body = Started)))]
async fn upgrade_by_action(call: Addressed, body: Body<MinorUpgrade>) -> Reply<Json<Started>> {
    upgrade(call, body).await
}

#[derive(Deserialize, Serialize, ToSchema)]
struct UpgradePolicy {
    switch_option: bool,
}

/// Show whether newer builds are brought in during the maintenance window
#[utoipa::path(get, path = "/instances/{instance}/db-auto-upgrade", tag = "RDS", responses((status = 200, body = UpgradePolicy)))]
async fn policy(call: Addressed) -> Json<UpgradePolicy> {
    Json(UpgradePolicy { switch_option: call.instance.notes.upgrades_itself })
}

/// Choose whether newer builds are brought in during the maintenance window
#[utoipa::path(put, path = "/instances/{instance}/db-auto-upgrade", tag = "RDS", request_body = UpgradePolicy, responses((status = 200, body = Successful)))]
async fn set_policy(call: Addressed, Body(body): Body<UpgradePolicy>) -> Reply<Json<Successful>> {
    call.update(InstanceUpdate { upgrades_itself: Some(body.switch_option), ..InstanceUpdate::default() })
        .await?;
    Ok(SUCCESSFUL)
}
