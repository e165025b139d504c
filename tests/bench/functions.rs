//! Each function as it is shipped, behind a stand-in for Lambda's runtime API.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use wellhouse_local::routes::Function;

use crate::support::*;
use crate::{Figure, Target, median, peak_resident_mib};

const STARTS: usize = 11;
const REQUESTS: usize = 50;

pub async fn measure() -> Vec<Figure> {
    let dist = PathBuf::from(std::env::var_os("DIST").expect("run `make bench`"));
    let stack = Stack::start().await;
    let api = stack.demo().await;
    let (_, path) = api.create(json!({})).await;
    let login = json!({"auth": {"passwordCredentials": {"username": "demo", "password": stack.credentials["demo"]["password"]}}});

    let mut figures = Vec::new();
    for function in Function::ALL {
        let (name, zip) = (function.binary(), dist.join(format!("{}.zip", function.binary())));
        let measured = fs::metadata(&zip).unwrap().len() as f64 / 1e6;
        figures.push(Figure {
            name: format!("{name}: zip"),
            measured,
            target: Target::AtMost(7.0),
            unit: "MB",
        });

        // For each, the first request that needs the most: a hash, or a key and a call to a host.
        let (method, path, body) = match function {
            Function::Console => ("GET", "/console/files/console.js".into(), Value::Null),
            Function::Database => ("GET", format!("/v1/{path}/users"), Value::Null),
            Function::Rds => ("GET", format!("/v3/{}/{path}/db_user/detail", api.project), Value::Null),
            Function::Volume => ("GET", "/v1/volumes".into(), Value::Null),
            Function::Fleet => ("GET", "/ca.pem".into(), Value::Null),
            Function::Identity => ("POST", "/v2.0/tokens".into(), login.to_string().into()),
            Function::Scheduler | Function::Worker => continue,
        };
        let query = if function == Function::Rds { "page=1&limit=10" } else { "" };
        let context = json!({"http": {"method": method}, "timeEpoch": 0});
        let event = json!({"rawPath": path, "rawQueryString": query, "headers": {"x-auth-token": api.token, "accept-encoding": "gzip"}, "body": body, "requestContext": context});
        let directory = stack.scratch().join(name);
        run(command("python3").args(["-m", "zipfile", "-e"]).args([&zip, &directory])).await.success();
        run(command("chmod").arg("+x").arg(directory.join("bootstrap"))).await.success();

        let (mut times, mut memory) = (Vec::new(), 0.0_f64);
        for _ in 0..STARTS {
            let (time, resident) = start(&stack, &directory.join("bootstrap"), &event).await;
            times.push(time);
            memory = memory.max(resident);
        }
        let measured = median(times);
        figures.push(Figure {
            name: format!("{name}: start to first answer"),
            measured,
            target: Target::AtMost(100.0),
            unit: "ms",
        });
        figures.push(Figure {
            name: format!("{name}: most resident"),
            measured: memory,
            target: Target::AtMost(40.0),
            unit: "MiB",
        });
    }
    figures
}

/// Returns the milliseconds to the first answer, and the peak memory after many.
async fn start(stack: &Stack, program: &Path, event: &Value) -> (f64, f64) {
    let (answers, mut answered) = mpsc::unbounded_channel();
    let (event, left) = (event.clone(), Arc::new(Mutex::new(0..REQUESTS)));
    let next = move || async move {
        if left.lock().unwrap().next().is_none() {
            std::future::pending::<()>().await;
        }
        (
            [("lambda-runtime-aws-request-id", "1"), ("lambda-runtime-deadline-ms", "99999999999999")],
            Json(event),
        )
    };
    let answer = move |body: String| async move { answers.send((Instant::now(), body)).unwrap() };
    let runtime =
        Router::new().route("/2018-06-01/runtime/invocation/next", get(next)).fallback(post(answer));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();

    let mut function = command(program);
    function.envs(stack.deployment().to_environment().unwrap()).stderr(Stdio::null());
    function.env("AWS_LAMBDA_RUNTIME_API", listener.local_addr().unwrap().to_string());
    function
        .envs(["NAME", "VERSION", "MEMORY_SIZE"].map(|name| (format!("AWS_LAMBDA_FUNCTION_{name}"), "512")));
    let server = tokio::spawn(axum::serve(listener, runtime).into_future());
    let (started, mut first) = (Instant::now(), None);
    let function = function.spawn().unwrap();
    for _ in 0..REQUESTS {
        let (at, body) = tokio::time::timeout(PATIENCE, answered.recv()).await.unwrap().unwrap();
        assert_eq!(serde_json::from_str::<Value>(&body).unwrap()["statusCode"], 200, "{body}");
        first.get_or_insert(at - started);
    }
    server.abort();
    let pid = pid_of(&function);
    (first.unwrap().as_secs_f64() * 1000.0, peak_resident_mib(pid))
}
