//! The deploy script and the template against ministack, a second opinion on AWS: real zips behind its
//! gateway and its queue, and a real host agent.

use std::fs::{self, File};
use std::net::{TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::Path;

use reqwest::Method;
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};
use tokio::process::Command;
use wellhouse_local::routes::Function;

use crate::support::*;

struct Account {
    /// Never started. It holds the scratch directory, and ends the agent and its servers.
    scratch: Stack,
    ministack: std::process::Child,
    port: u16,
}

impl Account {
    async fn start() -> Self {
        let (scratch, port) = (Stack::unstarted(&[]), free_port());
        let log = File::create(scratch.scratch().join("up.log")).unwrap();
        let mut ministack = command("ministack").into_std();
        ministack.envs([("BIND_HOST", "127.0.0.1"), ("MINISTACK_HOST", "localhost")]);
        ministack.envs([("SFTP_ENABLED", "0"), ("IOT_MTLS_ENABLED", "0"), ("LAMBDA_EXECUTOR", "local")]);
        ministack
            .env("GATEWAY_PORT", port.to_string())
            .env("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{port}"));
        ministack.env("TMPDIR", scratch.scratch()).current_dir(scratch.scratch()).process_group(0);
        let ministack = ministack.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap();
        let account = Self { scratch, ministack, port };
        until("ministack listens", async || TcpStream::connect(("127.0.0.1", port)).is_ok()).await;
        account
    }

    fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let (mut command, scratch) = (command(program), self.scratch.scratch());
        command.envs([("AWS_ACCESS_KEY_ID", "test"), ("AWS_SECRET_ACCESS_KEY", "test")]);
        command.envs([("AWS_REGION", "us-east-1"), ("AWS_DEFAULT_REGION", "us-east-1")]);
        command.envs(["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"].map(|name| (name, "/dev/null")));
        command.env("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{}", self.port));
        command.env("PATH", format!("{}/tests/stand-ins:{}", repository().display(), tools_path()));
        command.env("SCRATCH", scratch).env("DIST", scratch.join("dist")).env("WELLHOUSE", program_path());
        command
    }

    fn deploy(&self) -> Command {
        self.command(repository().join("infra/aws/deploy"))
    }

    /// With a pool and a port for its one host, which runs on this machine.
    fn first_deploy(&self, script: &Path) -> Command {
        let mut first = self.command(script);
        first
            .env("POOL_PREFIX", format!("127.{}", fastrand::u8(1..=254)))
            .env("AGENT_PORT", free_port().to_string());
        first.env("HOSTS", "1").env("SETTINGS", "--quota-instances 7 --log-lag 2");
        first
    }

    async fn output(&self, name: &str) -> String {
        self.aws(&format!("cloudformation describe-stacks --stack-name wellhouse --query Stacks[0].Outputs[?OutputKey=='{name}'].OutputValue")).await
    }

    async fn first_password(&self) -> String {
        self.aws(
            "secretsmanager get-secret-value --secret-id wellhouse/first-admin-password --query SecretString",
        )
        .await
    }

    async fn aws(&self, line: &str) -> String {
        run(self.command("aws").args(line.split(' ')).args(["--output", "text"]))
            .await
            .success()
            .trim()
            .to_owned()
    }

    async fn admin(&self, line: &str) -> Vec<Value> {
        let mut admin = self.command(program_path());
        admin.args(["admin", "--stack=wellhouse", "--json"]).args(line.split(' '));
        serde_json::from_str(&run(&mut admin).await.success()).unwrap()
    }

    async fn logs(&self) -> Vec<Value> {
        let query = "logs filter-log-events --log-group-name /wellhouse/functions --query events[].[message]";
        self.aws(query).await.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        kill_process_group(Pid::from_child(&self.ministack), Signal::KILL).unwrap();
        self.ministack.wait().unwrap();
    }
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// As `make dist` does, from debug builds.
pub async fn pack(into: &Path, functions: &[Function]) {
    let mut build = without_crate_variables(command(env!("CARGO")));
    build.current_dir(repository()).args(["build", "--locked"]);
    if !functions.is_empty() {
        run(build.args(functions.iter().flat_map(|function| ["--bin", function.binary()]))).await.success();
    }
    let programs = functions.iter().map(|function| program_path().with_file_name(function.binary()));
    let mut package = command(repository().join("scripts/package"));
    let architecture = std::env::consts::ARCH.replace("aarch64", "arm64");
    run(package.arg(architecture).arg(into).arg(program_path()).args(programs)).await.success();
}

#[tokio::test]
async fn one_command_deploys_and_upgrades_a_service_that_passes_its_smoke_test() {
    let account = Account::start().await;
    pack(&account.scratch.scratch().join("dist"), &Function::ALL).await;
    run(account.deploy().env("DOMAIN_NAME", "db.example.test")).await.refused("CERTIFICATE_ARN together");

    let said = run(&mut account.first_deploy(&repository().join("infra/aws/deploy"))).await.success();
    assert!(said.contains("Restored it to a time"), "{said}");
    assert!(said.contains("Wrote and read a row") && said.contains("Deleted it."), "{said}");
    let url = said.trim().rsplit(' ').next().unwrap().to_owned();
    assert_eq!(account.aws("ssm describe-parameters --query Parameters[].Name").await, "");
    assert_eq!(
        (account.admin("join-token list").await.len(), account.admin("user list").await.len()),
        (0, 1)
    );

    // An upgrade that adds a custom domain and a DNS zone keeps all else.
    let zone = account
        .aws("route53 create-hosted-zone --name sql.test --caller-reference 1 --query HostedZone.Id")
        .await;
    let zone = zone.trim_start_matches("/hostedzone/");
    let certificate =
        account.aws("acm request-certificate --domain-name db.example.test --query CertificateArn").await;
    let mut second = account.deploy();
    second.envs([("DOMAIN_NAME", "db.example.test"), ("CERTIFICATE_ARN", &certificate)]);
    second.envs([("DNS_ZONE_ID", zone), ("DNS_DOMAIN", "sql.test"), ("SMOKE_TEST", "no")]);
    assert!(run(&mut second).await.success().ends_with("Wellhouse is at https://db.example.test\n"));

    let password = account.first_password().await;
    assert!(!said.contains(&password));
    let api = Api::log_in(&url, "admin", &password, "admin").await;
    assert_eq!(api.get("limits").await.expect(200)["limits"][0]["max_instances"], 7);
    let catalog =
        api.request(Method::GET, "/v3/auth/catalog").header("x-forwarded-host", "evil.test").reply().await;
    assert_eq!(catalog.expect(200)["catalog"][0]["endpoints"][0]["url"], "https://db.example.test/identity");

    let script = api.request(Method::GET, "/console/files/console.js").header("accept-encoding", "gzip");
    let packed = script.send().await.unwrap().bytes().await.unwrap();
    let built = fs::read_to_string(repository().join("functions/console/built/console.js")).unwrap();
    assert!(std::io::read_to_string(flate2::read::GzDecoder::new(&*packed)).unwrap() == built);
    assert_eq!(api.get("/openapi.json").await.expect(200)["info"]["title"], "Wellhouse");

    account.admin("key rotate").await;
    account.admin("key prune --now").await;
    let reply = api
        .post("instances", instance_request(json!({"databases": [{"name": "app"}, {"name": "a?b"}]})))
        .await;
    let id = text(&reply.expect(200)["instance"]["id"]);
    let instance = api.await_status(&id, "ACTIVE").await;
    assert!(text(&instance["links"][0]["href"]).starts_with("https://db.example.test/v1.0/"));
    assert_eq!(instance["hostname"], format!("{id}.sql.test"));
    let query = "ResourceRecordSets[?Type=='A'].[Name,ResourceRecords[0].Value]";
    let records = format!("route53 list-resource-record-sets --hosted-zone-id {zone} --query {query}");
    assert_eq!(account.aws(&records).await, format!("{id}.sql.test.\t{}", text(&instance["ip"][0])));
    Sql::app(Address { host: text(&instance["ip"][0]), ..(&instance).into() }).await;
    assert_eq!(
        api.get(&format!("/v1/instances/{id}/databases/a%3Fb")).await.expect(200)["database"]["name"],
        "a?b"
    );

    let storage = Storage(api.clone());
    let volume = storage.volume(json!({"size": 1})).await;
    storage.attach(&volume).await.run("write -P 1 0 1M; read -P 1 0 1M").await;
    storage.detach(&volume).await;
    storage.remove(&volume).await;

    // The request's id follows it into its job and onto the host.
    let request = reply.header("x-request-id");
    let logs = eventually("the job is logged", async || {
        let logs = account.logs().await;
        logs.iter().any(|line| line["message"] == "job done" && line["request_id"] == request).then_some(logs)
    })
    .await;
    assert!(logs.iter().any(|line| line["span"]["request_id"] == request && line["status"] == 200));
    assert!(
        fs::read_to_string(account.scratch.scratch().join("wellhouse-host-1.log")).unwrap().contains(request)
    );
    let metric = logs.iter().find(|line| line["JobsFailed"] == 0.0).unwrap();
    let directive = &metric["_aws"]["CloudWatchMetrics"][0];
    assert_eq!((&metric["Stack"], &directive["Dimensions"]), (&json!("wellhouse"), &json!([["Stack"]])));
    assert!(
        directive["Metrics"].as_array().unwrap().contains(&json!({"Name": "JobsFailed", "Unit": "Count"}))
    );

    run(account.deploy().args(["remove-host", "1"])).await.refused("still has 1 instance");
    api.delete(&format!("instances/{id}")).await.expect(202);
    api.await_gone(&format!("instances/{id}")).await;
    assert_eq!(account.aws(&records).await, "");

    account.scratch.kill_agent_in(&account.scratch.scratch().join("wellhouse-host-1")).await;
    let silent = async || account.logs().await.iter().any(|line| line["SilentHosts"] == 1.0);
    until("the schedule has noticed the silent host", silent).await;
    run(account.deploy().args(["remove-host", "1"])).await.success();
    assert!(account.admin("host list").await.is_empty());
}

#[tokio::test]
async fn a_deploy_that_could_not_finish_says_what_to_do_and_creates_nothing() {
    let account = Account::start().await;
    let new_account = json!({"zones": 2, "L-1216C47A": 5, "L-0263D0A3": 2, "machines": 1, "concurrency": 10});
    fs::write(account.scratch.scratch().join("account.json"), new_account.to_string()).unwrap();
    let zone = account
        .aws("route53 create-hosted-zone --name sql.test --caller-reference 1 --query HostedZone.Id")
        .await;
    let variables = [("DNS_ZONE_ID", &*zone), ("DNS_DOMAIN", "nosql.test"), ("ENGINES", "mysql:5.7")];
    let ended = run(account.deploy().envs(variables)).await;
    let advice = [
        "Choose another AWS_REGION",
        "--quota-code L-1216C47A --desired-value 8",
        "--quota-code L-0263D0A3 --desired-value 3",
        "--quota-code L-B99A9384 --desired-value 1000",
        "Set DNS_DOMAIN to sql.test",
        "No build of 'mysql:5.7' is pinned",
    ];
    assert!(!ended.succeeded && ended.stderr.lines().count() == advice.len(), "{}", ended.stderr);
    assert!(ended.stderr.lines().zip(advice).all(|(line, advice)| line.contains(advice)), "{}", ended.stderr);
    assert_eq!(account.aws("s3api list-buckets --query Buckets").await, "");

    run(account.deploy().env("AWS_REGION", "Ireland")).await.refused("such as eu-west-1");
    let mut anonymous = account.deploy();
    run(anonymous.env_remove("AWS_ACCESS_KEY_ID").env_remove("AWS_SECRET_ACCESS_KEY"))
        .await
        .refused("aws configure");
}

#[tokio::test]
async fn a_stack_of_release_0_1_updates_in_place_and_its_url_goes_on_answering() {
    let account = Account::start().await;
    let (scratch, earlier) = (account.scratch.scratch(), account.scratch.scratch().join("aws"));
    pack(&scratch.join("dist"), &Function::ALL).await;
    run(command("cp").arg("-r").args([&repository().join("infra/aws"), &earlier])).await.success();
    fs::copy(repository().join("tests/stand-ins/service-0.1.yaml"), earlier.join("service.yaml")).unwrap();
    run(account.first_deploy(&earlier.join("deploy")).env("SMOKE_TEST", "no")).await.success();
    let url = account.output("Url").await;
    let old = Api::log_in(&url, "admin", &account.first_password().await, "admin").await;
    let (instance, path) = old.create(json!({})).await;
    let resources = "cloudformation list-stack-resources --stack-name wellhouse --query \
        StackResourceSummaries[].[LogicalResourceId,PhysicalResourceId]";
    let before = account.aws(resources).await;

    assert!(run(&mut account.deploy()).await.success().contains("Restored it to a time"));
    let after = account.aws(resources).await;
    let replaced = Vec::from_iter(before.lines().filter(|line| !after.lines().any(|kept| kept == *line)));
    assert!(replaced.is_empty(), "{replaced:?}");
    assert_eq!(account.output("GatewayUrl").await, url);
    let shown = old.get(&path).await.expect(200)["instance"].take();
    assert!(
        shown["status"] == "ACTIVE" && text(&shown["links"][0]["href"]).contains("/api/v1.0/"),
        "{shown}"
    );
    old.delete(&format!("{path}/databases/app%3Fcopy")).await.fault(400, "catalog");
    Sql::app(&instance).await;
    let new =
        Api::log_in(&account.output("Url").await, "admin", &account.first_password().await, "admin").await;
    new.delete(&format!("{path}/databases/app")).await.expect(202);
}

#[tokio::test]
async fn the_package_runs_the_main_job_from_any_directory() {
    let mut stack = Stack::unstarted(&["--demo"]);
    let (dist, root) = (stack.scratch().join("dist"), stack.scratch().join("root"));
    pack(&dist, &[]).await;
    let package = fs::read_dir(dist).unwrap().next().unwrap().unwrap().path();
    let depends = run(command("dpkg-deb").arg("--field").arg(&package).arg("Depends")).await.success();
    assert!(depends.contains("mariadb-server-core") && depends.contains("mariadb-backup"));
    run(command("dpkg-deb").arg("--extract").args([&package, &root])).await.success();

    let mut up = command(root.join("usr/bin/wellhouse"));
    up.args(stack.up_arguments()).current_dir("/").env_clear().env("PATH", "/usr/bin:/bin");
    stack.up_as(up, PATIENCE).await;
    assert_eq!(crate::up::run_printed_command(&stack, "SELECT DATABASE()").await, "demo\n");
}
