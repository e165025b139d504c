//! Turns an instance's record into what one of its hosts should run.

use std::time::Duration;

use ipnet::IpNet;
use wellhouse_host_api::commands::{NodeSpec, TlsIdentity};
use wellhouse_host_api::replication::{Pairing, Peer, Replication, Upstream};
use wellhouse_model::instance::{DnsName, Instance, InstanceSpec, Pair};
use wellhouse_model::{Error, HostId, InstanceId, Result};

use crate::Control;

#[derive(Clone, Copy, PartialEq)]
pub enum Member {
    /// The one that has the instance's addresses.
    Main,
    Standby,
}

impl Member {
    pub fn host(self, instance: &Instance) -> Result<HostId> {
        let placement = match self {
            Self::Main => instance.placement.as_ref(),
            Self::Standby => instance.pair.as_ref().map(|pair| &pair.standby.placement),
        };
        placement
            .map(|placement| placement.host)
            .ok_or_else(|| Error::wrong_state("The instance has no such server."))
    }
}

impl Control {
    pub async fn node_spec(&self, instance: &Instance, member: Member) -> Result<NodeSpec> {
        instance.require_trusted_record().map_err(|doubt| Error::unavailable(doubt.message))?;
        let handover = instance.switch().filter(|_| instance.is_handing_over());
        match (member, &instance.pair, handover.map(|switch| switch.to).or(instance.source)) {
            (_, Some(_), Some(source)) if instance.source.is_some() => {
                self.moving_replica_spec(instance, member, source).await
            }
            (Member::Standby, ..) => self.standby_spec(instance).await,
            // A primary hands over by becoming what it will be afterwards.
            (Member::Main, Some(_), Some(_)) => {
                let mut switched = instance.clone();
                switched.swap_roles(true);
                Ok(NodeSpec { generation: instance.generation, ..self.standby_spec(&switched).await? })
            }
            (Member::Main, None, Some(source)) => self.replica_spec(instance, source).await,
            (Member::Main, _, None) => self.primary_spec(instance).await,
        }
    }

    /// The DNS name that a new instance of that id gets.
    pub fn name_for(&self, id: InstanceId) -> Option<DnsName> {
        self.dns_zone.clone().map(|zone| DnsName { name: format!("{id}.{}", zone.name), ..zone })
    }

    pub async fn server_identity(
        &self,
        id: InstanceId,
        spec: &NodeSpec,
        dns: Option<&DnsName>,
    ) -> Result<TlsIdentity> {
        let addresses = spec.addresses().into_iter().map(|address| address.to_string());
        let names = addresses.chain(dns.map(|dns| dns.name.clone())).collect();
        self.signer().await?.server_identity(id, names)
    }

    async fn primary_spec(&self, instance: &Instance) -> Result<NodeSpec> {
        let (mut node, spec) = (own_spec(instance, Member::Main)?, instance.wanted_spec());
        node.archiving = spec.backup_policy.map(|_| self.settings.archiving());
        // One that is stopped runs only in order to be moved, and takes no clients meanwhile.
        if node.is_stopped == spec.is_stopped {
            node.allowed_cidrs = self.allowed_cidrs(spec).await?;
        }
        let mut followers = Vec::from_iter(instance.pair.iter().map(|pair| pair.standby.address));
        for replica in &instance.replicas {
            let replica = self.related_instance(instance, *replica).await?;
            followers.push(replica.wanted_spec().address);
            followers.extend(replica.pair.iter().map(|pair| pair.standby.address));
        }
        if !followers.is_empty() {
            let pairing = self.pairing(instance, Member::Standby).await?;
            node.replication = Some(self.replication(instance.id, spec, None, pairing).await?);
        }
        node.allowed_cidrs.extend(followers.into_iter().map(|address| IpNet::V4(address.into())));
        Ok(node)
    }

    /// A standby keeps to the old data until a restore has ended, and no client may connect to it.
    async fn standby_spec(&self, instance: &Instance) -> Result<NodeSpec> {
        let Pair { standby, .. } = instance.require_pair()?;
        let upstream = self.upstream(instance, instance.wanted_spec(), standby.fresh_from).await?;
        let pairing = self.pairing(instance, Member::Main).await?;
        Ok(NodeSpec {
            address: standby.address,
            public_address: None,
            sleep_after: None,
            data: instance.spec.data,
            replication: Some(self.replication(instance.id, &instance.spec, Some(upstream), pairing).await?),
            ..own_spec(instance, Member::Standby)?
        })
    }

    async fn replica_spec(&self, instance: &Instance, source: InstanceId) -> Result<NodeSpec> {
        let source = self.related_instance(instance, source).await?;
        let upstream = self.upstream(&source, &source.spec, 0).await?;
        Ok(NodeSpec {
            allowed_cidrs: self.allowed_cidrs(instance.wanted_spec()).await?,
            data: source.spec.data,
            replication: Some(self.replication(source.id, &source.spec, Some(upstream), None).await?),
            ..own_spec(instance, Member::Main)?
        })
    }

    /// Both of its servers follow the source. The old one stops once they have switched, and so lets go of its addresses.
    async fn moving_replica_spec(
        &self,
        instance: &Instance,
        member: Member,
        source: InstanceId,
    ) -> Result<NodeSpec> {
        let main = self.replica_spec(instance, source).await?;
        Ok(match member {
            Member::Main => main,
            Member::Standby => NodeSpec {
                address: instance.require_pair()?.standby.address,
                public_address: None,
                allowed_cidrs: Vec::new(),
                number: instance.node_id(member.host(instance)?).number(),
                is_stopped: instance.has_arrived(),
                ..main
            },
        })
    }

    async fn replication(
        &self,
        primary: InstanceId,
        spec: &InstanceSpec,
        upstream: Option<Upstream>,
        pairing: Option<Pairing>,
    ) -> Result<Replication> {
        let signer = self.signer().await?;
        let (secret, authority_pem) =
            (signer.replication_secret(primary, spec.data), signer.trusted_pem.clone());
        Ok(Replication { secret, authority_pem, upstream, pairing })
    }

    async fn upstream(&self, primary: &Instance, spec: &InstanceSpec, fresh_from: u64) -> Result<Upstream> {
        Ok(Upstream {
            peer: self.peer(primary, Member::Main).await?,
            address: spec.address,
            port: spec.port,
            fresh_from,
        })
    }

    async fn pairing(&self, instance: &Instance, partner: Member) -> Result<Option<Pairing>> {
        if instance.pair.is_none() {
            return Ok(None);
        }
        Ok(Pairing::of(instance, self.peer(instance, partner).await?, self.settings.lease()))
    }

    async fn peer(&self, instance: &Instance, member: Member) -> Result<Peer> {
        let host = self.host(member.host(instance)?).await?;
        Ok(Peer { host: host.id, endpoint: host.description.endpoint, instance: instance.id })
    }
}

/// The part of a server's spec that does not depend on its role.
fn own_spec(instance: &Instance, member: Member) -> Result<NodeSpec> {
    // A server has to run in order to be moved.
    let (spec, may_rest) = (instance.wanted_spec(), instance.moving.is_none());
    let idle_seconds = spec.sleep.map(|sleep| if may_rest { sleep.after_seconds } else { u32::MAX });
    Ok(NodeSpec {
        project: instance.project,
        generation: instance.generation,
        restart_generation: instance.restart_generation,
        engine: instance.spec.datastore.engine.clone(),
        memory_mb: spec.flavor.memory_mb,
        vcpus: spec.flavor.vcpus,
        volume_gb: spec.volume_gb,
        address: spec.address,
        public_address: spec.public_address,
        port: spec.port,
        requires_tls: spec.requires_tls,
        allowed_cidrs: Vec::new(),
        time_zone: spec.time_zone,
        lower_case_names: spec.lower_case_names,
        parameters: spec.datastore.engine.capabilities().for_server(&spec.configuration.running),
        data: spec.data,
        archiving: None,
        number: instance.node_id(member.host(instance)?).number(),
        replication: None,
        throttle: spec.throttle.unwrap_or_default(),
        is_stopped: spec.is_stopped && may_rest,
        sleep_after: idle_seconds.map(|seconds| Duration::from_secs(seconds.into())),
    })
}
