//! What the embedded table needs in order to have a copy elsewhere: a log of its changes, a key, and a lease on writing.

mod change_log;
mod lease;
mod master_key;
mod replay;

pub(crate) use self::change_log::Batch;
pub use self::change_log::ChangeLog;
pub(crate) use self::lease::LEASE;
pub use self::lease::Lease;
pub use self::master_key::MasterKey;
pub(crate) use self::replay::Replay;

/// DynamoDB's name for it, and also SQLite's.
pub(crate) const NAME: &str = "wellhouse";
