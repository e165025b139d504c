//! Each workflow: what it starts from, and the request that starts it.

use reqwest::Method;
use serde_json::{Value, json};
use wellhouse_model::HostId;
use wellhouse_service::Resident;

use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Workflow {
    Create,
    ClaimSpare,
    CreatePair,
    CreateReplica,
    RestoreToNew,
    RestoreInPlace,
    RestoreTables,
    Branch,
    ResetBranch,
    Stop,
    Start,
    Restart,
    Resize,
    DropDatabase,
    Delete,
    DeletePair,
    Erase,
    Undelete,
    Purge,
    CheckUpgrade,
    Upgrade,
    Move,
    MoveReplica,
    Rebuild,
    DropStandby,
    MoveVolume,
    BackUp,
    Verify,
    DeleteBackup,
    DropPolicy,
    AddStandby,
    MoveStandby,
    SwitchOver,
    PromoteReplica,
    DetachReplica,
    CreateVolume,
    CloneVolume,
    ExtendVolume,
    ConnectVolume,
    DeleteVolume,
    TakeSnapshot,
    DeleteSnapshot,
}

use Workflow::*;

type Request = (Method, String, Value);

pub enum Trigger {
    Api(Request),
    Evacuate(HostId, Resident),
    Rebuild(HostId, Resident),
}

impl Workflow {
    /// What one of these leaves when it fails may be partly gone, and is deleted again.
    pub fn deletes(self) -> bool {
        matches!(self, Delete | DeletePair | Erase | DeleteVolume | DeleteSnapshot)
    }

    pub fn hosts(self) -> u8 {
        match self {
            MoveStandby => 3,
            CreatePair | CreateReplica | DeletePair | AddStandby | SwitchOver | PromoteReplica
            | DetachReplica | Move | MoveReplica | Rebuild | DropStandby | MoveVolume => 2,
            _ => 1,
        }
    }

    /// The first is the one that it starts with.
    pub fn engines(self, engine: Engine) -> Vec<Engine> {
        match self {
            CheckUpgrade | Upgrade if engine == MYSQL => vec![OLD_MYSQL, MYSQL],
            CheckUpgrade | Upgrade => vec![POSTGRESQL, NEWEST_POSTGRESQL],
            _ => vec![engine],
        }
    }

    /// Every instance that it makes or starts from has one row in its ledger, unless it is named `empty`. Every
    /// volume begins with sevens, unless it has that name.
    pub async fn prepare(self, plane: &ControlPlane, api: &Rds, engine: Engine) -> Trigger {
        // A request that is not sent still leaves what it would start from.
        match self {
            Move => Restart.request(plane, api, engine).await,
            MoveReplica => DetachReplica.request(plane, api, engine).await,
            Rebuild => Verify.request(plane, api, engine).await,
            MoveVolume => DeleteSnapshot.request(plane, api, engine).await,
            _ => return Trigger::Api(self.request(plane, api, engine).await),
        };
        plane.await_idle().await;
        let host =
            plane.stack.host_id(if self == MoveReplica { "az2" } else { "az1" }).await.parse().unwrap();
        let resident = plane.service.residents(host).await.unwrap()[0].0;
        if self != Rebuild {
            return Trigger::Evacuate(host, resident);
        }
        plane.stack.kill_host("az1").await;
        until("the host counts as lost", async || plane.service.require_lost(host).await.is_ok()).await;
        Trigger::Rebuild(host, resident)
    }

    async fn request(self, plane: &ControlPlane, api: &Rds, engine: Engine) -> Request {
        let mut empty = Rds::without_policy();
        empty["name"] = json!("empty");
        match self {
            Create | ClaimSpare => (Method::POST, api.at("instances"), api.request_for(engine, empty).await),
            CreatePair => (
                Method::POST,
                api.at("instances"),
                api.request_for(engine, Pair::fields(engine, empty)).await,
            ),
            CreateVolume => {
                (Method::POST, "/v1/volumes".into(), json!({"volume": {"size": 1, "name": "empty"}}))
            }
            CloneVolume | ExtendVolume | ConnectVolume | DeleteVolume | TakeSnapshot | DeleteSnapshot => {
                self.on_a_volume(&Storage(api.0.clone())).await
            }
            _ => self.on_an_instance(plane, api, engine).await,
        }
    }

    async fn on_an_instance(self, plane: &ControlPlane, api: &Rds, engine: Engine) -> Request {
        let fields = match self {
            DeletePair | MoveStandby | SwitchOver | DropStandby => Pair::fields(engine, json!({})),
            RestoreTables | DropPolicy => json!({}),
            _ => Rds::without_policy(),
        };
        let (instance, url) = api.launch(engine, fields).await;
        let (id, shown, mut ledger) =
            (&instance["id"], api.show(&instance).await, Ledger::create(&instance).await);
        ledger.append().await;
        let act = |action: Value| (Method::POST, format!("{url}/action"), action);
        let replica = json!({
            "name": "reader", "replica_of_id": id, "flavor_ref": format!("{}.rr", text(&shown["flavor_ref"])),
            "volume": {"type": "ULTRAHIGH"}, "availability_zone": "az2",
        });
        let backup = async || api.back_up(&instance, "first").await;
        match self {
            CreateReplica => (Method::POST, api.at("instances"), replica),
            RestoreToNew => {
                let mut request = api.request_for(engine, Rds::without_policy()).await;
                request["restore_point"] = Rds::point(&instance, backup().await);
                (Method::POST, api.at("instances"), request)
            }
            RestoreInPlace => {
                let request =
                    json!({"source": Rds::point(&instance, backup().await), "target": {"instance_id": id}});
                (Method::POST, api.at("instances/recovery"), request)
            }
            RestoreTables => {
                api.await_restorable(&instance).await;
                let (moment, _) = ledger.moment().await;
                api.await_restorable(&instance).await;
                let tables =
                    json!([{"database": "shop", "tables": [{"oldName": "ledger", "newName": "earlier"}]}]);
                (
                    Method::POST,
                    format!("{url}/restore/tables"),
                    json!({"restoreTime": moment, "restoreTables": tables}),
                )
            }
            Branch | ResetBranch => {
                let fields = json!({"branch_of": {"id": id, "sql": ["SELECT 1"]}, "ttl_seconds": 3600, "managed_root_password": true});
                let request = json!({"instance": fields});
                if self == Branch {
                    return (Method::POST, "instances".into(), request);
                }
                let created = api.post("instances", request).await.expect(200);
                plane.await_idle().await;
                (
                    Method::POST,
                    format!("instances/{}/action", text(&created["instance"]["id"])),
                    json!({"reset_branch": {}}),
                )
            }
            Stop => (Method::POST, format!("{url}/action/shutdown"), Value::Null),
            Start => {
                api.act(&instance, "stop").await.expect(202);
                (Method::POST, format!("{url}/action/startup"), Value::Null)
            }
            Restart => act(json!({"restart": {}})),
            Resize => act(
                json!({"resize_flavor": {"spec_code": text(&shown["flavor_ref"]).replace("small", "medium")}}),
            ),
            DropDatabase => {
                ledger.run("CREATE DATABASE spare").await;
                (Method::DELETE, format!("instances/{}/databases/spare", text(id)), Value::Null)
            }
            Delete | DeletePair => (Method::DELETE, url, Value::Null),
            Erase => (Method::DELETE, format!("instances/{}?purge=true", text(id)), Value::Null),
            Undelete | Purge => {
                api.finish(&api.delete(&url).await).await;
                match self {
                    Purge => (Method::DELETE, format!("recycle-bin/{}", text(id)), Value::Null),
                    _ => (Method::POST, format!("recycle-bin/{}/restore", text(id)), json!({})),
                }
            }
            CheckUpgrade | Upgrade => {
                let route = if self == Upgrade { "upgrade" } else { "inspection" };
                let to = if engine.speaks_mysql() { MYSQL } else { NEWEST_POSTGRESQL };
                (Method::POST, format!("{url}/major-version/{route}"), json!({"target_version": to.series}))
            }
            DropStandby => {
                (Method::POST, format!("instances/{}/action", text(id)), json!({"drop_standby": {}}))
            }
            BackUp => (Method::POST, api.at("backups"), json!({"instance_id": id, "name": "first"})),
            Verify => (Method::POST, format!("backups/{}/verify", backup().await), Value::Null),
            DeleteBackup => (Method::DELETE, format!("backups/{}", backup().await), Value::Null),
            DropPolicy => {
                api.await_restorable(&instance).await;
                ledger.run("CREATE TABLE logged (n INT)").await;
                api.await_restorable(&instance).await;
                (Method::PUT, format!("{url}/backups/policy"), json!({"backup_policy": {"keep_days": 0}}))
            }
            AddStandby => act(json!({"single_to_ha": {"az_code_new_node": "az2"}})),
            MoveStandby => (
                Method::POST,
                format!("{url}/migrateslave"),
                json!({"nodeId": shown["nodes"][1]["id"], "azCode": "az3"}),
            ),
            SwitchOver => (Method::PUT, format!("{url}/failover"), Value::Null),
            PromoteReplica | DetachReplica => {
                let created = api.post(&api.at("instances"), replica).await.expect(202);
                plane.await_idle().await;
                let url = format!("instances/{}", text(&created["instance"]["id"]));
                match self {
                    DetachReplica => (Method::PUT, url, json!({"instance": {"replica_of": null}})),
                    _ => (Method::POST, format!("{url}/action"), json!({"promote_to_replica_source": {}})),
                }
            }
            other => panic!("{other:?} starts from no instance"),
        }
    }

    async fn on_a_volume(self, storage: &Storage) -> Request {
        let url = storage.volume(json!({"size": 1, "availability_zone": "az1"})).await;
        storage.attach(&url).await.run("write -P 7 0 1M; flush").await;
        storage.detach(&url).await;
        let (id, action) = (Storage::id(&url), format!("{url}/action"));
        match self {
            CloneVolume => (Method::POST, storage.at("volumes"), json!({"volume": {"source_volid": id}})),
            ExtendVolume => (Method::POST, action, json!({"os-extend": {"new_size": 2}})),
            ConnectVolume => {
                (Method::POST, action, json!({"os-initialize_connection": {"connector": {"host": "laptop"}}}))
            }
            DeleteVolume => (Method::DELETE, url, Value::Null),
            TakeSnapshot => (Method::POST, storage.at("snapshots"), json!({"snapshot": {"volume_id": id}})),
            DeleteSnapshot => (Method::DELETE, storage.snapshot(&url).await, Value::Null),
            other => panic!("{other:?} starts from no volume"),
        }
    }
}
