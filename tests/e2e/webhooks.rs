//! Events that are sent on. Every receiver is on loopback; the guard's other decisions are tested where it is written.

use std::sync::{Arc, Mutex};

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use serde_json::{Value, json};

use crate::support::*;

#[derive(Clone, Default)]
struct Receiver {
    url: String,
    deliveries: Arc<Mutex<Vec<(HeaderMap, String)>>>,
    /// What it answers next, the last first. Then it answers 200.
    statuses: Arc<Mutex<Vec<u16>>>,
    redirects_to: String,
}

impl Receiver {
    async fn start(redirects_to: &str) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/hook/T0KEN", listener.local_addr().unwrap());
        let receiver = Self { url, redirects_to: redirects_to.into(), ..Self::default() };
        let take = async |State(own): State<Self>, headers: HeaderMap, body: String| {
            own.deliveries.lock().unwrap().push((headers, body));
            let status = own.statuses.lock().unwrap().pop().unwrap_or(200);
            (StatusCode::from_u16(status).unwrap(), [("location", own.redirects_to)])
        };
        tokio::spawn(
            axum::serve(listener, axum::Router::new().fallback(take).with_state(receiver.clone()))
                .into_future(),
        );
        receiver
    }

    async fn await_bodies(&self, count: usize) -> Vec<Value> {
        until("they have arrived", async || self.deliveries.lock().unwrap().len() >= count).await;
        self.deliveries.lock().unwrap().iter().map(|(_, body)| serde_json::from_str(body).unwrap()).collect()
    }
}

async fn make_template(api: &Api, name: &str) {
    api.post("configurations", json!({"configuration": {"name": name, "values": {}}})).await.expect(200);
}

#[tokio::test]
async fn chosen_events_arrive_signed_in_order_and_after_failures() {
    let stack = Stack::with(&["--allow-webhooks=127.0.0.1/32"]).await;
    let elsewhere = Receiver::start("/").await;
    let (api, terminal, receiver) =
        (stack.demo().await, Terminal::on(&stack), Receiver::start(&elsewhere.url).await);
    let secret = terminal
        .run(&format!("wellhouse webhook create chat {} --events 'template.*,warnings'", receiver.url))
        .await;
    stack.admin(&["key", "rotate"]).await;
    stack.admin(&["key", "prune", "--now"]).await;
    terminal.run("wellhouse webhook test chat").await;

    receiver.statuses.lock().unwrap().extend([307, 503]);
    make_template(&stack.tenant("stranger").await, "not ours").await;
    make_template(&api, "<!channel>").await;
    api.delete("instances/none").await.expect(404);
    make_template(&api, "second").await;
    let bodies = receiver.await_bodies(5).await;
    let names = Vec::from_iter(bodies.iter().map(|body| text(&body["data"]["resource_name"])));
    assert_eq!(names, ["chat", "<!channel>", "<!channel>", "<!channel>", "second"]);
    assert_eq!(bodies[1]["text"], "template.create on the template '&lt;!channel&gt;' by demo (done)");
    assert!(elsewhere.deliveries.lock().unwrap().is_empty());

    let (headers, body) = receiver.deliveries.lock().unwrap()[4].clone();
    let manual = std::fs::read_to_string(repository().join("docs/monitoring.md")).unwrap();
    let function = manual.split("```python\n").nth(1).unwrap().split("```").next().unwrap();
    let script = format!(
        "{function}\nimport sys, json\nheaders = json.loads(sys.argv[2])\nprint([is_genuine(sys.argv[1], headers, text.encode()) for text in sys.argv[3:]])"
    );
    let headers =
        Value::from_iter(headers.iter().map(|(name, value)| (name.as_str(), value.to_str().unwrap())));
    let verdicts = run(terminal.program("python3").args([
        "-c",
        &script,
        &secret,
        &headers.to_string(),
        &body,
        "forged",
    ]))
    .await;
    assert_eq!(verdicts.success().trim(), "[True, False]");

    // An event that the receiver will never take does not hold up the next.
    receiver.statuses.lock().unwrap().extend([400; 5]);
    make_template(&api, "rejected").await;
    make_template(&api, "last").await;
    let bodies = receiver.await_bodies(11).await;
    assert_eq!([9, 10].map(|index| &bodies[index]["data"]["resource_name"]), ["last"; 2]);
    let seen = api.get("webhooks").await.text + &api.get("events").await.text;
    assert!(!seen.contains("T0KEN") && !seen.contains(&secret), "{seen}");
    terminal.run("wellhouse webhook delete chat").await;
    assert_eq!(terminal.json("webhook list").await, json!([]));
}

#[tokio::test]
async fn a_webhook_reaches_only_allowed_networks_and_never_the_service() {
    let mut stack = Stack::with(&["--allow-webhooks=127.0.0.0/8"]).await;
    let (api, receiver) = (stack.demo().await, Receiver::start("/").await);
    let create = async |api: &Api, url: &str| {
        api.post("webhooks", json!({"webhook": {"name": "hook", "url": url}})).await
    };
    let agent = format!("https://{}", text(&stack.admin(&["host", "list"]).await[0]["endpoint"]));
    for own in stack.deployment().aws.endpoints.values().chain([&stack.url, &agent]) {
        create(&api, own).await.fault(400, "the service itself");
    }
    create(&api, "ftp://127.0.0.1/").await.fault(400, "http or https");
    create(&api, &receiver.url).await.expect(200);

    // The networks count at each delivery too.
    stack.stop(rustix::process::Signal::TERM).await;
    stack.set_flags(&["--allow-webhooks=127.0.0.2/32"]);
    stack.up().await;
    Terminal::on(&stack).fails("wellhouse webhook test hook", &["--allow-webhooks"]).await;
    assert!(receiver.deliveries.lock().unwrap().is_empty());
}
