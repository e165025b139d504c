use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Body, Present, Reply};
use wellhouse_model::{Error, Result};
use wellhouse_service::SpecChange;

use crate::Routes;
use crate::addressed::Addressed;
use crate::wire::instance_request::{InstanceFields, as_bad_request};
use wellhouse_http::openstack::not_implemented;

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(act))
}

/// Exactly one of these.
#[derive(Deserialize, ToSchema)]
pub(super) struct ActionRequest {
    #[serde(default, alias = "reboot")]
    restart: Present,
    #[serde(default)]
    stop: Present,
    /// It also wakes an instance that is asleep.
    #[serde(default)]
    start: Present,
    /// Gives a branch its source's present data.
    #[serde(default)]
    reset_branch: Present,
    /// Makes a pair a single instance.
    #[serde(default)]
    drop_standby: Present,
    /// With `flavorRef`, `volume` or both.
    resize: Option<InstanceFields>,
    /// Gives up the running job, or clears the last fault.
    #[serde(default, alias = "reset-task-status")]
    reset_status: Present,
    /// On a replica.
    #[serde(default)]
    promote_to_replica_source: Present,
    /// On a source that is not serving.
    #[serde(default)]
    eject_replica_source: Present,
    #[serde(default, rename = "reset_password", alias = "rebuild", alias = "migrate", alias = "update")]
    #[schema(ignore)]
    unimplemented: Present,
}

enum Action {
    Restart,
    Stop,
    Start,
    ResetBranch,
    DropStandby,
    Resize(SpecChange),
    ResetStatus,
    Promote,
    Eject,
}

impl ActionRequest {
    fn action(self) -> Result<Action> {
        if self.unimplemented.0 {
            return Err(not_implemented("that action"));
        }
        let plain = [
            (self.restart, Action::Restart),
            (self.stop, Action::Stop),
            (self.start, Action::Start),
            (self.reset_branch, Action::ResetBranch),
            (self.drop_standby, Action::DropStandby),
            (self.reset_status, Action::ResetStatus),
            (self.promote_to_replica_source, Action::Promote),
            (self.eject_replica_source, Action::Eject),
        ];
        let asked =
            plain.into_iter().filter(|(Present(is_asked), _)| *is_asked).map(|(_, action)| Ok(action));
        let mut asked = asked.chain(self.resize.map(|fields| fields.into_resize().map(Action::Resize)));
        match (asked.next(), asked.next()) {
            (Some(action), None) => action,
            _ => Err(Error::invalid(
                "An action is exactly one of 'restart', 'stop', 'start', 'resize', 'reset_branch', 'drop_standby', 'reset_status', 'promote_to_replica_source' and 'eject_replica_source'.",
            )),
        }
    }
}

/// Restart, stop, start or resize an instance, reset a branch or a status, drop a standby, or change which is the source of replicas
#[utoipa::path(post, path = "/instances/{instance}/action", tag = "Database", request_body = ActionRequest,
    responses((status = 202)))]
pub(super) async fn act(
    Addressed { service, caller, instance, .. }: Addressed,
    Body(request): Body<ActionRequest>,
) -> Reply<StatusCode> {
    match request.action().map_err(as_bad_request)? {
        Action::Restart => service.restart_instance(&caller, &instance).await.map(drop)?,
        Action::Stop => service.stop_instance(&caller, &instance).await.map(drop)?,
        Action::Start => service.start_or_wake(&caller, &instance).await?,
        Action::ResetBranch => service.reset_branch(&caller, &instance).await.map(drop)?,
        Action::Resize(resize) => service.modify_instance(&caller, &instance, &resize).await.map(drop)?,
        Action::DropStandby => service.drop_standby(&caller, &instance).await?,
        Action::Promote => service.promote_replica(&caller, &instance).await.map(drop)?,
        Action::Eject => service.eject_source(&caller, &instance).await.map(drop)?,
        Action::ResetStatus => service.reset_instance_status(&caller, &instance).await?,
    }
    Ok(StatusCode::ACCEPTED)
}
