//! Each new host builds a template for each engine, which takes seconds of CPU. So one stack builds them, once for
//! each build of the program, and the hosts of the others begin with links to its files.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use wellhouse_sys::files::private_directory;

use super::{Engine, Stack, command, program_path, run, until};

/// For hosts that have not started yet.
pub async fn give_to(stack: &Stack, engines: &[Engine], hosts: u8) {
    // The benchmarks time a host's first start too.
    if std::env::var_os("PROGRAM_UNDER_TEST").is_some() {
        return;
    }
    let built = shared(engines).await;
    for number in 1..=hosts {
        let host = private_directory(&stack.host(&format!("az{number}"))).unwrap();
        link_or_copy(&built, &host.join("templates")).await;
    }
}

async fn shared(engines: &[Engine]) -> PathBuf {
    let program = fs::metadata(program_path()).unwrap().modified().unwrap();
    let cache = Path::new(env!("CARGO_TARGET_TMPDIR")).join("templates");
    let of_program =
        cache.join(program.duration_since(std::time::UNIX_EPOCH).unwrap().as_nanos().to_string());
    let installed = engines.iter().filter(|engine| engine.series.is_some());
    let built = of_program
        .join(format!("system{}", String::from_iter(installed.map(|engine| format!(", {engine}")))));
    if built.exists() {
        return built;
    }
    // A lock on a file, since several runs of the tests can share the cache.
    let lock = File::create(cache.with_extension("lock")).unwrap();
    let is_free = async || lock.try_lock().ok();
    super::eventually_within(5 * super::PATIENCE, "no other test is building templates", is_free).await;
    if !built.exists() {
        if !of_program.exists() {
            wellhouse_sys::files::unless_missing(fs::remove_dir_all(&cache)).unwrap();
            fs::create_dir_all(&of_program).unwrap();
        }
        build(engines, &of_program).await;
        fs::rename(of_program.join("draft"), &built).unwrap();
    }
    built
}

async fn build(engines: &[Engine], cache: &Path) {
    let mut stack = Stack::unstarted(&["--isolation=process"]);
    engines.iter().for_each(|engine| engine.link_into(&stack.engine_directory()));
    let templates = private_directory(&stack.host("az1")).unwrap().join("templates");
    if cache.join("system").exists() {
        link_or_copy(&cache.join("system"), &templates).await;
    }
    stack.up().await;
    let listed = stack.admin(&["datastore", "list"]).await;
    let series = listed.iter().filter(|version| version["datastore"] == "postgresql").count();
    until("the templates are built", async || stack.postgresql_stocks("az1").len() == series).await;
    assert!(stack.stop(rustix::process::Signal::TERM).await);
    stack.postgresql_stocks("az1").iter().for_each(|stock| fs::remove_dir_all(stock).unwrap());
    wellhouse_sys::files::unless_missing(fs::remove_dir_all(cache.join("draft"))).unwrap();
    copy(&templates, &cache.join("draft")).await;
}

async fn copy(from: &Path, to: &Path) {
    run(command("cp").args(["--archive", "--sparse=always", "--reflink=auto"]).args([from, to]))
        .await
        .success();
}

/// Hosts only read a template's files, so they can share them if they are on one file system.
async fn link_or_copy(from: &Path, to: &Path) {
    let device = |path: &Path| fs::metadata(path).unwrap().dev();
    if device(from) != device(to.parent().unwrap()) {
        return copy(from, to).await;
    }
    run(command("cp").args(["--archive", "--link"]).args([from, to])).await.success();
}
