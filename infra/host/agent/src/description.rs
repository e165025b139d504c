use std::convert::Infallible;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Context;
use tokio::sync::watch::Sender;
use wellhouse_model::engine::EngineOffer;
use wellhouse_model::host::Description;
use wellhouse_node::HostContext;
use wellhouse_sockets::SocketSwap;
use wellhouse_volumes::Qemu;

use crate::config::HostSettings;
use crate::engines::EngineScanner;

const SCAN_EVERY: Duration = Duration::from_secs(1);
/// An extension can be installed without any change to its server, and a template that failed is tried again.
const OFFER_AFRESH_EVERY: Duration = Duration::from_secs(60);

/// What this host has to offer, as measured now.
pub(crate) async fn describe(
    directory: &Path,
    settings: &HostSettings,
    context: &HostContext,
) -> anyhow::Result<Description> {
    let disk = rustix::fs::statvfs(directory).context("Cannot measure the disk")?;
    let storage_gb = disk.f_blocks as f64 * disk.f_frsize as f64 / f64::from(1 << 30);
    Ok(Description {
        zone: settings.zone.clone(),
        endpoint: settings.listen,
        memory_mb: settings.memory_mb(),
        storage_gb: (storage_gb * settings.storage_overcommit) as u64,
        private_pool: settings.private_pool,
        public_pool: settings.public_pool,
        shared_network: settings.pools().shared_network()?.map(|shared| shared.subnet),
        engines: offers(context).await,
        unenforced: context.isolation.unenforced_limits(&context.sandbox),
        outbound: settings.outbound.clone(),
        serves_volumes: Qemu::find().is_some(),
        has_reflinks: context.has_reflinks,
        can_sleep: SocketSwap::is_supported(),
        has_current_agent: true,
        spare_memory_mb: settings.spare_memory_mb.into(),
    })
}

/// Offers what is installed while the agent runs, and withdraws what is removed.
pub(crate) async fn keep_current(
    description: &Sender<Description>,
    scanner: &mut EngineScanner,
    context: &HostContext,
) -> Infallible {
    let mut offered = Instant::now();
    loop {
        tokio::time::sleep(SCAN_EVERY).await;
        let is_due = offered.elapsed() > OFFER_AFRESH_EVERY;
        match scanner.scan(context).await {
            Ok(has_changed) if has_changed || is_due => {
                let engines = offers(context).await;
                description
                    .send_if_modified(|own| std::mem::replace(&mut own.engines, engines) != own.engines);
            }
            Err(error) if is_due => {
                tracing::error!(error = format!("{error:#}"), "the engines could not be listed")
            }
            Ok(_) | Err(_) => continue,
        }
        offered = Instant::now();
    }
}

/// An engine that can make no new server is left out.
async fn offers(context: &HostContext) -> Vec<EngineOffer> {
    let mut offers = Vec::new();
    for engine in context.engines() {
        match engine.offer().await {
            Ok(offer) => offers.push(offer),
            Err(error) => tracing::error!(error = format!("{error:#}"), "an engine is not offered"),
        }
    }
    offers
}
