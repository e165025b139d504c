//! Starts confined processes, all from one thread. The kernel ends a tool when the thread that started it ends,
//! and none of the runtime's threads is sure to last.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::process::Stdio;
use std::sync::LazyLock;
use std::sync::mpsc::{Sender, channel};

use rustix::thread::{LinkNameSpaceType, UnshareFlags, move_into_link_name_space};
use socket2::Socket;
use tokio::process::{Child, Command};
use wellhouse_sockets::SocketSwap;

use super::StallDetector;
use crate::namespaces;

type Errand = Box<dyn FnOnce() + Send>;

static PARENT: LazyLock<Sender<Errand>> = LazyLock::new(|| {
    let (sender, errands) = channel::<Errand>();
    std::thread::spawn(move || errands.into_iter().for_each(|errand| errand()));
    sender
});

/// A process that is ready to be started.
pub struct Confined {
    pub(super) command: Command,
    /// It will be process 1 of a namespace, so that whatever it starts ends with it.
    pub(super) has_own_pids: bool,
    pub stall_detector: StallDetector,
}

impl Confined {
    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.command.env(name, value);
        self
    }

    pub fn spawn(mut self, input: Stdio, output: Stdio, errors: Stdio) -> io::Result<Child> {
        self.command.stdin(input).stdout(output).stderr(errors);
        let (runtime, (reply, outcome)) = (tokio::runtime::Handle::current(), channel());
        let stall_detector = self.stall_detector.clone();
        let errand = move || {
            let _runtime = runtime.enter();
            drop(reply.send(self.spawn_here()));
        };
        let gone = || io::Error::other("the thread that starts processes has ended");
        PARENT.send(Box::new(errand)).map_err(|_| gone())?;
        let child = outcome.recv().map_err(|_| gone())??;
        child.id().into_iter().for_each(|id| stall_detector.watch(id));
        Ok(child)
    }

    /// Starts a server, which will listen on `sockets` in place of its own.
    pub(super) fn spawn_with_sockets(mut self, log: File, sockets: Vec<Socket>) -> io::Result<Child> {
        self.command.stdout(log.try_clone()?).stderr(log);
        let runtime = tokio::runtime::Handle::current();
        let start = move || {
            let _runtime = runtime.enter();
            io::Result::Ok((SocketSwap::intercept()?, self.spawn_here()?))
        };
        let (swap, child) =
            std::thread::spawn(start).join().map_err(|_| io::Error::other("a thread has panicked"))??;
        std::thread::spawn(move || {
            swap.hand_over(sockets)
                .inspect_err(|error| tracing::error!(%error, "a server did not get its sockets"))
        });
        Ok(child)
    }

    fn spawn_here(mut self) -> io::Result<Child> {
        if !self.has_own_pids {
            return self.command.spawn();
        }
        let usual = File::open("/proc/thread-self/ns/pid")?;
        namespaces::create(UnshareFlags::NEWPID)?;
        let child = self.command.spawn();
        move_into_link_name_space(usual.as_fd(), Some(LinkNameSpaceType::ProcessID))?;
        child
    }
}
