//! Where a project has chosen events sent, and how far that has come.

mod networks;

use std::collections::BTreeSet;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

pub use self::networks::AllowedNetwork;
use crate::event::Event;
use crate::{ProjectId, Sealed, Time, WebhookId};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Webhook {
    pub id: WebhookId,
    pub project: ProjectId,
    pub name: String,
    pub created: Time,
    /// The URL's scheme, host and port. The rest is a secret to Slack and its like.
    pub origin: String,
    pub url: Sealed,
    pub secret: Sealed,
    /// Patterns of kinds, or [`Self::WARNINGS`].
    pub events: Vec<String>,
    /// It gets the deployment's events in place of its project's.
    pub is_for_deployment: bool,
    pub progress: Progress,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    /// Every event before this position has been dealt with.
    pub settled: String,
    /// Those since then that have. An event can be committed after one with a later id.
    pub handled: BTreeSet<String>,
    pub last_delivery: Option<Time>,
    pub failure: Option<Failure>,
}

/// Failed attempts in a row.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    pub count: u32,
    /// How often the receiver has refused the event that is next.
    #[serde(default)]
    pub rejections: u32,
    pub last: Time,
    pub reason: String,
}

impl Failure {
    /// The pause doubles from one second to about four minutes.
    pub fn next_attempt(&self) -> Time {
        self.last + TimeDelta::seconds(1 << self.count.saturating_sub(1).min(8))
    }
}

impl Webhook {
    pub const WARNINGS: &str = "warnings";
    /// The kind of event that goes to the webhook that it is about, whatever that has chosen.
    pub const TEST: &str = "webhook.test";

    pub fn seal_context(id: WebhookId) -> String {
        format!("webhook {id}")
    }

    /// The project whose events it gets.
    pub fn log(&self) -> ProjectId {
        if self.is_for_deployment { ProjectId::NONE } else { self.project }
    }

    pub fn wants(&self, event: &Event) -> bool {
        if event.kind == Self::TEST {
            let is_about_it = event.resource.as_ref().is_some_and(|about| about.id == self.id.to_string());
            return is_about_it && event.outcome == crate::event::Outcome::Done;
        }
        let fits =
            |chosen: &String| event.is_of_kind(chosen) || (chosen == Self::WARNINGS && event.is_warning);
        self.events.iter().any(fits)
    }
}
