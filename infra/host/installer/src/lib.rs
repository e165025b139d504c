//! Installs pinned builds of the engines from conda-forge, with the `rattler` library. Nothing is solved here, and no
//! package's scripts are run.
//!
//! All work is done in the engine directory's draft, under its lock. A build appears, and goes, by one rename. So
//! whatever interrupts the work leaves only the draft, which the next run clears away.

mod channel;
mod pins;
mod workshop;

pub use self::channel::Channel;
pub use self::pins::{Package, Pin};
pub use self::workshop::Workshop;
