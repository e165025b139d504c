//! The requests of Huawei's and Open Telekom's Terraform providers, as read from their source.

use aws_lc_rs::{digest, hmac};
use chrono::Utc;
use reqwest::Method;
use serde_json::{Value, json};

use crate::read_back::assert_holds;
use crate::support::*;

const PASSWORD: &str = Rds::ROOT_PASSWORD;

/// The provider's view of one instance.
struct Resource {
    api: Rds,
    engine: Engine,
    instance: Value,
}

impl Resource {
    async fn create(api: Api, engine: Engine, fields: Value) -> Self {
        let api = Rds(api);
        Self { instance: api.launch(engine, fields).await.0, api, engine }
    }

    fn url(&self, rest: &str) -> String {
        self.api.at(&format!("instances/{}/{rest}", text(&self.instance["id"])))
    }

    /// It waits for the job under the name `job`, which the reply must then have.
    async fn send(&self, method: Method, rest: &str, body: Value, job: Option<&str>) {
        let reply = self.api.request(method, &self.url(rest)).json(&body).reply().await;
        assert!([200, 202].contains(&reply.status), "{rest}: {}", reply.text);
        if let Some(job) = job {
            assert!(reply.expect(reply.status)[job].is_string(), "{rest}: {}", reply.text);
            self.api.finish(&reply).await;
        }
    }

    async fn post(&self, rest: &str, body: Value) {
        self.send(Method::POST, rest, body, None).await;
    }

    async fn read(&self) -> Value {
        let mut state = self.api.show(&self.instance).await;
        let of_mysql = ["binlog/clear-policy", "second-level-monitor"]
            .into_iter()
            .filter(|_| self.engine.speaks_mysql());
        for path in ["disk-auto-expansion", "backups/policy", "db-auto-upgrade", "storage-used-space"]
            .into_iter()
            .chain(of_mysql)
        {
            state[path] = self.api.get(&self.url(path)).await.expect(200);
        }
        state
    }

    /// It asks for pages until one is empty.
    async fn list(&self, path: &str, list: &str) -> Value {
        let page = async |number| {
            self.api.get(&self.url(&format!("{path}page={number}&limit=100"))).await.expect(200)[list].take()
        };
        assert_eq!(page(2).await, json!([]));
        page(1).await
    }
}

#[tokio::test]
async fn an_instance_and_its_replica_converge_after_each_change() {
    let stack = Stack::with(&["--hosts=2"]).await;
    let (put, post) = (Method::PUT, Method::POST);
    let fields =
        json!({"name": "shop", "port": "3307", "time_zone": "UTC+00:00", "enterprise_project_id": "0"});
    let shop = Resource::create(stack.demo().await, MARIADB, fields.clone()).await;
    let (api, state) = (&shop.api, shop.read().await);
    assert_holds(&state, &fields);
    let unset = json!({"alias": "", "tags": [], "binlog/clear-policy": {"binlog_retention_hours": 0},
        "db-auto-upgrade": {"switch_option": false}, "storage-used-space": {"node_id": state["nodes"][0]["id"]}});
    assert_holds(&state, &unset);
    until("its use is known", async || {
        text(&shop.read().await["storage-used-space"]["used"]).parse::<f64>().unwrap() > 0.0
    })
    .await;
    assert_eq!(api.get(&api.at("instances?group_type=flexus")).await.expect(200)["instances"], json!([]));

    let policy = json!({"keep_days": 3, "start_time": "08:00-09:00", "period": "7,1"});
    let growth = json!({"switch_option": true, "limit_size": 100, "trigger_threshold": 15});
    let (flavor, tags) = ("rds.mysql.s1.medium.ha", json!([{"key": "team", "value": "web"}]));
    for (method, path, body, job) in [
        (&put, "name", json!({"name": "store"}), None),
        (&put, "alias", json!({"alias": "The store"}), None),
        (&post, "action", json!({"single_to_ha": {"az_code_new_node": "az2"}}), Some("job_id")),
        (
            &post,
            "action",
            json!({"resize_flavor": {"spec_code": flavor, "is_auto_pay": true}}),
            Some("job_id"),
        ),
        (&post, "action", json!({"enlarge_volume": {"size": 50, "is_auto_pay": true}}), Some("job_id")),
        (&put, "backups/policy", json!({"backup_policy": policy}), None),
        (&put, "ops-window", json!({"start_time": "22:00", "end_time": "00:00"}), None),
        (&put, "failover/mode", json!({"mode": "async"}), Some("workflowId")),
        (&put, "failover/strategy", json!({"repairStrategy": "availability"}), None),
        (&put, "security-group", json!({"security_group_id": "other"}), None),
        (&post, "password", json!({"db_user_pwd": PASSWORD}), None),
        (&post, "tags/action", json!({"action": "create", "tags": tags}), None),
        (&put, "configurations", json!({"values": {"autocommit": "1"}}), Some("job_id")),
        (&put, "disk-auto-expansion", growth.clone(), None),
        (&put, "binlog/clear-policy", json!({"binlog_retention_hours": 12}), None),
        (&put, "second-level-monitor", json!({"switch_option": false, "interval": 0}), None),
        (&put, "db-auto-upgrade", json!({"switch_option": false}), None),
    ] {
        shop.send(method.clone(), path, body, job).await;
    }
    let wanted = json!({
        "name": "store", "alias": "The store", "flavor_ref": flavor, "volume": {"size": 50}, "tags": tags,
        "backups/policy": {"backup_policy": policy}, "maintenance_window": "22:00-00:00", "ha": {"replication_mode": "async"},
        "switch_strategy": "availability", "security_group_id": "other", "disk-auto-expansion": growth,
        "binlog/clear-policy": {"binlog_retention_hours": 12},
    });
    assert_holds(&shop.read().await, &wanted);
    assert_eq!(
        api.get(&api.at("tags")).await.expect(200),
        json!({"tags": [{"key": "team", "values": ["web"]}]})
    );

    let fields = json!({"name": "reader", "flavor_ref": "rds.mysql.s1.small.rr", "volume": {"type": "ULTRAHIGH", "size": 100}, "port": 3308});
    let mut request = fields.clone();
    request["replica_of_id"] = shop.instance["id"].clone();
    let replica = Resource::create(stack.demo().await, MARIADB, request).await;
    assert_holds(&replica.read().await, &fields);
    assert_holds(
        &replica.read().await,
        &json!({"alias": "", "tags": [], "disk-auto-expansion": {"switch_option": false}}),
    );
    Sql::connect(&replica.instance, "root", PASSWORD).await;

    // Open Telekom's provider does not wait for one delete before the next.
    api.delete(&replica.url("")).await.expect(202);
    api.finish(&api.delete(&shop.url("")).await).await;
}

#[tokio::test]
async fn a_mysql_user_is_one_name_with_all_of_its_hosts() {
    let stack = SharedStack::join().await;
    let shop = Resource::create(stack.member().await, MARIADB, Rds::without_policy()).await;
    let user = json!({"name": "app", "hosts": ["127.%", "10.%"], "comment": "The shop's \"own\""});
    shop.post(
        "db_user",
        json!({"name": "app", "password": PASSWORD, "hosts": user["hosts"], "comment": user["comment"]}),
    )
    .await;
    shop.post("database", json!({"name": "orders", "character_set": "utf8mb4"})).await;
    for _ in 0..2 {
        shop.post("db_privilege", json!({"db_name": "orders", "users": [{"name": "app"}]})).await;
    }
    shop.post("db_user/resetpwd", json!({"name": "app", "password": "N3w-password"})).await;
    assert_holds(&shop.list("db_user/detail?", "users").await, &json!([user]));
    assert_eq!(
        shop.list("database/db_user?db-name=orders&", "users").await,
        json!([{"name": "app", "readonly": false}])
    );
    let mut session = Sql::connect(&shop.instance, "app", "N3w-password").await;
    session.run("CREATE TABLE orders.t (n INT)").await;
    assert_eq!(session.one::<String>("SELECT CURRENT_USER()").await, "app@127.%");

    shop.send(Method::DELETE, "db_user/app@127.%25", json!({}), None).await;
    assert_eq!(shop.list("db_user/detail?", "users").await[0]["hosts"], json!(["10.%"]));
    let reader = json!({"name": "bi", "password": PASSWORD, "hosts": ["%", "10.%"], "databases": [{"name": "orders", "readonly": true}]});
    shop.post("db_user", reader).await;
    assert!(Sql::connect(&shop.instance, "bi", PASSWORD).await.is_denied("DELETE FROM orders.t").await);
    for name in ["app", "bi"] {
        shop.send(Method::DELETE, &format!("db_user/{name}"), json!({}), None).await;
    }
    assert_eq!(shop.api.names(&format!("instances/{}/users", text(&shop.instance["id"]))).await, ["root"]);
}

#[tokio::test]
async fn a_postgresql_database_has_its_owner_its_locales_and_its_schemas_grants() {
    let stack = SharedStack::join().await;
    let shop = Resource::create(stack.member().await, POSTGRESQL, Rds::without_policy()).await;
    let log_in = async |user| Postgres::connect(&shop.instance, user, PASSWORD, "orders").await;
    for name in ["ann", "bob", "eve"] {
        shop.post("db_user", json!({"name": name, "password": PASSWORD})).await;
    }
    let database = json!({"name": "orders", "owner": "ann", "character_set": "UTF8", "lc_collate": "en_US.UTF-8", "lc_ctype": "C",
        "template": "template1", "comment": "Orders", "is_revoke_public_privilege": true});
    shop.post("database", database).await;
    let read = async || shop.list("database/detail?db=orders&", "databases").await[0].take();
    assert_holds(
        &read().await,
        &json!({"owner": "ann", "character_set": "UTF8", "collate_set": "en_US.UTF-8", "comment": "Orders"}),
    );
    assert!(read().await["size"].as_u64() > Some(1 << 20));
    let facts = "SELECT concat_ws(' ', datdba::regrole, datcollate, datctype, shobj_description(oid, 'pg_database')) \
        FROM pg_database WHERE datname = 'orders'";
    let ann = log_in("ann").await;
    assert_eq!(ann.run(facts).await, ["ann en_US.UTF-8 C Orders"]);
    shop.post("database/owner", json!({"database": "orders", "owner": "bob"})).await;
    log_in("bob").await.run("ALTER DATABASE orders SET work_mem = 64").await;
    assert!(read().await["owner"] == "bob" && ann.is_denied("ALTER DATABASE orders RESET ALL").await);
    shop.api.post(&shop.url("database/owner"), json!({"database": "orders", "owner": "nobody"})).await.error(
        404,
        "DBS.212013",
        "nobody",
    );

    ann.run("CREATE SCHEMA sales CREATE TABLE early (); CREATE TABLE secrets ()").await;
    let grant =
        json!({"db_name": "orders", "users": [{"name": "eve", "readonly": true, "schema_name": "sales"}]});
    shop.post("db_privilege", grant.clone()).await;
    ann.run("CREATE TABLE sales.later ()").await;
    let eve = log_in("eve").await;
    eve.run("TABLE sales.early; TABLE sales.later").await;
    assert!(eve.is_denied("TABLE secrets").await && eve.is_denied("DELETE FROM sales.later").await);
    shop.send(Method::DELETE, "db_privilege", grant, None).await;
    log_in("bob").await.run("CREATE TABLE sales.last ()").await;
    assert!(Postgres::refuses(&shop.instance, "eve", PASSWORD, "orders").await);

    let roles = |role| json!({"user": "eve", "roles": [role]});
    shop.post("db-user-role", roles("pg_monitor")).await;
    assert_eq!(shop.api.post(&shop.url("db-user-role"), roles("pg_read_server_files")).await.status, 400);
    let listed = json!([{"name": "ann", "memberof": []}, {"name": "bob"}, {"memberof": ["pg_monitor"], "attributes": {"rolconnlimit": -1}}]);
    assert_holds(&shop.list("db_user/detail?", "users").await, &listed);
    shop.send(Method::DELETE, "db-user-role", roles("pg_monitor"), None).await;
    assert_eq!(shop.list("db_user/detail?", "users").await[2]["memberof"], json!([]));
}

#[tokio::test]
async fn a_field_that_cannot_be_obeyed_is_refused_by_name() {
    let stack = SharedStack::join().await;
    let growth = json!({"option": true, "limitSize": 90, "triggerAvailablePercent": 10});
    let unset = json!({"dsspool_id": "", "is_auto_upgrade": false, "count": 1, "serverless_info": {}, "auto_enlarge_strategy": growth});
    let shop = Resource::create(stack.member().await, POSTGRESQL, unset).await;
    assert_eq!(shop.read().await["disk-auto-expansion"]["limit_size"], 90);
    let (api, id) = (&shop.api, &shop.instance["id"]);
    let mut refused = Vec::new();
    for (field, value) in [
        ("dsspool_id", json!("pool")),
        ("collation", json!("Latin1_General_CI_AS")),
        ("count", json!(2)),
        ("serverless_info", json!({"min_cap": "1"})),
    ] {
        refused.push((field, api.at("instances"), api.request_for(POSTGRESQL, json!({field: value})).await));
    }
    let lower = json!({"unchangeable_param": {"lower_case_table_names": "1"}});
    let renaming = json!({"instance_id": id, "backup_id": "any", "database_name": {"a": "b"}});
    refused.extend([
        ("lower_case_table_names", api.at("instances"), api.request_for(POSTGRESQL, lower).await),
        (
            "database_name",
            api.at("instances/recovery"),
            json!({"source": renaming, "target": {"instance_id": id}}),
        ),
        (
            "databases",
            api.at("backups"),
            json!({"instance_id": id, "name": "part", "databases": [{"name": "a"}]}),
        ),
        ("delay", shop.url("action"), json!({"restart": {"delay": true}})),
        (
            "is_delay",
            shop.url("action"),
            json!({"resize_flavor": {"spec_code": "rds.pg.s1.large", "is_delay": true}}),
        ),
        (
            "is_privilege",
            shop.url("db_user"),
            json!({"name": "ann", "password": PASSWORD, "is_privilege": true}),
        ),
        ("template", shop.url("database"), json!({"name": "copy", "template": "other"})),
    ]);
    for (field, url, body) in refused {
        api.post(&url, body).await.error(400, "DBS.280001", field);
    }
    let off = json!({"backup_policy": {"keep_days": 0}, "reserve_backups": false});
    api.put(&shop.url("backups/policy"), off).await.error(400, "DBS.280001", "reserve_backups");
    api.put(&shop.url("db-auto-upgrade"), json!({"switch_option": true})).await.expect(200);
    assert_eq!(api.get(&shop.url("db-auto-upgrade")).await.expect(200)["switch_option"], true);

    let day = Utc::now().format("%Y-%m-%d");
    let span = format!("start_date={day}T00:00:00%2B0000&end_date=2999-01-01T00:00:00%2B0000&limit=1");
    let entry = async |url: String| api.get(&url).await.expect(200)["error_log_list"][0]["content"].take();
    assert!(entry(shop.url(&format!("errorlogs?{span}"))).await.is_string());
    assert!(
        entry(shop.url(&format!("errorlog?{span}&offset=0")).replace("/v3/", "/v3.1/")).await.is_string()
    );
}

#[tokio::test]
async fn the_providers_logins_are_accepted_and_a_token_for_the_domain_opens_no_project() {
    let stack = Stack::start().await;
    let (anonymous, admin) = (Api::anonymous(&stack.url), &stack.credentials["admin"]);
    let log_in = async |domain: &str| {
        let user = json!({"name": "admin", "password": admin["password"], "domain": {"name": "Default"}});
        let identity = json!({"methods": ["password"], "password": {"user": user}});
        anonymous
            .post(
                "/v3/auth/tokens",
                json!({"auth": {"identity": identity, "scope": {"domain": {"name": domain}}}}),
            )
            .await
    };
    log_in("other").await.expect(401);
    let reply = log_in("Default").await;
    let (token, project) = (reply.expect(201)["token"].take(), text(&admin["project_id"]));
    assert!(
        token["domain"]["id"] == "default"
            && token.get("project").is_none()
            && !reply.text.contains(&project)
    );
    let api = anonymous.with_token(Some(reply.header("x-subject-token")));
    assert_eq!(api.names("/v3/auth/domains").await, ["Default"]);
    assert_eq!(api.names("/v3/projects").await, ["admin"]);
    let some_instance = "00000000-0000-4000-8000-000000000000";
    for path in [
        "/v1.0/P/instances",
        "/v1/instances",
        "/v1.0/P/mgmt/hosts",
        "/v3/P/instances",
        "/v3/P/instances/I/tags",
        "/v1/P/volumes",
    ] {
        api.get(&path.replace('P', &project).replace('I', some_instance)).await.expect(403);
    }

    // Open Telekom's SDK names no region and no service.
    let (keys, date) = (&stack.credentials["demo"], Utc::now().format("%Y%m%dT%H%M%SZ").to_string());
    let (path, scope) =
        (format!("/v3/{}/instances", text(&keys["project_id"])), format!("{}///sdk_request", &date[..8]));
    let sha256 = |text: &str| hex::encode(digest::digest(&digest::SHA256, text.as_bytes()));
    let mac = |key: Vec<u8>, text: &str| {
        hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), text.as_bytes()).as_ref().to_vec()
    };
    let request = format!("GET\n{path}/\nlimit=5\nx-sdk-date:{date}\n\nx-sdk-date\n{}", sha256(""));
    let key = scope.split('/').fold(format!("SDK{}", text(&keys["secret_key"])).into_bytes(), mac);
    let signature = hex::encode(mac(key, &format!("SDK-HMAC-SHA256\n{date}\n{scope}\n{}", sha256(&request))));
    for (query, scope, status) in
        [("limit=5", &*scope, 200), ("limit=6", &scope, 401), ("limit=5", "19700101///sdk_request", 401)]
    {
        let header = format!(
            "SDK-HMAC-SHA256 Credential={}/{scope}, SignedHeaders=x-sdk-date, Signature={signature}",
            text(&keys["access_key"])
        );
        let request = anonymous.request(Method::GET, &format!("{path}?{query}")).header("x-sdk-date", &date);
        request.header("authorization", header).reply().await.expect(status);
    }
}
