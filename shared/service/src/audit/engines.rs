//! Finds what a host's engines cannot do, though the records rely on it.

use wellhouse_control::builds::shortfall;
use wellhouse_model::backup::State;
use wellhouse_model::engine::Requirements;
use wellhouse_model::instance::Health;
use wellhouse_model::{RequestId, Result};

use super::{Findings, Records};
use crate::Service;

pub(super) async fn check(service: &Service, records: &Records, findings: &mut Findings) -> Result<()> {
    let (catalog, hosts) = (service.catalog().await?, records.fleet.iter().map(|summary| &summary.host));
    for kind in catalog.defaults.versions.keys().filter(|kind| catalog.versions_of(**kind).next().is_some()) {
        if let Err(error) = catalog.choose(*kind, None) {
            findings.add("datastore", kind, error.message);
        }
    }
    for backup in &records.backups {
        let (State::Completed(taken), engine) = (&backup.state, &backup.datastore.engine) else { continue };
        if hosts.clone().all(|host| shortfall(host, engine, &taken.requirements).is_some()) {
            findings.add(
                "backup",
                backup.id,
                format!("No host has a build of {} that can restore it.", engine.title()),
            );
        }
    }
    for instance in records.instances.iter().filter(|instance| !records.has_job(instance.id)) {
        let Some(own) = &instance.placement else { continue };
        let mut followers = Vec::from_iter(instance.pair.iter().map(|pair| pair.standby.placement.host));
        let replicas = records.instances.iter().filter(|replica| replica.source == Some(instance.id));
        followers.extend(replicas.filter_map(|replica| Some(replica.placement.as_ref()?.host)));

        let mut needed = Requirements::default();
        if !followers.is_empty() && instance.health() == Health::Serving {
            match service.control.requirements_of(instance, &records.fleet, RequestId::random()).await {
                Ok(requirements) => needed = requirements,
                Err(error) => {
                    findings.add("instance", instance.id, format!("Its extensions were not checked. {error}"))
                }
            }
        }
        let serving = hosts.clone().filter(|host| host.id == own.host || followers.contains(&host.id));
        let standby = instance.pair.iter().map(|pair| pair.standby.placement.host);
        let pair = Vec::from_iter(
            standby.chain([own.host]).filter_map(|id| hosts.clone().find(|host| host.id == id)),
        );
        if matches!(pair[..], [first, second] if first.description.outbound != second.description.outbound) {
            findings.add("instance", instance.id, "Its two hosts let servers connect to different networks.");
        }
        for reason in serving.filter_map(|host| shortfall(host, &instance.spec.datastore.engine, &needed)) {
            findings.add("instance", instance.id, reason);
        }
    }
    Ok(())
}
