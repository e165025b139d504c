//! Every operation in the description, asked by someone who has no right to it.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::*;

/// These say nothing of any project.
const OPEN_TO_ALL: [&str; 17] = [
    "get /",
    "get /ca.pem",
    "get /healthz",
    "get /identity",
    "get /identity/v2.0",
    "get /identity/v3",
    "get /rds",
    "get /rds/{version}",
    "get /v1",
    "get /v1.0",
    "get /volume",
    "get /volume/v3",
    "post /identity/v2.0/tokens",
    "post /identity/v3/auth/tokens",
    // The old password is its proof.
    "post /identity/v3/users/{id}/password",
    "post /v2.0/tokens",
    "post /v3/auth/tokens",
];

/// The ends of the reads that would show a reader a secret.
const SECRET: [&str; 5] = ["credentials", "backup-files", "errorlog", "slowlog", "top"];

/// The ids of what one project has.
struct Victim {
    project: String,
    instance: String,
    backup: String,
    job: String,
    group: String,
    volume: String,
    snapshot: String,
    webhook: String,
    user: String,
}

impl Victim {
    async fn new(api: &Api) -> Self {
        let (rds, storage) = (Rds(api.clone()), Storage(api.clone()));
        let (instance, path) = api.create(json!({})).await;
        let restart = api.post(&rds.at(&format!("{path}/action")), json!({"restart": {}})).await;
        rds.finish(&restart).await;
        let group = json!({"configuration": {"name": "group", "values": {"max_connections": 50}}});
        let volume = storage.volume(json!({"size": 1})).await;
        let snapshot = storage.snapshot(&volume).await;
        for labelled in [&volume, &snapshot] {
            api.post(&format!("{labelled}/metadata"), json!({"metadata": {"app": "x"}})).await.expect(200);
        }
        let webhook = json!({"webhook": {"name": "hook", "url": "http://127.0.0.1:9/", "events": ["none"]}});
        Self {
            webhook: text(&api.post("webhooks", webhook).await.expect(200)["webhook"]["id"]),
            user: last_of(&api.own_path().await).into(),
            project: api.project.clone(),
            backup: rds.back_up(&instance, "first").await,
            instance: text(&instance["id"]),
            job: text(&restart.expect(202)["job_id"]),
            group: text(&api.post("configurations", group).await.expect(200)["configuration"]["id"]),
            snapshot: Storage::id(&snapshot).into(),
            volume: Storage::id(&volume).into(),
        }
    }

    /// A request that its owner could send, under the id of `project`.
    fn request(&self, template: &str, project: &str) -> (String, Value) {
        let Self { instance, backup, job, group, volume, snapshot, .. } = self;
        let id = match template {
            _ if template.contains("/volumes/") => volume,
            _ if template.contains("/snapshots/") => snapshot,
            _ if template.contains("/users/{id}") => &self.user,
            _ if template.contains("/types/") => "standard",
            _ => &self.project,
        };
        let fill = |segment| match segment {
            "{project}" => project,
            "{tenant}" => &self.project,
            "{instance}" => instance,
            "{backup}" => backup,
            "{job}" => job,
            "{group}" | "{template}" => group,
            "{id}" => id,
            "{webhook}" => &self.webhook,
            "{host}" => "00000000-0000-0000-0000-000000000001",
            "{role}" => "admin",
            "{domain}" => "default",
            "{user}" | "{database}" | "{key}" | "{token}" | "{credential}" => "app",
            "{datastore}" | "{engine}" => "mysql",
            "{flavor}" | "{version}" | "{parameter}" | "{session}" => "1",
            _ if segment.starts_with('{') => panic!("{segment} needs a value here"),
            _ => segment,
        };
        let path = Vec::from_iter(template.split('/').map(fill)).join("/");
        let is_rds = template.starts_with("/v3");
        let (user, point) = (
            json!({"name": "new", "password": "password"}),
            json!({"instance_id": instance, "backup_id": backup}),
        );
        let (query, body) = match last_of(template) {
            "metric-data" => {
                let metric = "namespace=SYS.RDS&metric_name=rds001_cpu&from=0&to=1&period=1&filter=max";
                (format!("{metric}&dim.0=rds_instance_id,{instance}"), json!({}))
            }
            "errorlog" | "slowlog" => {
                let now = chrono::Utc::now().format("%Y-%m-%dT%H:%M:%SZ");
                (format!("start_date={now}&end_date={now}"), json!({}))
            }
            "jobs" => (format!("id={job}"), json!({})),
            "backup-files" => (format!("backup_id={backup}"), json!({})),
            "backups" if is_rds => {
                (format!("instance_id={instance}"), json!({"instance_id": instance, "name": "mine"}))
            }
            last => (
                String::new(),
                match last {
                    "evacuation" => json!({"resident": instance}),
                    "instances" if is_rds => json!({
                        "name": "mine", "flavor_ref": "rds.mysql.s1.small", "volume": {"type": "ULTRAHIGH", "size": 40},
                        "availability_zone": "az1", "restore_point": point,
                    }),
                    "instances" => json!({"instance": {"replica_of": instance}}),
                    "recovery" => json!({"source": point, "target": {"instance_id": instance}}),
                    "restore" if template.contains("/recycle-bin/") => json!({"name": "mine"}),
                    "apply" => json!({"instance_ids": [instance]}),
                    "backups" => json!({"backup": {"instance": instance, "name": "mine"}}),
                    "volumes" => json!({"volume": {"snapshot_id": snapshot}}),
                    "snapshots" => json!({"snapshot": {"volume_id": volume}}),
                    "application_credentials" => json!({"application_credential": {"name": "mine"}}),
                    _ if template.starts_with("/identity") => {
                        json!({"user": {"name": "demo", "password": "password"}})
                    }
                    "users" if template.starts_with("/v1/") => json!({"user": user}),
                    "databases" if template.starts_with("/v1/") => json!({"database": {"name": "new"}}),
                    "users" => json!({"users": [user]}),
                    "databases" => json!({"databases": [{"name": "new"}]}),
                    "action" if id == snapshot => json!({"os-force_delete": null}),
                    "action" => json!({"restart": {}, "os-reserve": null}),
                    _ => json!({
                        "name": "mine", "instance": {"name": "mine"}, "user": user, "database": {"character_set": "utf8"},
                        "configuration": {"values": {"max_connections": 9}}, "volume": {}, "snapshot": {}, "metadata": {},
                        "volume_type": {"name": "mine"}, "extra_specs": {}, "quotas": {}, "quota_set": {},
                    }),
                },
            ),
        };
        (format!("{path}?{query}"), body)
    }

    fn is_named_in(&self, request: &str) -> bool {
        let Self { instance, backup, job, group, volume, snapshot, webhook, .. } = self;
        [instance, backup, job, group, volume, snapshot, webhook].iter().any(|id| request.contains(*id))
    }
}

fn last_of(template: &str) -> &str {
    template.rsplit('/').next().unwrap()
}

async fn everything(api: &Api) -> Vec<Value> {
    let lists = [
        "instances",
        "backups",
        "configurations",
        "webhooks",
        "/identity/v3/role_assignments",
        "/v1/volumes",
        "/v1/snapshots",
        "/v1/types",
    ];
    let first_pages = futures::future::join_all(lists.map(|list| api.get(list))).await;
    first_pages.iter().map(|page| page.expect(200)).collect()
}

#[tokio::test]
async fn no_route_serves_a_caller_without_a_token_with_a_revoked_one_from_another_project_or_below_its_role()
{
    let stack = Stack::with(&["--allow-webhooks=127.0.0.1/32"]).await;
    let (owner, stranger, leaver) = (stack.demo().await, stack.tenant("stranger").await, stack.demo().await);
    let victim = Victim::new(&owner).await;
    let (reader, lead) = (
        stack.colleague("reader", "demo", "reader").await,
        stack.colleague("lead", "demo", "project-admin").await,
    );
    let program = lead
        .with_credential(&lead.make_credential(json!({"name": "ci", "roles": [{"name": "reader"}]})).await)
        .await;
    stack.admin(&["user", "grant", "stranger", "--project", "stranger", "--role", "project-admin"]).await;
    let revoke = leaver.request(Method::DELETE, "/identity/v3/auth/tokens");
    revoke.header("x-subject-token", leaver.token.as_ref().unwrap()).reply().await.expect(204);
    let before = everything(&owner).await;

    let (description, mut wrong) = (owner.get("/openapi.json").await.expect(200), Vec::new());
    for (template, item) in description["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            let name = format!("{method} {template}");
            if OPEN_TO_ALL.contains(&name.as_str()) {
                continue;
            }
            let has_body = operation.get("requestBody").is_some();
            let mut expect = async |who: &str, api: &Api, project: &str, statuses: &[u16]| {
                let (url, body) = victim.request(template, project);
                let request = api.request(method.to_uppercase().parse().unwrap(), &url);
                let reply = if has_body { request.json(&body) } else { request }.reply().await;
                // The RDS API lists the backups even of an instance that is gone, so an unknown one has none.
                let is_empty_list = who == "another's resource"
                    && method == "get"
                    && reply.text.contains(":[]")
                    && ["backups", "restore-time"].contains(&last_of(template))
                    && template.starts_with("/v3/");
                if !statuses.contains(&reply.status) && !is_empty_list {
                    wrong.push(format!("{name}, {who}: {} {}", reply.status, reply.text));
                }
            };
            let is_rds = operation["tags"][0] == "RDS";
            expect("no token", &owner.with_token(None), &owner.project, &[401]).await;
            expect("a revoked token", &leaver, &owner.project, &[if is_rds { 403 } else { 401 }]).await;
            if template.contains("{project}") {
                expect("another's project", &stranger, &owner.project, &[403]).await;
            }
            let summary = text(&operation["summary"]);
            // Its own tokens and credentials are a reader's to manage.
            let is_change =
                method != "get" && !template.contains("/tokens") && !template.contains("/application_");
            if is_change || SECRET.contains(&last_of(template)) {
                // A reader cannot even find another user.
                let statuses: &[u16] = if template.contains("/users/{id}") { &[403, 404] } else { &[403] };
                expect("a reader", &reader, &owner.project, statuses).await;
                expect("a reader's credential", &program, &owner.project, statuses).await;
            }
            let (url, body) = victim.request(template, &stranger.project);
            if summary.ends_with("(admin)") {
                expect("a member", &owner, &owner.project, &[403]).await;
                expect("a project's admin", &lead, &owner.project, &[403]).await;
            } else if summary.ends_with("(project admin)") {
                expect("a member", &owner, &owner.project, &[403]).await;
                if template.ends_with("/users/{id}") {
                    expect("another project's admin", &stranger, &stranger.project, &[403]).await;
                }
            } else if template.contains("/users/{id}") {
                expect("a colleague", &reader, &owner.project, &[403, 404]).await;
            } else if victim.is_named_in(&url) || (has_body && victim.is_named_in(&body.to_string())) {
                // The RDS API's code for an unknown job is a 400.
                let status = if last_of(template) == "jobs" { 400 } else { 404 };
                expect("another's resource", &stranger, &stranger.project, &[status]).await;
            } else if url.contains(&victim.project) {
                expect("another's id", &stranger, &stranger.project, &[403, 404]).await;
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
    let refusals = owner.events("user=reader&result=refused").await;
    let unnamed = refusals.iter().filter(|event| text(&event["type"]).starts_with("request."));
    assert!(refusals.len() > 100 && unnamed.clone().count() == 0, "{:#?}", Vec::from_iter(unnamed));
    for shown in ["instances", "backups", "events", "metrics", "webhooks", "/v1/volumes"] {
        assert_eq!(reader.get(shown).await.status, 200);
    }
    assert_eq!((everything(&owner).await, stranger.usage().await), (before, (0, 0)));
}
