//! A team's people and machines.

use chrono::{TimeDelta, Utc};
use serde_json::json;

use crate::support::*;

#[tokio::test]
async fn the_guide_to_a_team_holds_with_the_openstack_command() {
    let stack = Stack::start().await;
    stack.admin(&["project", "create", "shop"]).await;
    let lead = stack.admin(&["user", "create", "lead", "--project", "shop", "--role", "project-admin"]).await;
    let terminal = |user: &str, password: &str| {
        let terminal = Terminal::on(&stack).with("OS_AUTH_URL", &format!("{}/identity/v3", stack.url));
        let terminal =
            terminal.with("OS_USER_DOMAIN_NAME", "Default").with("OS_PROJECT_DOMAIN_NAME", "Default");
        terminal.with("OS_PROJECT_NAME", "shop").with("OS_USERNAME", user).with("OS_PASSWORD", password)
    };
    let lead = terminal("lead", &text(&lead[0]["password"]));
    let listed = lead
        .run(
            &steps_in("team.md", "Add a colleague").replace("--password-prompt", "--password first-password"),
        )
        .await;
    assert!(listed.contains("dev@Default") && !listed.contains("demo"), "{listed}");

    let change = "openstack user password set --original-password first-password --password own-password";
    terminal("dev", "first-password").run(change).await;
    assert_eq!(Api::try_log_in(&stack.url, "dev", "first-password", "shop").await.status, 401);
    let dev = Api::log_in(&stack.url, "dev", "own-password", "shop").await;

    let made = terminal("dev", "own-password")
        .run(&format!("{} -f json", steps_in("team.md", "A credential for CI").trim()))
        .await;
    let made: serde_json::Value =
        serde_json::from_str(&made.replace("\"ID\"", "\"id\"").replace("\"Secret\"", "\"secret\"")).unwrap();
    let ci = Terminal::on(&stack).with("OS_AUTH_URL", &format!("{}/identity/v3", stack.url));
    let ci = ci
        .with("OS_AUTH_TYPE", "v3applicationcredential")
        .with("OS_APPLICATION_CREDENTIAL_ID", &text(&made["id"]));
    let ci = ci.with("OS_APPLICATION_CREDENTIAL_SECRET", &text(&made["secret"]));
    assert_eq!(ci.sql(&ci.run("wellhouse db create pr").await, "SELECT 1").await, "1");
    assert_eq!(ci.run("openstack database instance list -f value -c Name").await, "pr");
    let created = dev.await_event("type=instance.create").await;
    assert_eq!([&created["user"], &created["credential"]], ["dev", "ci"]);

    lead.run(&steps_in("team.md", "Remove a colleague")).await;
    dev.get("instances").await.fault(401, "revoked");
    ci.fails("wellhouse db list", &["credentials are wrong"]).await;
}

#[tokio::test]
async fn a_projects_admin_gains_nothing_beyond_its_project() {
    let stack = Stack::start().await;
    let (lead, stranger) =
        (stack.colleague("lead", "demo", "project-admin").await, stack.tenant("stranger").await);
    let (operator, own) =
        (stack.colleague("root", "demo", "admin").await, stack.colleague("own", "demo", "member").await);
    let role = |project: &str, user: &str, role: &str| {
        format!("/identity/v3/projects/{project}/users/{}/roles/{role}", user.rsplit('/').next().unwrap())
    };
    let (new_password, strangers) = (json!({"user": {"password": "taken-over"}}), stranger.own_path().await);
    lead.get("mgmt/hosts").await.fault(403, "operator");
    lead.get(&format!("/v1.0/{}/instances", stranger.project)).await.fault(403, "not for the project");
    lead.put(&role(&stranger.project, &lead.own_path().await, "member"), json!({})).await.expect(403);

    // To have made someone a member is no hold on their account.
    lead.put(&role(&lead.project, &strangers, "admin"), json!({})).await.expect(204);
    let operators = operator.own_path().await;
    for user in [&strangers, &operators] {
        lead.patch(user, new_password.clone()).await.expect(403);
        lead.delete(user).await.expect(403);
    }
    lead.delete(&role(&lead.project, &operators, "admin")).await.expect(403);
    let assignments = lead.get("/identity/v3/role_assignments").await.text;
    assert!(assignments.contains("stranger") && !assignments.contains(&stranger.project), "{assignments}");
    stranger.get("mgmt/hosts").await.fault(403, "operator");

    let owns = own.own_path().await;
    for admin in [&lead, &operator] {
        let program = admin.with_credential(&admin.make_credential(json!({"name": "all"})).await).await;
        program.patch(&owns, new_password.clone()).await.expect(403);
        program.post("/identity/v3/users", json!({"user": {"name": "heir"}})).await.expect(403);
        program.put(&role(&lead.project, &owns, "admin"), json!({})).await.expect(403);
        program.delete(&owns).await.expect(403);
        program.get(&format!("/v1.0/{}/instances", stranger.project)).await.expect(403);
    }
    own.get(&strangers).await.expect(404);
    lead.put(&role(&lead.project, &owns, "reader"), json!({})).await.expect(204);
    own.post("configurations", json!({"configuration": {"name": "kept", "values": {}}})).await.expect(200);
    lead.delete(&role(&lead.project, &owns, "member")).await.expect(204);
    own.post("configurations", json!({})).await.fault(403, "reader");
    lead.patch(&owns, new_password).await.expect(200);
    own.get("instances").await.fault(401, "revoked");
    Api::log_in(&stack.url, "own", "taken-over", "demo").await;
    lead.delete(&owns).await.expect(204);
    assert_eq!(Api::try_log_in(&stack.url, "own", "taken-over", "demo").await.status, 401);
}

#[tokio::test]
async fn an_application_credential_is_held_to_its_role_its_project_and_its_life() {
    let stack = Stack::start().await;
    let api = stack.demo().await;
    stack.admin(&["user", "grant", "demo", "--project", "admin"]).await;
    let path = format!("{}/application_credentials", api.own_path().await);
    let ask =
        async |api: &Api, fields| api.post(&path, json!({"application_credential": fields})).await.status;
    assert_eq!(ask(&api, json!({"name": "more", "roles": [{"name": "admin"}]})).await, 403);
    assert_eq!(ask(&api, json!({"name": "past", "expires_at": "2020-01-01T00:00:00"})).await, 400);
    assert_eq!(ask(&api, json!({"name": "rules", "access_rules": [{"method": "GET"}]})).await, 400);

    let made = api.make_credential(json!({"name": "watch", "roles": [{"name": "reader"}]})).await;
    assert!(!api.get(&path).await.text.contains(&text(&made["secret"])));
    let watcher = api.with_credential(&made).await;
    watcher.get("instances").await.expect(200);
    assert_eq!(ask(&watcher, json!({"name": "heir"})).await, 403);
    let trade = async |project: &str| {
        let identity = json!({"methods": ["token"], "token": {"id": watcher.token}});
        api.post(
            "/identity/v3/auth/tokens",
            json!({"auth": {"identity": identity, "scope": {"project": {"name": project}}}}),
        )
        .await
    };
    trade("admin").await.expect(401);
    let traded = api.with_token(Some(trade("demo").await.header("x-subject-token")));
    traded.post("instances", instance_request(json!({}))).await.fault(403, "reader");
    api.delete(&format!("{path}/{}", text(&made["id"]))).await.expect(204);
    traded.get("instances").await.fault(401, "revoked");

    // A program with a stale secret locks out only itself.
    until("it is throttled", async || api.try_credential(&made).await.status == 429).await;
    let invented = |number: u64| json!({"id": format!("{}{number}", text(&made["id"])), "secret": "guess"});
    until("invented ones count as one", async || {
        api.try_credential(&invented(fastrand::u64(..))).await.status == 429
    })
    .await;
    stack.demo().await;

    let ends = Utc::now() + TimeDelta::seconds(15);
    let brief = api.make_credential(json!({"name": "brief", "expires_at": ends})).await;
    let program = api.with_credential(&brief).await;
    until("its token has expired", async || program.get("instances").await.status == 401).await;
    assert!(Utc::now() >= ends && api.try_credential(&brief).await.status == 401);
}

#[tokio::test]
async fn protection_also_covers_the_contents_of_an_instance_that_asks_for_that() {
    let stack = SharedStack::join().await;
    let api = Rds(stack.member().await);
    let databases = json!([{"name": "app"}, {"name": "spare"}]);
    let (instance, path) = api.create(json!({"deletion_protection": true, "databases": databases})).await;
    api.delete(&format!("{path}/databases/spare")).await.expect(202);
    until("the drop has ended", async || {
        !api.events("type=job.done").await.iter().all(|event| !text(&event["message"]).contains("spare"))
    })
    .await;
    let backup = api.back_up(&instance, "first").await;

    api.put(&path, json!({"instance": {"protect_contents": true}})).await.expect(202);
    api.delete(&format!("{path}/databases/app")).await.fault(422, "protect_contents");
    api.delete(&format!("/v1/{path}/databases/app")).await.fault(422, "protect_contents");
    assert!(api.delete(&api.at(&format!("{path}/database/app"))).await.text.contains("protect_contents"));
    let restore = json!({"source": Rds::point(&instance, backup), "target": {"instance_id": instance["id"]}});
    assert!(api.post(&api.at("instances/recovery"), restore).await.text.contains("protect_contents"));
    Sql::app(&instance).await;

    api.put(&path, json!({"instance": {"deletion_protection": false}})).await.expect(202);
    api.delete(&format!("{path}/databases/app")).await.expect(202);
}
