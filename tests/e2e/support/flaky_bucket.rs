//! Stands before the embedded S3, and on request fails the first attempt at everything.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use wellhouse_service::Deployment;
use wellhouse_store::AwsService;

use super::Api;

/// What it has refused, once it has begun to.
#[derive(Clone, Default)]
pub struct FlakyBucket(Arc<Mutex<Option<HashSet<String>>>>);

impl FlakyBucket {
    pub async fn before(deployment: &mut Deployment) -> Self {
        let (bucket, listener) =
            (Self::default(), tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap());
        let own = format!("http://{}", listener.local_addr().unwrap());
        let real = deployment.aws.endpoints.insert(AwsService::S3, own).unwrap();
        let router = axum::Router::new().fallback(handle).with_state((bucket.clone(), Api::anonymous(&real)));
        tokio::spawn(axum::serve(listener, router).into_future());
        bucket
    }

    pub fn refuse_first_attempts(&self) {
        *self.0.lock().unwrap() = Some(HashSet::new());
    }

    pub fn refusals(&self) -> usize {
        self.0.lock().unwrap().iter().flatten().count()
    }
}

async fn handle(State((bucket, real)): State<(FlakyBucket, Api)>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let Ok(body) = axum::body::to_bytes(body, usize::MAX).await else { return ().into_response() };
    let query = head.uri.query().unwrap_or_default().split('&').filter(|pair| !pair.starts_with("X-Amz-"));
    let what = format!("{} {} {}", head.method, head.uri.path(), String::from_iter(query));
    if bucket.0.lock().unwrap().as_mut().is_some_and(|refused| refused.insert(what)) {
        return (StatusCode::SERVICE_UNAVAILABLE, "<Error><Code>SlowDown</Code></Error>").into_response();
    }
    let sent = real.request(head.method, &head.uri.to_string()).headers(head.headers).body(body).send();
    // S3 is away only while the test is ending.
    let Ok(reply) = sent.await else { return StatusCode::SERVICE_UNAVAILABLE.into_response() };
    (reply.status(), reply.headers().clone(), reply.bytes().await.unwrap_or_default()).into_response()
}
