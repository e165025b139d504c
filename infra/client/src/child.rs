//! Runs a user's command in the foreground, and outlives the signals that end it, so that there is time to clean up.

use std::io::ErrorKind;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitCode;

use rustix::process::{Pid, Signal};
use tokio::signal::unix::{self, SignalKind};

use crate::terminal::say;

/// From its making on, these signals no longer end this process.
pub(crate) struct Interruptions([unix::Signal; 3]);

impl Interruptions {
    pub(crate) fn catch() -> std::io::Result<Self> {
        let kinds = [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()];
        let [interrupt, terminate, hangup] = kinds.map(unix::signal);
        Ok(Self([interrupt?, terminate?, hangup?]))
    }

    pub(crate) async fn next(&mut self) -> Signal {
        let [interrupt, terminate, hangup] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => Signal::INT,
            _ = terminate.recv() => Signal::TERM,
            _ = hangup.recv() => Signal::HUP,
        }
    }

    pub(crate) async fn or_fail<T>(
        &mut self,
        work: impl Future<Output = anyhow::Result<T>>,
    ) -> anyhow::Result<T> {
        tokio::select! {
            biased;
            _ = self.next() => Err(anyhow::anyhow!("Interrupted.")),
            outcome = work => outcome,
        }
    }

    /// Returns the code that a shell would give.
    pub(crate) async fn run(&mut self, command: std::process::Command) -> anyhow::Result<ExitCode> {
        let program = command.get_program().to_string_lossy().into_owned();
        let mut child = match tokio::process::Command::from(command).spawn() {
            Ok(child) => child,
            Err(error) => {
                say(format!("wellhouse: Cannot run {program}: {error}"));
                return Ok(if error.kind() == ErrorKind::NotFound { 127 } else { 126 }.into());
            }
        };
        loop {
            let signal = tokio::select! {
                status = child.wait() => {
                    let status = status?;
                    return Ok(status.signal().map_or((status.code().unwrap_or(1) as u8).into(), ended_by));
                }
                signal = self.next() => signal,
            };
            // A terminal sends Ctrl-C to the child itself, and many programs take a second as an order to hurry.
            let pid = child.id().and_then(|id| Pid::from_raw(id.cast_signed()));
            if let Some(pid) = pid.filter(|_| signal != Signal::INT || !is_in_foreground()) {
                rustix::process::kill_process(pid, signal)?;
            }
        }
    }
}

pub(crate) fn ended_by(signal: i32) -> ExitCode {
    (128 + signal as u8).into()
}

fn is_in_foreground() -> bool {
    let group =
        std::fs::File::open("/dev/tty").ok().and_then(|terminal| rustix::termios::tcgetpgrp(terminal).ok());
    group == Some(rustix::process::getpgrp())
}

/// `words` is not empty.
pub(crate) fn command(words: &[std::ffi::OsString]) -> std::process::Command {
    let mut command = std::process::Command::new(words.first().cloned().unwrap_or_default());
    command.args(words.iter().skip(1));
    command
}
