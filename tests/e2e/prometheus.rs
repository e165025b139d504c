//! The two routes that Prometheus scrapes, and the rules that are shipped for it.

use serde_json::{Value, json};

use crate::support::*;

async fn scrape(api: &Api, path: &str, credential: &Value) -> Reply {
    let request = api.with_token(None).request(reqwest::Method::GET, path);
    request.basic_auth(text(&credential["id"]), credential["secret"].as_str()).reply().await
}

fn value(exposition: &str, name: &str, label: &str) -> Option<f64> {
    let is_wanted = |line: &&str| {
        line.split(['{', ' ']).next() == Some(&format!("wellhouse_{name}")) && line.contains(label)
    };
    exposition.lines().find(is_wanted)?.rsplit(' ').next()?.parse().ok()
}

async fn watcher(api: &Api) -> Value {
    api.make_credential(json!({"name": "prometheus", "roles": [{"name": "reader"}]})).await
}

#[tokio::test]
async fn a_readers_credential_scrapes_what_is_true_of_its_project_and_an_operators_the_deployment() {
    let stack = Stack::with(&["--metric-interval=1", "--host-timeout=8"]).await;
    let (api, operator) = (Rds(stack.demo().await), stack.log_in("admin").await);
    let (instance, _) = api.create(json!({"name": r#"a "b" \c"#})).await;
    let (credential, name) = (watcher(&api).await, r#"name="a \"b\" \\c""#);
    api.back_up(&instance, "first").await;
    let _sessions = [Sql::app(&instance).await, Sql::app(&instance).await, Sql::app(&instance).await];
    let text = eventually("its sessions are counted", async || {
        let text = scrape(&api, "metrics", &credential).await.text;
        (value(&text, "instance_connections", name) >= Some(3.0)).then_some(text)
    })
    .await;
    assert_eq!(
        ["instance_up", "instance_volume_size_bytes"].map(|metric| value(&text, metric, name)),
        [Some(1.0), Some(f64::from(1 << 30))]
    );
    assert!(
        value(&text, "instance_last_backup_timestamp_seconds", name)
            > Some(chrono::Utc::now().timestamp() as f64 - 600.0)
    );
    assert!(!operator.get("metrics").await.text.contains("instance_up"));
    scrape(&api, "mgmt/metrics", &credential).await.fault(403, "operator");
    scrape(&operator, "metrics", &credential).await.fault(403, "not for the project");
    scrape(&api, "instances", &credential).await.fault(401, "X-Auth-Token");
    scrape(&api, "metrics", &json!({"id": credential["id"], "secret": "wrong"})).await.fault(401, "wrong");

    let operators = watcher(&operator).await;
    scrape(&api, "metrics", &operators).await.fault(403, "not for the project");
    stack.kill_host("az1").await;
    let text = eventually("the host is silent and requests are counted", async || {
        let text = scrape(&operator, "mgmt/metrics", &operators).await.text;
        let is_counted = value(&text, "requests_total", r#"api="database",code="403""#) == Some(3.0);
        (value(&text, "host_up", "az1") == Some(0.0) && is_counted).then_some(text)
    })
    .await;
    assert_eq!(value(&text, "host_memory_reserved_bytes", "az1"), Some(f64::from(512 << 20)));
    until("the instance is down", async || {
        value(&api.get("metrics").await.text, "instance_up", name) == Some(0.0)
    })
    .await;
    api.await_event("type=host.silent").await;
}

#[tokio::test]
async fn a_stock_prometheus_takes_the_guides_configuration_the_metrics_and_the_rules() {
    let stack = Stack::with(&["--hosts=2", "--metric-interval=1"]).await;
    let pair = Pair::on(
        stack,
        POSTGRESQL,
        json!({"backup_strategy": {"start_time": "01:00-02:00", "keep_days": 1}}),
    )
    .await;
    let (api, operator, terminal) = (&pair.api, pair.stack.log_in("admin").await, Terminal::on(&pair.stack));
    api.create(json!({})).await;
    let (promtool, rules) = (fetched("usr/bin/promtool"), repository().join("infra/prometheus"));
    run(command(&promtool).args(["test", "rules"]).arg(rules.join("alerts.test.yaml"))).await.success();

    let manual = std::fs::read_to_string(repository().join("docs/monitoring.md")).unwrap();
    let mut configuration = manual.split("```yaml\n").nth(1).unwrap().split("```").next().unwrap().to_owned();
    for (whose, api) in [("OPERATOR_", &operator), ("", &api.0)] {
        let credential = watcher(api).await;
        configuration = configuration.replace(&format!("{whose}CREDENTIAL_ID"), &text(&credential["id"]));
        configuration = configuration.replace(&format!("{whose}SECRET"), &text(&credential["secret"]));
    }
    let configuration =
        configuration.replace("https", "http").replace("/usr/share/wellhouse", &rules.to_string_lossy());
    let configuration = configuration.replace("db.example.com", pair.stack.url.trim_start_matches("http://"));
    terminal.write(
        "prometheus.yml",
        format!("global: {{scrape_interval: 3s, scrape_timeout: 3s}}\n{configuration}"),
    );
    let address = format!("{}:9090", unshared_loopback_address());
    let mut prometheus = terminal.program(fetched("usr/bin/prometheus"));
    prometheus.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=error"]);
    let _prometheus = prometheus.arg(format!("--web.listen-address={address}")).spawn().unwrap();
    let asked = Api::anonymous(&format!("http://{address}"));
    for query in [
        "count(wellhouse_instance_cpu_ratio)==2",
        "sum(wellhouse_host_up)==2",
        "wellhouse_instance_standby_ready==1",
        "wellhouse_requests_total",
    ] {
        until(query, async || {
            let Ok(reply) =
                asked.request(reqwest::Method::GET, &format!("/api/v1/query?query={query}")).send().await
            else {
                return false;
            };
            reply.text().await.unwrap().contains("\"value\"")
        })
        .await;
    }
    for scraped in [api.get("metrics").await, operator.get("mgmt/metrics").await] {
        terminal.write("scraped", scraped.text);
        assert_eq!(terminal.run(&format!("'{}' check metrics <scraped 2>&1", promtool.display())).await, "");
    }
}
