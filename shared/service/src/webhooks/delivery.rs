//! Sends events to webhooks, oldest first and at least once, signed as the Standard Webhooks specification says.
//!
//! Each webhook follows the event log with a cursor, so recording an event costs nothing more for it.

use std::time::{Duration, Instant};

use aws_lc_rs::hmac;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use chrono::{TimeDelta, Utc};
use reqwest::{Client, StatusCode, Url};
use serde_json::json;
use wellhouse_control::concurrently::for_each;
use wellhouse_model::event::Event;
use wellhouse_model::webhook::{Failure, Progress, Webhook};
use wellhouse_model::{Context, Error, ErrorKind, Result, Secret};
use wellhouse_store::{Document, Owned, Stored, keys};

use super::guard;
use crate::{EventView, Service};

/// An event is committed within this time of getting its id.
const SETTLES_IN: TimeDelta = TimeDelta::seconds(30);
const TRIED_FOR: TimeDelta = TimeDelta::days(1);
/// An event that a receiver rejects so often is passed over, so that it does not hold up the rest.
const MOST_REJECTIONS: u32 = 4;
/// After so many failures in a row, an event says that the webhook is failing.
const FAILURES_TO_WARN_OF: u32 = 6;
const EVENTS_AT_ONCE: usize = 1000;
const TIME_TO_ANSWER: Duration = Duration::from_secs(10);
/// No attempt begins later in a round, so that the round ends within the scheduler's time.
const ROUND: Duration = Duration::from_secs(30);

struct Receiver {
    http: Client,
    url: Url,
    key: hmac::Key,
}

impl Service {
    pub async fn deliver_events(&self) -> Result<()> {
        let round_ends = Instant::now() + ROUND;
        let webhooks = self.store.sweep(Webhook::everywhere(), None, usize::MAX).await?;
        for_each(webhooks, |listed| async move {
            match self.deliver_to(&listed, round_ends).await {
                // It has been deleted or tested meanwhile.
                Err(error) if error.kind == ErrorKind::Contended => Ok(()),
                outcome => outcome,
            }
        })
        .await
    }

    async fn deliver_to(&self, listed: &Webhook, round_ends: Instant) -> Result<()> {
        let now = Utc::now();
        if listed.progress.failure.as_ref().is_some_and(|failure| now < failure.next_attempt()) {
            return Ok(());
        }
        let Some(mut webhook) = self.store.get(listed.key()).await? else { return Ok(()) };
        let from = webhook.progress.settled.clone().max(Event::position_of(now - TRIED_FOR));
        let events =
            self.store.between(keys::events(webhook.log()), Some(&from), None, EVENTS_AT_ONCE).await?;
        let Some(last) = events.last() else { return Ok(()) };
        let mut settled = Event::position_of(now - SETTLES_IN);
        if events.len() == EVENTS_AT_ONCE {
            settled = settled.min(last.id.clone());
        }
        let is_due =
            |event: &&Stored<Event>| webhook.wants(event) && !webhook.progress.handled.contains(&event.id);
        let (due, mut receiver) = (Vec::from_iter(events.iter().filter(is_due)), None);
        if due.is_empty() && events[0].id >= settled {
            return Ok(());
        }
        for event in due {
            if Instant::now() >= round_ends || !self.attempt(&mut webhook, &mut receiver, event).await? {
                settled = settled.min(event.id.clone());
                break;
            }
        }
        let Progress { settled: stored, handled, .. } = &mut webhook.progress;
        *stored = settled.max(from);
        handled.retain(|id| *id >= *stored);
        self.store.save(&mut webhook).await
    }

    /// Returns whether the event has been dealt with.
    async fn attempt(
        &self,
        webhook: &mut Webhook,
        receiver: &mut Option<Receiver>,
        event: &Event,
    ) -> Result<bool> {
        let send = async {
            let receiver = match receiver {
                Some(receiver) => receiver,
                None => receiver.insert(self.connect(webhook).await?),
            };
            receiver.send(event).await
        };
        let (reason, is_rejection) = match send.await {
            Ok(status) if status.is_success() => {
                (webhook.progress.failure, webhook.progress.last_delivery) = (None, Some(Utc::now()));
                return Ok(webhook.progress.handled.insert(event.id.clone()));
            }
            Ok(status) => (format!("The receiver answered {status}."), is_about_the_event(status)),
            Err(error) => (error.message, false),
        };
        let count = webhook.progress.failure.as_ref().map_or(1, |failure| failure.count.saturating_add(1));
        if let Some(subject) = webhook.subject().filter(|_| count == FAILURES_TO_WARN_OF) {
            self.store.record(Event::warning("webhook.failing", &reason).about(subject)).await?;
        }
        let before = webhook.progress.failure.as_ref().map_or(0, |failure| failure.rejections);
        let rejections = before + u32::from(is_rejection);
        webhook.progress.failure =
            Some(Failure { count, rejections: rejections % MOST_REJECTIONS, last: Utc::now(), reason });
        Ok(rejections == MOST_REJECTIONS && webhook.progress.handled.insert(event.id.clone()))
    }

    async fn connect(&self, webhook: &Webhook) -> Result<Receiver> {
        let (keys, context) = (&self.control.keys, Webhook::seal_context(webhook.id));
        let url = guard::parse(&keys.open(&context, &webhook.url).await?)?;
        let mut http = Client::builder()
            .resolve_to_addrs(url.host_str().unwrap_or_default(), &self.allowed_addresses(&url).await?)
            .redirect(reqwest::redirect::Policy::none())
            .no_proxy()
            .user_agent("Wellhouse")
            .timeout(TIME_TO_ANSWER);
        if url.scheme() == "http" {
            http = http.tls_certs_only([]);
        }
        let key = signing_key(&keys.open(&context, &webhook.secret).await?)?;
        Ok(Receiver { http: http.build().or_internal("set up a webhook's client")?, url, key })
    }
}

impl Receiver {
    async fn send(&self, event: &Event) -> Result<StatusCode> {
        // Slack shows `text`, in which these three begin links and mentions.
        let text = event.summary().replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        let body = json!({"text": text, "type": event.kind, "timestamp": event.time, "data": EventView::from(event.clone())});
        let (body, now) = (body.to_string(), Utc::now().timestamp());
        let request = self.http.post(self.url.clone()).header("content-type", "application/json");
        let request = request.header("webhook-id", &event.id).header("webhook-timestamp", now);
        let request = request.header("webhook-signature", signature(&self.key, &event.id, now, &body));
        let unanswered = |error: reqwest::Error| {
            let what = if error.is_timeout() { "did not answer in time" } else { "could not be reached" };
            let error = error.without_url();
            let causes =
                std::iter::successors(Some(&error as &dyn std::error::Error), |cause| cause.source());
            Error::unavailable(format!("The receiver {what}: {}.", causes.last().unwrap_or(&error)))
        };
        Ok(request.body(body).send().await.map_err(unanswered)?.status())
    }
}

/// Any other status says that the receiver is down or set up wrongly, and the events wait for it.
fn is_about_the_event(status: StatusCode) -> bool {
    matches!(status.as_u16(), 400 | 413 | 422)
}

fn signing_key(secret: &Secret) -> Result<hmac::Key> {
    let bytes = BASE64_STANDARD.decode(secret.expose().trim_start_matches("whsec_"));
    Ok(hmac::Key::new(hmac::HMAC_SHA256, &bytes.or_internal("read a webhook's secret")?))
}

fn signature(key: &hmac::Key, id: &str, timestamp: i64, body: &str) -> String {
    format!("v1,{}", BASE64_STANDARD.encode(hmac::sign(key, format!("{id}.{timestamp}.{body}").as_bytes())))
}
