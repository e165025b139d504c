//! Moves the calling thread into other namespaces.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;

use rustix::thread::{LinkNameSpaceType, UnshareFlags, move_into_link_name_space};

pub fn create(namespaces: UnshareFlags) -> io::Result<()> {
    #[expect(deprecated, reason = "it is unsound only for the table of files, which this never unshares")]
    Ok(rustix::thread::unshare(namespaces - UnshareFlags::FILES)?)
}

pub fn enter_network(namespace: &Path) -> io::Result<()> {
    Ok(move_into_link_name_space(File::open(namespace)?.as_fd(), Some(LinkNameSpaceType::Network))?)
}

/// Runs `work` in that network namespace, or else in this thread's. A socket stays in the one where it was made.
pub fn within_network<T: Send>(
    namespace: Option<&Path>,
    work: impl FnOnce() -> io::Result<T> + Send,
) -> io::Result<T> {
    let Some(namespace) = namespace else { return work() };
    let inside = || enter_network(namespace).and_then(|()| work());
    std::thread::scope(|scope| scope.spawn(inside).join())
        .map_err(|_| io::Error::other("a thread has panicked"))?
}
