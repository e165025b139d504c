//! Runs `pg_upgrade` in the sandbox, and finds out why it has failed.

use std::fs;
use std::io::Read;
use std::os::unix::fs::symlink;
use std::path::Path;

use anyhow::{Context, bail};
use rustix::fs::OFlags;
use wellhouse_sys::files;
use wellhouse_sys::process::Process;
use wellhouse_sys::sandbox::{CONF, Cell, DATA, DRAFT, RUN, TMP};
use wellhouse_sys::tool::Running;

use crate::{AGENT, Build, ServerHome, words};

/// A link to [`RUN`] in each directory that one of its programs runs in. A socket's path must be short, and it takes
/// neither a relative one nor one with `..`.
const SOCKETS: &str = "sockets";
const SETTINGS: &str = "-c hba_file=../conf/pg_hba.conf -c dynamic_shared_memory_type=mmap -c fsync=off \
    -c max_locks_per_transaction=1024 -c jit=off";
const LONGEST_REPORT: usize = 2000;

/// Upgrades the data of `home` into its draft.
pub(super) async fn run(home: &ServerHome, from: &Build, to: &Build) -> anyhow::Result<()> {
    let links = [TMP, DATA, DRAFT].map(|name| home.directory.join(name).join(SOCKETS));
    links.iter().try_for_each(|link| symlink(Path::new("..").join(RUN), link))?;
    home.sandbox
        .configure(&home.directory, &[("pg_hba.conf", format!("local all \"{AGENT}\" scram-sha-256\n"))])?;

    let [old, new] = [from, to].map(|build| build.server.ancestors().nth(2).unwrap_or(Path::new("/usr")));
    let mut arguments = words(&format!(
        "--link --no-sync --jobs=4 --username={AGENT} --old-datadir=../{DATA} --new-datadir=../{DRAFT} \
        --socketdir=/proc/self/cwd/{SOCKETS}"
    ));
    for (side, prefix) in [("old", old), ("new", new)] {
        arguments.extend([
            format!("--{side}-bindir={}/bin", prefix.display()),
            format!("--{side}-options={SETTINGS}"),
        ]);
    }
    let cell = Cell {
        root: home.directory.clone(),
        writable: [TMP, DATA, DRAFT, RUN].map(Into::into).into(),
        readable: [CONF, "/etc/passwd", "/etc/nsswitch.conf", "/bin/sh", "/bin/cp"].map(Into::into).into(),
        builds: vec![old.into(), new.into()],
        ..Cell::default()
    };
    // As the first process of a namespace it would inherit the servers that it has started, take their ends for its
    // workers', and go on before those had finished. So a shell stays above it.
    let shell =
        ["-c", r#""$0" "$@"; exit $?"#, &to.program("pg_upgrade")?.to_string_lossy()].map(String::from);
    let tool = home.sandbox.tool(cell, ("/bin/sh".into(), shell.into_iter().chain(arguments).collect()))?;
    let tool = tool.env("PGPASSWORD", home.passwords.agent.expose()).env("PATH", "/bin");
    let (mut tool, output) = Running::source("pg_upgrade", tool)?;
    let output = files::blocking(move || Ok(text_of(output)?));
    let (output, ended) = tokio::join!(output, tool.end());
    if let Err(error) = ended {
        for directory in [DATA, DRAFT] {
            for server in Process::running_in(&to.server, &home.directory.join(directory))? {
                server.kill().await?;
            }
        }
        bail!(report(home, &output?).context(error)?);
    }
    Ok(links.iter().try_for_each(fs::remove_file)?)
}

fn text_of(source: impl Read) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    source.take(4 << 20).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// What it has printed since the check or the step that failed, with what is in the files that it points to.
fn report(home: &ServerHome, output: &str) -> Option<String> {
    let marked = output.split_once("fatal\n").or(output.split_once("*failure*"));
    let complaint = marked.or(output.rsplit_once(" ok\n")).map_or(output, |(_, rest)| rest);
    let mut lines = Vec::new();
    for line in complaint.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let Some((_, name)) = line.split_once("pg_upgrade_output.d/") else {
            let is_noise = ["Failure, exiting", "the probable cause", "child worker", "There were problems"];
            lines.extend((!is_noise.iter().any(|noise| line.starts_with(noise))).then(|| line.to_owned()));
            continue;
        };
        let name = name.split(['"', ' ']).next()?;
        let file = home.open(format!("{DRAFT}/pg_upgrade_output.d/{name}"), OFlags::RDONLY);
        let contents = file.and_then(text_of).unwrap_or_else(|error| format!("{name}: {error}"));
        let is_telling = |line: &&str| {
            name.ends_with(".txt")
                || ["ERROR:", "FATAL:", "error:", "from TOC entry"].iter().any(|mark| line.contains(mark))
        };
        lines.extend(contents.lines().filter(is_telling).map(|line| line.trim().to_owned()));
    }
    let report = String::from_iter(lines.join(" ").chars().take(LONGEST_REPORT));
    (!report.is_empty()).then(|| format!("pg_upgrade says: {report}"))
}
