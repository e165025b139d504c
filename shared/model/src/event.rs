//! The record of who did what, and of what the service did itself. An event is written once, and holds no secret.

use std::collections::BTreeMap;
use std::net::IpAddr;

use chrono::Utc;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Error, ErrorKind, ProjectId, RequestId, Time};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    /// It begins with [`Self::position_of`] its time, so ids sort in time's order.
    pub id: String,
    /// [`ProjectId::NONE`] for one that concerns the deployment.
    pub project: ProjectId,
    pub time: Time,
    pub expires: Time,
    /// A noun and a verb, as in `instance.delete`.
    pub kind: String,
    pub outcome: Outcome,
    /// Someone should look at it.
    pub is_warning: bool,
    pub actor: Actor,
    pub resource: Option<Resource>,
    pub message: Option<String>,
    /// A job's events have the id of the request that started it.
    pub request: Option<RequestId>,
    /// A request's method and path, or an admin command.
    pub call: Option<String>,
    pub source: Option<IpAddr>,
    /// The fields of a request's body.
    pub details: BTreeMap<String, Value>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Done,
    /// A job was started, whose end is another event.
    Accepted,
    Refused,
    Failed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Actor {
    pub kind: ActorKind,
    pub name: String,
    /// The name of the application credential that a user acted with.
    pub credential: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ActorKind {
    /// Nobody has proved who they are.
    Unknown,
    User,
    /// Someone who runs `wellhouse admin`.
    Operator,
    Service,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Resource {
    pub kind: String,
    pub id: String,
    pub name: Option<String>,
}

/// What an event is about, and whose log it therefore belongs in.
#[derive(Clone, Debug)]
pub struct Subject {
    /// `None` leaves that to whoever acts.
    pub project: Option<ProjectId>,
    pub resource: Resource,
}

impl Subject {
    pub fn new(project: Option<ProjectId>, kind: &str, id: impl ToString, name: Option<&str>) -> Self {
        let resource = Resource { kind: kind.into(), id: id.to_string(), name: name.map(str::to_owned) };
        Self { project, resource }
    }
}

impl Actor {
    pub fn new(kind: ActorKind, name: impl Into<String>) -> Self {
        Self { kind, name: name.into(), credential: None }
    }
}

impl Event {
    /// A draft. It gets its id and its times when it is stored.
    pub fn new(kind: impl Into<String>, actor: Actor) -> Self {
        let now = Utc::now();
        Self {
            id: String::new(),
            project: ProjectId::NONE,
            time: now,
            expires: now,
            kind: kind.into(),
            outcome: Outcome::Done,
            is_warning: false,
            actor,
            resource: None,
            message: None,
            request: None,
            call: None,
            source: None,
            details: BTreeMap::new(),
        }
    }

    /// Something that the service has done or seen.
    pub fn notice(kind: &str, message: impl Into<String>) -> Self {
        Self { message: Some(message.into()), ..Self::new(kind, Actor::new(ActorKind::Service, "wellhouse")) }
    }

    pub fn warning(kind: &str, message: impl Into<String>) -> Self {
        Self { is_warning: true, ..Self::notice(kind, message) }
    }

    pub fn about(mut self, subject: impl Into<Subject>) -> Self {
        self.set_subject(subject.into());
        self
    }

    pub fn set_subject(&mut self, Subject { project, resource }: Subject) {
        (self.project, self.resource) = (project.unwrap_or(self.project), Some(resource));
    }

    pub fn ended_by(self, error: &Error) -> Self {
        let is_our_fault = error.kind == ErrorKind::Internal || error.is_transient();
        let outcome = if is_our_fault { Outcome::Failed } else { Outcome::Refused };
        Self { outcome, message: Some(error.abridged().message), ..self }
    }

    /// It sorts before the id of every event from then on, and after that of every earlier one.
    pub fn position_of(time: Time) -> String {
        time.format("%Y%m%dT%H%M%S%6f").to_string()
    }

    /// Whether its kind is `pattern`, in which a star stands for the noun, the verb or both.
    pub fn is_of_kind(&self, pattern: &str) -> bool {
        let (noun, verb) = self.kind.split_once('.').unwrap_or_default();
        let (wanted_noun, wanted_verb) = pattern.split_once('.').unwrap_or((pattern, "*"));
        ["*", noun].contains(&wanted_noun) && ["*", verb].contains(&wanted_verb)
    }

    /// One line for a person.
    pub fn summary(&self) -> String {
        let mut line = self.kind.clone();
        if let Some(Resource { kind, id, name }) = &self.resource {
            line += &format!(" on the {kind} '{}'", name.as_ref().unwrap_or(id));
        }
        if self.actor.kind != ActorKind::Service {
            line += &format!(" by {} ({})", self.actor.name, self.outcome.name());
        }
        self.message.iter().fold(line, |line, message| format!("{line}: {message}"))
    }
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Done => "done",
            Self::Accepted => "accepted",
            Self::Refused => "refused",
            Self::Failed => "failed",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_a_whole_word() {
        let event = Event::notice("backup.failed", "");
        let fits = |patterns: [&str; 4]| patterns.map(|pattern| event.is_of_kind(pattern));
        assert_eq!(fits(["*", "backup", "backup.*", "*.failed"]), [true; 4]);
        assert_eq!(fits(["", "back*", "backup.fail", "instance.*"]), [false; 4]);
    }
}
