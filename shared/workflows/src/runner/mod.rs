//! The life of a job: leased by a worker, run step by step, and settled in one transaction with its subject. Every
//! write is conditional, so of two workers that believe they hold a job, only one can record anything.

mod any_workflow;
mod end_event;
mod lease;
mod settle;
mod summary;

pub(crate) use self::any_workflow::{AnyWorkflow, open_among, open_as};
pub use self::lease::{JobLease, restart_clock};
pub use self::settle::{cancel, expire, is_overtaken, write_off};
pub use self::summary::JobSummary;
