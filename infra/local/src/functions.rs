use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, ensure};
use aws_lambda_events::apigw::{ApiGatewayProxyRequest, ApiGatewayProxyResponse};
use aws_lambda_events::sqs::{SqsBatchResponse, SqsEvent};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use lambda_http::request::LambdaRequest;
use serde::Serialize;
use serde::de::DeserializeOwned;
use wellhouse_http::Api;
use wellhouse_service::Service;

use crate::routes::Function;

const WORKER_TIMEOUT: Duration = Duration::from_secs(wellhouse_store::schema::WORKER_SECONDS);
/// An invocation under `cargo lambda watch` may have to wait for the compiler.
const TIME_TO_COMPILE: Duration = Duration::from_secs(30 * 60);

/// Stands in for Lambda.
#[derive(Clone)]
pub struct Functions(Runtime);

#[derive(Clone)]
enum Runtime {
    InProcess { apis: Arc<BTreeMap<Function, Api>>, worker: Service, scheduler: Service },
    Invoked { http: reqwest::Client, address: SocketAddr },
}

impl Functions {
    /// Calls each function's library, with the service that `connect` gives it.
    pub fn in_process(connect: impl Fn(Function) -> Service) -> Self {
        use Function::*;
        let apis = Arc::new(BTreeMap::from([
            (Console, wellhouse_console::api()),
            (Database, wellhouse_database::api(connect(Database))),
            (Fleet, wellhouse_fleet::api(connect(Fleet))),
            (Identity, wellhouse_identity::api(connect(Identity))),
            (Rds, wellhouse_rds::api(connect(Rds))),
            (Volume, wellhouse_volume::api(connect(Volume))),
        ]));
        Self(Runtime::InProcess { apis, worker: connect(Worker), scheduler: connect(Scheduler) })
    }

    /// Calls each function's binary, through the Lambda Invoke API at `address`.
    pub fn invoked_at(address: SocketAddr) -> anyhow::Result<Self> {
        let http =
            reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(TIME_TO_COMPILE).build()?;
        Ok(Self(Runtime::Invoked { http, address }))
    }

    /// Returns once the functions that a start depends on have been built and have answered.
    pub async fn warm_up(&self) -> anyhow::Result<()> {
        for function in [Function::Fleet, Function::Identity, Function::Database] {
            self.serve(function, ApiGatewayProxyRequest::default()).await?;
        }
        self.work(SqsEvent::default()).await.map(drop)
    }

    pub(crate) async fn serve(
        &self,
        function: Function,
        event: ApiGatewayProxyRequest,
    ) -> anyhow::Result<Response> {
        match &self.0 {
            Runtime::Invoked { http, address } => {
                into_response(invoke(http, *address, function, &event).await?)
            }
            Runtime::InProcess { apis, .. } => {
                let api = apis.get(&function).context("It serves no requests")?;
                Ok(api.handle(LambdaRequest::ApiGatewayV1(event).into()).await)
            }
        }
    }

    pub(crate) async fn work(&self, event: SqsEvent) -> anyhow::Result<SqsBatchResponse> {
        match &self.0 {
            Runtime::Invoked { http, address } => invoke(http, *address, Function::Worker, &event).await,
            Runtime::InProcess { worker, .. } => {
                Ok(wellhouse_worker::handle(worker.control(), event, SystemTime::now() + WORKER_TIMEOUT)
                    .await)
            }
        }
    }

    pub(crate) async fn tick(&self) -> anyhow::Result<()> {
        match &self.0 {
            Runtime::Invoked { http, address } => invoke(http, *address, Function::Scheduler, &[(); 0]).await,
            Runtime::InProcess { scheduler, .. } => Ok(wellhouse_scheduler::tick(scheduler).await?),
        }
    }

    /// Apart from the scheduler's other duties, so that a slow receiver does not hold them up. Its binary does both.
    pub(crate) async fn deliver_events(&self) -> anyhow::Result<()> {
        match &self.0 {
            Runtime::Invoked { .. } => Ok(()),
            Runtime::InProcess { scheduler, .. } => Ok(scheduler.deliver_events().await?),
        }
    }
}

fn into_response(answer: ApiGatewayProxyResponse) -> anyhow::Result<Response> {
    let body = answer.body.unwrap_or_default().to_vec();
    let body = if answer.is_base64_encoded { BASE64_STANDARD.decode(body)? } else { body };
    let status = StatusCode::from_u16(answer.status_code.try_into()?)?;
    Ok((status, answer.multi_value_headers, axum::body::Body::from(body)).into_response())
}

async fn invoke<T: DeserializeOwned>(
    http: &reqwest::Client,
    address: SocketAddr,
    function: Function,
    event: &impl Serialize,
) -> anyhow::Result<T> {
    let name = function.binary();
    let request = http.post(format!("http://{address}/2015-03-31/functions/{name}/invocations")).json(event);
    let response = request.send().await.with_context(|| format!("Cannot invoke {name}"))?;
    let succeeded =
        response.status().is_success() && !response.headers().contains_key("x-amz-function-error");
    let body = response.text().await?;
    ensure!(succeeded, "{name} failed: {body}");
    serde_json::from_str(&body).with_context(|| format!("{name} gave an answer that cannot be read"))
}
