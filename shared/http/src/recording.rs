//! Gives each request a journal, from which its event and the line in the log are made.

use std::time::Instant;

use axum::extract::{FromRequestParts, MatchedPath, RawPathParams, Request, State};
use axum::middleware::Next;
use axum::response::Response;
use wellhouse_model::event::{Actor, ActorKind, Event, Resource};
use wellhouse_model::{ErrorKind, InstanceId};
use wellhouse_service::Service;
use wellhouse_service::journal::Journal;

use crate::{ErrorReply, SourceAddress, event_kind};

const LONGEST_PATH: usize = 400;

/// `api` names the API in the request counters.
pub(crate) async fn record(
    State((service, api)): State<(Service, &'static str)>,
    request: Request,
    next: Next,
) -> Response {
    let (started, (mut parts, body)) = (Instant::now(), request.into_parts());
    let Some(route) = parts.extensions.get::<MatchedPath>().cloned() else {
        return next.run(Request::from_parts(parts, body)).await;
    };
    let (method, route) = (parts.method.clone(), route.as_str());
    let path = if route.contains("{token}") { route } else { parts.uri.path() };
    let journal = Journal::new(Event {
        request: parts.extensions.get().copied(),
        source: parts.extensions.get().and_then(|SourceAddress(address)| *address),
        call: Some(format!("{method} {}", &path[..path.floor_char_boundary(LONGEST_PATH)])),
        ..Event::new(event_kind::of_route(&method, route), Actor::new(ActorKind::Unknown, ""))
    });
    let parameters = RawPathParams::from_request_parts(&mut parts, &()).await.ok();
    let response = journal.scope(next.run(Request::from_parts(parts, body))).await;

    // A request that was refused early has found no resource, so its path must do.
    let instance = parameters.iter().flatten().find(|(name, _)| *name == "instance");
    journal.default_resource(instance.map(|(_, reference)| addressed(reference)));
    let failure = response.extensions().get::<ErrorReply>().map(ErrorReply::error);
    // A login that succeeds changes nothing, and would crowd out what does.
    let draft = journal.draft();
    let is_change = !method.is_safe() && (failure.is_some() || draft.kind != "user.login");
    if is_change || failure.is_some_and(|error| error.kind == ErrorKind::Forbidden) {
        service.close_journal(&journal, failure).await;
    }
    log_caller(&draft);
    let status = failure.map_or(response.status(), |error| crate::usual_status(error.kind));
    service.count_request(api, status.as_u16(), started.elapsed());
    response
}

fn addressed(reference: &str) -> Resource {
    let name =
        reference.parse::<InstanceId>().is_err().then(|| reference.chars().take(255).collect::<String>());
    Resource { kind: "instance".into(), id: name.as_ref().map_or(reference, |_| "").to_owned(), name }
}

fn log_caller(Event { actor, project, resource, .. }: &Event) {
    let span = tracing::Span::current();
    if actor.kind != ActorKind::Unknown {
        span.record("user", &actor.name).record("project", tracing::field::display(project));
    }
    if let Some(resource) = resource {
        span.record("resource", &resource.id);
    }
}
