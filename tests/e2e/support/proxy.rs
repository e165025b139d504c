//! Stands before the embedded DynamoDB and SQS. It counts calls, and does what AWS does and they never do.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode};
use serde_json::{Value, json};
use tokio::sync::Barrier;
use wellhouse_service::Deployment;
use wellhouse_store::AwsService;

use super::Api;

const LONGEST_LAG: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Throttled,
    TransactionConflict,
    ErrorAfterTheWrite,
    ShortPage,
    UnprocessedKeys,
    LaggingIndex,
    LostMessage,
    DoubledMessage,
    /// Later ones overtake it.
    LateMessage,
}

impl Fault {
    pub const KINDS: usize = 9;

    fn possible(operation: &str, request: &Value) -> &'static [Self] {
        use Fault::*;
        match operation {
            "GetItem" => &[Throttled],
            "BatchGetItem" => &[Throttled, UnprocessedKeys],
            "Query" if request.get("IndexName").is_some() => &[Throttled, ShortPage, LaggingIndex],
            "Query" => &[Throttled, ShortPage],
            "UpdateItem" | "DeleteItem" | "TransactWriteItems" => {
                &[Throttled, TransactionConflict, ErrorAfterTheWrite]
            }
            "SendMessage" => &[LostMessage, DoubledMessage, LateMessage],
            _ => &[],
        }
    }
}

#[allow(dead_code, reason = "the benchmarks read it")]
pub struct Call {
    pub operation: String,
    pub request: Value,
    /// How many a read returned.
    pub items: usize,
    /// What DynamoDB would charge for a consistent read of them, by partition.
    pub read_units: BTreeMap<String, usize>,
}

#[derive(Default)]
struct Weather {
    random: fastrand::Rng,
    share: f64,
    /// What every call of an operation meets.
    certain: Option<(&'static str, Fault)>,
    /// The next call of that operation waits at it twice.
    pause: Option<(&'static str, Arc<Barrier>)>,
    injected: BTreeMap<Fault, u32>,
    index_answers: HashMap<String, (Instant, Answer)>,
    calls: Option<Vec<Call>>,
}

type Answer = (StatusCode, Value);

#[derive(Clone, Default)]
pub struct Proxy(Arc<Mutex<Weather>>);

impl Proxy {
    /// Returns the deployment as it is reached through a new proxy.
    pub async fn before(deployment: &Deployment) -> (Self, Deployment) {
        let (proxy, mut deployment) = (Self::default(), deployment.clone());
        for service in [AwsService::Dynamodb, AwsService::Sqs] {
            let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
            let own = format!("http://{}", listener.local_addr().unwrap());
            let real = Api::anonymous(&deployment.aws.endpoints.insert(service, own).unwrap());
            let router = axum::Router::new().fallback(handle).with_state((proxy.clone(), real));
            tokio::spawn(axum::serve(listener, router).into_future());
        }
        (proxy, deployment)
    }

    /// From now on, that share of all calls meets a fault.
    pub fn disturb(&self, share: f64, seed: u64) {
        let mut weather = self.0.lock().unwrap();
        (weather.share, weather.random) = (share, fastrand::Rng::with_seed(seed));
    }

    pub fn always(&self, certain: Option<(&'static str, Fault)>) {
        self.0.lock().unwrap().certain = certain;
    }

    /// Runs `rival` when `request` has read all that it needs, and is about to commit.
    pub async fn race<T>(&self, request: impl Future<Output = T>, rival: impl Future<Output = ()>) -> T {
        let barrier = Arc::new(Barrier::new(2));
        self.0.lock().unwrap().pause = Some(("TransactWriteItems", barrier.clone()));
        let overtake = async {
            barrier.wait().await;
            rival.await;
            barrier.wait().await;
        };
        tokio::join!(request, overtake).0
    }

    pub fn injected(&self) -> BTreeMap<Fault, u32> {
        self.0.lock().unwrap().injected.clone()
    }

    /// Those since this was last asked. None is kept before the first time.
    pub fn take_calls(&self) -> Vec<Call> {
        self.0.lock().unwrap().calls.replace(Vec::new()).unwrap_or_default()
    }

    fn choose(&self, operation: &str, request: &Value) -> Option<Fault> {
        let weather = &mut *self.0.lock().unwrap();
        let by_chance = weather.random.choice(Fault::possible(operation, request)).copied();
        let by_chance = by_chance.filter(|_| weather.random.f64() < weather.share);
        let fault =
            weather.certain.filter(|(which, _)| *which == operation).map(|(_, fault)| fault).or(by_chance)?;
        weather.index_answers.retain(|_, (given, _)| given.elapsed() < LONGEST_LAG);
        if fault == Fault::LaggingIndex && !weather.index_answers.contains_key(&question(request)) {
            return None;
        }
        *weather.injected.entry(fault).or_default() += 1;
        Some(fault)
    }

    fn earlier_answer(&self, request: &Value) -> Option<Answer> {
        let answers = &self.0.lock().unwrap().index_answers;
        answers.get(&question(request)).map(|(_, answer)| answer.clone())
    }

    fn note(&self, operation: String, request: Value, answer: &Answer) {
        let mut weather = self.0.lock().unwrap();
        if weather.share > 0.0 && request.get("IndexName").is_some() && answer.0.is_success() {
            weather.index_answers.entry(question(&request)).or_insert((Instant::now(), answer.clone()));
        }
        let batches = answer.1["Responses"].as_object().into_iter().flat_map(|tables| tables.values());
        let singles =
            Vec::from_iter(batches.filter_map(Value::as_array).flatten().chain(answer.1.get("Item")));
        let listed = answer.1["Items"].as_array().map_or(&[][..], Vec::as_slice);
        let (items, mut read_units) = (singles.len() + listed.len(), BTreeMap::new());
        // A query is charged for all its bytes together.
        for read in
            singles.into_iter().map(std::slice::from_ref).chain([listed]).filter(|read| !read.is_empty())
        {
            let bytes: usize = read.iter().map(|item| item.to_string().len()).sum();
            *read_units.entry(super::text(&read[0]["pk"]["S"])).or_default() += bytes.div_ceil(4096);
        }
        weather
            .calls
            .iter_mut()
            .zip([Call { operation, request, items, read_units }])
            .for_each(|(calls, call)| calls.push(call));
    }
}

async fn handle(
    State((proxy, real)): State<(Proxy, Api)>,
    mut headers: HeaderMap,
    body: Bytes,
) -> (StatusCode, String) {
    let operation = headers["x-amz-target"].to_str().unwrap().rsplit('.').next().unwrap().to_owned();
    let request: Value = serde_json::from_slice(&body).unwrap();
    headers.remove("content-length");
    let forward = move |request: &Value| {
        let sent = real.request(Method::POST, "/").headers(headers.clone()).body(request.to_string()).send();
        // A service is away only while the test is ending.
        async move {
            let Ok(reply) = sent.await else { return error(503, "ServiceUnavailable") };
            (reply.status(), reply.json().await.unwrap_or_default())
        }
    };
    let pause = proxy.0.lock().unwrap().pause.take_if(|(which, _)| *which == operation);
    if let Some((_, barrier)) = pause {
        barrier.wait().await;
        barrier.wait().await;
    }
    let accepted = (StatusCode::OK, json!({"MessageId": "1"}));
    let answer = match proxy.choose(&operation, &request) {
        None => forward(&request).await,
        Some(Fault::Throttled) => error(400, "ProvisionedThroughputExceededException"),
        Some(Fault::TransactionConflict) if operation == "TransactWriteItems" => {
            let (status, mut cancelled) = error(400, "TransactionCanceledException");
            cancelled["CancellationReasons"] = json!([{"Code": "TransactionConflict"}]);
            (status, cancelled)
        }
        Some(Fault::TransactionConflict) => error(400, "TransactionConflictException"),
        Some(Fault::ErrorAfterTheWrite) => {
            forward(&request).await;
            error(500, "InternalServerError")
        }
        Some(Fault::ShortPage) => {
            let mut short = request.clone();
            short["Limit"] = json!(1);
            forward(&short).await
        }
        Some(Fault::UnprocessedKeys) => {
            let (mut served, mut rest) = (request.clone(), request["RequestItems"].clone());
            for (table, wanted) in served["RequestItems"].as_object_mut().unwrap() {
                rest[table]["Keys"] = wanted["Keys"].as_array_mut().unwrap().split_off(1).into();
            }
            let (status, mut answer) = forward(&served).await;
            answer["UnprocessedKeys"] = rest;
            (status, answer)
        }
        Some(Fault::LaggingIndex) => match proxy.earlier_answer(&request) {
            Some(answer) => answer,
            None => forward(&request).await,
        },
        Some(Fault::LostMessage) => accepted,
        Some(Fault::DoubledMessage) => tokio::join!(forward(&request), forward(&request)).0,
        Some(Fault::LateMessage) => {
            let delivery = forward(&request);
            tokio::spawn(async move {
                tokio::time::sleep(LONGEST_LAG).await;
                delivery.await
            });
            accepted
        }
    };
    proxy.note(operation, request, &answer);
    (answer.0, answer.1.to_string())
}

/// A query without its upper bound, which for due work is the present.
fn question(request: &Value) -> String {
    let mut request = request.clone();
    request["ExpressionAttributeValues"][":last"].take();
    request.to_string()
}

fn error(status: u16, name: &str) -> Answer {
    let body = json!({"__type": format!("com.amazonaws.dynamodb.v20120810#{name}"), "message": "injected"});
    (StatusCode::from_u16(status).unwrap(), body)
}
