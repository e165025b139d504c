//! Where a project has its events sent. Trove has no such routes.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use wellhouse_http::{Authenticated, Body, Reply};
use wellhouse_model::Secret;
use wellhouse_model::webhook::Webhook;
use wellhouse_service::{NewWebhook, Service};

use crate::Routes;
use crate::wire::instance_view::timestamp;

pub(super) fn routes() -> Routes {
    Routes::default().routes(routes!(list, create)).routes(routes!(show, delete)).routes(routes!(test))
}

#[derive(Deserialize, ToSchema)]
struct WebhookRequest {
    webhook: WebhookFields,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct WebhookFields {
    name: String,
    /// Only its scheme, host and port are shown again.
    #[schema(value_type = String)]
    url: Secret,
    /// Types of events, as in `instance.delete`, `backup.*` or `*`, or `warnings`, which is the default.
    #[serde(default)]
    events: Vec<String>,
    /// It gets the deployment's events in place of the project's. Only for an operator.
    #[serde(default)]
    deployment: bool,
}

#[derive(Serialize, ToSchema)]
struct WebhookReply {
    webhook: WebhookView,
}

#[derive(Serialize, ToSchema)]
struct WebhooksReply {
    webhooks: Vec<WebhookView>,
}

#[derive(Serialize, ToSchema)]
struct WebhookView {
    id: String,
    name: String,
    origin: String,
    events: Vec<String>,
    deployment: bool,
    created: String,
    last_delivery: Option<String>,
    /// Why the latest attempt failed, if it did.
    last_error: Option<String>,
    /// It signs each delivery. Only in the reply to a create.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    secret: Option<Secret>,
}

impl From<Webhook> for WebhookView {
    fn from(webhook: Webhook) -> Self {
        Self {
            id: webhook.id.to_string(),
            name: webhook.name,
            origin: webhook.origin,
            events: webhook.events,
            deployment: webhook.is_for_deployment,
            created: timestamp(webhook.created),
            last_delivery: webhook
                .progress
                .last_delivery
                .map(|time| time.format("%Y-%m-%dT%H:%M:%S%.3f").to_string()),
            last_error: webhook.progress.failure.map(|failure| failure.reason),
            secret: None,
        }
    }
}

#[derive(Deserialize)]
struct WebhookPath {
    webhook: String,
}

/// Create a webhook
#[utoipa::path(post, path = "/webhooks", tag = "Database", request_body = WebhookRequest, responses((status = 200, body = WebhookReply)))]
async fn create(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Body(WebhookRequest { webhook }): Body<WebhookRequest>,
) -> Reply<Json<WebhookReply>> {
    let WebhookFields { name, url, events, deployment } = webhook;
    let (webhook, secret) = service
        .create_webhook(&caller, NewWebhook { name, url, events, is_for_deployment: deployment })
        .await?;
    Ok(Json(WebhookReply { webhook: WebhookView { secret: Some(secret), ..webhook.into() } }))
}

/// List the project's webhooks
#[utoipa::path(get, path = "/webhooks", tag = "Database", responses((status = 200, body = WebhooksReply)))]
async fn list(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
) -> Reply<Json<WebhooksReply>> {
    Ok(Json(WebhooksReply {
        webhooks: service.webhooks(&caller).await?.into_iter().map(Into::into).collect(),
    }))
}

/// Show a webhook
#[utoipa::path(get, path = "/webhooks/{webhook}", tag = "Database", responses((status = 200, body = WebhookReply)))]
async fn show(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<WebhookPath>,
) -> Reply<Json<WebhookReply>> {
    Ok(Json(WebhookReply { webhook: service.webhook(&caller, &path.webhook).await?.into() }))
}

/// Delete a webhook
#[utoipa::path(delete, path = "/webhooks/{webhook}", tag = "Database", responses((status = 202)))]
async fn delete(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<WebhookPath>,
) -> Reply<StatusCode> {
    service.delete_webhook(&caller, &path.webhook).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Send a webhook an event of the type `webhook.test`
#[utoipa::path(post, path = "/webhooks/{webhook}/test", tag = "Database", responses((status = 202)))]
async fn test(
    State(service): State<Service>,
    Authenticated(caller): Authenticated,
    Path(path): Path<WebhookPath>,
) -> Reply<StatusCode> {
    service.test_webhook(&caller, &path.webhook).await?;
    Ok(StatusCode::ACCEPTED)
}
