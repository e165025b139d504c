//! The embedded DynamoDB, SQS, S3 and Secrets Manager.
//!
//! Whoever can write to the table is an admin, and every user and web page on this machine can reach
//! loopback. So each run has an access key of its own, and a request without it is refused.

mod dynamodb;
mod s3;
mod sqs;
mod vault;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use axum::Router;
use axum::extract::{Request, State};
use axum::http::{StatusCode, Uri};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use wellhouse_host_api::archive::PART_BYTES;
use wellhouse_listener::ListenerLimits;
use wellhouse_model::{Error, Secret};
use wellhouse_service::random_secret;
use wellhouse_store::{AwsConfig, AwsService};

use self::vault::Keeper;
use crate::iam::{self, Call, Policies};
use crate::table::{ChangeLog, Lease};

pub struct Services {
    pub aws: AwsConfig,
    pub table: String,
    pub queue_url: String,
    pub keyring: String,
    pub bucket: String,
    /// Dropping these ends the services.
    tasks: JoinSet<std::io::Result<()>>,
}

pub const TABLE_FILE: &str = "dynamodb.sqlite";

impl Services {
    /// Starts them on free ports with their data in `directory`, and creates what is missing. With a `template`, they
    /// hold each function to its policy there.
    pub async fn start(directory: &Path, template: Option<&Path>) -> anyhow::Result<Self> {
        let policies =
            template.map(|template| Policies::read(template, directory)).transpose()?.map(Arc::new);
        std::fs::DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
        let keeper = Keeper::File(directory.join("keyring.json"));
        let mut services = Self::start_without_bucket(directory, (keeper, None), policies.clone()).await?;
        let listener = bind().await?;
        services.aws.endpoints.insert(AwsService::S3, url(&listener)?);
        services.tasks.spawn(serve(listener, s3::router(&services.aws, &directory.join("s3"), policies)?));
        Ok(services)
    }

    /// For production: the bucket is the operator's, and the table logs its changes and takes them only under `lease`.
    pub async fn start_shipped(
        directory: &Path,
        (bucket, access): (&str, AwsConfig),
        (changes, lease): (Arc<ChangeLog>, Lease),
    ) -> anyhow::Result<Self> {
        let keeper = Keeper::Table(changes.clone());
        let mut services = Self::start_without_bucket(directory, (keeper, Some(lease)), None).await?;
        (services.bucket, services.aws.for_bucket) = (bucket.to_owned(), Some(access.into()));
        changes.follow_table().map(|()| services)
    }

    async fn start_without_bucket(
        directory: &Path,
        (keeper, lease): (Keeper, Option<Lease>),
        policies: Option<Arc<Policies>>,
    ) -> anyhow::Result<Self> {
        let [dynamodb, sqs, vault] = [bind().await?, bind().await?, bind().await?];
        let aws = AwsConfig {
            region: "local".into(),
            access_key_id: random_secret(32)?.expose().to_owned(),
            secret_access_key: random_secret(40)?,
            session_token: None,
            endpoints: BTreeMap::from([
                (AwsService::Dynamodb, url(&dynamodb)?),
                (AwsService::Sqs, url(&sqs)?),
                (AwsService::SecretsManager, url(&vault)?),
            ]),
            for_bucket: None,
        };

        let (mut tasks, table_file) = (JoinSet::new(), directory.join(TABLE_FILE));
        let secrets = vault::router(keeper, !table_file.try_exists()?)?;
        let database = dynamodb::open(&table_file).context("Cannot open the table's file")?;
        tasks.spawn(dynamodb::expire_items(database.clone()));
        let guard = axum::middleware::from_fn_with_state((aws.access_key_id.clone(), policies), admit);
        let routers = [
            (secrets.layer(guard.clone()), vault),
            (sqs::router(&aws, sqs.local_addr()?).layer(guard.clone()), sqs),
            (dynamodb::router(database, lease).layer(guard), dynamodb),
        ];
        for (router, listener) in routers {
            tasks.spawn(serve(listener, router));
        }
        let table = dynamodb::ensure_table(&aws).await.context("Cannot create the table")?;
        let queue_url = sqs::create_queues(&aws).await.context("Cannot create the queues")?;
        Ok(Self { aws, table, queue_url, keyring: vault::KEYRING.into(), bucket: s3::BUCKET.into(), tasks })
    }

    /// Resolves only if a service ends, which none should.
    pub async fn failure(&mut self) -> anyhow::Error {
        anyhow::anyhow!("An embedded service has ended: {:?}", self.tasks.join_next().await)
    }
}

async fn bind() -> std::io::Result<TcpListener> {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await
}

fn url(listener: &TcpListener) -> std::io::Result<String> {
    listener.local_addr().map(|address| format!("http://{address}"))
}

async fn serve(listener: TcpListener, router: Router) -> std::io::Result<()> {
    let refuse = |_: &Uri, error: &Error| {
        (wellhouse_http::usual_status(error.kind), error.to_string()).into_response()
    };
    let limits = ListenerLimits { share_of_files: 16, largest_body: PART_BYTES, refuse };
    match wellhouse_listener::serve(listener, limits, router).await {}
}

/// The key's id is random and never leaves loopback, so it serves as the secret.
async fn admit(
    State((stack_key, policies)): State<(String, Option<Arc<Policies>>)>,
    request: Request,
    next: Next,
) -> Response {
    let (parts, body) = request.into_parts();
    let header = |name| wellhouse_http::header_text(&parts.headers, name).unwrap_or_default();
    let presented = iam::presented_access_key(header("authorization"));
    if Secret::new(iam::split_access_key(presented).0) != Secret::new(stack_key) {
        return StatusCode::FORBIDDEN.into_response();
    }
    let Some(policies) = policies else { return next.run(Request::from_parts(parts, body)).await };
    let Ok(body) = axum::body::to_bytes(body, PART_BYTES).await else {
        return StatusCode::BAD_REQUEST.into_response();
    };
    match Call::all_in(header("x-amz-target"), &body)
        .iter()
        .try_for_each(|call| policies.authorize(presented, call))
    {
        Ok(()) => next.run(Request::from_parts(parts, body.into())).await,
        Err(reason) => {
            let fault = serde_json::json!({"__type": "AccessDeniedException", "Message": reason});
            (StatusCode::BAD_REQUEST, fault.to_string()).into_response()
        }
    }
}
