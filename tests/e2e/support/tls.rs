use serde_json::Value;

use super::{Address, Api, Stack, command, run};

/// As the user of [`super::instance_request`], with Debian's own client, which checks the server's certificate.
pub async fn query_with_verified_tls(stack: &Stack, instance: &Value, query: &str) -> String {
    let (authority, Address { host, port }) = (stack.scratch().join("ca.pem"), instance.into());
    std::fs::write(&authority, Api::anonymous(&stack.url).get("/ca.pem").await.text).unwrap();
    let mut client;
    if instance["datastore"]["type"] == "postgresql" {
        client = command("psql");
        client.args(["--no-psqlrc", "--username=app", "--tuples-only", "--no-align", "--command", query]);
        client.env("PGSSLMODE", "verify-full").env("PGSSLROOTCERT", authority);
    } else {
        client = command("mariadb");
        client.args([
            "--no-defaults",
            "--user=app",
            "--ssl-verify-server-cert",
            "--skip-column-names",
            "-e",
            query,
        ]);
        client.arg(format!("--ssl-ca={}", authority.display()));
    }
    client.args([format!("--host={host}"), format!("--port={port}"), "app".into()]);
    run(client.envs(["MYSQL_PWD", "PGPASSWORD"].map(|name| (name, "app-password")))).await.success()
}
