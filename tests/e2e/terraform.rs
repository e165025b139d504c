//! OpenTofu with the openstack provider, on the example in the docs.

use std::fs;

use serde_json::Value;

use crate::support::*;

const PASSWORD: &str = "ann-password";

/// Returns what it has printed. The provider comes from a directory, so nothing is fetched.
async fn tofu(stack: &Stack, arguments: &str) -> String {
    let script = format!(". \"$0\"; cd \"$HOME\"; exec \"$1\" {arguments} -input=false -no-color");
    let mut tofu = command("sh");
    tofu.args(["-ec", &script])
        .arg(stack.directory().join("openrc"))
        .arg(repository().join("target/apps/programs/bin/tofu"));
    run(tofu.env("HOME", stack.scratch()).env_remove("TF_CLI_CONFIG_FILE").env("TF_VAR_password", PASSWORD))
        .await
        .success()
}

async fn converge(stack: &Stack, configuration: &str) {
    fs::write(stack.scratch().join("main.tf"), configuration).unwrap();
    tofu(stack, "apply -auto-approve").await;
    // This fails unless the plan is empty.
    tofu(stack, "plan -detailed-exitcode").await;
}

/// The example, for this machine's copy of the provider and its newest version of `datastore`.
async fn begin(stack: &Stack, datastore: &str) -> String {
    let versions = stack.demo().await.get(&format!("datastores/{datastore}/versions")).await.expect(200);
    let manual = fs::read_to_string(repository().join("docs/terraform.md")).unwrap();
    let example = manual.split("```hcl\n").nth(1).unwrap().split("```").next().unwrap();
    let example = example
        .replace("terraform-provider-openstack/", "registry.terraform.io/hashicorp/")
        .replace("\"postgresql\"", &Value::from(datastore).to_string())
        .replace("\"15\"", &versions["versions"][0]["name"].to_string());
    fs::write(stack.scratch().join("main.tf"), &example).unwrap();
    let plugins = repository().join("target/apps/programs/plugins");
    tofu(stack, &format!("init -plugin-dir={}", plugins.display())).await;
    example
}

#[tokio::test]
async fn the_example_is_applied_changed_and_destroyed_with_empty_plans_between() {
    if !cfg!(target_arch = "x86_64") {
        return say_skipped("OpenTofu is pinned only for x86-64");
    }
    let stack = Stack::start().await;
    let (api, example) = (stack.demo().await, begin(&stack, "postgresql").await);
    converge(&stack, &example).await;
    let first = api.instance("shop").await;
    let work_mem =
        async || Postgres::connect(&first, "ann", PASSWORD, "orders").await.run("SHOW work_mem").await;
    assert_eq!(work_mem().await, ["8MB"]);

    converge(&stack, &example.replace("8192", "16384")).await;
    assert_eq!(work_mem().await, ["16MB"]);
    converge(&stack, &example.replace("configuration_id = ", "# ")).await;
    assert_eq!(work_mem().await, ["4MB"]);

    // The provider replaces whatever else changes.
    converge(&stack, &example.replace("= \"orders\"", "= \"sales\"").replace("= \"shop\"", "= \"store\""))
        .await;
    Postgres::connect(&api.instance("store").await, "ann", PASSWORD, "sales").await;
    tofu(&stack, "destroy -auto-approve").await;
    assert_eq!((api.usage().await, api.names("configurations").await.len()), ((0, 0), 0));
}

#[tokio::test]
async fn a_mariadb_user_with_a_host_is_applied_and_destroyed() {
    if !cfg!(target_arch = "x86_64") {
        return say_skipped("OpenTofu is pinned only for x86-64");
    }
    let stack = Stack::start().await;
    let (api, example) =
        (stack.demo().await, begin(&stack, "mariadb").await.replace("work_mem", "wait_timeout"));
    converge(&stack, &example.replace("  password    =", "  host = \"127.%\"\n  password =")).await;
    let shop = api.instance("shop").await;
    let seen = Sql::connect(&shop, "ann", PASSWORD).await.one("SELECT CURRENT_USER(), @@wait_timeout").await;
    assert_eq!(("ann@127.%".to_owned(), 8192), seen);

    converge(&stack, example.split("resource \"openstack_db_user_v1\"").next().unwrap()).await;
    assert!(Sql::refuses(&shop, "ann", PASSWORD).await);
    tofu(&stack, "destroy -auto-approve").await;
    assert_eq!(api.usage().await, (0, 0));
}
