use std::collections::BTreeMap;

use chrono::SecondsFormat;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use wellhouse_model::ProjectId;
use wellhouse_model::event::{ActorKind, Event};

/// An event, as the API lists it and a webhook gets it.
#[derive(Serialize, ToSchema)]
pub struct EventView {
    id: String,
    time: String,
    /// A noun and a verb, as in `instance.delete`.
    #[serde(rename = "type")]
    kind: String,
    /// `done`, `refused`, `failed`, or `accepted` where a job was started.
    result: &'static str,
    /// `info` or `warning`.
    severity: &'static str,
    /// Null for an event of the deployment.
    project_id: Option<String>,
    /// Who did it.
    user: String,
    /// `user`, `service`, or `operator` for `wellhouse admin`.
    #[schema(value_type = String)]
    user_type: ActorKind,
    /// The name of the application credential that was used.
    credential: Option<String>,
    source_address: Option<String>,
    resource_type: Option<String>,
    resource_id: Option<String>,
    resource_name: Option<String>,
    message: Option<String>,
    /// A job's events have the id of the request that started it.
    request_id: Option<String>,
    /// The method and the path, or the admin command.
    request: Option<String>,
    /// The fields of the request's body. A value that could be a secret is left out.
    details: BTreeMap<String, Value>,
}

impl From<Event> for EventView {
    fn from(event: Event) -> Self {
        let resource = event.resource.as_ref();
        Self {
            time: event.time.to_rfc3339_opts(SecondsFormat::Millis, true),
            result: event.outcome.name(),
            severity: if event.is_warning { "warning" } else { "info" },
            project_id: (event.project != ProjectId::NONE).then(|| event.project.to_string()),
            source_address: event.source.map(|address| address.to_string()),
            resource_type: resource.map(|resource| resource.kind.clone()),
            resource_id: resource.map(|resource| resource.id.clone()),
            resource_name: resource.and_then(|resource| resource.name.clone()),
            request_id: event.request.map(|id| id.to_string()),
            id: event.id,
            kind: event.kind,
            user: event.actor.name,
            user_type: event.actor.kind,
            credential: event.actor.credential,
            message: event.message,
            request: event.call,
            details: event.details,
        }
    }
}
