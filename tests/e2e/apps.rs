//! Real applications, unmodified, on each engine that they support. Their projects are in `tests/apps`.

use std::process::Stdio;

use serde_json::{Value, json};
use tokio::process::Command;
use wellhouse_model::engine::Product;

use crate::support::*;

const ROOT: (&str, &str) = ("root", Rds::ROOT_PASSWORD);
const WRITER: (&str, &str) = ("app", "app-password");

struct Site {
    stack: Stack,
    engine: Engine,
    instance: Value,
    url: String,
}

impl Site {
    async fn on(engine: Engine) -> Self {
        let stack = Stack::having(&[engine], &[]).await;
        let api = Rds(stack.demo().await);
        let (instance, path) = api.create(engine.fields(json!({"flavorRef": 2}))).await;
        api.post(&format!("{path}/root"), json!({"password": ROOT.1})).await.expect(200);
        std::fs::write(stack.scratch().join("ca.pem"), api.get("/ca.pem").await.text).unwrap();
        Self { url: api.at(&path), stack, engine, instance }
    }

    async fn set_parameters(&self, values: Value) {
        Rds(self.stack.demo().await).set_parameters(&self.url, values).await;
    }

    /// `$APPS` is `tests/apps`, and `$FETCHED` holds what its `install` has fetched.
    fn shell(&self, (user, password): (&str, &str), script: &str) -> Command {
        let mut shell = self.engine.shell(&self.stack, &self.instance);
        shell.env("APPS", repository().join("tests/apps")).env("FETCHED", repository().join("target/apps"));
        shell.env("DIALECT", if self.engine.speaks_mysql() { "mysql" } else { "postgresql" });
        shell.envs(["USER", "PGUSER"].map(|name| (name, user)));
        shell.envs(["PASSWORD", "PGPASSWORD", "MYSQL_PWD"].map(|name| (name, password)));
        shell.env("PYTHONDONTWRITEBYTECODE", "1").arg(script);
        shell
    }

    async fn run(&self, user: (&str, &str), script: &str) -> String {
        run(&mut self.shell(user, script)).await.success()
    }

    async fn log_in(&self, user: (&str, &str)) -> Ledger {
        Ledger::try_log_in(&self.instance, user, "app").await.unwrap()
    }

    /// A user that root has given what the docs say a change stream or an exporter needs.
    async fn add_monitor(&self) -> (&'static str, &'static str) {
        let (mut root, monitor) = (self.log_in(ROOT).await, ("monitor", "monitor-password"));
        root.create_user(monitor).await;
        root.run(match self.engine.product {
            Product::Mariadb => "CALL mysql.wellhouse_set_monitor('monitor', '%', true); GRANT ALL ON app.* TO monitor",
            Product::Mysql => "GRANT SELECT, PROCESS, REPLICATION CLIENT, REPLICATION SLAVE ON *.* TO monitor; GRANT ALL ON app.* TO monitor",
            Product::Postgresql => "GRANT pg_monitor, app TO monitor; SELECT wellhouse_set_role_attribute('monitor', 'REPLICATION', true)",
        })
        .await;
        monitor
    }
}

async fn django_migrates_and_tests_in_parallel(engine: Engine) {
    let site = Site::on(engine).await;
    site.run(WRITER, "python $APPS/django/manage.py migrate").await;
    assert_eq!(
        site.log_in(WRITER).await.column("SELECT app FROM django_migrations WHERE app = 'library'").await,
        ["library"]
    );
    if engine == MYSQL {
        site.run(ROOT, &steps_in("sql.md", "For a tool that runs mysqldump itself")).await;
    }
    let tested = run(&mut site.shell(ROOT, "python $APPS/django/manage.py test library --parallel 2")).await;
    let report = tested.stderr;
    assert!(
        tested.succeeded && report.contains("Ran 2 tests") && report.matches("Cloning").count() == 2,
        "{report}"
    );
    assert!(!report.to_lowercase().contains("error"), "{report}");
}

async fn drizzle_migrates(engine: Engine) {
    let site = Site::on(engine).await;
    let kit = "NODE_EXTRA_CA_CERTS=ca.pem node_modules/.bin/drizzle-kit";
    site.run(
        WRITER,
        &format!("cp $APPS/drizzle/*.ts .; ln -s $APPS/drizzle/node_modules; {kit} generate; {kit} migrate"),
    )
    .await;
    let mut app = site.log_in(WRITER).await;
    app.run("INSERT INTO authors (name) VALUES ('Ann'); INSERT INTO books (author) VALUES (1)").await;
    assert!(app.try_run("INSERT INTO books (author) VALUES (2)").await.is_err());
    // The tool cannot read MariaDB's check constraints, and a JSON column has one.
    if engine != MARIADB {
        site.run(WRITER, &format!("{kit} pull")).await;
        let pulled = std::fs::read_to_string(site.stack.scratch().join("drizzle/schema.ts")).unwrap();
        assert!(pulled.contains("books") && !pulled.contains("wellhouse"), "{pulled}");
    }
}

async fn gitea_migrates(engine: Engine) {
    if !cfg!(target_arch = "x86_64") {
        return say_skipped("Gitea is pinned only for x86-64");
    }
    let script = r#"
        mkdir -p custom/conf
        printf '%s\n' [database] "DB_TYPE=${DIALECT/gresql/gres}" "HOST=$HOST:$PORT" NAME=app "USER=$USER" "PASSWD=$PASSWORD" \
            [security] INSTALL_LOCK=true >custom/conf/app.ini
        export GITEA_WORK_DIR=$PWD GITEA_I_AM_BEING_UNSAFE_RUNNING_AS_ROOT=true
        $FETCHED/programs/bin/gitea migrate
        $FETCHED/programs/bin/gitea admin user create --username ann --password "$PASSWORD" --email ann@example.org
        $FETCHED/programs/bin/gitea admin user list"#;
    assert!(Site::on(engine).await.run(WRITER, script).await.contains("ann@example.org"));
}

async fn a_client_reads_the_change_stream(engine: Engine) {
    let site = Site::on(engine).await;
    if !engine.speaks_mysql() {
        site.set_parameters(json!({"wal_level": "logical"})).await;
    }
    site.log_in(WRITER).await.run("CREATE TABLE notes (id INT PRIMARY KEY, body VARCHAR(20))").await;
    assert_eq!(site.run(site.add_monitor().await, "python $APPS/change_stream.py").await, "streamed\n");
}

async fn the_exporter_reads_all_that_it_asks_for(engine: Engine) {
    let (site, address) = (Site::on(engine).await, format!("{}:9187", unshared_loopback_address()));
    let (script, expected) = if engine.speaks_mysql() {
        site.set_parameters(json!({"performance_schema": "ON"})).await;
        let collectors = [
            "perf_schema.eventsstatements",
            "info_schema.processlist",
            "binlog_size",
            "engine_innodb_status",
        ];
        // This release asks MySQL 8.4 for its replica's status in words that it no longer has.
        let flags = collectors.map(|name| format!(" --collect.{name}")).concat()
            + if engine == MYSQL { " --no-collect.slave_status" } else { "" };
        (
            format!(
                r#"DATA_SOURCE_NAME="$USER:$PASSWORD@($HOST:$PORT)/" exec $FETCHED/usr/bin/prometheus-mysqld-exporter{flags}"#
            ),
            [
                "mysql_up 1",
                "mysql_exporter_last_scrape_error 0",
                "mysql_perf_schema_events_statements_total{",
            ],
        )
    } else {
        (
            r#"DATA_SOURCE_NAME="postgresql://$USER:$PASSWORD@$HOST:$PORT/postgres" exec $FETCHED/usr/bin/prometheus-postgres-exporter"#.into(),
            ["pg_up 1", "pg_exporter_last_scrape_error 0", "pg_database_size_bytes{datname=\"app\""],
        )
    };
    let mut exporter =
        site.shell(site.add_monitor().await, &format!("{script} --web.listen-address={address}"));
    let _running = exporter.stderr(Stdio::null()).spawn().unwrap();
    until("it listens", async || std::net::TcpStream::connect(&address).is_ok()).await;
    let metrics = Api::anonymous(&format!("http://{address}")).get("/metrics").await.text;
    assert!(expected.iter().all(|line| metrics.contains(line)), "{metrics}");
}

macro_rules! cases {
    ($name:ident: $engine:expr) => {
        cases! { $name: $engine;
            django_migrates_and_tests_in_parallel,
            drizzle_migrates,
            gitea_migrates,
            a_client_reads_the_change_stream,
            the_exporter_reads_all_that_it_asks_for,
        }
    };
    ($name:ident: $engine:expr; $($case:ident,)*) => {
        mod $name {$(
            #[tokio::test]
            async fn $case() {
                super::$case($engine).await;
            }
        )*}
    };
}

cases!(mariadb: crate::support::MARIADB);
cases!(mysql: crate::support::MYSQL);
cases!(postgresql: crate::support::POSTGRESQL);

#[tokio::test]
async fn alembic_makes_roles_and_a_policy_that_holds() {
    let (site, alembic) = (Site::on(POSTGRESQL).await, "alembic --config $APPS/alembic/alembic.ini");
    site.run(ROOT, &format!("{alembic} upgrade head")).await;
    let mut web = site.log_in(("web", "web-password")).await;
    web.run("SET app.tenant = north; INSERT INTO documents (tenant) VALUES ('north')").await;
    assert_eq!(
        web.column("SELECT tenant FROM documents; SHOW statement_timeout").await,
        ["north", "north", "5s"]
    );
    assert!(web.is_denied("INSERT INTO documents (tenant) VALUES ('south')").await);
    assert!(web.is_denied("TABLE alembic_version").await);

    site.run(ROOT, &format!("{alembic} downgrade base")).await;
    assert!(
        site.log_in(ROOT)
            .await
            .column("SELECT 1 FROM pg_roles WHERE rolname IN ('web', 'tenants')")
            .await
            .is_empty()
    );
}

#[tokio::test]
async fn pgvector_finds_the_nearest_rows_by_its_index() {
    let site = Site::on(Engine::installed(Product::Postgresql, "17")).await;
    assert_eq!(site.run(WRITER, "python $APPS/vector_search.py").await, "703 704 702\n");
}
