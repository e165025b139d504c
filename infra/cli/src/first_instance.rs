//! The small instance that `up --demo` and `smoke` make.

use serde_json::json;
use wellhouse_client::{Account, Api, Instance, Service};
use wellhouse_model::Secret;

pub(crate) fn api(url: &str, user: &str, password: Secret, project: &str) -> Api {
    let auth_url = format!("{}/identity/v3", url.trim_end_matches('/'));
    let account = Account {
        auth_url,
        username: Some(user.into()),
        password: Some(password),
        project_name: Some(project.into()),
        ..Account::default()
    };
    Api::at(url, account)
}

/// Makes an instance, a database and a user who owns it, all of this name. It is still being built.
pub(crate) async fn create(
    api: &Api,
    name: &str,
    password: &Secret,
    zone: Option<&str>,
) -> anyhow::Result<Instance> {
    let user = json!({"name": name, "password": password, "databases": [{"name": name}]});
    let body = json!({"instance": {
        "name": name, "flavorRef": 1, "volume": {"size": 1}, "databases": [{"name": name}], "users": [user],
        "availability_zone": zone, "managed_root_password": true,
    }});
    api.create(Service::Database, "instances", body).read("instance").await
}
