//! Unmodified Block Storage clients.

use serde_json::json;

use crate::clients::Openstack;
use crate::support::*;

async fn url_of(api: &Storage, list: &str, name: &str) -> String {
    api.at(&format!(
        "{list}/{}",
        text(&api.get(&format!("/v1/{list}?name={name}")).await.expect(200)[list][0]["id"])
    ))
}

#[tokio::test]
async fn the_cinder_command_manages_volumes_snapshots_and_types_through_v1() {
    let mut python = command(repository().join("target/tools/cinder-v1/bin/python"));
    if run(python.args(["-c", "import sys; print(sys.version_info < (3, 12))"])).await.success() != "True\n" {
        return say_skipped("the last cinder client with v1 needs Python 3.11 or older");
    }
    let stack = Stack::start().await;
    let api = Storage(stack.demo().await);
    let cinder = async |user: &str, line: &str| {
        let mut cinder = command(repository().join("target/tools/cinder-v1/bin/cinder"));
        cinder.envs([("OS_VOLUME_API_VERSION", "1"), ("OS_USERNAME", user), ("OS_PROJECT_NAME", user)]);
        cinder.envs([("OS_USER_DOMAIN_NAME", "Default"), ("OS_PROJECT_DOMAIN_NAME", "Default")]);
        cinder.env("OS_AUTH_URL", text(&stack.credentials["auth_url"])).env("HOME", stack.scratch());
        run(cinder.env("OS_PASSWORD", text(&stack.credentials[user]["password"])).args(line.split(' ')))
            .await
            .success()
    };
    cinder("admin", "type-create SATA").await;
    cinder("admin", "type-key SATA set RPM=10000").await;
    assert!(cinder("demo", "extra-specs-list").await.contains("10000"));
    assert!(
        cinder("demo", "create --display-name vol1 --volume-type SATA --metadata a=b -- 30")
            .await
            .contains("creating")
    );
    let volume = url_of(&api, "volumes", "vol1").await;
    api.await_state(&volume, "available").await;
    api.attach(&volume).await.run("write -P 1 0 1M").await;
    assert!(cinder("demo", "list").await.contains("in-use"));

    cinder("demo", "snapshot-create --force True --display-name snap1 vol1").await;
    let snapshot = url_of(&api, "snapshots", "snap1").await;
    api.await_state(&snapshot, "available").await;
    cinder("demo", "snapshot-rename snap1 snap2").await;
    assert!(cinder("demo", "snapshot-list").await.contains("snap2"));
    cinder("demo", &format!("create --display-name copy --snapshot-id {} 30", Storage::id(&snapshot))).await;
    let copy = url_of(&api, "volumes", "copy").await;
    api.await_state(&copy, "available").await;
    cinder("demo", "extend copy 31").await;
    api.await_state(&copy, "available").await;
    cinder("demo", "readonly-mode-update copy true").await;
    cinder("demo", "set-bootable copy true").await;
    assert!(api.attach(&copy).await.run("length; read -P 1 0 1M").await.contains("31 GiB"));

    cinder("demo", "metadata vol1 set c=d").await;
    cinder("demo", "metadata vol1 unset a").await;
    cinder("demo", "rename vol1 vol2").await;
    assert!(cinder("demo", "show vol2").await.contains("{'c': 'd'}"));
    assert!(cinder("demo", "absolute-limits").await.contains(" 91 "));
    assert!(cinder("demo", "availability-zone-list").await.contains("az1"));
    cinder("demo", "snapshot-delete snap2").await;
    api.await_gone(&snapshot).await;
    api.detach(&volume).await;
    cinder("demo", "delete vol2").await;
    api.await_gone(&volume).await;
}

#[tokio::test]
async fn the_openstack_command_manages_volumes_snapshots_and_types_through_v3() {
    let stack = Stack::start().await;
    let (api, cli) = (Storage(stack.demo().await), Openstack { stack: &stack, cloud: "wellhouse" });
    let admin = Openstack { cloud: "wellhouse-admin", ..cli };
    admin.run("volume type create --property RPM=0 SSD").await;
    assert_eq!(cli.read("volume type show SSD").await["properties"], json!({"RPM": "0"}));
    assert_eq!(cli.read("volume type list").await[1]["Name"], "SSD");

    assert_eq!(cli.read("volume create --size 2 --type SSD --property a=b data").await["type"], "SSD");
    let volume = url_of(&api, "volumes", "data").await;
    api.await_state(&volume, "available").await;
    api.attach(&volume).await.run("write -P 1 0 1M").await;
    assert_eq!(cli.read("volume list").await[0]["Status"], "in-use");
    cli.run("volume snapshot create --volume data --force before").await;
    let snapshot = url_of(&api, "snapshots", "before").await;
    api.await_state(&snapshot, "available").await;
    assert_eq!(cli.read("volume snapshot list").await[0]["Name"], "before");
    cli.run("volume create --snapshot before copy").await;
    let copy = url_of(&api, "volumes", "copy").await;
    api.await_state(&copy, "available").await;

    cli.run("volume set --size 3 --name larger --property c=d copy").await;
    api.await_state(&copy, "available").await;
    assert!(api.attach(&copy).await.run("length; read -P 1 0 1M").await.contains("3 GiB"));
    assert_eq!(cli.read("volume show larger").await["properties"], json!({"c": "d"}));
    cli.run("volume snapshot delete before").await;
    api.await_gone(&snapshot).await;
    for url in [&volume, &copy] {
        api.detach(url).await;
    }
    cli.run("volume delete data larger").await;
    until("both are gone", async || api.gigabytes_used().await == 0).await;
    admin.run("volume type delete SSD").await;
    api.get("/v1/types/SSD").await.fault(404, "no volume type");
}
