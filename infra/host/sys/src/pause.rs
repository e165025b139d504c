//! Holds a server still for a moment, so that its files can be copied as a crash would leave them.
//!
//! A process of its own does that. It lets the server go on when the agent says so, dies or takes too long, so no
//! failure of the agent leaves a server stopped.

use std::fs;
use std::io::{Read, Write};
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use rustix::process::{Pid, Signal};
use tokio::io::AsyncReadExt;
use tokio::process::{Child, Command};

use crate::files;
use crate::process::Process;

/// The hidden subcommand that must lead to [`run_pause`].
pub const PAUSE_COMMAND: &str = "pause";
/// Less than a lease, or a follower's patience.
const LONGEST: Duration = Duration::from_secs(2);

/// The server goes on when this is dropped.
pub struct Pause(Child);

impl Pause {
    /// Returns once the holder of `lock`, and each process that it has started, stands still. `None` if that takes too
    /// long.
    pub async fn begin(lock: &Path) -> anyhow::Result<Option<Self>> {
        let mut command = Command::new("/proc/self/exe");
        command.arg0("wellhouse").arg(PAUSE_COMMAND).arg(lock).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().context("Cannot pause the server")?;
        let has_begun = child.stdout.take().context("The pause has no output")?.read(&mut [0]).await? == 1;
        Ok(has_begun.then_some(Self(child)))
    }

    /// Returns whether the server has stood still all along.
    pub async fn end(mut self) -> anyhow::Result<bool> {
        Ok(self.0.wait().await?.success())
    }
}

/// Succeeds if its input has ended before the time was up.
pub fn run_pause(lock: &Path) -> anyhow::Result<()> {
    rustix::process::setsid()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (_runtime, mut paused) = (runtime.enter(), Vec::new());
    let outcome = hold(lock, &mut paused);
    paused.iter().map(|process| process.signal(Signal::CONT)).fold(outcome, Result::and)
}

fn hold(lock: &Path, paused: &mut Vec<Process>) -> anyhow::Result<()> {
    let (mut next, began) = (Vec::from_iter(Process::holding(lock)?), Instant::now());
    // A process that stands still starts no other, so its children are listed only then.
    while !next.is_empty() {
        let ids = Vec::from_iter(next.iter().map(|process| process.id));
        paused.append(&mut next);
        paused[paused.len() - ids.len()..].iter().try_for_each(|process| process.signal(Signal::STOP))?;
        while !ids.iter().all(|id| of_each_thread(*id, "stat").iter().all(|stat| stands_still(stat))) {
            ensure!(began.elapsed() < LONGEST, "The server did not pause in time");
            std::thread::sleep(Duration::from_micros(200));
        }
        let children =
            ids.iter().flat_map(|id| of_each_thread(*id, "children")).collect::<Vec<_>>().join(" ");
        let children = children.split_whitespace().filter_map(|id| Pid::from_raw(id.parse().ok()?));
        // Their parents wait for none of them meanwhile, so these ids are not reused.
        next = children.map(Process::open).collect::<anyhow::Result<_>>()?;
    }
    std::io::stdout().write_all(b"\n")?;
    let (sender, ended) = std::sync::mpsc::channel();
    std::thread::spawn(move || sender.send(std::io::stdin().read(&mut [0])));
    ended
        .recv_timeout(LONGEST.saturating_sub(began.elapsed()))
        .context("The pause has lasted too long")??;
    Ok(())
}

/// A thread that has ended has no file.
fn of_each_thread(process: Pid, file: &str) -> Vec<String> {
    let directory = format!("/proc/{}/task", process.as_raw_nonzero());
    let threads = files::ids_in::<u32>(directory.as_ref()).unwrap_or_default();
    threads
        .iter()
        .filter_map(|thread| fs::read_to_string(format!("{directory}/{thread}/{file}")).ok())
        .collect()
}

fn stands_still(stat: &str) -> bool {
    stat.rsplit_once(") ").is_some_and(|(_, fields)| fields.starts_with(['T', 'Z', 'X']))
}
