//! Random histories on a pair, restored to random listed times. `HISTORY_SEED` chooses another run. A seed fixes the
//! choices, and not their timing.

use std::time::Duration;

use chrono::Utc;
use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::*;

const COLUMNS: &str = "(id INT PRIMARY KEY, n INT, filler TEXT)";

#[tokio::test]
async fn a_short_history_restores_to_what_was_committed() {
    live_and_restore(1, 40, 5).await;
}

#[tokio::test]
async fn a_long_history_restores_to_what_was_committed() {
    live_and_restore(2, 250, 30).await;
}

async fn live_and_restore(seed: u64, steps: usize, restores: usize) {
    let seed = std::env::var("HISTORY_SEED").map_or(seed, |seed| seed.parse().unwrap());
    let policy = json!({"backup_strategy": {"start_time": "00:00-01:00", "keep_days": 1}});
    on_pairs(&["--log-lag=4"], policy, async |pair| {
        pair.api.await_restorable(&pair.instance).await;
        let first = Commit {
            earliest: 0,
            latest: 0,
            what: "the start".into(),
            state: contents(&pair.instance).await,
        };
        let mut history =
            History { pair: &pair, random: Rng::with_seed(seed), commits: vec![first], open: None };
        history.commit("", "CREATE DATABASE spare", 0).await;
        for (database, table) in [("shop", "t0"), ("shop", "t1"), ("spare", "t0")] {
            history.commit(database, &format!("CREATE TABLE {table} {COLUMNS}"), 0).await;
        }
        for step in 0..steps {
            // Every run has one, however short it is.
            if step == steps / 2 { history.switch_over().await } else { history.step().await }
        }
        assert!(history.commits.len() > steps / 3, "{}", history.commits.len());
        pair.api.await_restorable(&pair.instance).await;
        let windows = pair.api.windows(&pair.instance).await;
        for _ in 0..restores {
            let time = history.choose_time(&windows);
            history.check(time, seed).await;
        }
    })
    .await;
}

/// It happened between the two times, and left that state.
struct Commit {
    earliest: i64,
    latest: i64,
    what: String,
    state: Vec<String>,
}

struct History<'a> {
    pair: &'a Pair,
    random: Rng,
    commits: Vec<Commit>,
    /// A transaction that lasts over several steps. It writes only to the ledger, so nothing waits for it.
    open: Option<Ledger>,
}

impl History<'_> {
    async fn step(&mut self) {
        let is_mysql = self.pair.engine.speaks_mysql();
        let either =
            |mysql: &str, postgresql: &str| if is_mysql { mysql.to_owned() } else { postgresql.to_owned() };
        let (table, number) = (format!("t{}", self.random.u8(..2)), self.commits.len() * 100_000);
        let database = if self.random.u8(..3) == 0 { "spare" } else { "shop" };
        let product = self.pair.engine.to_string();
        let numbers = |count: u32| Ledger::numbers_in(&product, count);
        let fill = |count| {
            format!(
                "INSERT INTO {table} (id, n, filler) SELECT {number} + seq, seq, REPEAT(MD5(CONCAT(seq)), 30) FROM {}",
                numbers(count)
            )
        };
        let statement = match self.random.u8(..32) {
            0..5 => format!("CREATE TABLE {table} {COLUMNS}"),
            5..9 => fill(self.random.u32(1..50)),
            9 => fill(9000),
            10..13 => format!("UPDATE {table} SET n = n + 1"),
            13 => format!("DELETE FROM {table} WHERE id % 3 = 0"),
            14 => format!("TRUNCATE {table}"),
            15 => format!("DROP TABLE {table}"),
            16 => format!("ALTER TABLE {table} ADD COLUMN c{number} INT DEFAULT 1"),
            17 => format!("ALTER TABLE {table} RENAME TO old{number}"),
            18..21 => return self.commit("", "CREATE DATABASE spare", 0).await,
            21..23 => {
                return self
                    .commit("", &either("DROP DATABASE spare", "DROP DATABASE spare WITH (FORCE)"), 0)
                    .await;
            }
            23 => {
                let slowly = either("+ SLEEP(1.5)", "FROM pg_sleep(1.5)");
                return self
                    .commit("shop", &format!("INSERT INTO ledger SELECT {number} {slowly}"), 1500)
                    .await;
            }
            24..28 => return self.go_on_with_long_transaction(number).await,
            28..30 => return tokio::time::sleep(Duration::from_millis(self.random.u64(500..3000))).await,
            30 => return self.change_parameter().await,
            _ if self.random.u8(..3) == 0 => return self.switch_over().await,
            _ => either("ANALYZE TABLE ledger", "VACUUM"),
        };
        self.commit(database, &statement, 0).await;
    }

    /// It changes nothing if its table or its database is not there.
    async fn commit(&mut self, database: &str, statement: &str, takes_ms: i64) {
        let Ok(mut session) = Ledger::try_connect(&self.pair.instance, database).await else { return };
        self.note(&mut session, statement, takes_ms).await;
    }

    async fn note(&mut self, session: &mut Ledger, statement: &str, takes_ms: i64) {
        let earliest = Utc::now().timestamp_millis() + takes_ms;
        if session.try_run(statement).await.is_ok() {
            let (latest, state) = (Ledger::instant().await, contents(&self.pair.instance).await);
            self.commits.push(Commit { earliest, latest, what: statement.to_owned(), state });
        }
    }

    async fn go_on_with_long_transaction(&mut self, number: usize) {
        if let Some(mut open) = self.open.take() {
            let ending = if self.random.u8(..4) == 0 { "ROLLBACK" } else { "COMMIT" };
            return self.note(&mut open, ending, 0).await;
        }
        let open = self.open.insert(Ledger::open(&self.pair.instance).await);
        open.run(&format!("BEGIN; INSERT INTO ledger VALUES (-{number})")).await;
    }

    async fn change_parameter(&mut self) {
        let value = self.random.u32(20..200).to_string();
        let names = if self.pair.engine.speaks_mysql() {
            ["max_connections", "back_log"]
        } else {
            ["max_connections", "max_prepared_transactions"]
        };
        let name = names[self.random.usize(..2)];
        self.settle().await;
        self.pair.api.set_parameters(&self.pair.url(""), json!({name: value})).await;
    }

    async fn switch_over(&mut self) {
        self.settle().await;
        self.pair.api.finish(&self.pair.switch_over().await).await;
    }

    /// Before a restart. A new primary does not know when its predecessor's last long statements ended.
    async fn settle(&mut self) {
        self.open = None;
        self.pair.await_whole().await;
        self.pair.api.await_restorable(&self.pair.instance).await;
    }

    /// Half of them are the last moment before some commit, as after an accident.
    fn choose_time(&mut self, windows: &[(i64, i64)]) -> i64 {
        loop {
            let [commit, last] = [self.random.usize(1..self.commits.len()), self.commits.len() - 1]
                .map(|index| &self.commits[index]);
            let time = if self.random.bool() {
                commit.earliest - 1
            } else {
                self.random.i64(windows[0].0..last.latest + 1000)
            };
            if windows.iter().any(|(from, to)| (*from..=*to).contains(&time)) {
                return time;
            }
        }
    }

    async fn check(&self, time: i64, seed: u64) {
        let Pair { api, instance, engine, .. } = self.pair;
        let restored = api.restore(instance, time, json!({})).await;
        let found = contents(&restored).await;
        api.delete(&format!("/v1/instances/{}", text(&restored["id"]))).await.expect(204);

        // MariaDB may go back to the start of the second.
        let from = if *engine == MARIADB { time / 1000 * 1000 } else { time };
        let certain = self.commits.iter().rposition(|commit| commit.latest <= from).unwrap();
        let possible = self.commits.iter().rposition(|commit| commit.earliest <= time).unwrap();
        let around = self.commits.iter().skip(certain).take(possible - certain + 2);
        let around = Vec::from_iter(
            around.map(|commit| (commit.earliest, commit.latest, &commit.what, &commit.state)),
        );
        let is_right = self.commits[certain..=possible].iter().any(|commit| commit.state == found);
        assert!(is_right, "{engine} with seed {seed} has at {time}: {found:#?}, among {around:#?}");
    }
}

/// A line for each database and each table.
async fn contents(instance: &Value) -> Vec<String> {
    let mut lines = Vec::new();
    for database in ["shop", "spare"] {
        let mut session = match Ledger::try_connect(instance, database).await {
            Ok(session) => session,
            Err(error) if error.contains("does not exist") || error.contains("Unknown database") => continue,
            Err(error) => panic!("{database}: {error}"),
        };
        lines.push(database.to_owned());
        let tables = format!(
            "SELECT CONCAT(table_name, ' ', COUNT(*)) FROM information_schema.columns \
            WHERE table_schema IN ('{database}', 'public') GROUP BY table_name ORDER BY 1"
        );
        for table in session.column(&tables).await {
            let name = table.split(' ').next().unwrap();
            let rows = session
                .column(&format!("SELECT CONCAT(COUNT(*), ' ', COALESCE(SUM(n), 0)) FROM {name}"))
                .await;
            lines.push(format!("{table} {}", rows[0]));
        }
    }
    lines
}
