//! The use cases. Every API, the scheduler and `wellhouse admin` call these, and hold no
//! logic of their own beyond their input rules and their words.

mod audit;
mod backups;
mod contents;
mod event_view;
mod events;
mod fleet;
mod identity;
mod instances;
mod jobs;
mod key_rotation;
mod monitoring;
mod owned;
mod quotas;
mod receipts;
mod recovery;
mod replication;
mod security_groups;
mod storage;
mod templates;
mod webhooks;

use std::ops::Deref;
use std::sync::Arc;

use wellhouse_control::Control;
use wellhouse_model::Result;
use wellhouse_store::Store;

pub use audit::Finding;
pub use backups::{Download, NewBackup};
pub use contents::{ServerContents, named_among};
pub use event_view::EventView;
pub use events::{EventFilter, EventPage};
pub use fleet::{AuthorityStep, Concessions, Resident, Transfer};
pub use identity::{
    Credential, NewAccessKey, NewCredential, Reference, Session, Signature, TokenScope, UserUpdate,
};
pub use instances::{
    InstanceUpdate, NewBranch, NewInstance, ParameterChange, PublicAddress, RootLogin, SpecChange, Undeletion,
};
pub use quotas::QuotaUse;
pub use replication::PairUpdate;
pub use storage::{NewAttachment, NewSnapshot, NewVolume, Scope, VolumeAccess, VolumeAction};
pub use templates::{NewTemplate, TemplateUpdate};
pub use webhooks::NewWebhook;
pub use wellhouse_control::secrets::random_secret;
pub use wellhouse_control::standby_placement::NewStandby;
pub use wellhouse_control::{Deployment, HostSummary, Keyring, Settings, Supply, logging, metrics};
pub use wellhouse_host_api::commands::{Access as DatabaseAccess, ExtensionChange};
pub use wellhouse_store::journal;
pub use wellhouse_workflows::JobSummary;
pub use wellhouse_workflows::remove_server::Disposal;

/// A handle on one deployment. Clones share connections.
#[derive(Clone)]
pub struct Service(Arc<Shared>);

pub struct Shared {
    /// The origin that links and the catalog point to. It is never taken from a request.
    pub public_url: String,
    pub region: String,
    pub settings: Settings,
    control: Control,
    store: Store,
    /// With `listen`, where no webhook may connect.
    own_urls: Vec<reqwest::Url>,
    listen: Option<std::net::SocketAddr>,
    keystone: tokio::sync::OnceCell<reqwest::Client>,
    unsent_counts: monitoring::UnsentCounts,
}

impl Service {
    pub fn new(deployment: &Deployment) -> Self {
        let control = Control::new(deployment);
        let bucket = deployment.aws.for_bucket.iter().flat_map(|access| access.endpoints.values());
        let own_urls = deployment.aws.endpoints.values().chain(bucket).chain([&deployment.public_url]);
        Self(Arc::new(Shared {
            public_url: deployment.public_url.trim_end_matches('/').to_owned(),
            region: deployment.aws.region.clone(),
            settings: deployment.settings.clone(),
            store: control.store.clone(),
            control,
            own_urls: own_urls.filter_map(|url| url.parse().ok()).collect(),
            listen: deployment.listen,
            keystone: tokio::sync::OnceCell::new(),
            unsent_counts: monitoring::UnsentCounts::default(),
        }))
    }

    pub fn for_function() -> Result<Self> {
        Ok(Self::new(&Deployment::for_function()?))
    }

    /// For a worker in the same process.
    pub fn control(&self) -> &Control {
        &self.control
    }
}

impl Deref for Service {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}
