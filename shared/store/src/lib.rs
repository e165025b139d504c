//! State in one DynamoDB table, wake-ups through SQS, backups in S3, keys in Secrets Manager and names in
//! Route 53.
//!
//! A record is a JSON document with a format version and a write version. Every write is conditional
//! on the write version that was read, so a use case reads, decides and commits, and starts again
//! under [`retry_contended`] if someone else was faster. Reads of the table are consistent; reads of
//! its two indexes may lag.

mod bucket;
mod connection;
mod counters;
mod dns;
mod document;
pub mod journal;
pub mod keys;
mod observations;
mod queue;
mod read;
pub mod schema;
mod vault;
mod write;

pub use bucket::Bucket;
pub use connection::{AwsConfig, AwsService, Store};
pub use dns::Dns;
pub use document::{Document, Key, KeyRange, Stored};
pub use keys::Owned;
pub use queue::Queue;
pub use vault::Vault;
pub use write::{Transaction, retry_contended};
