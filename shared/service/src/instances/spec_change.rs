//! Works out the spec that a request asks for.

use std::net::Ipv4Addr;

use ipnet::IpNet;
use wellhouse_control::placement::cannot_sleep;
use wellhouse_model::backup::Policy;
use wellhouse_model::flavor::Flavor;
use wellhouse_model::identity::Caller;
use wellhouse_model::instance::{Instance, InstanceSpec};
use wellhouse_model::parameters::Values;
use wellhouse_model::{Error, Result, Topic};
use wellhouse_store::keys;

use crate::Service;

/// What is `None` stays as it is.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SpecChange {
    pub flavor: Option<Flavor>,
    pub volume_gb: Option<u64>,
    pub address: Option<Ipv4Addr>,
    pub public: Option<PublicAddress>,
    pub port: Option<u16>,
    pub requires_tls: Option<bool>,
    pub security_group: Option<String>,
    pub allowed_cidrs: Option<Vec<IpNet>>,
    pub parameters: Option<ParameterChange>,
    pub backup_policy: Option<Option<Policy>>,
    pub sleep_after_seconds: Option<Option<u32>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PublicAddress {
    None,
    Any,
    At(Ipv4Addr),
}

#[derive(Clone, Debug, PartialEq)]
pub enum ParameterChange {
    /// These values, on top of those that it has.
    Set(Values),
    /// The values of the template with this id, in place of all others.
    Apply(String),
    /// Back to the defaults, if it has a template.
    Detach,
}

impl Service {
    pub(super) async fn target_spec(
        &self,
        caller: &Caller,
        instance: &Instance,
        asked: &SpecChange,
    ) -> Result<InstanceSpec> {
        let (mut spec, engine) = (instance.wanted_spec().clone(), &instance.spec.datastore.engine);
        if let Some(smaller) = asked.volume_gb.filter(|size| *size < spec.volume_gb) {
            let message = format!(
                "A volume can only grow: 'size' is {smaller}, and the volume has {} GB.",
                spec.volume_gb
            );
            return Err(Error::invalid(message).about(Topic::Growth));
        }
        if asked.backup_policy.flatten().is_some() {
            instance.require_writable()?;
        }
        if matches!(asked.public, Some(PublicAddress::Any | PublicAddress::At(_)))
            && instance.pair.as_ref().is_some_and(|pair| pair.floating.is_none())
        {
            return Err(instance
                .wrong_kind("has a standby on another network, to which a public address could not move"));
        }
        if let Some(flavor) = asked.flavor.filter(|flavor| *flavor != spec.flavor) {
            (spec.flavor, spec.throttle) = (flavor, spec.throttle.map(|_| self.settings.throttle_of(flavor)));
        }
        spec.volume_gb = asked.volume_gb.unwrap_or(spec.volume_gb);
        spec.backup_policy = asked.backup_policy.unwrap_or(spec.backup_policy);
        if let Some(seconds) = asked
            .sleep_after_seconds
            .filter(|seconds| *seconds != spec.sleep.map(|sleep| sleep.after_seconds))
        {
            if seconds.is_some()
                && !self.control.host(instance.idle_placement()?.host).await?.description.can_sleep
            {
                return Err(cannot_sleep());
            }
            spec.sleep = seconds.map(|seconds| self.settings.sleep_after(seconds));
        }
        spec.port = asked.port.unwrap_or(spec.port);
        spec.requires_tls = asked.requires_tls.unwrap_or(spec.requires_tls);
        spec.security_group = asked.security_group.clone().or(spec.security_group);
        spec.allowed_cidrs = asked.allowed_cidrs.clone().unwrap_or(spec.allowed_cidrs);
        if let Some(address) = asked.address.filter(|address| *address != spec.address) {
            spec.address = self.choose_address(instance, false, Some(address)).await?;
        }
        spec.public_address = match (asked.public, spec.public_address) {
            (Some(PublicAddress::None), _) => None,
            (Some(PublicAddress::Any), None) => Some(self.choose_address(instance, true, None).await?),
            (Some(PublicAddress::At(address)), held) if held != Some(address) => {
                Some(self.choose_address(instance, true, Some(address)).await?)
            }
            (_, held) => held,
        };

        let configuration = &mut spec.configuration;
        let wanted = match &asked.parameters {
            Some(ParameterChange::Set(values)) => {
                engine.capabilities().change_values(configuration.wanted.clone(), values)?
            }
            Some(ParameterChange::Apply(id)) => {
                let owner = Caller { project: instance.project, ..caller.clone() };
                let (template, values) = self.values_for(&owner, id, engine).await?;
                configuration.template = template;
                values
            }
            Some(ParameterChange::Detach) if configuration.template.take().is_some() => Values::new(),
            Some(ParameterChange::Detach) | None => configuration.wanted.clone(),
        };
        engine.capabilities().reconfigure(configuration, wanted);
        for values in [&configuration.wanted, &configuration.running] {
            engine.capabilities().check_values_fit(values, spec.flavor.memory_mb)?;
        }
        Ok(spec)
    }

    async fn choose_address(
        &self,
        instance: &Instance,
        is_public: bool,
        asked: Option<Ipv4Addr>,
    ) -> Result<Ipv4Addr> {
        let host = instance.home().unwrap_or(instance.idle_placement()?.host);
        let none = || Error::wrong_state("The instance's host has no such address to give.");
        let (host, allocations) = self.store.get_both(keys::host(host), keys::allocations(host)).await?;
        let (host, allocations) = host.zip(allocations).ok_or_else(none)?;
        let host = &host.description;
        let pool = if is_public { host.public_pool.ok_or_else(none)? } else { host.private_pool };
        match asked {
            Some(address) => allocations.require_free(host, pool, address).map(|()| address),
            None => allocations.free_address(host, pool).ok_or_else(none),
        }
    }
}
