//! What use cases and workflows share: the deployment's stores and keys, the job queue, placement, accounting,
//! certificates, and the specs that hosts are sent.

mod accounting;
mod authority;
mod backup_lists;
mod backups;
pub mod builds;
pub mod concurrently;
mod deployment;
mod dns;
mod fleet;
mod instances;
mod keys;
pub mod logging;
pub mod metrics;
pub mod move_placement;
mod node_spec;
pub mod placement;
mod queue;
pub mod secrets;
mod settings;
mod shortlist;
pub mod standby_placement;

use std::sync::Arc;

use tokio::sync::{Mutex, OnceCell};
use wellhouse_model::instance::DnsName;
use wellhouse_model::{Result, Time};
use wellhouse_store::{AwsConfig, Bucket, Queue, Store};

pub use self::authority::{AUTHORITY_KEPT_FOR, AUTHORITY_SEAL_CONTEXT};
pub use self::deployment::Deployment;
pub use self::fleet::{HostSummary, Supply};
pub use self::keys::Keyring;
pub use self::node_spec::Member;
pub use self::settings::Settings;

/// The connections and the settings of one deployment.
pub struct Control {
    pub settings: Settings,
    pub store: Store,
    pub keys: keys::Keys,
    /// Instances get their names under this one.
    pub dns_zone: Option<DnsName>,
    pub queue: Queue,
    aws: AwsConfig,
    bucket_name: String,
    bucket: OnceCell<Bucket>,
    /// With when it was read.
    authority: Mutex<Option<(Time, Arc<authority::Signer>)>>,
}

impl Control {
    pub fn new(deployment: &Deployment) -> Self {
        Self {
            settings: deployment.settings.clone(),
            store: Store::new(&deployment.aws, &deployment.table)
                .keeping_events_for(deployment.settings.event_days),
            keys: keys::Keys::new(&deployment.aws, &deployment.keyring),
            dns_zone: deployment.dns.clone(),
            queue: Queue::new(&deployment.aws, &deployment.queue_url),
            aws: deployment.aws.clone(),
            bucket_name: deployment.bucket.clone(),
            bucket: OnceCell::new(),
            authority: Mutex::default(),
        }
    }

    pub async fn bucket(&self) -> Result<&Bucket> {
        self.bucket.get_or_try_init(|| async { Bucket::new(&self.aws, &self.bucket_name) }).await
    }
}
