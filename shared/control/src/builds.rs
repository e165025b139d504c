//! Hosts can have different builds of one series. Data goes only to a build that can open it.

use wellhouse_model::engine::{Engine, Extensions, Requirements};
use wellhouse_model::host::Host;
use wellhouse_model::instance::Instance;
use wellhouse_model::{Error, RequestId, Result, Topic};

use crate::{Control, HostSummary, Member};

/// Why `host` cannot run such data, as a sentence.
pub fn shortfall(host: &Host, engine: &Engine, needed: &Requirements) -> Option<String> {
    let flaw = match host.description.offer(engine) {
        Some(offer) => offer.shortfall(needed)?,
        None => format!("does not have {}", engine.title()),
    };
    Some(format!("The host {} in {} {flaw}.", host.id, host.description.zone))
}

/// Keeps the hosts that can run such data. If none can, the refusal says what the nearest lacks.
pub fn filter_builds(fleet: &mut Vec<HostSummary>, engine: &Engine, needed: &Requirements) -> Result<()> {
    let nearest = fleet.iter().max_by_key(|summary| summary.host.description.offer(engine).is_some());
    let reason = nearest.and_then(|summary| shortfall(&summary.host, engine, needed));
    fleet.retain(|summary| shortfall(&summary.host, engine, needed).is_none());
    match reason.filter(|_| fleet.is_empty()) {
        Some(reason) => {
            Err(Error::invalid(format!("No host that could take it has a fitting build. {reason}"))
                .about(Topic::EngineVersion))
        }
        None => Ok(()),
    }
}

impl Control {
    /// What the instance's data asks of the other hosts.
    pub async fn requirements_of(
        &self,
        instance: &Instance,
        fleet: &[HostSummary],
        request: RequestId,
    ) -> Result<Requirements> {
        let of_build = self.build_requirements(instance, fleet, request).await?;
        Ok(Requirements { lower_case_names: instance.spec.lower_case_names, ..of_build })
    }

    /// Its server is asked only if a host lacks an extension that it could be using. One that is stopped may use any.
    async fn build_requirements(
        &self,
        instance: &Instance,
        fleet: &[HostSummary],
        request: RequestId,
    ) -> Result<Requirements> {
        let (host, engine) = (Member::Main.host(instance)?, &instance.spec.datastore.engine);
        let mut offers = fleet
            .iter()
            .filter_map(|summary| Some((summary.host.id, summary.host.description.offer(engine)?)));
        let Some((_, own)) = offers.clone().find(|(id, _)| *id == host) else {
            return Ok(Requirements::default());
        };
        let at_most = Requirements { extensions: own.parts().unwrap_or_default(), ..Requirements::default() };
        if offers.all(|(_, offer)| offer.shortfall(&at_most).is_none()) {
            return Ok(own.requirements(Extensions::new()));
        }
        if instance.spec.is_stopped {
            return Ok(own.requirements(at_most.extensions));
        }
        let ask = async { self.node(host, instance.id, request).await?.extensions().await };
        Ok(own.requirements(Box::pin(ask).await?))
    }
}
