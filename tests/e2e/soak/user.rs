//! A user who does things at random through every API, and remembers what was acknowledged.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::*;

/// The path of each kind's list.
pub const KINDS: [&str; 4] = [INSTANCES, BACKUPS, VOLUMES, SNAPSHOTS];
const INSTANCES: &str = "instances";
const BACKUPS: &str = "backups";
const VOLUMES: &str = "/v1/volumes";
const SNAPSHOTS: &str = "/v1/snapshots";
const MOST_OF_A_KIND: usize = 3;

#[derive(Clone)]
pub struct Thing {
    pub kind: &'static str,
    /// As it was created.
    pub shown: Value,
    /// Its delete was accepted, or may have been.
    pub is_doomed: bool,
    pub committed: BTreeSet<String>,
}

impl Thing {
    pub fn path(&self) -> String {
        format!("{}/{}", self.kind, text(&self.shown["id"]))
    }
}

pub struct User {
    pub api: Rds,
    pub things: Vec<Thing>,
    pub accepted: u32,
    /// For a new instance of each engine, in the RDS API.
    orders: Vec<Value>,
    random: fastrand::Rng,
}

impl User {
    pub async fn new(api: Api, seed: u64) -> Self {
        let api = Rds(api);
        let orders =
            futures::future::join_all(engines().into_iter().map(|engine| api.request_for(engine, json!({}))))
                .await;
        Self { api, things: Vec::new(), accepted: 0, orders, random: fastrand::Rng::with_seed(seed) }
    }

    pub async fn act_until(&mut self, end: Instant) {
        while Instant::now() < end {
            let living =
                Vec::from_iter((0..self.things.len()).filter(|index| !self.things[*index].is_doomed));
            match self.random.choice(living).filter(|_| self.random.u8(..5) > 0) {
                None => self.create().await,
                Some(index) if self.random.u8(..10) == 0 => self.delete(index).await,
                Some(index) => self.put_to_use(index).await,
            }
            tokio::time::sleep(Duration::from_millis(self.random.u64(50..400))).await;
        }
    }

    async fn create(&mut self) {
        let mut order = self.random.choice(&self.orders).unwrap().clone();
        let engine = text(&order["datastore"]["type"]);
        let plain = instance_request(json!({"datastore": {"type": engine.to_lowercase()}}));
        order["availability_zone"] = json!(format!("az{}", self.random.u8(1..=3)));
        match self.random.u8(..6) {
            0 => self.make(INSTANCES, INSTANCES, plain).await,
            1 => self.make(INSTANCES, "/v1/instances", plain).await,
            2 => self.make(INSTANCES, &self.api.at("instances"), order).await,
            3 => {
                order.as_object_mut().unwrap().extend(
                    Pair::fields(if engine == "MySQL" { MARIADB } else { POSTGRESQL }, json!({}))
                        .as_object()
                        .unwrap()
                        .clone(),
                );
                self.make(INSTANCES, &self.api.at("instances"), order).await
            }
            _ => self.make(VOLUMES, "/volume/v3/volumes", json!({"volume": {"size": 1}})).await,
        }
    }

    async fn put_to_use(&mut self, index: usize) {
        let thing = self.things[index].clone();
        let (path, id, number) = (thing.path(), &thing.shown["id"], self.random.u32(..));
        let (action, rds) = (format!("{path}/action"), self.api.at(&path));
        if thing.kind == INSTANCES && self.random.u8(..3) == 0 {
            return self.change_its_life(index).await;
        }
        let (method, url, body) = match (thing.kind, self.random.u8(..12)) {
            (INSTANCES, 0) => (Method::POST, format!("{rds}/action"), json!({"restart": {}})),
            (INSTANCES, 1) => (Method::POST, action, json!({"resize": {"flavorRef": 2 + number % 2}})),
            (INSTANCES, 2) => {
                (Method::PATCH, format!("/v1/{path}"), json!({"instance": {"size": 41 + number % 10}}))
            }
            (INSTANCES, 3) => (Method::PUT, format!("{rds}/failover"), json!({})),
            (INSTANCES, 4) => {
                let user = json!({"name": format!("u{number}"), "password": "password"});
                (Method::POST, format!("{path}/users"), json!({"users": [user]}))
            }
            (INSTANCES, 5) => (Method::DELETE, format!("{path}/databases/app"), json!({})),
            (INSTANCES, 6 | 7) => {
                return self
                    .make(BACKUPS, BACKUPS, json!({"backup": {"instance": id, "name": "asked"}}))
                    .await;
            }
            (INSTANCES, _) => return self.commit_a_row(index, number).await,
            (BACKUPS, ..6) => (Method::POST, format!("{path}/verify"), json!({})),
            (BACKUPS, _) => {
                let instance = json!({"flavorRef": 2, "size": 50, "restorePoint": {"backupRef": id}});
                return self.make(INSTANCES, INSTANCES, json!({"instance": instance})).await;
            }
            (VOLUMES, ..2) => (Method::POST, action, json!({"os-extend": {"new_size": 2 + number % 9}})),
            (VOLUMES, ..4) => {
                (Method::POST, action, json!({"os-initialize_connection": {"connector": {"host": "a"}}}))
            }
            (VOLUMES, ..8) => (Method::POST, action, json!({"os-terminate_connection": null})),
            (VOLUMES, ..10) => {
                return self.make(VOLUMES, VOLUMES, json!({"volume": {"source_volid": id}})).await;
            }
            (VOLUMES, _) => {
                return self.make(SNAPSHOTS, SNAPSHOTS, json!({"snapshot": {"volume_id": id}})).await;
            }
            _ => return self.make(VOLUMES, VOLUMES, json!({"volume": {"snapshot_id": id}})).await,
        };
        self.call(method, &url, &body).await;
    }

    /// Branches, rests, upgrades and the recycle bin.
    async fn change_its_life(&mut self, index: usize) {
        let (path, id) = (self.things[index].path(), self.things[index].shown["id"].clone());
        let act = |action: &str| (Method::POST, format!("{path}/action"), json!({action: {}}));
        let change = |fields: Value| (Method::PATCH, path.clone(), json!({"instance": fields}));
        let (method, url, body) = match self.random.u8(..10) {
            0 | 1 => {
                return self.make(INSTANCES, INSTANCES, json!({"instance": {"branch_of": {"id": id}}})).await;
            }
            2 => {
                if self.things[index].shown.get("branch_of").is_some() {
                    self.things[index].committed.clear();
                }
                act("reset_branch")
            }
            3 => act("stop"),
            4 | 5 => act("start"),
            6 => change(json!({"sleep_after_seconds": 1})),
            7 => change(json!({"datastore_version": NEWEST_POSTGRESQL.series})),
            8 => act("drop_standby"),
            _ => {
                self.delete(index).await;
                tokio::time::sleep(Duration::from_secs(2)).await;
                let restore = format!("recycle-bin/{}/restore", text(&id));
                self.things[index].is_doomed &=
                    self.call(Method::POST, &restore, &json!({})).await.0.is_none();
                return;
            }
        };
        self.call(method, &url, &body).await;
    }

    async fn make(&mut self, kind: &'static str, url: &str, body: Value) {
        if self.things.iter().filter(|thing| thing.kind == kind && !thing.is_doomed).count() >= MOST_OF_A_KIND
        {
            return;
        }
        if let (Some(reply), _) = self.call(Method::POST, url, &body).await {
            let shown = reply.as_object().unwrap().values().find(|field| field.is_object()).unwrap().clone();
            self.things.push(Thing { kind, shown, is_doomed: false, committed: BTreeSet::new() });
        }
    }

    async fn delete(&mut self, index: usize) {
        let (reply, was_in_doubt) = self.call(Method::DELETE, &self.things[index].path(), &json!({})).await;
        self.things[index].is_doomed = reply.is_some() || was_in_doubt;
    }

    async fn commit_a_row(&mut self, index: usize, number: u32) {
        let path = self.things[index].path();
        self.call(Method::POST, &format!("{path}/root"), &json!({"password": Rds::ROOT_PASSWORD})).await;
        self.call(Method::POST, &format!("{path}/databases"), &json!({"databases": [{"name": "shop"}]}))
            .await;
        let (Some(shown), _) = self.call(Method::GET, &path, &json!({})).await else {
            panic!("{path} is lost")
        };
        let commit = async {
            shown["instance"].get("hostname").ok_or("It was never built.")?;
            let mut session = Ledger::try_connect(&shown["instance"], "shop").await?;
            session.try_run("CREATE TABLE IF NOT EXISTS marks (n BIGINT)").await?;
            session.try_run(&format!("INSERT INTO marks VALUES ({number})")).await
        };
        if tokio::time::timeout(Duration::from_secs(3), commit).await == Ok(Ok(())) {
            self.things[index].committed.insert(number.to_string());
        }
    }

    /// Repeats a request that gets a 503, as clients do. Returns its body unless it was refused, and whether an
    /// attempt may have had an effect that was not reported.
    async fn call(&mut self, method: Method, url: &str, body: &Value) -> (Option<Value>, bool) {
        let (token, started, mut was_in_doubt) = (fastrand::u64(..), Instant::now(), false);
        loop {
            let reply = self
                .api
                .request(method.clone(), url)
                .header("x-client-token", token)
                .json(body)
                .reply()
                .await;
            if reply.status != 503 {
                assert!(reply.status < 500, "{method} {url} {body}: {reply:?}");
                self.accepted += u32::from(reply.status < 300 && method != Method::GET);
                return ((reply.status < 300).then(|| reply.expect(reply.status)), was_in_doubt);
            }
            assert!(reply.header("retry-after").parse::<u32>().is_ok());
            assert!(started.elapsed() < PATIENCE, "{method} {url} {body}: {reply:?}");
            was_in_doubt = true;
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
    }
}
