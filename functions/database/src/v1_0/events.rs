//! Who did what, and what the service did. Trove has no such routes.

use axum::Json;
use axum::extract::{RawQuery, State};
use chrono::{DateTime, Datelike, NaiveDateTime};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;
use wellhouse_http::openstack::Link;
use wellhouse_http::{Authenticated, Params, Reply};
use wellhouse_model::event::Outcome;
use wellhouse_model::page::Position;
use wellhouse_model::{Error, ProjectId, Result, Time};
use wellhouse_service::{EventFilter, EventView, Service};

use crate::Routes;
use crate::links::Linker;
use crate::paging::Paging;

/// No name is longer, and a key in the table must hold one.
const LONGEST_FILTER: usize = 1020;

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(list)).routes(routes!(list_deployments))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Filter {
    /// The id or the name of an instance, a volume or another resource.
    resource: Option<String>,
    /// A user's name, or `wellhouse` for the service.
    user: Option<String>,
    /// As in `instance.delete`, `backup.*` or `*.failed`.
    #[serde(rename = "type")]
    kind: Option<String>,
    /// `done`, `accepted`, `refused` or `failed`.
    result: Option<String>,
    /// Only `warning`.
    severity: Option<String>,
    /// A time with no zone is in UTC.
    since: Option<String>,
    until: Option<String>,
}

impl Filter {
    fn validate(self) -> Result<EventFilter> {
        let outcome = |name: String| {
            let known = [Outcome::Done, Outcome::Accepted, Outcome::Refused, Outcome::Failed];
            let refusal = || Error::invalid("'result' must be done, accepted, refused or failed.");
            known.into_iter().find(|outcome| outcome.name() == name).ok_or_else(refusal)
        };
        if self.severity.as_ref().is_some_and(|severity| severity != "warning") {
            return Err(Error::invalid("'severity' can only be 'warning'."));
        }
        if self.user.iter().chain(&self.resource).any(|text| text.len() > LONGEST_FILTER) {
            return Err(Error::invalid(format!(
                "'user' and 'resource' can have {LONGEST_FILTER} bytes at most."
            )));
        }
        Ok(EventFilter {
            resource: self.resource,
            actor: self.user,
            kind: self.kind,
            outcome: self.result.map(outcome).transpose()?,
            only_warnings: self.severity.is_some(),
            since: self.since.map(|text| time("since", &text)).transpose()?,
            until: self.until.map(|text| time("until", &text)).transpose()?,
        })
    }
}

fn time(name: &str, text: &str) -> Result<Time> {
    let zoned = DateTime::parse_from_rfc3339(text).map(|time| time.to_utc());
    let time = zoned.or_else(|_| text.parse::<NaiveDateTime>().map(|time| time.and_utc())).ok();
    let refusal = || Error::invalid(format!("'{name}' must be a time, as in 2030-01-31T12:00:00Z."));
    time.filter(|time| (0..=9999).contains(&time.year())).ok_or_else(refusal)
}

#[derive(Serialize, ToSchema)]
struct EventsReply {
    events: Vec<EventView>,
    /// A filtered page can be short, or even empty, and still have a next.
    #[serde(skip_serializing_if = "Option::is_none")]
    events_links: Option<[Link; 1]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    links: Option<[Link; 1]>,
}

async fn page(
    service: &Service,
    (project, url): (ProjectId, String),
    (filter, paging, query): (Filter, Paging, Option<String>),
) -> Reply<Json<EventsReply>> {
    let window = paging.window(service)?;
    let marker = match &window.position {
        Position::Start => None,
        Position::After(marker) => Some(marker.as_str()),
        Position::Before(_) => return Err(Error::invalid("Events have no 'before'. Use 'since'.").into()),
    };
    let page = service.events(project, &filter.validate()?, marker, window.limit).await?;
    let kept = query
        .iter()
        .flat_map(|query| query.split('&'))
        .filter(|pair| !pair.is_empty() && !pair.starts_with("marker="));
    let kept = String::from_iter(kept.map(|pair| format!("{pair}&")));
    let links = page.next.map(|marker| [Link { rel: "next", href: format!("{url}?{kept}marker={marker}") }]);
    Ok(Json(EventsReply {
        events: page.events.into_iter().map(EventView::from).collect(),
        events_links: links.clone(),
        links,
    }))
}

/// List the project's events, the newest first
#[utoipa::path(get, path = "/events", tag = "Database", params(Filter, Paging), responses((status = 200, body = EventsReply)))]
async fn list(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Params(filter): Params<Filter>,
    Params(paging): Params<Paging>,
    RawQuery(query): RawQuery,
) -> Reply<Json<EventsReply>> {
    let url = Linker::v1_0(&service, caller.project).url("events");
    page(&service, (caller.project, url), (filter, paging, query)).await
}

/// List the events of hosts, keys and whatever else belongs to no project (admin)
#[utoipa::path(get, path = "/mgmt/events", tag = "Database", params(Filter, Paging), responses((status = 200, body = EventsReply)))]
async fn list_deployments(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Params(filter): Params<Filter>,
    Params(paging): Params<Paging>,
    RawQuery(query): RawQuery,
) -> Reply<Json<EventsReply>> {
    caller.require_operator()?;
    let url = Linker::v1_0(&service, caller.project).url("mgmt/events");
    page(&service, (ProjectId::NONE, url), (filter, paging, query)).await
}
