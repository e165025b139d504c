use std::fs;

use rustix::process::{Pid, Signal};
use serde_json::{Value, json};

use super::machine::children;
use super::{Engine, Ledger, Rds, Reply, Stack, engines, eventually, proc_path, signal, text, until};

/// An instance with a standby and a ledger, and its stack.
pub struct Pair {
    pub stack: Stack,
    pub api: Rds,
    pub engine: Engine,
    /// As the Database API first showed it.
    pub instance: Value,
}

/// Runs the same test on each of the [`engines`] at once, since most of it is waiting. The stacks have three hosts.
pub async fn on_pairs(flags: &[&str], fields: Value, test: impl AsyncFn(Pair)) {
    let on = async |engine| {
        test(Pair::on(Stack::with(&[flags, &["--hosts=3"]].concat()).await, engine, fields.clone()).await)
            .await
    };
    futures::future::join_all(engines().into_iter().map(on)).await;
}

/// Keeps a follower from applying what it receives, until it is dropped or its host gets rid of it.
pub enum Hold {
    Lock(#[allow(dead_code, reason = "it is only kept open")] Ledger),
    Suspended(Pid),
}

impl Drop for Hold {
    fn drop(&mut self) {
        if let Self::Suspended(applier) = self {
            signal(*applier, Signal::CONT);
        }
    }
}

impl Pair {
    /// Synchronous, in `az1` and `az2` and with no automatic backups, unless `fields` say otherwise.
    pub fn fields(engine: Engine, fields: Value) -> Value {
        let (code, mode) = if engine.speaks_mysql() { ("mysql", "semisync") } else { ("pg", "sync") };
        let mut all = Rds::without_policy();
        all["ha"] = json!({"mode": "Ha", "replication_mode": mode});
        (all["flavor_ref"], all["availability_zone"]) =
            (json!(format!("rds.{code}.s1.small.ha")), json!("az1,az2"));
        all.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        all
    }

    pub async fn on(stack: Stack, engine: Engine, fields: Value) -> Self {
        let api = Rds(stack.demo().await);
        let (instance, _) = api.launch(engine, Self::fields(engine, fields)).await;
        Ledger::create(&instance).await;
        Self { stack, api, engine, instance }
    }

    pub fn url(&self, rest: &str) -> String {
        self.api.at(&format!("instances/{}{rest}", text(&self.instance["id"])))
    }

    pub async fn show(&self) -> Value {
        self.api.show(&self.instance).await
    }

    /// The primary's, and the standby's.
    pub async fn zones(&self) -> [String; 2] {
        let nodes = self.show().await["nodes"].take();
        assert_eq!([&nodes[0]["role"], &nodes[1]["role"]], ["master", "slave"]);
        [0, 1].map(|index| text(&nodes[index]["availability_zone"]))
    }

    /// Waits until its standby is eligible and has shown that it is. Returns its zones.
    pub async fn await_whole(&self) -> [String; 2] {
        eventually("the standby is eligible", async || {
            let (shown, zones) = (self.show().await, self.zones().await);
            let record = self.record(&self.instance, &zones[1]);
            let term = &record["spec"]["replication"]["pairing"]["term"];
            let is_active = shown["status"] == "ACTIVE" && shown["nodes"][1]["status"] == "ACTIVE";
            (is_active && !term.is_null() && record["proof"]["term"] == *term).then_some(zones)
        })
        .await
    }

    pub async fn await_primary_in(&self, zone: &str) {
        until("the standby has taken over", async || {
            self.zones().await[0] == zone && self.show().await["status"] == "ACTIVE"
        })
        .await;
    }

    pub async fn switch_over(&self) -> Reply {
        self.api.put(&self.url("/failover"), json!({})).await
    }

    /// A read replica.
    pub async fn replica(&self, zone: &str) -> Value {
        let flavor = text(&self.show().await["flavor_ref"]).replace(".ha", ".rr");
        let request = json!({
            "name": "reader", "replica_of_id": self.instance["id"], "flavor_ref": flavor, "volume": {"type": "ULTRAHIGH"},
            "availability_zone": zone,
        });
        let created = self.api.post(&self.api.at("instances"), request).await;
        self.api.finish(&created).await;
        self.api.instance(&text(&created.expect(202)["instance"]["id"])).await
    }

    /// What that zone's host has on its disk about `instance`, or null.
    pub fn record(&self, instance: &Value, zone: &str) -> Value {
        let path = self.stack.host(zone).join("nodes").join(text(&instance["id"])).join("node.json");
        fs::read(path).map_or(Value::Null, |bytes| serde_json::from_slice(&bytes).unwrap())
    }

    /// The instance, as if it were only its server in that zone.
    pub fn server_in(&self, zone: &str) -> Value {
        let (mut server, mut record) = (self.instance.clone(), self.record(&self.instance, zone));
        (server["hostname"], server["port"]) =
            (record["spec"]["address"].take(), record["spec"]["port"].take());
        server["availability_zone"] = json!(zone);
        server
    }

    pub async fn hold_back(&self, follower: &Value) -> Hold {
        let has_ledger = async || {
            let mut ledger = Ledger::try_connect(follower, "shop").await.ok()?;
            ledger.try_run("SELECT 1 FROM ledger").await.ok().map(|()| ledger)
        };
        let mut ledger = eventually("it has the ledger", has_ledger).await;
        if self.engine.speaks_mysql() {
            ledger.run("LOCK TABLES ledger READ").await;
            return Hold::Lock(ledger);
        }
        let is_applier = |pid: &Pid| {
            fs::read_to_string(proc_path(*pid, "cmdline")).unwrap_or_default().contains("startup")
        };
        let applier =
            children(self.stack.server_pid(follower).unwrap()).into_iter().find(is_applier).unwrap();
        signal(applier, Signal::STOP);
        Hold::Suspended(applier)
    }
}
