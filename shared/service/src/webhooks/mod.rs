//! A project's webhooks.

mod delivery;
mod guard;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use chrono::Utc;
use wellhouse_model::event::Event;
use wellhouse_model::identity::{Caller, check_name};
use wellhouse_model::webhook::{Progress, Webhook};
use wellhouse_model::{Error, ErrorKind, Result, Secret, WebhookId};
use wellhouse_store::{Owned, retry_contended};

use crate::{Service, random_secret};

const MOST_WEBHOOKS: usize = 20;
const MOST_PATTERNS: usize = 50;

pub struct NewWebhook {
    pub name: String,
    pub url: Secret,
    /// With none, it gets the warnings.
    pub events: Vec<String>,
    pub is_for_deployment: bool,
}

impl Service {
    /// Also returns the secret that signs its deliveries, which is never shown again.
    pub async fn create_webhook(&self, caller: &Caller, mut new: NewWebhook) -> Result<(Webhook, Secret)> {
        check_name("webhook", &new.name)?;
        check_patterns(&new.events)?;
        if new.is_for_deployment {
            caller.require_operator()?;
        }
        if self.settings.event_days == 0 {
            return Err(Error::invalid("This deployment records no events. The operator sets --event-days."));
        }
        if new.events.is_empty() {
            new.events.push(Webhook::WARNINGS.into());
        }
        let url = guard::parse(&new.url)?;
        self.allowed_addresses(&url).await?;
        let (id, created) = (WebhookId::random(), Utc::now());
        let (keys, context) = (&self.control.keys, Webhook::seal_context(id));
        let secret = Secret::new(format!("whsec_{}", BASE64_STANDARD.encode(random_secret(33)?.expose())));
        let webhook = Webhook {
            id,
            project: caller.project,
            name: new.name,
            created,
            origin: url.origin().ascii_serialization(),
            url: keys.seal_lasting(&context, &new.url).await?,
            secret: keys.seal_lasting(&context, &secret).await?,
            events: new.events,
            is_for_deployment: new.is_for_deployment,
            progress: Progress { settled: Event::position_of(created), ..Progress::default() },
        };
        retry_contended(|| self.add_webhook(&webhook)).await.map(|()| (webhook, secret))
    }

    async fn add_webhook(&self, webhook: &Webhook) -> Result<()> {
        // Rewritten, so that only one of two rival requests can commit.
        let quota = self.control.stored_quota(webhook.project).await?;
        let others = self.store.list(Webhook::of(webhook.project)).await?;
        if others.iter().any(|other| other.name == webhook.name) {
            return Err(Error::new(
                ErrorKind::AlreadyExists,
                format!("The webhook '{}' exists already.", webhook.name),
            ));
        }
        if others.len() >= MOST_WEBHOOKS {
            return Err(Error::new(
                ErrorKind::OverLimit,
                format!("A project can have {MOST_WEBHOOKS} webhooks at most."),
            ));
        }
        let mut transaction = self.store.transaction();
        transaction.save(&quota)?;
        transaction.insert(webhook.clone())?;
        self.store.commit(transaction).await
    }

    pub async fn webhooks(&self, caller: &Caller) -> Result<Vec<Webhook>> {
        self.store.list(Webhook::of(caller.project)).await
    }

    pub async fn webhook(&self, caller: &Caller, id: &str) -> Result<Webhook> {
        Ok(self.owned::<Webhook>(caller, id).await?.into_inner())
    }

    pub async fn delete_webhook(&self, caller: &Caller, id: &str) -> Result<()> {
        retry_contended(|| async {
            let webhook = self.owned::<Webhook>(caller, id).await?;
            if webhook.is_for_deployment {
                caller.require_operator()?;
            }
            self.store.delete(&webhook).await
        })
        .await
    }

    /// The request's own event is what gets sent. Forgetting earlier failures ends any pause between attempts.
    pub async fn test_webhook(&self, caller: &Caller, id: &str) -> Result<()> {
        retry_contended(|| async {
            let mut webhook = self.owned::<Webhook>(caller, id).await?;
            webhook.progress.failure = None;
            self.store.save(&mut webhook).await
        })
        .await
    }
}

fn check_patterns(patterns: &[String]) -> Result<()> {
    let is_word = |word: &str| {
        word == "*"
            || ((1..=40).contains(&word.len()) && word.chars().all(|c| c.is_ascii_lowercase() || c == '_'))
    };
    match patterns.iter().find(|pattern| !pattern.splitn(2, '.').all(is_word)) {
        Some(wrong) => Err(Error::invalid(format!(
            "'{wrong}' names no events. Give 'warnings', or a type such as 'instance.delete', 'backup.*' or '*'."
        ))),
        None if patterns.len() > MOST_PATTERNS => {
            Err(Error::invalid(format!("'events' can have {MOST_PATTERNS} entries at most.")))
        }
        None => Ok(()),
    }
}
