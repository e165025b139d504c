//! Steps that several workflows have, as methods of [`Run`](crate::workflow::Run).

mod backups;
mod branches;
mod servers;
mod standby;
mod volumes;

pub(crate) use self::backups::DELETES_AT_ONCE;
