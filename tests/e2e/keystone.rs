//! An operator's own Keystone: the real one.

use std::process::Stdio;

use serde_json::json;
use tokio::process::Child;

use crate::support::*;

async fn start_keystone(directory: &std::path::Path, address: &str) -> Child {
    let mut start = command(repository().join("tests/apps/keystone/start"));
    start.env("PATH", format!("{}:/usr/bin:/bin", fetched("keystone/bin").display()));
    let log = std::fs::File::create(directory.join("log")).unwrap();
    let mut keystone =
        start.arg(address).current_dir(directory).stdout(Stdio::null()).stderr(log).spawn().unwrap();
    until("Keystone listens", async || {
        assert!(
            keystone.try_wait().unwrap().is_none(),
            "{}",
            std::fs::read_to_string(directory.join("log")).unwrap()
        );
        tokio::net::TcpStream::connect(address).await.is_ok()
    })
    .await;
    keystone
}

/// With a token that Keystone has issued itself.
async fn log_in(keystone: &str, stack_url: &str, (user, password): (&str, &str), project: &str) -> Api {
    let domain = json!({"id": "default"});
    let identity = json!({"methods": ["password"], "password": {"user": {"name": user, "password": password, "domain": domain}}});
    let auth =
        json!({"auth": {"identity": identity, "scope": {"project": {"name": project, "domain": domain}}}});
    let reply = Api::anonymous(keystone).post("/v3/auth/tokens", auth).await;
    let mut api = Api::anonymous(stack_url).with_token(Some(reply.header("x-subject-token")));
    api.project = text(&reply.expect(201)["token"]["project"]["id"]);
    api
}

#[tokio::test]
async fn its_tokens_projects_and_roles_work_until_they_are_revoked_or_it_is_down() {
    let (directory, address) =
        (tempfile::tempdir().unwrap(), format!("{}:5000", unshared_loopback_address()));
    let (mut keystone, url) = (start_keystone(directory.path(), &address).await, format!("http://{address}"));
    let admin_project = log_in(&url, "", ("admin", "keystone-admin"), "admin").await.project;
    let stack = Stack::with(&[
        &format!("--keystone-url={url}"),
        &format!("--keystone-admin-project={admin_project}"),
    ])
    .await;
    let terminal = |user: &str, password: &str, project: &str| {
        let terminal =
            Terminal::on(&stack).with("OS_AUTH_URL", &format!("{url}/v3")).with("OS_PROJECT_NAME", project);
        let terminal =
            terminal.with("OS_USER_DOMAIN_NAME", "Default").with("OS_PROJECT_DOMAIN_NAME", "Default");
        terminal.with("OS_USERNAME", user).with("OS_PASSWORD", password)
    };
    let admin = terminal("admin", "keystone-admin", "admin");
    let catalog = steps_in("team.md", "List Wellhouse in Keystone's catalog");
    admin.run(&catalog.replace("https://db.example.com", &stack.url).replace("RegionOne", "local")).await;
    // A project here has that name too.
    let people = "openstack project create demo; for role in reader member admin; do
        openstack user create the-$role --password password; openstack role add --project demo --user the-$role $role; done";
    admin.run(people).await;

    let member = terminal("the-member", "password", "demo");
    assert_eq!(member.sql(&member.run("wellhouse db create shop").await, "SELECT 1").await, "1");
    assert_eq!(member.run("openstack database instance list -f value -c Name").await, "shop");
    let as_role =
        async |role: &str| log_in(&url, &stack.url, (&format!("the-{role}"), "password"), "demo").await;
    let (reader, lead) = (as_role("reader").await, as_role("admin").await);
    assert_eq!(reader.await_event("type=instance.create").await["user"], "the-member");
    reader.delete("instances/shop").await.fault(403, "reader");
    lead.get("mgmt/hosts").await.fault(403, "operator");
    lead.post("/identity/v3/users", json!({"user": {"name": "local"}})).await.expect(403);
    let operator = log_in(&url, &stack.url, ("admin", "keystone-admin"), "admin").await;
    assert_eq!(operator.names("mgmt/instances").await, ["shop"]);
    assert_eq!(stack.demo().await.names("instances").await, [""; 0]);

    // As the console and Prometheus log in.
    let identity = json!({"methods": ["password"], "password": {"user": {"name": "the-reader", "password": "password"}}});
    let login = reader.post("/identity/v3/auth/tokens", json!({"auth": {"identity": identity}})).await;
    let console = reader.with_token(Some(login.header("x-subject-token")));
    assert_eq!(console.names("/identity/v3/auth/projects").await, ["demo"]);
    Api::try_log_in(&stack.url, "the-reader", "a wrong guess", "demo").await.expect(401);
    member.run("openstack application credential create watch --role reader --secret watch-secret").await;
    let id = member.run("openstack application credential list -f value -c ID").await;
    let scrape =
        reader.with_token(None).request(reqwest::Method::GET, "metrics").basic_auth(id, Some("watch-secret"));
    assert!(scrape.reply().await.text.contains("name=\"shop\""));

    admin.run(&format!("openstack token revoke {}", reader.token.as_ref().unwrap())).await;
    reader.get("instances").await.fault(401, "revoked");
    keystone.kill().await.unwrap();
    lead.get("instances").await.fault(503, "Keystone");
    stack.log_in("admin").await.get("mgmt/instances").await.expect(200);
    let _keystone = start_keystone(directory.path(), &address).await;
    assert_eq!(lead.names("instances").await, ["shop"]);
    stack.check().await;
}
