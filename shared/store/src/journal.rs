//! Ties an event to the writes that it tells of.
//!
//! A request, an admin command or a duty of the scheduler runs [within](Journal::scope) a journal, which holds the
//! draft of its event. The first commit that changes a resource also stores the event about that resource. So no use
//! case has to remember to, and neither the change nor the event can exist without the other.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use chrono::{TimeDelta, Utc};
use wellhouse_model::Result;
use wellhouse_model::event::{Event, Resource, Subject};

use crate::{Store, Stored};

tokio::task_local! {
    static CURRENT: Journal;
}

#[derive(Clone)]
pub struct Journal(Arc<Mutex<Entry>>);

struct Entry {
    draft: Event,
    /// The ids of the resources whose event has been stored.
    recorded: BTreeSet<String>,
    follows_commits: bool,
}

impl Journal {
    pub fn new(draft: Event) -> Self {
        Self(Arc::new(Mutex::new(Entry { draft, recorded: BTreeSet::new(), follows_commits: true })))
    }

    /// For work whose writes are not what its event tells of.
    pub fn apart_from_commits(self) -> Self {
        self.lock().follows_commits = false;
        self
    }

    pub fn scope<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        CURRENT.scope(self.clone(), Box::pin(work))
    }

    pub fn draft(&self) -> Event {
        self.lock().draft.clone()
    }

    pub fn default_resource(&self, resource: Option<Resource>) {
        let draft = &mut self.lock().draft;
        draft.resource = draft.resource.take().or(resource);
    }

    pub fn has_recorded(&self) -> bool {
        !self.lock().recorded.is_empty()
    }

    fn lock(&self) -> MutexGuard<'_, Entry> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Runs the service's own `work`, which stores `event` if it changes anything.
pub fn noting<F: Future>(event: Event, work: F) -> impl Future<Output = F::Output> {
    Journal::new(event).scope(work)
}

/// Adds to the current draft. Outside a journal it does nothing.
pub fn amend(change: impl FnOnce(&mut Event)) {
    CURRENT.try_with(|journal| change(&mut journal.lock().draft)).unwrap_or_default();
}

/// Says what the current draft is about, unless that is known. It counts where no commit says so.
pub fn about(subject: impl FnOnce() -> Option<Subject>) {
    amend(|draft| {
        if draft.resource.is_none() {
            subject().into_iter().for_each(|subject| draft.set_subject(subject));
        }
    });
}

pub fn current_draft() -> Option<Event> {
    CURRENT.try_with(Journal::draft).ok()
}

/// The event that a commit which changes `subject` must carry.
pub(crate) fn due_for(subject: &Subject) -> Option<Event> {
    let due = |journal: &Journal| {
        let entry = journal.lock();
        let is_due = entry.follows_commits && !entry.recorded.contains(&subject.resource.id);
        // A document may know its resource's id and not its name.
        let named = entry
            .draft
            .resource
            .clone()
            .filter(|known| known.id == subject.resource.id && subject.resource.name.is_none());
        let resource = named.unwrap_or_else(|| subject.resource.clone());
        is_due.then(|| entry.draft.clone().about(Subject { resource, project: subject.project }))
    };
    CURRENT.try_with(due).ok()?
}

pub(crate) fn mark_recorded(subject: Subject) {
    CURRENT.try_with(|journal| journal.lock().recorded.insert(subject.resource.id)).unwrap_or_default();
}

/// Gives a draft its id and its times. `None` if no events are kept.
pub(crate) fn stamp(draft: Event, days: u16) -> Option<Event> {
    let time = Utc::now();
    let id = format!("{}-{:08x}", Event::position_of(time), uuid::Uuid::new_v4().as_fields().0);
    (days > 0).then(|| Event { id, time, expires: time + TimeDelta::days(days.into()), ..draft })
}

impl Store {
    /// Stores an event that goes with no other write.
    pub async fn record(&self, draft: Event) -> Result<()> {
        let Some(event) = stamp(draft, self.event_days) else { return Ok(()) };
        self.save_alone(&mut Stored::new(event)).await
    }
}
