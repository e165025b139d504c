use std::ops::Deref;

use serde_json::{Value, json};

use super::{Api, Engine, Ledger, Reply, eventually, text, until};

/// Calls the RDS API with a token.
pub struct Rds(pub Api);

impl Deref for Rds {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.0
    }
}

impl Rds {
    pub const ROOT_PASSWORD: &str = "Test@12345678";

    pub fn at(&self, path: &str) -> String {
        format!("{}/v3/{}/{path}", self.url, self.project)
    }

    /// With `fields` on top.
    pub async fn request_for(&self, engine: Engine, fields: Value) -> Value {
        let (kind, series) = (engine.datastore(), engine.series);
        let mut versions = self.get(&self.at(&format!("datastores/{kind}"))).await.expect(200);
        self.request_in(kind, series.map_or(versions["dataStores"][0]["name"].take(), Into::into), fields)
            .await
    }

    async fn request_in(&self, engine: &str, version: Value, fields: Value) -> Value {
        let flavor =
            self.get(&self.at(&format!("flavors/{engine}"))).await.expect(200)["flavors"][0]["spec_code"]
                .take();
        let mut request = json!({
            "name": "test", "datastore": {"type": engine, "version": version}, "flavor_ref": flavor,
            "volume": {"type": "ULTRAHIGH", "size": 40}, "region": "local", "availability_zone": "az1",
            "vpc_id": "vpc", "subnet_id": "subnet", "security_group_id": "group", "password": Self::ROOT_PASSWORD,
        });
        request.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        request
    }

    /// The fields for an instance with no automatic backups.
    pub fn without_policy() -> Value {
        json!({"backup_strategy": {"start_time": "00:00-01:00", "keep_days": 0}})
    }

    /// Returns the active instance as the Database API shows it, and its URL in this one.
    pub async fn launch(&self, engine: Engine, fields: Value) -> (Value, String) {
        let created = self.post(&self.at("instances"), self.request_for(engine, fields).await).await;
        self.finish(&created).await;
        let id = text(&created.expect(202)["instance"]["id"]);
        (self.instance(&id).await, self.at(&format!("instances/{id}")))
    }

    pub async fn show(&self, instance: &Value) -> Value {
        self.get(&self.at(&format!("instances?id={}", text(&instance["id"])))).await.expect(200)["instances"]
            [0]
        .take()
    }

    /// Newest first. `filter` begins with `&`.
    pub async fn backups(&self, instance: &Value, filter: &str) -> Vec<Value> {
        let reply =
            self.get(&self.at(&format!("backups?instance_id={}{filter}", text(&instance["id"])))).await;
        reply.expect(200)["backups"].as_array().unwrap().clone()
    }

    pub async fn start_backup(&self, instance: &Value, name: &str) -> String {
        text(
            &self
                .post(&self.at("backups"), json!({"instance_id": instance["id"], "name": name}))
                .await
                .expect(200)["backup"]["id"],
        )
    }

    pub async fn backup(&self, instance: &Value, id: &str) -> Value {
        self.backups(instance, &format!("&backup_id={id}")).await.remove(0)
    }

    pub async fn await_backup(&self, instance: &Value, id: &str, status: &str) -> Value {
        let ended =
            async || Some(self.backup(instance, id).await).filter(|backup| backup["status"] != "BUILDING");
        let backup = eventually("the backup has ended", ended).await;
        assert_eq!(backup["status"], status, "{backup}");
        backup
    }

    pub async fn back_up(&self, instance: &Value, name: &str) -> String {
        let id = self.start_backup(instance, name).await;
        self.await_backup(instance, &id, "COMPLETED").await;
        id
    }

    /// Restarts the instance if they need that.
    pub async fn set_parameters(&self, url: &str, values: Value) {
        let changed = self.put(&format!("{url}/configurations"), json!({"values": values})).await.expect(200);
        if changed["restart_required"] == true {
            self.finish(&self.post(&format!("{url}/action"), json!({"restart": {}})).await).await;
        }
    }

    /// Returns the backup's `verification`.
    pub async fn verify(&self, instance: &Value, backup: &str) -> Value {
        self.finish(&self.post(&self.at(&format!("backups/{backup}/verify")), json!({})).await).await;
        self.backup(instance, backup).await["verification"].take()
    }

    /// In milliseconds.
    pub async fn windows(&self, instance: &Value) -> Vec<(i64, i64)> {
        let reply = self
            .get(&self.at(&format!("instances/{}/restore-time", text(&instance["id"]))))
            .await
            .expect(200);
        let span =
            |window: &Value| (window["start_time"].as_i64().unwrap(), window["end_time"].as_i64().unwrap());
        reply["restore_time"].as_array().unwrap().iter().map(span).collect()
    }

    /// Waits until the present can be restored.
    pub async fn await_restorable(&self, instance: &Value) {
        let now = chrono::Utc::now().timestamp_millis();
        until("the present can be restored", async || {
            self.windows(instance).await.last().is_some_and(|(_, to)| *to >= now)
        })
        .await;
    }

    /// `point` is a backup's id, or a time.
    pub fn point(source: &Value, point: impl Into<Value>) -> Value {
        match point.into() {
            Value::String(id) => json!({"instance_id": source["id"], "type": "backup", "backup_id": id}),
            time => json!({"instance_id": source["id"], "type": "timestamp", "restore_time": time}),
        }
    }

    /// Into a new instance that has no automatic backups.
    pub async fn start_restore(&self, source: &Value, point: impl Into<Value>, fields: Value) -> Reply {
        let datastore = &source["datastore"];
        let mut request =
            self.request_in(&text(&datastore["type"]), datastore["version"].clone(), fields).await;
        request["restore_point"] = Self::point(source, point);
        request["backup_strategy"] = Self::without_policy()["backup_strategy"].take();
        self.post(&self.at("instances"), request).await
    }

    pub async fn restore(&self, source: &Value, point: impl Into<Value>, fields: Value) -> Value {
        let started = self.start_restore(source, point, fields).await;
        self.finish(&started).await;
        self.instance(&text(&started.expect(202)["instance"]["id"])).await
    }

    /// The rows of the ledger, in an instance that is restored for the purpose.
    pub async fn rows_at(&self, source: &Value, point: impl Into<Value>) -> u32 {
        let restored = self.restore(source, point, json!({})).await;
        let rows = Ledger::open(&restored).await.rows().await;
        self.delete(&format!("/v1/instances/{}", text(&restored["id"]))).await.expect(204);
        rows
    }

    /// The job that a reply names, once it has ended.
    pub async fn ended(&self, reply: &Reply) -> Value {
        assert!(reply.status < 300, "{}", reply.text);
        let url = self.at(&format!("jobs?id={}", text(&reply.expect(reply.status)["job_id"])));
        eventually("the job has ended", async || {
            Some(self.get(&url).await.expect(200)["job"].take()).filter(|job| job["status"] != "Running")
        })
        .await
    }

    pub async fn finish(&self, reply: &Reply) {
        let job = self.ended(reply).await;
        assert_eq!(job["status"], "Completed", "{job}");
    }
}

impl Reply {
    /// Checks for an error of the RDS API, with `cause` in its message.
    #[track_caller]
    pub fn error(&self, status: u16, code: &str, cause: &str) {
        let error = self.expect(status);
        assert!(
            error["error_code"] == code && text(&error["error_msg"]).contains(cause),
            "{error} is not {code} with {cause:?}"
        );
    }
}
