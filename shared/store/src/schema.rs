//! The definitions of the table and the queues, for whoever creates them.

pub const PARTITION: &str = "pk";
pub const SORT: &str = "sk";
/// Seconds since the epoch. DynamoDB removes expired items late, so readers check for themselves.
pub const EXPIRES: &str = "expires";

/// A global secondary index that projects every attribute. All key attributes are strings.
#[derive(Clone, Copy, Debug)]
pub struct Index {
    pub name: &'static str,
    pub partition: &'static str,
    pub sort: &'static str,
}

/// Lists that cross projects: all instances, all users, open jobs by due time, failed jobs. Also each
/// resource's events.
pub const DIRECTORY: Index = Index { name: "directory", partition: "directory_pk", sort: "directory_sk" };
/// The instances and open jobs of each host. Also each user's events.
pub(crate) const BY_HOST: Index = Index { name: "by-host", partition: "host", sort: SORT };
pub const INDEXES: [Index; 2] = [DIRECTORY, BY_HOST];

/// A message that a worker failed on this often moves to the dead-letter queue.
pub const MOST_RECEIVES: u32 = 4;
/// How long a worker's invocation may run.
pub const WORKER_SECONDS: u64 = 120;
/// A message stays hidden until the invocation that has it must have ended.
pub const VISIBILITY_SECONDS: u64 = WORKER_SECONDS + 30;

pub fn key_attributes() -> std::collections::BTreeSet<&'static str> {
    INDEXES.iter().flat_map(|index| [index.partition, index.sort]).chain([PARTITION, SORT]).collect()
}
