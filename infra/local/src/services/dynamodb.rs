//! DynamoDB, by dynoxide on SQLite. Its own server takes any credentials and invites browsers in, so
//! its operations are served from here.

use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use aws_sdk_dynamodb::types::{
    AttributeDefinition, BillingMode, GlobalSecondaryIndex, KeySchemaElement, KeyType, Projection,
    ProjectionType, ScalarAttributeType, TimeToLiveSpecification, TimeToLiveStatus,
};
use axum::Router;
use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::routing::post;
use dynoxide::{Database, DynoxideError};
use futures::future::OptionFuture;
use serde::Serialize;
use serde::de::DeserializeOwned;
use wellhouse_store::{AwsConfig, schema};

use crate::table::{Lease, NAME as TABLE};

const WRITES: [&str; 3] = ["UpdateItem", "DeleteItem", "TransactWriteItems"];

pub(super) fn open(path: &Path) -> anyhow::Result<Database> {
    Ok(Database::new(path.to_str().context("The path is not UTF-8")?)?)
}

pub(super) fn router(database: Database, lease: Option<Lease>) -> Router {
    Router::new().route("/", post(handle)).layer(DefaultBodyLimit::disable()).with_state((database, lease))
}

async fn handle(
    State((database, lease)): State<(Database, Option<Lease>)>,
    headers: HeaderMap,
    body: Bytes,
) -> impl IntoResponse {
    let target = wellhouse_http::header_text(&headers, "x-amz-target").unwrap_or_default().to_owned();
    // To read by key takes less time than to hand the work to another thread.
    let outcome = match target.ends_with("GetItem") {
        true => Ok(dispatch(&database, &target, &body)),
        false => {
            let is_write = WRITES.iter().any(|operation| target.ends_with(operation));
            let permit = OptionFuture::from(lease.as_ref().filter(|_| is_write).map(Lease::permit)).await;
            tokio::task::spawn_blocking(move || match permit {
                Some(None) => Err(DynoxideError::InternalServerError(
                    "The table cannot be shipped to the bucket.".into(),
                )),
                _held => dispatch(&database, &target, &body),
            })
            .await
        }
    };
    let (status, json) = match outcome
        .unwrap_or_else(|panic| Err(DynoxideError::InternalServerError(panic.to_string())))
    {
        Ok(json) => (StatusCode::OK, json),
        Err(error) => {
            (StatusCode::from_u16(error.status_code()).unwrap_or(StatusCode::BAD_REQUEST), error.to_json())
        }
    };
    (status, [("content-type", "application/x-amz-json-1.0")], json)
}

/// There is no `Scan`, because nothing may use one.
fn dispatch(database: &Database, target: &str, body: &[u8]) -> dynoxide::Result<String> {
    match target.rsplit('.').next().unwrap_or_default() {
        "GetItem" => call(body, |request| database.get_item(request)),
        "BatchGetItem" => call(body, |request| database.batch_get_item(request)),
        "Query" => call(body, |request| database.query(request)),
        "UpdateItem" => call(body, |request| database.update_item(request)),
        "DeleteItem" => call(body, |request| database.delete_item(request)),
        "TransactWriteItems" => call(body, |request| database.transact_write_items(request)),
        "ListTables" => call(body, |request| database.list_tables(request)),
        "CreateTable" => call(body, |request| database.create_table(request)),
        "DescribeTimeToLive" => call(body, |request| database.describe_time_to_live(request)),
        "UpdateTimeToLive" => call(body, |request| database.update_time_to_live(request)),
        other => Err(DynoxideError::ValidationException(format!("{other} is not served here"))),
    }
}

fn call<Request: DeserializeOwned, Reply: Serialize>(
    body: &[u8],
    operation: impl FnOnce(Request) -> dynoxide::Result<Reply>,
) -> dynoxide::Result<String> {
    let malformed = |error: serde_json::Error| DynoxideError::ValidationException(error.to_string());
    serde_json::to_string(&operation(serde_json::from_slice(body).map_err(malformed)?)?).map_err(malformed)
}

pub(super) async fn expire_items(database: Database) -> std::io::Result<()> {
    loop {
        tokio::time::sleep(Duration::from_secs(300)).await;
        let database = database.clone();
        if let Err(error) = tokio::task::spawn_blocking(move || database.sweep_ttl()).await? {
            tracing::warn!(%error, "expired items could not be removed");
        }
    }
}

pub(super) async fn ensure_table(aws: &AwsConfig) -> anyhow::Result<String> {
    let client = aws.dynamodb();
    if client.list_tables().send().await?.table_names().is_empty() {
        create_table(&client).await?;
    }
    let expiry = client.describe_time_to_live().table_name(TABLE).send().await?.time_to_live_description;
    if expiry.and_then(|expiry| expiry.time_to_live_status) != Some(TimeToLiveStatus::Enabled) {
        let expiry =
            TimeToLiveSpecification::builder().attribute_name(schema::EXPIRES).enabled(true).build()?;
        client.update_time_to_live().table_name(TABLE).time_to_live_specification(expiry).send().await?;
    }
    Ok(TABLE.to_owned())
}

async fn create_table(client: &aws_sdk_dynamodb::Client) -> anyhow::Result<()> {
    let key = |partition: &str, sort: &str| {
        let part = |(name, role)| KeySchemaElement::builder().attribute_name(name).key_type(role).build();
        [(partition, KeyType::Hash), (sort, KeyType::Range)]
            .into_iter()
            .map(part)
            .collect::<Result<_, _>>()
            .map(Some)
    };
    let mut table = client.create_table().table_name(TABLE).billing_mode(BillingMode::PayPerRequest);
    for name in schema::key_attributes() {
        let attribute =
            AttributeDefinition::builder().attribute_name(name).attribute_type(ScalarAttributeType::S);
        table = table.attribute_definitions(attribute.build()?);
    }
    for index in schema::INDEXES {
        let definition = GlobalSecondaryIndex::builder()
            .index_name(index.name)
            .set_key_schema(key(index.partition, index.sort)?)
            .projection(Projection::builder().projection_type(ProjectionType::All).build());
        table = table.global_secondary_indexes(definition.build()?);
    }
    table.set_key_schema(key(schema::PARTITION, schema::SORT)?).send().await?;
    Ok(())
}
