//! A server with many users or databases, beside the same with few.

use std::time::Instant;

use serde_json::{Value, json};

use crate::backups::timed;
use crate::support::*;
use crate::{Figure, measured_engines, median};

const USERS: [usize; 2] = [100, 1500];
const DATABASES: [usize; 2] = [100, 1000];

pub async fn accounts() -> Vec<Figure> {
    let stack = Stack::having(&measured_engines(), &[]).await;
    let (api, mut figures) = (stack.demo().await, Vec::new());
    for engine in measured_engines() {
        let ((_, path), mut made, mut times) = (api.create(engine.fields(json!({}))).await, 0, Vec::new());
        let mut add = async |count: usize| {
            let user = |n| json!({"name": format!("user{n}"), "password": "app-password", "databases": [{"name": "app"}]});
            api.post(
                &format!("{path}/users"),
                json!({"users": Vec::from_iter((made..made + count).map(user))}),
            )
            .await
            .expect(202);
            made += count;
        };
        for more in [USERS[0], USERS[1] - USERS[0]] {
            for _ in 0..more / 50 {
                add(50).await;
            }
            let read = async |rest: &str| drop(api.get(&format!("{path}/{rest}")).await.expect(200));
            times.push([
                typical_ms(async || read("users/user7").await).await,
                typical_ms(async || read("users").await).await,
                typical_ms(async || add(1).await).await,
            ]);
        }
        let linear = (USERS[1] / USERS[0]) as f64;
        for (index, (what, at_most)) in
            [("showing a user", 2.0), ("a page of users", linear), ("creating a user", linear)]
                .into_iter()
                .enumerate()
        {
            let (few, many) = (times[0][index], times[1][index]);
            let name = format!("{engine}: {what} among 1,500 ({many:.1} ms), beside among 100 ({few:.1} ms)");
            figures.push(Figure::ratio(name, many / few, at_most));
        }
    }
    figures
}

pub async fn databases() -> Vec<Figure> {
    let stack = Stack::start().await;
    let (api, mut made, mut times) = (stack.demo().await, 0, Vec::new());
    let (instance, path) =
        api.create(POSTGRESQL.fields(json!({"flavorRef": 3, "volume": {"size": 40}}))).await;
    for total in DATABASES {
        while made < total {
            let databases: Vec<Value> =
                (made..made + 10).map(|n| json!({"name": format!("db{n}")})).collect();
            api.post(&format!("{path}/databases"), json!({"databases": databases})).await.expect(202);
            made += 10;
        }
        let restart = async || {
            api.act(&instance, "restart").await.expect(202);
            api.await_status(&path, "ACTIVE").await;
        };
        let list = typical_ms(async || drop(api.get(&format!("{path}/databases")).await.expect(200))).await;
        times.push([list / 1000.0, timed(restart()).await.1, timed(restart()).await.1]);
    }
    let figure = |(index, what): (usize, &str)| {
        let (few, many) = (times[0][index], times[1][index]);
        let name = format!("PostgreSQL: {what} with 1,000 databases ({many:.2} s), beside 100 ({few:.2} s)");
        Figure::ratio(name, many / few, (DATABASES[1] / DATABASES[0]) as f64)
    };
    ["a page of them", "the first restart", "a later restart"].into_iter().enumerate().map(figure).collect()
}

async fn typical_ms(mut work: impl AsyncFnMut()) -> f64 {
    let mut times = Vec::new();
    for _ in 0..11 {
        let started = Instant::now();
        work().await;
        times.push(started.elapsed().as_secs_f64() * 1000.0);
    }
    median(times)
}
