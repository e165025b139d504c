//! What Prometheus scrapes: a project's instances, and the deployment for its operator.

mod deployment;
mod exposition;
mod project;
mod requests;

pub(crate) use self::requests::UnsentCounts;
