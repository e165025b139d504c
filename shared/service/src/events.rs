//! Reads the event log, and ends the journal of a request or a command. `wellhouse_store::journal` has the rest.

use chrono::{TimeDelta, Utc};
use wellhouse_model::event::{ActorKind, Event, Outcome};
use wellhouse_model::{Error, ErrorKind, InstanceId, ProjectId, Result, Time};
use wellhouse_store::journal::{self, Journal};
use wellhouse_store::keys;

use crate::Service;

/// Bounds the work for one page, however few events pass the filters that no index serves.
const MOST_READ: usize = 1000;

#[derive(Debug, Default)]
pub struct EventFilter {
    /// An id or a name.
    pub resource: Option<String>,
    pub actor: Option<String>,
    /// See [`Event::is_of_kind`].
    pub kind: Option<String>,
    pub outcome: Option<Outcome>,
    pub only_warnings: bool,
    pub since: Option<Time>,
    pub until: Option<Time>,
}

pub struct EventPage {
    pub events: Vec<Event>,
    /// Where the next page begins. A page can be short, or even empty, and still have one.
    pub next: Option<String>,
}

impl EventFilter {
    fn passes(&self, event: &Event) -> bool {
        let is_about = |wanted: &String| {
            event
                .resource
                .as_ref()
                .is_some_and(|about| about.id == *wanted || about.name.as_ref() == Some(wanted))
        };
        self.resource.as_ref().is_none_or(is_about)
            && self.actor.as_ref().is_none_or(|name| event.actor.name == *name)
            && self.kind.as_ref().is_none_or(|pattern| event.is_of_kind(pattern))
            && self.outcome.is_none_or(|outcome| event.outcome == outcome)
            && (event.is_warning || !self.only_warnings)
    }

    /// Whether an index leaves nothing to filter.
    fn is_indexed(&self) -> bool {
        let by_resource = self.resource.is_none() || (self.resource_id().is_some() && self.actor.is_none());
        by_resource && self.kind.is_none() && self.outcome.is_none() && !self.only_warnings
    }

    fn resource_id(&self) -> Option<&str> {
        self.resource.as_deref().filter(|text| text.parse::<InstanceId>().is_ok())
    }
}

impl Service {
    /// Newest first, from before the event `marker`.
    pub async fn events(
        &self,
        project: ProjectId,
        filter: &EventFilter,
        marker: Option<&str>,
        limit: usize,
    ) -> Result<EventPage> {
        let now = Utc::now();
        let range = match (filter.resource_id(), &filter.actor) {
            (Some(id), _) => keys::events_about(project, id),
            (None, Some(actor)) => keys::events_by(project, actor),
            (None, None) => keys::events(project),
        };
        let oldest_kept = now - TimeDelta::days(self.settings.event_days.into());
        let first = Event::position_of(filter.since.map_or(oldest_kept, |since| since.max(oldest_kept)));
        let last = filter.until.map(Event::position_of).into_iter().chain(marker.map(str::to_owned)).min();
        if last.as_ref().is_some_and(|last| *last < first) {
            return Ok(EventPage { events: Vec::new(), next: None });
        }
        // The marker's own event, the page, and one more to see whether the list goes on.
        let most = if filter.is_indexed() { limit + 2 } else { MOST_READ };
        let mut events = self.store.latest(range, (Some(&first), last.as_deref()), most).await?;
        let read_up_to = events.last().filter(|_| events.len() == most).map(|event| event.id.clone());
        events
            .retain(|event| Some(event.id.as_str()) != marker && event.expires > now && filter.passes(event));
        let has_more = events.len() > limit;
        events.truncate(limit);
        let next = if has_more { events.last().map(|event| event.id.clone()) } else { read_up_to };
        Ok(EventPage { events, next })
    }

    /// Records that a secret is about to be shown. It is not shown if that fails.
    pub(crate) async fn record_disclosure(&self) -> Result<()> {
        let Some(draft) = journal::current_draft() else { return Ok(()) };
        self.store.record(draft).await
    }

    /// Stores what no commit has: a change that was made elsewhere, as in a server, or a failure. The work is over by
    /// now, so an event that cannot be stored goes to the log.
    pub async fn close_journal(&self, journal: &Journal, failure: Option<&Error>) {
        let draft = journal.draft();
        let stored = match failure {
            // Anyone could fill the table with these.
            _ if draft.actor.kind == ActorKind::Unknown || self.settings.event_days == 0 => Ok(()),
            None if journal.has_recorded() => Ok(()),
            None => self.store.record(draft.clone()).await,
            Some(error) => self.record_refusal(draft.clone(), error).await,
        };
        if let Err(error) = stored {
            tracing::error!(event = draft.summary(), error = error.chain(), "an event could not be stored");
        }
    }

    /// A project records as many refusals in a minute as it may make changes. Failed logins are counted apart, so
    /// that a stranger cannot crowd the others out.
    async fn record_refusal(&self, draft: Event, error: &Error) -> Result<()> {
        let (event, is_login) = (draft.ended_by(error), error.kind == ErrorKind::Unauthenticated);
        let counter = keys::refusal_counter(event.project, event.time.timestamp() / 60, is_login);
        if self.store.count(counter, event.time + TimeDelta::minutes(2)).await?
            > self.settings.changes_per_minute
        {
            return Ok(());
        }
        self.store.record(event).await
    }
}
