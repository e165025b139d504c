//! Requests to a stack that records events, beside one that records none.

use std::time::Instant;

use serde_json::json;

use crate::support::*;
use crate::{Figure, Target, median};

const REQUESTS: usize = 401;

#[derive(Clone, Copy)]
enum Request {
    /// Its event is in its transaction.
    Rename,
    /// It changes only the server, so its event is a write of its own.
    CreateUser,
    Show,
}

pub async fn measure() -> Vec<Figure> {
    let (with, without) = (Project::keeping("90").await, Project::keeping("0").await);
    let mut figures = Vec::new();
    for (what, request, limit) in [
        ("A rename", Request::Rename, 1.1),
        ("Creating a user", Request::CreateUser, 1.1),
        // Two stacks that are alike differ by this much.
        ("Showing an instance", Request::Show, 1.03),
    ] {
        let (mut recorded, mut unrecorded) = (Vec::new(), Vec::new());
        for round in 0..REQUESTS {
            recorded.push(with.milliseconds_for(request, round).await);
            unrecorded.push(without.milliseconds_for(request, round).await);
        }
        let (with, without) = (median(recorded), median(unrecorded));
        let name = format!("{what} with events ({with:.2} ms), beside without ({without:.2} ms)");
        figures.push(Figure { name, measured: with / without, target: Target::AtMost(limit), unit: "times" });
    }
    figures
}

struct Project {
    api: Api,
    path: String,
    _stack: Stack,
}

impl Project {
    async fn keeping(days: &str) -> Self {
        let stack = Stack::with(&["--event-days", days, "--changes-per-minute=1000000"]).await;
        let api = stack.demo().await;
        let (_, path) = api.create(json!({})).await;
        Self { api, path, _stack: stack }
    }

    async fn milliseconds_for(&self, request: Request, round: usize) -> f64 {
        let (api, path, name) = (&self.api, &self.path, format!("name{round}"));
        let started = Instant::now();
        let reply = match request {
            Request::Rename => api.put(path, json!({"instance": {"name": name}})).await,
            Request::CreateUser => {
                api.post(&format!("{path}/users"), json!({"users": [{"name": name, "password": "secret"}]}))
                    .await
            }
            Request::Show => api.get(path).await,
        };
        let taken = started.elapsed().as_secs_f64() * 1000.0;
        assert!(reply.status < 300, "{}", reply.text);
        if matches!(request, Request::CreateUser) {
            api.delete(&format!("{path}/users/{name}")).await.expect(202);
        }
        taken
    }
}
