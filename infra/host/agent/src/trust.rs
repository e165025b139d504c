//! The agent's certificate, and whom it trusts. Both follow the deployment's authority when that is replaced.

use std::convert::Infallible;
use std::path::Path;
use std::sync::Arc;

use chrono::Utc;
use tokio::sync::watch::{Receiver, Sender};
use tokio_rustls::TlsAcceptor;
use wellhouse_host_api::reports::{CERTIFICATE, CertificateCall, Welcome, checksum};
use wellhouse_host_api::tls;
use wellhouse_node::ControlPlane;

use crate::config::HostFile;

pub(crate) struct Trust {
    pub(crate) acceptor: TlsAcceptor,
    pub(crate) authority_pem: String,
}

impl Trust {
    pub(crate) fn new(host: &HostFile, welcome: &Welcome) -> anyhow::Result<Self> {
        let config = tls::agent_config(&welcome.authority_pem, &host.identity(welcome))?;
        Ok(Self { acceptor: Arc::new(config).into(), authority_pem: welcome.authority_pem.clone() })
    }
}

/// `wanted` is what each heartbeat's answer says, so a failure is tried again with the next.
pub(crate) async fn keep_current(
    trust: &Sender<Trust>,
    mut wanted: Receiver<Option<u32>>,
    control: &ControlPlane,
    directory: &Path,
) -> Infallible {
    while wanted.changed().await.is_ok() {
        let is_outdated =
            wanted.borrow_and_update().is_some_and(|sum| sum != checksum(&trust.borrow().authority_pem));
        if is_outdated && let Err(error) = renew(trust, control, directory).await {
            tracing::warn!(error = format!("{error:#}"), "the host's certificate could not be renewed");
        }
    }
    std::future::pending().await
}

async fn renew(trust: &Sender<Trust>, control: &ControlPlane, directory: &Path) -> anyhow::Result<()> {
    let welcome =
        control.post(CERTIFICATE, &CertificateCall { host: control.host, sent: Utc::now() }).await?;
    // Read afresh, since `wellhouse join` may have changed its settings.
    let mut host = HostFile::reopen(directory)?;
    let renewed = Trust::new(&host, &welcome)?;
    host.record_welcome(welcome)?;
    trust.send_replace(renewed);
    Ok(())
}
