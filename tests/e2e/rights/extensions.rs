//! PostgreSQL's extensions, whose scripts run as a superuser.

use serde_json::{Value, json};
use wellhouse_model::engine::Product;

use super::Server;
use crate::support::*;

#[tokio::test]
async fn a_writer_creates_safe_extensions_and_gains_nothing_by_it() {
    each_offered_one_is_created(POSTGRESQL).await;
}

#[test]
fn each_of_a_packaged_build_is_created_in_full_isolation() {
    fully_isolated(async || each_offered_one_is_created(POSTGRESQL).await);
}

#[tokio::test]
async fn each_of_an_installed_build_is_created() {
    each_offered_one_is_created(Engine::installed(Product::Postgresql, "18")).await;
}

async fn each_offered_one_is_created(engine: Engine) {
    let stack = Stack::having(&[engine], &[]).await;
    let server = Server::create(stack.demo().await, engine).await;
    let (app, root) = (Postgres::app(&server.instance).await, server.postgres("root", "app").await);

    // The script of `pg_stat_statements` calls this name.
    app.run("CREATE FUNCTION pg_stat_statements(int) RETURNS int RETURN 1").await;
    assert!(app.is_denied("CREATE EXTENSION pg_stat_statements").await);
    app.run("DROP FUNCTION pg_stat_statements").await;

    let listed = server.api.get(&server.url("/extensions?database_name=app")).await.expect(200);
    let names =
        Vec::from_iter(listed["extensions"].as_array().unwrap().iter().map(|each| text(&each["name"])));
    assert!(!names.iter().any(|name| ["file_fdw", "adminpack", "pageinspect"].contains(&name.as_str())));
    for name in &names {
        // Its script alters the database.
        let maker = if name == "postgis_tiger_geocoder" { &root } else { &app };
        maker.run(&format!("CREATE EXTENSION IF NOT EXISTS \"{name}\" CASCADE")).await;
    }
    assert_eq!(app.run("SELECT count(*) > 0 FROM pg_stat_statements").await, ["t"]);
    assert!(root.run("SELECT 1 FROM pg_stat_statements WHERE query ~ 'SCRAM-SHA-256'").await.is_empty());
    root.run("SELECT pg_stat_statements_reset(); CREATE SERVER far FOREIGN DATA WRAPPER postgres_fdw").await;
    for statement in [
        "SELECT dblink_connect_u('dbname=postgres')",
        "CREATE USER MAPPING FOR root SERVER far OPTIONS (password_required 'false')",
        "CREATE USER MAPPING FOR root SERVER far OPTIONS (sslkey '../conf/server.key')",
        "SELECT pg_prewarm('pg_authid')",
        "SELECT pgstattuple_approx('pg_authid'), pg_truncate_visibility_map('pg_authid')",
        "LOAD 'file_fdw'",
    ] {
        assert!(root.is_denied(statement).await, "{statement}");
    }
    let own_socket = format!(
        "SELECT dblink_connect('user=wellhouse.agent dbname=postgres port={}')",
        server.instance["port"]
    );
    assert!(root.try_run(&own_socket).await.is_err());
    root.run("DROP EXTENSION postgres_fdw CASCADE").await;

    let copy = server
        .api
        .restore(&server.instance, server.api.back_up(&server.instance, "extended").await, json!({}))
        .await;
    Postgres::app(&copy).await.run("DROP EXTENSION bloom; CREATE EXTENSION bloom").await;
}

#[tokio::test]
async fn the_rds_api_lists_creates_and_drops_them() {
    let stack = SharedStack::join().await;
    let server = Server::create(stack.member().await, POSTGRESQL).await;
    let (api, url, app) = (&server.api, server.url("/extensions"), Postgres::app(&server.instance).await);
    let body = |name: &str| json!({"database_name": "app", "extension_name": name});
    let delete = async |name| api.request(reqwest::Method::DELETE, &url).json(&body(name)).reply().await;
    let created = async || {
        let listed = api.get(&format!("{url}?database_name=app")).await.expect(200)["extensions"].take();
        let created = listed.as_array().unwrap().iter().filter(|each| each["created"] == true);
        Value::from_iter(created.map(|each| each["name"].clone()))
    };

    api.post(&url, body("earthdistance")).await.expect(200);
    api.put(&url, body("earthdistance")).await.expect(200);
    assert_eq!(created().await, json!(["cube", "earthdistance", "plpgsql"]));
    assert_eq!(app.run("SELECT earth()").await, ["6378168"]);
    api.post(&url, body("earthdistance")).await.error(400, "DBS.280001", "already");
    api.post(&url, body("file_fdw")).await.error(400, "DBS.280001", "not among");
    delete("cube").await.error(400, "DBS.280001", "depend on it");
    delete("plpgsql").await.error(400, "DBS.280001", "plpgsql");
    delete("earthdistance").await.expect(200);
    app.run("DROP EXTENSION cube").await;
    assert_eq!(created().await, json!(["plpgsql"]));
    api.get(&format!("{url}?database_name=absent")).await.error(400, "DBS.280128", "absent");

    let other = Server::create(stack.member().await, MARIADB).await;
    other.api.post(&other.url("/extensions"), body("cube")).await.error(400, "DBS.200040", "extensions");
}
